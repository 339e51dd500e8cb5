// What the sidecar, Istio's resources and the mesh's providers have to agree on.
export const GRPC_PORT = 9191;
export const HEALTH_PORT = 9192;
export const LOOPBACK_HOST = 'postern.local';
export const PROVIDER = 'postern';
export const SHARED_PROVIDER = 'postern-shared';
export const CONTAINER = 'postern';
export const CONFIG_FOLDER = '/etc/postern';
export const SECRETS_SUBFOLDER = 'secrets';
export const DEFAULT_IMAGE = 'postern:local';

/** Envoy itself refuses the Checks beyond this many in flight. A test compares the shipped manifests with it. */
export const DEFAULT_MAX_CHECKS = 160;

/** Its value is the workload's name. Istio's resources select it, so pods without the sidecar are left alone. */
export const SIDECAR_LABEL = 'postern/sidecar';
/** The same for pods that a gateway or waypoint stands in front of. */
export const BEHIND_LABEL = 'postern/protected';
/** On the pods of a shared postern. Its value is the name of the Gateway that asks them. */
export const SHARED_LABEL = 'postern/shared';
export const USE_WAYPOINT = 'istio.io/use-waypoint';

export const bodyProviderOf = (provider: string): string => `${provider}-body`;
export const logProviderOf = (provider: string): string => `${provider}-log`;

/** Names a workload's ConfigMap and Istio resources. Each has its own, so removing one opens no other. */
export const companionName = (workload: string): string => `${workload}-postern`;
export const envSecretName = (workload: string): string => `${companionName(workload)}-env`;
export const fileSecretName = (workload: string): string => `${companionName(workload)}-secrets`;
