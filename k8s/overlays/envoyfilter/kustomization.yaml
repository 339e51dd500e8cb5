# The sidecar demo with no change to the mesh's configuration: `kubectl apply -k` is all it takes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: postern-demo
resources:
  - ../../demo
  - envoy-filter.yaml
components:
  - ../../components/sidecar
  - ../../components/image
