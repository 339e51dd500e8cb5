# A gateway of the demo's own, so that applying this touches no real one.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: gateway
---
apiVersion: v1
kind: Service
metadata:
  name: gateway
spec:
  selector: { app: gateway }
  ports:
    - { name: http, port: 80, targetPort: 8080 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: gateway
spec:
  selector:
    matchLabels: { app: gateway }
  template:
    metadata:
      labels:
        app: gateway
        istio: postern-demo-gateway
        sidecar.istio.io/inject: "true"
      annotations:
        inject.istio.io/templates: gateway
    spec:
      serviceAccountName: gateway
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1337
        runAsGroup: 1337
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: istio-proxy
          image: auto # Istio fills this in
          ports:
            - { name: http, containerPort: 8080 }
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
---
apiVersion: networking.istio.io/v1
kind: Gateway
metadata:
  name: shop
spec:
  # Istio matches this across namespaces, so the label is one that no other gateway has.
  selector: { istio: postern-demo-gateway }
  servers:
    - port: { name: http, number: 80, protocol: HTTP }
      hosts: ["./*"]
---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata:
  name: shop
spec:
  hosts: ["*"]
  gateways: [shop]
  http:
    - route:
        - destination: { host: shop, port: { number: 80 } }
