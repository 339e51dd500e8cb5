// Protects each workload with a postern in its own pods.
import { addAccessLog } from './access-log.js';
import { addBaseline } from './baseline.js';
import type { Bundle } from './bundle.js';
import { chooseWorkloads } from './choose-workloads.js';
import { addConfigMap } from './config-map.js';
import { noteUnmetNeeds } from './configuration-needs.js';
import { addCustomPolicy, portsLeftOutBy } from './custom-policy.js';
import { capChecks } from './destination-rule.js';
import { ensureLoopbackHost, keepLoopbackVisible } from './loopback.js';
import {
  bodyProviderOf,
  HEALTH_PORT,
  LOOPBACK_HOST,
  logProviderOf,
  PROVIDER,
  SIDECAR_LABEL,
} from './names.js';
import type { InjectOptions } from './options.js';
import { noteOutsideCallers } from './outside-callers.js';
import { closeTcpPorts, findPorts, notePortOptions, type Port } from './ports.js';
import type { Resource } from './resource.js';
import { ensureIn, naming, podScope, type Scope } from './scope.js';
import { addSidecar } from './workload.js';

const PLAINTEXT = { exportTo: ['.'], trafficPolicy: { tls: { mode: 'DISABLE' } } };
const LOG_STREAM = { match: { mode: 'SERVER' }, providers: [{ name: logProviderOf(PROVIDER) }] };

/** Istio obeys one PeerAuthentication for a workload, so the user's own is never doubled. */
function requireMtls(scope: Scope, ports: readonly Port[]): void {
  const kind = 'PeerAuthentication';
  const [own = ensureIn(scope, kind, { mtls: { mode: 'STRICT' } })] = naming(scope, kind);
  const modeOf = (port: unknown): unknown =>
    own.get(['spec', 'portLevelMtls', String(port), 'mode']) ?? own.get(['spec', 'mtls', 'mode']);
  if (modeOf('any') !== 'STRICT') {
    scope.bundle.notes.add(`${own.title} is not STRICT, so callers may arrive without a mesh identity.`);
    return;
  }
  const strict = ports.filter(({ number }) => modeOf(number) === 'STRICT');
  const remedy = `Send them through a gateway of the mesh, or make the port PERMISSIVE under portLevelMtls in ${own.title}.`;
  if (strict.length > 0 || ports.length === 0) noteOutsideCallers(scope, strict, remedy);
}

function protect(bundle: Bundle, workload: Resource, options: InjectOptions): Port[] {
  const { image, files, baseline, skipPorts, accessLogs, maxChecks, body } = options;
  addConfigMap(bundle, workload, addSidecar(bundle, workload, image), files);
  if (baseline) addBaseline(bundle, workload, baseline);
  ensureLoopbackHost(bundle, workload, '.');
  capChecks(bundle, workload, { name: PROVIDER, host: LOOPBACK_HOST, maxChecks, spec: PLAINTEXT });
  keepLoopbackVisible(bundle, workload);

  const scope = podScope(bundle, workload, SIDECAR_LABEL);
  const ports = findPorts(scope);
  requireMtls(
    scope,
    ports.filter(({ number }) => number !== HEALTH_PORT),
  );
  const notPorts = [...new Set([HEALTH_PORT, ...(skipPorts ?? [])])].map(String);
  const policy = addCustomPolicy(scope, {
    provider: undefined,
    fallback: PROVIDER,
    body,
    rules: [{ to: [{ operation: { notPorts } }] }],
    replacesRules: skipPorts !== undefined,
  });
  closeTcpPorts(scope, ports, portsLeftOutBy(policy.resource));
  addAccessLog(scope, LOG_STREAM, accessLogs);
  noteUnmetNeeds(bundle, workload, options, policy.sendsBodies);
  return ports;
}

/** Gives each chosen workload the sidecar and its Istio resources. Throws a UsageError if one cannot have them. */
export function injectSidecars(bundle: Bundle, options: InjectOptions = {}): void {
  const ports = chooseWorkloads(bundle, options.only).flatMap((workload) =>
    protect(bundle, workload, options),
  );
  notePortOptions(bundle, ports, options);
  if (options.body) {
    bundle.notes.add(
      `Istio refuses everything unless the mesh has the provider ${bodyProviderOf(PROVIDER)}. \`postern inject --mesh\` adds it.`,
    );
  }
}
