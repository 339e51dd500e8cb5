// The host by which a proxy reaches the sidecar in its own pod.
import type { Bundle } from './bundle.js';
import { GRPC_PORT, LOOPBACK_HOST, PROVIDER } from './names.js';
import { hasLabels, POD_LABELS } from './pod.js';
import type { Resource } from './resource.js';

const ROOT_NAMESPACE = 'istio-system';
const EGRESS = ['spec', 'egress'];

export function ensureLoopbackHost(bundle: Bundle, dependent: Resource, exportTo: '.' | '*'): void {
  const entry = bundle.ensure(dependent, PROVIDER, {
    apiVersion: 'networking.istio.io/v1',
    kind: 'ServiceEntry',
    spec: {
      hosts: [LOOPBACK_HOST],
      exportTo: [exportTo],
      resolution: 'STATIC',
      ports: [{ name: 'grpc', number: GRPC_PORT, protocol: 'GRPC' }],
      endpoints: [{ address: '127.0.0.1' }],
    },
  });
  if (![entry.get(['spec', 'hosts'])].flat().includes(LOOPBACK_HOST))
    throw entry.error(`postern needs this name for the host ${LOOPBACK_HOST}`);
}

/** Istio's Sidecar resources that may apply to the workload: its own, its namespace's, and the mesh's. */
export function sidecarResourcesOf(bundle: Bundle, workload: Resource): Resource[] {
  const near = bundle.near(workload, 'Sidecar');
  return bundle.resources.filter((resource) => {
    if (resource.kind !== 'Sidecar') return false;
    const selector = resource.map(['spec', 'workloadSelector', 'labels']);
    if (Object.keys(selector).length === 0)
      return near.includes(resource) || resource.namespace === ROOT_NAMESPACE;
    return near.includes(resource) && hasLabels(workload.map(POD_LABELS), selector);
  });
}

/** A Sidecar resource that lists hosts takes every other cluster from the proxy, and each Check then fails. */
export function keepLoopbackVisible(bundle: Bundle, workload: Resource): void {
  const covering = ['.', '*', ROOT_NAMESPACE, workload.namespace].flatMap((namespace) =>
    ['*', '*.local', LOOPBACK_HOST].map((host) => `${namespace}/${host}`),
  );
  for (const sidecar of sidecarResourcesOf(bundle, workload)) {
    const listeners = sidecar.list(EGRESS);
    if (listeners.length === 0) continue;
    // Only a listener without a port serves every port.
    const index = listeners.findIndex(({ port }) => !port);
    const hosts = [listeners[index]?.hosts ?? []].flat().map(String);
    if (hosts.some((host) => covering.includes(host))) continue;
    if (index < 0) sidecar.append(EGRESS, { hosts: [`./${LOOPBACK_HOST}`] });
    else sidecar.append([...EGRESS, index, 'hosts'], `./${LOOPBACK_HOST}`);
    bundle.notes.add(
      `${sidecar.title} now lists ./${LOOPBACK_HOST}. Add the hosts that postern calls too, such as Redis and the issuer.`,
    );
  }
}
