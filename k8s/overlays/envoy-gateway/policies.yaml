# A SecurityPolicy on a route replaces this one for that route, so it must repeat extAuth.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata:
  name: edge-postern
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: Gateway, name: edge }]
  extAuth:
    failOpen: false
    timeout: 500ms
    grpc:
      backendRefs: [{ name: postern, port: 9191 }]
      backendSettings:
        # Envoy refuses Checks beyond these, so that postern can finish the others in time.
        circuitBreaker: { maxParallelRequests: 160, maxPendingRequests: 160 }
---
# postern believes what a Check says about the caller, so only the gateway may send one.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postern
spec:
  podSelector:
    matchLabels: { app: postern }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: envoy-gateway-system }
          podSelector:
            matchLabels:
              gateway.envoyproxy.io/owning-gateway-namespace: postern-demo
              gateway.envoyproxy.io/owning-gateway-name: edge
    - ports:
        - port: 9192
---
# The service has no check of its own here, so nobody may bypass the gateway.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shop
spec:
  podSelector:
    matchLabels: { app: shop }
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: envoy-gateway-system }
          podSelector:
            matchLabels:
              gateway.envoyproxy.io/owning-gateway-namespace: postern-demo
              gateway.envoyproxy.io/owning-gateway-name: edge
