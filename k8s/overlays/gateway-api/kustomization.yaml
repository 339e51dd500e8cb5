# A shared postern, asked by a Gateway API gateway that Istio runs. It needs the providers in ../../mesh.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: postern-demo
resources:
  - ../../demo
  - gateway.yaml
  - policies.yaml
components:
  - ../../components/shared
  - ../../components/image
