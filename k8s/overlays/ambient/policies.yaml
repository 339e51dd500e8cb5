apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: waypoint-postern
spec:
  # A waypoint ignores selectors. With the Service as the target, calls to a pod's own address would go unchecked.
  targetRefs: [{ group: gateway.networking.k8s.io, kind: Gateway, name: waypoint }]
  action: CUSTOM
  provider: { name: postern-shared }
  rules: [{}]
---
apiVersion: telemetry.istio.io/v1
kind: Telemetry
metadata:
  name: waypoint-postern
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: Gateway, name: waypoint }]
  accessLogging:
    # Providers named here replace inherited ones, so list yours too. `envoy` is Istio's log on stdout.
    - providers: [{ name: envoy }]
    - providers: [{ name: postern-shared-log }]
---
# postern believes what a Check says about the caller, so only the waypoint may send one.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: waypoint-postern-allow
spec:
  selector:
    matchLabels: { app: postern }
  action: ALLOW
  rules:
    - from:
        - source: { serviceAccounts: [postern-demo/waypoint] }
    - to:
        - operation: { ports: ["9192"] }
---
# Any other ALLOW policy would widen the one above. Nothing widens a DENY policy.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: waypoint-postern-deny
spec:
  selector:
    matchLabels: { app: postern }
  action: DENY
  rules:
    - from:
        - source: { notServiceAccounts: [postern-demo/waypoint] }
      to:
        - operation: { notPorts: ["9192"] }
---
# The service has no check of its own here, so nobody may bypass the waypoint.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: shop-postern-bypass
spec:
  selector:
    matchLabels: { app: shop }
  action: DENY
  rules:
    - from:
        - source: { notServiceAccounts: [postern-demo/waypoint] }
