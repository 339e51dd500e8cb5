# postern as a Deployment of its own. Each overlay says who asks it, and keeps everyone else out.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - postern.yaml
patches:
  # Here Redis's clients are the postern pods.
  - target: { kind: AuthorizationPolicy, name: redis }
    patch: |
      - { op: replace, path: /spec/rules/0/from/0/source/principals/0, value: cluster.local/ns/postern-demo/sa/postern }
  - target: { kind: NetworkPolicy, name: redis }
    patch: |
      - { op: replace, path: /spec/ingress/0/from/0/podSelector/matchLabels/app, value: postern }
