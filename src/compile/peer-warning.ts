// Whether Checks name their peer depends on the proxy, so only a running postern can warn that they do not.
import type { Setting } from '../config/setting.js';
import type { Observer } from '../core/decision.js';
import type { Log } from '../core/environment.js';
import type { Authenticators } from '../stages/authn/index.js';
import { type NamedPolicies, readsOf } from '../stages/policy/index.js';
import { touches } from '../stages/policy/reads.js';
import type { RouteEntry } from '../stages/routing/router.js';

const NO_PEER =
  'this route reads the peer, but no Check has brought one: require mTLS, or behind a waypoint set peerFrom: xfcc ' +
  'and have the waypoint write that header; `postern doctor -c` says which';

interface Parts {
  readonly routes: readonly RouteEntry[];
  readonly authenticators: Authenticators;
  readonly policies: NamedPolicies;
}

/** By name. A trusted proxy or a limit that goes by the peer counts for every route. */
export function routesReadingPeer(root: Setting, { routes, authenticators, policies }: Parts): Set<string> {
  const limits = root.at('limits').entries();
  const everyRoute =
    root.at('trustedProxies').has('peers') || limits.some(([, limit]) => limit.at('by').value === 'peer');
  const somePolicy = touches(policies.reads.paths, 'request', 'peer');
  const readsPeer = (policy: object | undefined): boolean =>
    touches(readsOf(policy).paths, 'request', 'peer');
  const reading = routes.filter(
    ({ route: { authentication, policy, mcp } }) =>
      everyRoute ||
      authentication?.names.some((name) => authenticators.all.get(name)?.type === 'mtls') ||
      (somePolicy && (readsPeer(policy) || mcp?.entries.some(({ route }) => readsPeer(route.policy)))),
  );
  return new Set(reading.map(({ route }) => route.name));
}

/** Warns once. A single Check with a peer shows that the proxy sends them, and ends the watch. */
export function missingPeerWarner(routes: ReadonlySet<string>, log: Log): Observer | undefined {
  if (routes.size === 0) return undefined;
  let watching = true;
  return ({ request, route }) => {
    if (request.peer) watching = false;
    if (!watching || route === undefined || !routes.has(route)) return;
    watching = false;
    log.warn({ route }, NO_PEER);
  };
}
