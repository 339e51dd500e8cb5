# The host that the providers name. Each proxy resolves it to its own pod. Without it Istio denies everything
# that a postern policy covers, so it lives here and not with any one workload.
apiVersion: networking.istio.io/v1
kind: ServiceEntry
metadata:
  name: postern
spec:
  hosts: [postern.local]
  exportTo: ["*"]
  resolution: STATIC
  ports:
    - { name: grpc, number: 9191, protocol: GRPC }
  endpoints:
    - address: 127.0.0.1
