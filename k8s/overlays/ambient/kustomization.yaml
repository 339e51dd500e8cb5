# Ambient mode: a shared postern, asked by a waypoint. It needs the providers in ../../mesh.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: postern-demo
resources:
  - ../../demo
  - waypoint.yaml
  - policies.yaml
components:
  - ../../components/shared
  - ../../components/image
patches:
  - path: enrolment.yaml
  # The waypoint replaces the caller's own header, so postern may take the peer from it.
  - target: { kind: ConfigMap, name: shop-postern }
    patch: |
      - { op: add, path: /data/peer.yaml, value: "peerFrom: xfcc\n" }
  # In ambient mode connections arrive on ztunnel's port, and probes from one link-local address.
  - target: { kind: NetworkPolicy, name: redis }
    patch: |
      - { op: add, path: /spec/ingress/0/ports/-, value: { port: 15008 } }
      - { op: replace, path: /spec/ingress/1, value: { from: [{ ipBlock: { cidr: 169.254.7.127/32 } }] } }
