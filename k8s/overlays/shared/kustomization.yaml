# postern as its own Deployment, asked by a gateway. It needs the providers in ../../mesh.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: postern-demo
resources:
  - ../../demo
  - postern.yaml
  - gateway.yaml
  - policies.yaml
components:
  - ../../components/image
patches:
  # Here Redis's clients are the postern pods.
  - target: { kind: AuthorizationPolicy, name: redis }
    patch: |
      - { op: replace, path: /spec/rules/0/from/0/source/principals/0, value: cluster.local/ns/postern-demo/sa/postern }
  - target: { kind: NetworkPolicy, name: redis }
    patch: |
      - { op: replace, path: /spec/ingress/0/from/0/podSelector/matchLabels/app, value: postern }
