apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: shop-postern
spec:
  selector:
    matchLabels: { postern/sidecar: shop }
  action: CUSTOM
  provider: { name: postern }
  rules:
    # Every port but postern's own health port, so that one added later is protected from the start.
    - to:
        - operation: { notPorts: ["9192"] }
