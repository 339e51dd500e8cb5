// What a pod gains. k8s/components/sidecar/sidecar.yaml is the same with reasons, and a test compares them.
import {
  CONFIG_FOLDER,
  CONTAINER,
  companionName,
  envSecretName,
  fileSecretName,
  GRPC_PORT,
  HEALTH_PORT,
  SECRETS_SUBFOLDER,
} from './names.js';
import type { Fields } from './resource.js';

const RESOURCES = { requests: { cpu: '100m', memory: '128Mi' }, limits: { memory: '256Mi' } };
const NON_ROOT_ID = 65532;
const HEALTH = { name: 'http-postern', containerPort: HEALTH_PORT };

export const CONFIG_VOLUME = 'postern-config';
const SECRETS_VOLUME = 'postern-secrets';

export const METRICS_ANNOTATIONS = {
  'prometheus.io/scrape': 'true',
  'prometheus.io/port': String(HEALTH_PORT),
  'prometheus.io/path': '/metrics',
};

const fromField = (name: string, fieldPath: string): Fields => ({
  name,
  valueFrom: { fieldRef: { fieldPath } },
});

const probe = (path: string, periodSeconds: number, failureThreshold: number): Fields => ({
  httpGet: { path, port: HEALTH_PORT },
  periodSeconds,
  timeoutSeconds: 3,
  failureThreshold,
});

export function serveArguments(
  configPaths: readonly string[] = ['postern.yaml'],
  grpcHost = '127.0.0.1',
): string[] {
  const configs = configPaths.flatMap((path) => ['-c', `${CONFIG_FOLDER}/${path}`]);
  return ['serve', ...configs, '--grpc', `${grpcHost}:${GRPC_PORT}`, '--health', `:${HEALTH_PORT}`];
}

export function sidecarContainer(workload: string, image: string): Fields {
  return {
    name: CONTAINER,
    image,
    restartPolicy: 'Always',
    args: serveArguments(),
    ports: [HEALTH],
    env: [
      fromField('POD_NAME', 'metadata.name'),
      fromField('POD_NAMESPACE', 'metadata.namespace'),
      { name: 'OTEL_SERVICE_NAME', value: companionName(workload) },
      {
        name: 'OTEL_RESOURCE_ATTRIBUTES',
        value: 'k8s.pod.name=$(POD_NAME),k8s.namespace.name=$(POD_NAMESPACE)',
      },
    ],
    envFrom: [
      { configMapRef: { name: 'postern-otlp', optional: true } },
      { secretRef: { name: envSecretName(workload), optional: true } },
    ],
    startupProbe: probe('/readyz', 1, 60),
    readinessProbe: probe('/readyz', 5, 2),
    livenessProbe: probe('/healthz', 10, 3),
    resources: RESOURCES,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: NON_ROOT_ID,
      runAsGroup: NON_ROOT_ID,
      readOnlyRootFilesystem: true,
      allowPrivilegeEscalation: false,
      capabilities: { drop: ['ALL'] },
      seccompProfile: { type: 'RuntimeDefault' },
    },
    volumeMounts: [
      { name: CONFIG_VOLUME, mountPath: CONFIG_FOLDER, readOnly: true },
      { name: SECRETS_VOLUME, mountPath: `${CONFIG_FOLDER}/${SECRETS_SUBFOLDER}`, readOnly: true },
    ],
  };
}

/** The same as the only container of a shared Deployment's pods. */
export function sharedContainer(gateway: string, image: string): Fields {
  const { restartPolicy: _onlyForSidecars, ...container } = sidecarContainer(gateway, image);
  return {
    ...container,
    args: serveArguments(undefined, ''),
    ports: [{ name: 'grpc', containerPort: GRPC_PORT }, HEALTH],
    resources: { ...RESOURCES, requests: { ...RESOURCES.requests, cpu: '500m' } },
    lifecycle: { preStop: { sleep: { seconds: 5 } } },
  };
}

export function sidecarVolumes(workload: string): Fields[] {
  return [
    { name: CONFIG_VOLUME, configMap: { name: companionName(workload) } },
    { name: SECRETS_VOLUME, secret: { secretName: fileSecretName(workload), optional: true } },
  ];
}
