// Protects workloads with a shared postern that a gateway or waypoint asks, and lets no caller bypass that proxy.
import { addAccessLog } from './access-log.js';
import { addBaseline } from './baseline.js';
import type { Bundle } from './bundle.js';
import { chooseWorkloads } from './choose-workloads.js';
import { addConfigMap } from './config-map.js';
import { noteUnmetNeeds } from './configuration-needs.js';
import { addCustomPolicy, POLICY, portsLeftOutBy, RULES } from './custom-policy.js';
import { isAmbient, joinAmbient, joinWithProxy } from './data-plane.js';
import { capChecks } from './destination-rule.js';
import {
  findGateway,
  type Gateway,
  type GatewayChoice,
  noteBlockedTunnel,
  routeThroughWaypoint,
} from './gateway.js';
import {
  BEHIND_LABEL,
  HEALTH_PORT,
  logProviderOf,
  SHARED_LABEL,
  SHARED_PROVIDER,
  SIDECAR_LABEL,
} from './names.js';
import type { InjectOptions } from './options.js';
import { noteOutsideCallers } from './outside-callers.js';
import { POD_LABELS } from './pod.js';
import { closeTcpPorts, findPorts, notePortOptions, type Port } from './ports.js';
import type { Resource } from './resource.js';
import { ensureIn, gatewayScope, namespaceWide, naming, podScope, type Scope, targetsOf } from './scope.js';
import { addSharedPostern } from './shared-postern.js';
import { labelPods } from './workload.js';

export interface SharedOptions extends InjectOptions {
  /** The mesh's name for the shared postern. */
  readonly provider?: string;
}

/** A waypoint routes by the address that was called. */
const BY_HOST = ' Do not tell them apart by host, which the caller chooses freely.';

const accountOf = ({ namespace, account }: Gateway): string =>
  namespace ? `${namespace}/${account}` : account;

/**
 * Refuses every caller but the gateway. It is a DENY policy, because any other ALLOW policy would widen an ALLOW
 * policy. Gives the ports that stay open.
 */
function denyOthers(
  scope: Scope,
  gateway: Gateway,
  suffix: string,
  open: readonly number[] | undefined,
): number[] {
  const source = { notServiceAccounts: [accountOf(gateway)] };
  const policy = ensureIn(scope, POLICY, { action: 'DENY', rules: [{ from: [{ source }] }] }, suffix);
  // The user may have admitted further accounts.
  const earlier = [policy.get([...RULES, 0, 'from', 0, 'source', 'notServiceAccounts'])].flat();
  const notServiceAccounts = earlier.includes(accountOf(gateway)) ? earlier : source.notServiceAccounts;
  const ports = [...new Set(open ?? portsLeftOutBy(policy))];
  const to = ports.length > 0 && { to: [{ operation: { notPorts: ports.map(String) } }] };
  policy.set(RULES, [{ from: [{ source: { notServiceAccounts } }], ...to }]);
  return ports;
}

/** postern believes what a Check says about the caller, so only the gateway may send one. */
function admitOnlyGateway(scope: Scope, gateway: Gateway): void {
  const rules = [
    { from: [{ source: { serviceAccounts: [accountOf(gateway)] } }] },
    { to: [{ operation: { ports: [String(HEALTH_PORT)] } }] },
  ];
  ensureIn(scope, POLICY, { action: 'ALLOW', rules }, '-allow');
  denyOthers(scope, gateway, '-deny', [HEALTH_PORT]);
}

function putBehind(
  bundle: Bundle,
  workload: Resource,
  gateway: Gateway,
  { skipPorts }: InjectOptions,
): Port[] {
  const { role, name } = gateway;
  if (SIDECAR_LABEL in workload.map(POD_LABELS))
    throw workload.error(
      `it has postern as a sidecar; for --${role}, pass the manifest from before \`inject\``,
    );
  labelPods(workload, BEHIND_LABEL);
  if (role === 'waypoint' || isAmbient(bundle, workload)) joinAmbient(workload);
  else joinWithProxy(bundle, workload);

  const scope = podScope(bundle, workload, BEHIND_LABEL);
  const ports = findPorts(scope);
  const skipped = denyOthers(scope, gateway, '-bypass', skipPorts);
  closeTcpPorts(scope, ports, skipped);
  if (isAmbient(bundle, workload)) noteBlockedTunnel(scope);
  if (role === 'waypoint') routeThroughWaypoint(scope, name, ports, skipped);
  const checked = ports.filter(({ number }) => !skipped.includes(number));
  noteOutsideCallers(scope, checked, 'Send them through a gateway of the mesh, or pass --skip-port.');
  for (const policy of [...naming(scope, POLICY), ...namespaceWide(scope, POLICY)]) {
    if ((policy.get(['spec', 'action']) ?? 'ALLOW') !== 'ALLOW') continue;
    bundle.notes.add(
      `${policy.title} now sees the ${role} as the only caller of ${workload.title}. It must admit the service account ${accountOf(gateway)}.`,
    );
  }
  return ports;
}

/** Throws a UsageError if a workload or the gateway does not suit. */
export function injectSharedPostern(
  bundle: Bundle,
  choice: GatewayChoice,
  options: SharedOptions = {},
): void {
  const { image, files, baseline, accessLogs, maxChecks, body } = options;
  const workloads = chooseWorkloads(bundle, options.only);
  const first = workloads[0] as Resource;
  const gateway = findGateway(bundle, choice, workloads);
  const { role, name, namespace } = gateway;
  const ambient = role === 'waypoint' || (isAmbient(bundle, first) && first.namespace === namespace);
  const postern = addSharedPostern(bundle, first, { gateway: name, namespace, ambient, image });
  addConfigMap(bundle, postern, name, files);
  if (baseline) addBaseline(bundle, postern, baseline);
  admitOnlyGateway(podScope(bundle, postern, SHARED_LABEL), gateway);

  const scope = gatewayScope(bundle, postern, name);
  capChecks(bundle, postern, { name: scope.name, host: scope.name, maxChecks });
  const targetsService = (policy: Resource): boolean =>
    targetsOf(policy).some(({ kind }) => kind === 'Service');
  const { provider, sendsBodies } = addCustomPolicy(scope, {
    provider: options.provider,
    fallback: SHARED_PROVIDER,
    body,
    rules: [{}],
    replacesRules: false,
    others: role === 'waypoint' ? bundle.near(postern, POLICY).filter(targetsService) : [],
  });
  // No `match`: Istio counts a gateway as a client, so SERVER would log nothing.
  addAccessLog(scope, { providers: [{ name: logProviderOf(provider) }] }, accessLogs);

  notePortOptions(
    bundle,
    workloads.flatMap((workload) => putBehind(bundle, workload, gateway, options)),
    options,
  );
  noteUnmetNeeds(bundle, postern, options, sendsBodies);
  const host = `${scope.name}.${namespace ?? 'NAMESPACE'}.svc.cluster.local`;
  const named = provider === SHARED_PROVIDER ? '' : ` --provider ${provider}`;
  bundle.notes
    .add(
      `The ${role} ${name} refuses everything until the mesh has its provider: postern inject --mesh --shared ${host}${named}`,
    )
    .add(
      `The ${role} ${name} asks postern about every service behind it, so the configuration needs routes for all of them.${role === 'waypoint' ? BY_HOST : ''}`,
    );
}
