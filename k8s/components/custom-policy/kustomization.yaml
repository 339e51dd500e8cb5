# Has the pod's proxy ask its own sidecar, through the providers that ../../mesh registers.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - loopback.yaml
  - policy.yaml
  - telemetry.yaml
