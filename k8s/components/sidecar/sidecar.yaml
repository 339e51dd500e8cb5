# What `postern inject` adds to a workload. A test keeps the two the same.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: shop
spec:
  template:
    metadata:
      labels:
        # Istio's resources select this label, so pods from before the sidecar are left alone.
        postern/sidecar: shop
        # Without Istio's proxy nothing would ask postern.
        sidecar.istio.io/inject: "true"
      annotations:
        # A proxy that is not native starts after postern, whose startup probe goes through it: a deadlock.
        sidecar.istio.io/nativeSidecar: "true"
        # Istio merges these metrics into its own on port 15020, which Prometheus can reach under STRICT.
        prometheus.io/scrape: "true"
        prometheus.io/port: "9192"
        prometheus.io/path: /metrics
    spec:
      initContainers:
        - name: postern
          image: postern
          restartPolicy: Always
          # Only this pod's proxy may send Checks, but probes arrive on the pod's address.
          args: [serve, -c, /etc/postern/postern.yaml, --grpc, "127.0.0.1:9191", --health, ":9192"]
          ports:
            - { name: http-postern, containerPort: 9192 }
          env:
            - { name: POD_NAME, valueFrom: { fieldRef: { fieldPath: metadata.name } } }
            - { name: POD_NAMESPACE, valueFrom: { fieldRef: { fieldPath: metadata.namespace } } }
            - { name: OTEL_SERVICE_NAME, value: shop-postern }
            - {
                name: OTEL_RESOURCE_ATTRIBUTES,
                value: "k8s.pod.name=$(POD_NAME),k8s.namespace.name=$(POD_NAMESPACE)",
              }
          envFrom:
            - configMapRef: { name: postern-otlp, optional: true }
            - secretRef: { name: shop-postern-env, optional: true }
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
          # No CPU limit: throttling would delay every request to the pod.
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 256Mi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          # Whole folders, because a subPath mount never sees an update.
          volumeMounts:
            - { name: postern-config, mountPath: /etc/postern, readOnly: true }
            - { name: postern-secrets, mountPath: /etc/postern/secrets, readOnly: true }
      volumes:
        - name: postern-config
          configMap: { name: shop-postern }
        - name: postern-secrets
          secret: { secretName: shop-postern-secrets, optional: true }
