// Puts pods into the mesh, or says why they cannot be. Outside it, no policy is enforced.
import type { Bundle } from './bundle.js';
import { CONTAINERS, POD, POD_ANNOTATIONS, POD_LABELS } from './pod.js';
import type { Fields, Resource } from './resource.js';

export const ISTIO_INJECT = 'sidecar.istio.io/inject';
export const NATIVE_PROXY = 'sidecar.istio.io/nativeSidecar';
export const DATA_PLANE = 'istio.io/dataplane-mode';

/** Istio's injector skips these. */
const SYSTEM_NAMESPACES = ['kube-system', 'kube-public', 'kube-node-lease', 'local-path-storage'];
const NO_PROXY = 'without a proxy nothing would ask postern';

/** A pod's label or annotation, the values with which it cannot be protected, and why. */
export type Conflict = readonly [key: string, values: RegExp, why: string];

const PROXY_CONFLICTS: readonly Conflict[] = [
  [ISTIO_INJECT, /^false$/, NO_PROXY],
  ['sidecar.istio.io/interceptionMode', /^NONE$/, 'requests would not pass through the proxy'],
  [
    'inject.istio.io/templates',
    /\bgrpc-(?:agent|simple)\b/,
    'proxyless gRPC has no Envoy that could ask postern; remove the annotation, or leave the workload out with --only',
  ],
  ['inject.istio.io/templates', /\bgateway\b/, 'a gateway asks a shared postern; leave it out with --only'],
];

export function refuseConflicts(workload: Resource, conflicts: readonly Conflict[]): void {
  for (const marks of [workload.map(POD_LABELS), workload.map(POD_ANNOTATIONS)]) {
    const [key, , why] = conflicts.find(([key, values]) => values.test(String(marks[key]))) ?? [];
    if (key) throw workload.error(`its pods have ${key}: "${marks[key]}", and ${why}`);
  }
}

/** A file with one Namespace is taken to be about that one. */
function namespaceLabels(bundle: Bundle, name: string | undefined): Fields {
  const found = bundle.resources.filter(
    (other) => other.kind === 'Namespace' && (name ?? other.name) === other.name,
  );
  return found.length === 1 ? (found[0] as Resource).map(['metadata', 'labels']) : {};
}

export function isAmbient(bundle: Bundle, workload: Resource): boolean {
  const mode =
    workload.map(POD_LABELS)[DATA_PLANE] ?? namespaceLabels(bundle, workload.namespace)[DATA_PLANE];
  return mode === 'ambient';
}

function checkCanJoinMesh(workload: Resource): void {
  if (workload.list(CONTAINERS).length === 0) throw workload.error('it has no spec.template.spec.containers');
  if (workload.get([...POD, 'spec', 'hostNetwork']))
    throw workload.error('Istio gives no proxy to a pod with hostNetwork');
}

export function joinWithProxy(bundle: Bundle, workload: Resource): void {
  checkCanJoinMesh(workload);
  refuseConflicts(workload, PROXY_CONFLICTS);
  if (SYSTEM_NAMESPACES.includes(workload.namespace ?? ''))
    throw workload.error(`Istio injects no pod in ${workload.namespace}, and ${NO_PROXY}`);
  if (namespaceLabels(bundle, workload.namespace)['istio-injection'] === 'disabled')
    throw workload.error(`its Namespace has istio-injection: disabled, and ${NO_PROXY}; remove that label`);
  workload.set([...POD_LABELS, ISTIO_INJECT], 'true');

  const annotations = workload.map(POD_ANNOTATIONS);
  for (const key of ['exclude', 'include'].map((verb) => `traffic.sidecar.istio.io/${verb}InboundPorts`)) {
    if (key in annotations && !(key.includes('include') && annotations[key] === '*'))
      bundle.notes.add(`${workload.title} has ${key}: a port that bypasses the proxy bypasses postern too.`);
  }
}

export function joinAmbient(workload: Resource): void {
  checkCanJoinMesh(workload);
  refuseConflicts(workload, [
    [DATA_PLANE, /^none$/, 'outside the mesh nothing keeps callers from bypassing postern'],
  ]);
  workload.set([...POD_LABELS, DATA_PLANE], 'ambient');
}
