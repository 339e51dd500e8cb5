# The namespace's own copy keeps the host visible when a Sidecar resource hides other namespaces.
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: postern
spec:
  hosts: [postern.local]
  exportTo: [.]
  resolution: STATIC
  ports:
    - { name: grpc, number: 9191, protocol: GRPC }
  endpoints:
    - address: 127.0.0.1
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: postern
spec:
  host: postern.local
  exportTo: [.]
  trafficPolicy:
    # A rule for *.local would otherwise make the proxy speak TLS to a plain loopback port.
    tls: { mode: DISABLE }
    # Envoy answers 503 to Checks beyond these, so that postern can finish the others in time.
    connectionPool:
      http: { http2MaxRequests: 160, http1MaxPendingRequests: 160 }
