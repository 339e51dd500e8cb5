import type { Bundle } from './bundle.js';
import { DEFAULT_MAX_CHECKS, GRPC_PORT } from './names.js';
import type { Fields, Resource } from './resource.js';

const KIND = 'DestinationRule';
const TRAFFIC_POLICY = ['spec', 'trafficPolicy'];

interface Destination {
  readonly name: string;
  readonly host: string;
  readonly maxChecks: number | undefined;
  /** What else a new rule says. */
  readonly spec?: Fields;
}

/**
 * Has Envoy refuse the Checks that postern could not answer in time. Istio obeys one rule for a host, so the cap
 * goes into the user's if there is one. A cap that is there stays, unless `maxChecks` is given.
 */
export function capChecks(bundle: Bundle, dependent: Resource, destination: Destination): void {
  const { name, host, maxChecks, spec } = destination;
  const isForHost = (rule: Resource): boolean =>
    [host, `${host}.${rule.namespace}.svc.cluster.local`].includes(String(rule.get(['spec', 'host'])));
  const fields = { apiVersion: 'networking.istio.io/v1', kind: KIND, spec: { host, ...spec } };
  const rules = bundle.beside(dependent, KIND).filter(isForHost);
  // A rule with a selector replaces the namespace's, for its own pods only.
  if (rules.every((rule) => rule.get(['spec', 'workloadSelector']))) {
    const added = bundle.ensure(dependent, name, fields);
    if (!isForHost(added)) throw added.error(`postern needs this name for the host ${host}`);
    rules.push(added);
  }
  for (const rule of rules) {
    // A port's own settings inherit nothing.
    const ports = [...TRAFFIC_POLICY, 'portLevelSettings'];
    const own = rule
      .list(ports)
      .findIndex((_port, at) => rule.get([...ports, at, 'port', 'number']) === GRPC_PORT);
    for (const key of ['http2MaxRequests', 'http1MaxPendingRequests']) {
      const path = [...(own < 0 ? TRAFFIC_POLICY : [...ports, own]), 'connectionPool', 'http', key];
      rule.set(path, maxChecks ?? (rule.get(path) || DEFAULT_MAX_CHECKS));
    }
  }
}
