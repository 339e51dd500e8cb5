apiVersion: v1
kind: Namespace
metadata:
  name: postern-demo
  labels:
    istio-injection: null
    istio.io/dataplane-mode: ambient
---
# Only this Service uses the waypoint. postern would refuse Redis's traffic, and cannot be asked about its own.
apiVersion: v1
kind: Service
metadata:
  name: shop
  labels:
    istio.io/use-waypoint: waypoint
    # An ingress gateway would otherwise bypass the waypoint, and be refused.
    istio.io/ingress-use-waypoint: "true"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: postern
spec:
  template:
    metadata:
      labels:
        sidecar.istio.io/inject: "false"
    spec:
      containers:
        - name: postern
          args:
            - serve
            - -c
            - /etc/postern/postern.yaml
            - -c
            - /etc/postern/peer.yaml
            - --grpc
            - ":9191"
            - --health
            - ":9192"
