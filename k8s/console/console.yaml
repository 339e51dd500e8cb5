apiVersion: v1
kind: ServiceAccount
metadata:
  name: postern-console
---
apiVersion: v1
kind: Service
metadata:
  name: postern-console
spec:
  selector: { app: postern-console }
  ports:
    - { name: http, port: 80, targetPort: 9193 }
---
# Only `kubectl port-forward` reaches the console. To publish it, add a rule that admits your gateway's account.
apiVersion: security.istio.io/v1
kind: AuthorizationPolicy
metadata:
  name: postern-console
spec:
  selector:
    matchLabels: { app: postern-console }
  action: ALLOW
  rules:
    - to:
        - operation: { ports: ["9192"] }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: postern-console
spec:
  # No request to a service depends on the console, so one replica is enough.
  replicas: 1
  selector:
    matchLabels: { app: postern-console }
  template:
    metadata:
      labels:
        app: postern-console
        sidecar.istio.io/inject: "true"
      annotations:
        # A native proxy starts first, so that the database is within reach at once.
        sidecar.istio.io/nativeSidecar: "true"
        prometheus.io/scrape: "true"
        prometheus.io/port: "9192"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: postern-console
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: postern
          image: postern
          args: [console, -c, /etc/postern/postern.yaml, --health, ":9192"]
          ports:
            - { name: http, containerPort: 9193 }
            - { name: http-postern, containerPort: 9192 }
          envFrom:
            - secretRef: { name: postern-console-env }
          startupProbe:
            httpGet: { path: /readyz, port: 9192 }
            periodSeconds: 1
            timeoutSeconds: 3
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: 9192 }
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          livenessProbe:
            httpGet: { path: /healthz, port: 9192 }
            periodSeconds: 10
            timeoutSeconds: 3
            failureThreshold: 3
          # `kubectl exec ... postern keys create` runs a second process within this limit.
          resources:
            requests: { cpu: 50m, memory: 128Mi }
            limits: { memory: 384Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: postern-config, mountPath: /etc/postern, readOnly: true }
      volumes:
        - name: postern-config
          configMap: { name: postern-console }
