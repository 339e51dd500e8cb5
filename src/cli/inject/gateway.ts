// Finds the Gateway API gateway or the waypoint that is to ask postern, and sends traffic through a waypoint.
import { UsageError } from '../../common/errors.js';
import type { Bundle } from './bundle.js';
import { USE_WAYPOINT } from './names.js';
import { hasLabels, POD_LABELS } from './pod.js';
import type { Port } from './ports.js';
import type { Resource } from './resource.js';
import { GATEWAY_API, type Scope } from './scope.js';

const WAYPOINT_CLASS = 'istio-waypoint';
const GATEWAY_CLASS = 'istio';
/** In ambient mode, all traffic reaches a pod through a tunnel to this port. */
const HBONE_PORT = 15008;
const CLASS_NAME = ['spec', 'gatewayClassName'];
const NAME_PEER = ['spec', 'infrastructure', 'annotations', 'ambient.istio.io/xfcc-include-client-identity'];

export interface GatewayChoice {
  readonly role: 'waypoint' | 'gateway';
  readonly name: string;
  readonly namespace?: string | undefined;
}

export interface Gateway extends GatewayChoice {
  /** The service account that Istio runs its proxies as. */
  readonly account: string;
}

/** Where the file says that the gateway is: in the resource itself, or in a route's reference to it. */
function namespacesInFile(bundle: Bundle, name: string): unknown[] {
  return bundle.resources.flatMap((resource) => {
    if (resource.kind === 'Gateway') return resource.name === name ? [resource.namespace] : [];
    if (!resource.kind.endsWith('Route')) return [];
    const parents = resource.list(['spec', 'parentRefs']);
    return parents
      .filter((parent) => parent.name === name && (parent.kind ?? 'Gateway') === 'Gateway')
      .map((parent) => parent.namespace ?? resource.namespace);
  });
}

function namespaceOf(
  bundle: Bundle,
  choice: GatewayChoice,
  workloads: readonly Resource[],
): string | undefined {
  if (choice.namespace) return choice.namespace;
  const named = choice.role === 'gateway' ? namespacesInFile(bundle, choice.name) : [];
  const candidates = named.length > 0 ? named : workloads.map(({ namespace }) => namespace);
  const [namespace, ...others] = new Set(candidates.filter(Boolean).map(String));
  if (others.length === 0) return namespace;
  const remedy =
    choice.role === 'gateway'
      ? `write --gateway NAMESPACE/${choice.name}`
      : 'choose the workloads of one with --only';
  throw new UsageError(
    `the ${choice.role} could be in the namespaces ${[namespace, ...others].join(', ')}; ${remedy}`,
  );
}

/** A waypoint that the file lacks is added. A gateway is the user's to define, here or elsewhere. */
export function findGateway(bundle: Bundle, choice: GatewayChoice, workloads: readonly Resource[]): Gateway {
  const { role, name } = choice;
  const namespace = namespaceOf(bundle, choice, workloads);
  const sameName = bundle.resources.filter(
    (other) =>
      other.kind === 'Gateway' && other.name === name && (other.namespace ?? namespace) === namespace,
  );
  let resource = sameName.find((other) => other.get(CLASS_NAME)) ?? sameName[0];
  if (role === 'waypoint' && workloads[0]) {
    const spec = {
      gatewayClassName: WAYPOINT_CLASS,
      listeners: [{ name: 'mesh', port: HBONE_PORT, protocol: 'HBONE' }],
    };
    resource ??= bundle.ensure(
      workloads[0],
      name,
      { apiVersion: `${GATEWAY_API}/v1`, kind: 'Gateway', spec },
      namespace,
    );
  }
  if (!resource) {
    bundle.notes.add(
      `${bundle.file} has no Gateway ${name}. It must exist in ${namespace ?? 'the same namespace'}, with gatewayClassName: ${GATEWAY_CLASS}.`,
    );
    return { role, name, namespace, account: `${name}-${GATEWAY_CLASS}` };
  }
  // Istio's policies would not reach any other proxy, which would then let everything in.
  const wanted = role === 'waypoint' ? WAYPOINT_CLASS : GATEWAY_CLASS;
  if (resource.get(CLASS_NAME) !== wanted)
    throw resource.error(`--${role} needs a Gateway API gateway with gatewayClassName: ${wanted}`);
  if (role === 'waypoint') resource.set(NAME_PEER, 'true');
  const account = resource.get(['metadata', 'annotations', 'gateway.istio.io/service-account']);
  return {
    role,
    name,
    namespace,
    account: String(account ?? (role === 'waypoint' ? name : `${name}-${wanted}`)),
  };
}

/** Names the NetworkPolicies that would block the tunnel. One rule that admits it is enough, since they add up. */
export function noteBlockedTunnel({ bundle, workload, title }: Scope): void {
  const policies = bundle.near(workload, 'NetworkPolicy').filter((policy) => {
    const selector = policy.map(['spec', 'podSelector']);
    const selects =
      Object.keys(selector).length === 0 ||
      hasLabels(workload.map(POD_LABELS), policy.map(['spec', 'podSelector', 'matchLabels']));
    return selects && [policy.get(['spec', 'policyTypes']) ?? 'Ingress'].flat().includes('Ingress');
  });
  const portsOfRules = policies.flatMap((policy) =>
    policy.list(['spec', 'ingress']).map((_rule, index) => policy.list(['spec', 'ingress', index, 'ports'])),
  );
  if (portsOfRules.some((ports) => ports.length === 0 || ports.some(({ port }) => port === HBONE_PORT)))
    return;
  for (const policy of policies)
    bundle.notes.add(
      `${policy.title} cuts off ${title}, because in ambient mode traffic arrives on port ${HBONE_PORT}. Admit that port.`,
    );
}

/** Enrols the workload's Services. A waypoint checks every port of a Service, so one with only skipped ports stays out. */
export function routeThroughWaypoint(
  scope: Scope,
  waypoint: string,
  ports: readonly Port[],
  skipped: readonly number[],
): void {
  const { notes } = scope.bundle;
  const services = new Set(ports.flatMap(({ service }) => service ?? []));
  if (services.size === 0) {
    notes.add(
      `No Service in the file selects ${scope.title}. Label its Service ${USE_WAYPOINT}=${waypoint}, or its callers are refused.`,
    );
  }
  for (const service of services) {
    const own = ports.filter((port) => port.service === service);
    const left = own.filter(({ number }) => skipped.includes(number));
    const label = (key: string, value: string): void => service.set(['metadata', 'labels', key], value);
    label(USE_WAYPOINT, left.length === own.length ? 'none' : waypoint);
    if (left.length === own.length) continue;
    // An ingress gateway would otherwise bypass the waypoint, and be refused.
    label('istio.io/ingress-use-waypoint', 'true');
    for (const { number } of left)
      notes.add(
        `The waypoint still checks port ${number} of ${service.title}. Move it to a Service of its own.`,
      );
    if (service.get(['spec', 'clusterIP']) === 'None') {
      notes.add(
        `${service.title} is headless, so its callers bypass the waypoint and are refused. Label the pods ${USE_WAYPOINT}=${waypoint}, and the Gateway istio.io/waypoint-for=all.`,
      );
    }
  }
}
