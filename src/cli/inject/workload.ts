// Adds the sidecar to a pod template, or says why it cannot work there.
import { isMap } from '../../common/values.js';
import type { Bundle } from './bundle.js';
import { CONTAINER, DEFAULT_IMAGE, GRPC_PORT, HEALTH_PORT, SIDECAR_LABEL } from './names.js';
import type { Fields, Resource } from './resource.js';
import { METRICS_ANNOTATIONS, sidecarContainer, sidecarVolumes } from './sidecar.js';

export const WORKLOAD_KINDS = ['Deployment', 'StatefulSet', 'DaemonSet'];
const MAX_LABEL_LENGTH = 63;

const POD = ['spec', 'template'];
export const POD_LABELS = [...POD, 'metadata', 'labels'];
const POD_ANNOTATIONS = [...POD, 'metadata', 'annotations'];
const CONTAINERS = [...POD, 'spec', 'containers'];
export const INIT_CONTAINERS = [...POD, 'spec', 'initContainers'];
export const VOLUMES = [...POD, 'spec', 'volumes'];

const ISTIO_INJECT = 'sidecar.istio.io/inject';
const NATIVE_PROXY = 'sidecar.istio.io/nativeSidecar';

/** A pod's label or annotation, the value that rules the sidecar out, and why. */
const HOSTILE_MARKS = [
  [ISTIO_INJECT, 'false', 'without a proxy nothing would ask postern'],
  [
    'istio.io/dataplane-mode',
    'ambient',
    'an ambient pod has no proxy of its own; run postern as a shared Deployment',
  ],
  [NATIVE_PROXY, 'false', "postern's startup probe would wait for a proxy that starts after it"],
  ['sidecar.istio.io/rewriteAppHTTPProbers', 'false', "STRICT mTLS would refuse postern's probes"],
  ['sidecar.istio.io/interceptionMode', 'NONE', 'requests would not pass through the proxy'],
] as const;

const BYPASS_ANNOTATIONS = ['excludeInboundPorts', 'includeInboundPorts'];

export const sidecarIndex = (workload: Resource): number =>
  workload.list(INIT_CONTAINERS).findIndex(({ name }) => name === CONTAINER);

const portsOf = ({ ports }: Fields): Fields[] => (Array.isArray(ports) ? ports.filter(isMap) : []);

function obstacleInPod(workload: Resource): string | undefined {
  if (workload.list(CONTAINERS).length === 0) return 'it has no spec.template.spec.containers';
  if (workload.get([...POD, 'spec', 'hostNetwork'])) return 'Istio gives no proxy to a pod with hostNetwork';
  if (workload.list(CONTAINERS).some(({ name }) => name === 'istio-proxy')) {
    return 'it lists istio-proxy as a regular container, which would start after postern; pass the manifest from before `istioctl kube-inject`, or for a gateway run postern as a shared Deployment';
  }
  for (const marks of [workload.map(POD_LABELS), workload.map(POD_ANNOTATIONS)]) {
    const [key, value, why] = HOSTILE_MARKS.find(([key, value]) => String(marks[key]) === value) ?? [];
    if (key) return `its pods have ${key}: "${value}", and ${why}`;
  }
  return undefined;
}

function clashWithSidecar(workload: Resource, name: string): string | undefined {
  if (name.length > MAX_LABEL_LENGTH)
    return `its name is longer than the ${MAX_LABEL_LENGTH} characters of a label`;
  for (const container of [...workload.list(CONTAINERS), ...workload.list(INIT_CONTAINERS)]) {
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

function markPod(bundle: Bundle, workload: Resource, name: string): void {
  workload.set([...POD_LABELS, SIDECAR_LABEL], name);
  workload.set([...POD_LABELS, ISTIO_INJECT], 'true');
  workload.set([...POD_ANNOTATIONS, NATIVE_PROXY], 'true');
  const annotations = workload.map(POD_ANNOTATIONS);
  if (!Object.keys(METRICS_ANNOTATIONS).some((key) => key in annotations)) {
    for (const [key, value] of Object.entries(METRICS_ANNOTATIONS))
      workload.set([...POD_ANNOTATIONS, key], value);
  } else if (annotations['prometheus.io/port'] !== String(HEALTH_PORT)) {
    bundle.notes.add(
      `${workload.title} keeps its own prometheus.io annotations, so postern's metrics on port ${HEALTH_PORT} need a scrape job of their own.`,
    );
  }
  for (const key of BYPASS_ANNOTATIONS.map((suffix) => `traffic.sidecar.istio.io/${suffix}`)) {
    if (key in annotations && !(key.includes('include') && annotations[key] === '*')) {
      bundle.notes.add(
        `${workload.title} has ${key}: a port that goes round the proxy goes round postern too.`,
      );
    }
  }
}

/** A sidecar from an earlier run keeps whatever the user has changed in it. Returns the workload's name. */
export function addSidecar(bundle: Bundle, workload: Resource, image: string | undefined): string {
  const { name } = workload;
  if (!name) throw workload.error('it has no metadata.name');
  const present = sidecarIndex(workload) >= 0 && SIDECAR_LABEL in workload.map(POD_LABELS);
  const obstacle = obstacleInPod(workload) ?? (present ? undefined : clashWithSidecar(workload, name));
  if (obstacle) throw workload.error(obstacle);

  // Resources from the earlier run select the label as it is, even if the workload was renamed since.
  const owner = present ? String(workload.get([...POD_LABELS, SIDECAR_LABEL])) : name;
  markPod(bundle, workload, owner);
  if (!present) {
    workload.append(INIT_CONTAINERS, sidecarContainer(name, image ?? DEFAULT_IMAGE));
    for (const volume of sidecarVolumes(name)) workload.append(VOLUMES, volume);
  } else if (image) {
    workload.set([...INIT_CONTAINERS, sidecarIndex(workload), 'image'], image);
  }
  return owner;
}
