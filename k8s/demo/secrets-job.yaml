# Generates the Redis password and the token secret in the cluster, so that neither is in a file.
# Pods that need them show CreateContainerConfigError until this has run, and then start by themselves.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: create-secret
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: create-secret
rules:
  - { apiGroups: [""], resources: [secrets], verbs: [create] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: create-secret
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: create-secret }
subjects:
  - { kind: ServiceAccount, name: create-secret }
---
apiVersion: batch/v1
kind: Job
metadata:
  name: create-secret
spec:
  # A Job cannot be changed, so it removes itself and leaves the next apply free to name another image.
  ttlSecondsAfterFinished: 30
  template:
    metadata:
      labels:
        sidecar.istio.io/inject: "false"
    spec:
      serviceAccountName: create-secret
      restartPolicy: OnFailure
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: create-secret
          image: postern
          command: [/nodejs/bin/node, /demo/create-secret.mjs, shop-postern-env]
          resources:
            requests: { cpu: 10m, memory: 48Mi }
            limits: { memory: 128Mi }
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scripts, mountPath: /demo, readOnly: true }
      volumes:
        - name: scripts
          configMap: { name: demo-scripts }
