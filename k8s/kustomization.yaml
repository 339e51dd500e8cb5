# A demo service with postern as its sidecar. Register the provider first (see mesh/), or use
# overlays/envoyfilter, which needs no change to the mesh.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: postern-demo
resources:
  - demo
components:
  - components/sidecar
  - components/custom-policy
  - components/image
