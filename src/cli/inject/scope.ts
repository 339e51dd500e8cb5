// The proxies that an Istio resource applies to: those of some pods, or those of a Gateway.
import type { Bundle } from './bundle.js';
import { companionName } from './names.js';
import { hasLabels, POD_LABELS } from './pod.js';
import type { Fields, Resource } from './resource.js';

export const GATEWAY_API = 'gateway.networking.k8s.io';

export interface Scope {
  readonly bundle: Bundle;
  /** New resources go into its namespace, and in front of it. */
  readonly workload: Resource;
  /** What the names of new resources begin with. */
  readonly name: string;
  readonly title: string;
  /** The part of a spec that makes a resource apply here. */
  readonly attachment: Fields;
  isNamedBy(resource: Resource): boolean;
}

/** The pods of a workload that have one of postern's labels. */
export function podScope(bundle: Bundle, workload: Resource, label: string): Scope {
  const labels = workload.map(POD_LABELS);
  return {
    bundle,
    workload,
    name: companionName(String(labels[label])),
    title: workload.title,
    attachment: { selector: { matchLabels: { [label]: labels[label] } } },
    isNamedBy: (resource) => hasLabels(labels, resource.map(['spec', 'selector', 'matchLabels'])),
  };
}

export const targetsOf = (resource: Resource): Fields[] => [
  ...resource.list(['spec', 'targetRefs']),
  resource.map(['spec', 'targetRef']),
];

/** A waypoint ignores selectors. With a Service as the target, it would not check calls to a pod's own address. */
export function gatewayScope(bundle: Bundle, neighbour: Resource, gateway: string): Scope {
  return {
    bundle,
    workload: neighbour,
    name: companionName(gateway),
    title: `Gateway ${gateway}`,
    attachment: { targetRefs: [{ group: GATEWAY_API, kind: 'Gateway', name: gateway }] },
    isNamedBy: (resource) =>
      targetsOf(resource).some(({ kind, name }) => kind === 'Gateway' && name === gateway),
  };
}

export function naming({ bundle, workload, isNamedBy }: Scope, kind: string): Resource[] {
  return bundle.beside(workload, kind).filter(isNamedBy);
}

export function namespaceWide({ bundle, workload }: Scope, kind: string): Resource[] {
  const namesNothing = (resource: Resource): boolean =>
    ['selector', 'targetRef', 'targetRefs'].every((key) => !resource.get(['spec', key]));
  return bundle.near(workload, kind).filter(namesNothing);
}

/** The scope's own resource of this kind; `suffix` tells several apart. */
export function ensureIn(scope: Scope, kind: string, spec: Fields, suffix = ''): Resource {
  const resource = scope.bundle.ensure(scope.workload, `${scope.name}${suffix}`, {
    apiVersion: `${kind === 'Telemetry' ? 'telemetry' : 'security'}.istio.io/v1`,
    kind,
    spec: { ...scope.attachment, ...spec },
  });
  if (!scope.isNamedBy(resource))
    throw resource.error(`postern needs this name for ${scope.title}, whose pods it does not select`);
  if (resource.get(['spec', 'action']) !== spec.action)
    throw resource.error(`postern needs this name for a ${spec.action} policy`);
  return resource;
}
