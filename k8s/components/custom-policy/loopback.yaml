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
# A rule for *.local would otherwise make the proxy speak TLS to a plain loopback port.
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: postern
spec:
  host: postern.local
  exportTo: [.]
  trafficPolicy:
    tls: { mode: DISABLE }
