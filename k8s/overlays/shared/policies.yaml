apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: gateway-postern
spec:
  selector:
    matchLabels: { app: gateway }
  action: CUSTOM
  provider: { name: postern-shared }
  rules: [{}]
---
apiVersion: telemetry.istio.io/v1
kind: Telemetry
metadata:
  name: gateway-postern
spec:
  selector:
    matchLabels: { app: gateway }
  accessLogging:
    # Providers named here replace inherited ones, so list yours too. `envoy` is Istio's log on stdout.
    # No `match`: Istio counts a gateway as a client, so SERVER would log nothing.
    - providers: [{ name: envoy }, { name: postern-shared-log }]
---
# postern believes what a Check says about the caller, so only the gateway may send one.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: postern
spec:
  selector:
    matchLabels: { app: postern }
  action: ALLOW
  rules:
    - from:
        - source: { principals: [cluster.local/ns/postern-demo/sa/gateway] }
    - to:
        - operation: { ports: ["9192"] }
---
# The service has no check of its own here, so nobody may bypass the gateway.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: shop
spec:
  selector:
    matchLabels: { app: shop }
  action: ALLOW
  rules:
    - from:
        - source: { principals: [cluster.local/ns/postern-demo/sa/gateway] }
