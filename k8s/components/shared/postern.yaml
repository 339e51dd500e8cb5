apiVersion: v1
kind: ServiceAccount
metadata:
  name: postern
---
apiVersion: v1
kind: Service
metadata:
  name: postern
  labels:
    # A waypoint that checked this Service would ask postern about each Check.
    istio.io/use-waypoint: none
spec:
  selector: { app: postern }
  ports:
    - { name: grpc, port: 9191, targetPort: 9191 }
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  name: postern
spec:
  host: postern.postern-demo.svc.cluster.local
  trafficPolicy:
    # Each proxy answers 503 to Checks beyond these, so that postern can finish the others in time.
    connectionPool:
      http: { http2MaxRequests: 160, http1MaxPendingRequests: 160 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: postern
spec:
  strategy:
    rollingUpdate: { maxUnavailable: 0 }
  selector:
    matchLabels: { app: postern }
  template:
    metadata:
      labels:
        app: postern
        sidecar.istio.io/inject: "true"
      annotations:
        # A native proxy outlives postern, so Checks are answered until the last one.
        sidecar.istio.io/nativeSidecar: "true"
        prometheus.io/scrape: "true"
        prometheus.io/port: "9192"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: postern
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: postern }
      containers:
        - name: postern
          image: postern
          # gRPC leaves loopback here, so each overlay's policies.yaml admits only its gateway.
          args: [serve, -c, /etc/postern/postern.yaml, --grpc, ":9191", --health, ":9192"]
          ports:
            - { name: grpc, containerPort: 9191 }
            - { name: http-postern, containerPort: 9192 }
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
            - { name: OTEL_SERVICE_NAME, value: postern }
            - {
                name: OTEL_RESOURCE_ATTRIBUTES,
                value: "k8s.pod.name=$(POD_NAME),k8s.namespace.name=$(POD_NAMESPACE)",
              }
          envFrom:
            - configMapRef: { name: postern-otlp, optional: true }
            - secretRef: { name: shop-postern-env }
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
          # Gateways go on sending Checks until they learn that this pod has left the Service.
          lifecycle:
            preStop:
              sleep: { seconds: 5 }
          # One process uses one core at most, so the autoscaler adds replicas well before that.
          resources:
            requests: { cpu: 500m, memory: 128Mi }
            limits: { memory: 256Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: postern-config, mountPath: /etc/postern, readOnly: true }
      volumes:
        - name: postern-config
          configMap: { name: shop-postern }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: postern
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: postern }
  minReplicas: 2
  maxReplicas: 10
  metrics:
    - type: ContainerResource
      containerResource:
        name: cpu
        container: postern
        target: { type: Utilization, averageUtilization: 80 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: postern
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: postern }
