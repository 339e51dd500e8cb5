// The Istio resources that send a workload's requests to its sidecar.
import { isMap } from '../../common/values.js';
import type { Bundle } from './bundle.js';
import { capChecks } from './destination-rule.js';
import {
  companionName,
  GRPC_PORT,
  HEALTH_PORT,
  LOOPBACK_HOST,
  logProviderOf,
  PROVIDER,
  SIDECAR_LABEL,
} from './names.js';
import type { Fields, Resource } from './resource.js';
import { POD_LABELS } from './workload.js';

export interface IstioOptions {
  /** Ports that postern is not asked about. */
  readonly skipPorts?: readonly number[];
  /** The access-log providers to keep beside postern's. */
  readonly accessLogs?: readonly string[];
  /** The most Checks that a proxy may have in flight. */
  readonly maxChecks?: number;
}

interface Target {
  readonly bundle: Bundle;
  readonly workload: Resource;
  /** The value of the sidecar's label. */
  readonly name: string;
}

const MATCH_LABELS = ['spec', 'selector', 'matchLabels'];
const ACCESS_LOGGING = ['spec', 'accessLogging'];
const ISTIO_STDOUT_LOG = 'envoy';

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

const isNamespaceWide = (resource: Resource): boolean =>
  ['selector', 'targetRef', 'targetRefs'].every((key) => !resource.get(['spec', key]));

function selecting({ bundle, workload }: Target, kind: string): Resource[] {
  const labels = workload.map(POD_LABELS);
  return bundle.beside(workload, kind).filter((resource) => {
    const wanted = Object.entries(resource.map(MATCH_LABELS));
    return wanted.length > 0 && wanted.every(([key, value]) => labels[key] === value);
  });
}

function ensureSelecting(
  { bundle, workload, name }: Target,
  group: string,
  kind: string,
  spec: Fields,
): Resource {
  const selector = { matchLabels: { [SIDECAR_LABEL]: name } };
  const resource = bundle.ensure(workload, companionName(name), {
    apiVersion: `${group}.istio.io/v1`,
    kind,
    spec: { selector, ...spec },
  });
  if (selecting({ bundle, workload, name }, kind).includes(resource)) return resource;
  throw resource.error(`postern needs this name for ${workload.title}, whose pods it does not select`);
}

function addPolicy(target: Target, skipPorts: readonly number[] | undefined): void {
  const notPorts = [...new Set([HEALTH_PORT, ...(skipPorts ?? [])])].map(String);
  const rules = [{ to: [{ operation: { notPorts } }] }];
  const kind = 'AuthorizationPolicy';
  const policy = ensureSelecting(target, 'security', kind, {
    action: 'CUSTOM',
    provider: { name: PROVIDER },
    rules,
  });
  if (policy.get(['spec', 'action']) !== 'CUSTOM')
    throw policy.error('postern needs this name for a CUSTOM policy');
  const providerOf = (resource: Resource): unknown => resource.get(['spec', 'provider', 'name']);
  if (!String(providerOf(policy)).startsWith(PROVIDER))
    throw policy.error(`postern needs this name, but this policy asks the provider ${providerOf(policy)}`);
  // A policy without rules matches no request.
  if (skipPorts || policy.list(['spec', 'rules']).length === 0) policy.set(['spec', 'rules'], rules);

  const namespaceWide = target.bundle.beside(target.workload, kind).filter(isNamespaceWide);
  const rival = [...selecting(target, kind), ...namespaceWide].find(
    (other) => other.get(['spec', 'action']) === 'CUSTOM' && providerOf(other) !== providerOf(policy),
  );
  if (rival) {
    throw target.workload.error(
      `${rival.title} already sends its requests to the provider ${providerOf(rival)}, and with two providers Istio denies everything`,
    );
  }
}

// Istio obeys one PeerAuthentication and one Telemetry for a workload, so the user's own is never doubled.
function addStrictMtls(target: Target): void {
  const kind = 'PeerAuthentication';
  const [own = ensureSelecting(target, 'security', kind, { mtls: { mode: 'STRICT' } })] = selecting(
    target,
    kind,
  );
  if (own.get(['spec', 'mtls', 'mode']) !== 'STRICT') {
    target.bundle.notes.add(`${own.title} is not STRICT, so callers may arrive without a mesh identity.`);
  }
}

const providersIn = (entries: Fields[]): unknown[] =>
  entries.flatMap(({ providers }) =>
    Array.isArray(providers) ? providers.filter(isMap).map(({ name }) => name) : [],
  );

/** Naming any provider for a workload drops the inherited ones, so they are named again. */
function logsToKeep({ bundle, workload }: Target, accessLogs: readonly string[] | undefined): Fields[] {
  if (accessLogs) return accessLogs.map((name) => ({ providers: [{ name }] }));
  const inherited = bundle.beside(workload, 'Telemetry').find(isNamespaceWide)?.list(ACCESS_LOGGING) ?? [];
  if (providersIn(inherited).length > 0) return inherited;
  bundle.notes.add(
    `The proxy's access log goes to stdout ("${ISTIO_STDOUT_LOG}"). If your mesh uses another provider, or none, say so with --access-log.`,
  );
  return [{ providers: [{ name: ISTIO_STDOUT_LOG }] }];
}

function addAccessLog(target: Target, accessLogs: readonly string[] | undefined): void {
  const [telemetry = ensureSelecting(target, 'telemetry', 'Telemetry', {})] = selecting(target, 'Telemetry');
  const ours = logProviderOf(PROVIDER);
  if (accessLogs && telemetry.name === companionName(target.name)) {
    const stays = (entry: Fields): boolean =>
      providersIn([entry]).every((name) => name === ours || accessLogs.includes(String(name)));
    telemetry.set(ACCESS_LOGGING, telemetry.list(ACCESS_LOGGING).filter(stays));
  }
  const named = providersIn(telemetry.list(ACCESS_LOGGING));
  const kept = named.length === 0 || accessLogs ? logsToKeep(target, accessLogs) : [];
  for (const entry of [...kept, { match: { mode: 'SERVER' }, providers: [{ name: ours }] }]) {
    if (!providersIn([entry]).some((name) => named.includes(name))) telemetry.append(ACCESS_LOGGING, entry);
  }
}

export function addIstioResources(target: Target, { skipPorts, accessLogs, maxChecks }: IstioOptions): void {
  const { bundle, workload } = target;
  ensureLoopbackHost(bundle, workload, '.');
  const plaintext = { exportTo: ['.'], trafficPolicy: { tls: { mode: 'DISABLE' } } };
  capChecks(bundle, workload, { name: PROVIDER, host: LOOPBACK_HOST, maxChecks, spec: plaintext });
  addStrictMtls(target);
  addPolicy(target, skipPorts);
  addAccessLog(target, accessLogs);
}
