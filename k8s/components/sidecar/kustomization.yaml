apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: sidecar.yaml
  - path: require-secret.yaml
    target: { kind: Deployment, name: shop }
