# A shared postern, asked by Envoy Gateway. It needs no Istio.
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
patches:
  - target: { group: .*\.istio\.io }
    patch: |
      { $patch: delete, kind: Any, metadata: { name: any } }
  - target: { kind: Namespace }
    patch: |
      - { op: replace, path: /metadata/labels/istio-injection, value: disabled }
