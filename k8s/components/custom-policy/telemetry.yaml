# Tells postern when each request ends, which frees concurrency slots and logs the upstream's status.
apiVersion: telemetry.istio.io/v1
kind: Telemetry
metadata:
  name: shop-postern
spec:
  selector:
    matchLabels: { postern/sidecar: shop }
  accessLogging:
    # Providers named here replace inherited ones, so list yours too. `envoy` is Istio's log on stdout.
    - providers: [{ name: envoy }]
    - match: { mode: SERVER }
      providers: [{ name: postern-log }]
