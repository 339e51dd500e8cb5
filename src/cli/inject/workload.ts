// Adds the sidecar to a pod template, or says why it cannot work there.
import type { Bundle } from './bundle.js';
import { type Conflict, DATA_PLANE, joinWithProxy, NATIVE_PROXY, refuseConflicts } from './data-plane.js';
import { CONTAINER, DEFAULT_IMAGE, GRPC_PORT, HEALTH_PORT, SIDECAR_LABEL } from './names.js';
import {
  CONTAINERS,
  containersOf,
  INIT_CONTAINERS,
  POD_ANNOTATIONS,
  POD_LABELS,
  portsOf,
  posternPath,
  VOLUMES,
} from './pod.js';
import type { Resource } from './resource.js';
import { METRICS_ANNOTATIONS, sidecarContainer, sidecarVolumes } from './sidecar.js';

const MAX_LABEL_LENGTH = 63;

const SIDECAR_CONFLICTS: readonly Conflict[] = [
  [DATA_PLANE, /^ambient$/, 'an ambient pod has no proxy of its own; use --waypoint'],
  [NATIVE_PROXY, /^false$/, "postern's startup probe would wait for a proxy that starts after it"],
  ['sidecar.istio.io/rewriteAppHTTPProbers', /^false$/, "STRICT mTLS would refuse postern's probes"],
];

/** Labels the pods with the workload's name. Resources from an earlier run select the label as it is, so it stays. */
export function labelPods(workload: Resource, label: string): string {
  const name = workload.map(POD_LABELS)[label]?.toString() ?? workload.name;
  if (!name) throw workload.error('it has no metadata.name');
  if (name.length > MAX_LABEL_LENGTH)
    throw workload.error(`its name is longer than the ${MAX_LABEL_LENGTH} characters of a label`);
  workload.set([...POD_LABELS, label], name);
  return name;
}

/** A container named istio-proxy that only overrides settings is merged into the injected one, which starts first. */
function hasLateProxy(workload: Resource): boolean {
  const containers = workload.list(CONTAINERS);
  const proxy = containers.find(({ name }) => name === 'istio-proxy');
  const wasInjected = 'sidecar.istio.io/status' in workload.map(POD_ANNOTATIONS);
  return (
    proxy !== undefined && (wasInjected || containers.length === 1 || [proxy.args].flat()[0] === 'proxy')
  );
}

function clashWithSidecar(workload: Resource, name: string): string | undefined {
  for (const container of containersOf(workload)) {
    if (container.name === CONTAINER) return `it already has a container named ${CONTAINER}`;
    const taken = portsOf(container).find(
      ({ containerPort: port }) => port === GRPC_PORT || port === HEALTH_PORT,
    );
    if (taken) return `container ${container.name} uses port ${taken.containerPort}, which postern needs`;
  }
  const needed = sidecarVolumes(name).map((volume) => volume.name);
  const taken = workload.list(VOLUMES).find((volume) => needed.includes(volume.name));
  return taken && `it already has a volume named ${taken.name}`;
}

function exposeMetrics(bundle: Bundle, workload: Resource): void {
  const annotations = workload.map(POD_ANNOTATIONS);
  if (!Object.keys(METRICS_ANNOTATIONS).some((key) => key in annotations)) {
    for (const [key, value] of Object.entries(METRICS_ANNOTATIONS))
      workload.set([...POD_ANNOTATIONS, key], value);
  } else if (annotations['prometheus.io/port'] !== String(HEALTH_PORT)) {
    bundle.notes.add(
      `${workload.title} keeps its own prometheus.io annotations, so postern's metrics on port ${HEALTH_PORT} need a scrape job of their own.`,
    );
  }
}

/** A sidecar from an earlier run keeps whatever the user has changed in it. Returns the value of the sidecar's label. */
export function addSidecar(bundle: Bundle, workload: Resource, image: string | undefined): string {
  const present = SIDECAR_LABEL in workload.map(POD_LABELS) ? posternPath(workload) : undefined;
  const name = labelPods(workload, SIDECAR_LABEL);
  refuseConflicts(workload, SIDECAR_CONFLICTS);
  joinWithProxy(bundle, workload);
  if (hasLateProxy(workload)) {
    throw workload.error(
      'it lists istio-proxy as a regular container, which would start after postern; pass the manifest from before `istioctl kube-inject`, or for a gateway run postern as a shared Deployment',
    );
  }
  workload.set([...POD_ANNOTATIONS, NATIVE_PROXY], 'true');
  exposeMetrics(bundle, workload);
  if (present) {
    if (image) workload.set([...present, 'image'], image);
    return name;
  }
  const clash = clashWithSidecar(workload, name);
  if (clash) throw workload.error(clash);
  workload.append(INIT_CONTAINERS, sidecarContainer(name, image ?? DEFAULT_IMAGE));
  for (const volume of sidecarVolumes(name)) workload.append(VOLUMES, volume);
  return name;
}
