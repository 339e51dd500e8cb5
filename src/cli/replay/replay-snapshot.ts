// The candidate configuration. A stage that needs more than the log line contains marks the outcome as unknown.
import type { Compiled } from '../../compile/compile.js';
import type { Setting } from '../../config/setting.js';
import { Context } from '../../core/context.js';
import type { Client, Request } from '../../core/request.js';
import type { Middleware, Route, RouteLimits, Snapshot, Stage } from '../../core/snapshot.js';
import { readsOf } from '../../stages/policy/index.js';
import { pathText, touches } from '../../stages/policy/reads.js';
import { trustedProxiesSchema } from '../../stages/routing/client.js';
import { withMappedRoutes } from '../simulation/load.js';
import { type AuthenticatorFacts, inspectAuthenticators, loggedAuthentication } from './authentication.js';
import { loggedResource } from './logged-lookups.js';
import { loggedCalls } from './logged-mcp.js';
import { LoggedRequest, loggedRequestOf } from './logged-request.js';
import { UnknownOutcome, withheld } from './unknown-outcome.js';

const LIMITED = new UnknownOutcome('limit', 'the request was over a limit, and counts are not logged');
const PLUGIN = new UnknownOutcome('plugin', 'the route runs a plugin (see --skip-plugins)');

export interface CandidateFacts {
  readonly authenticators: AuthenticatorFacts;
  readonly trustsProxiesBy: 'peer' | 'address' | undefined;
}

export function inspectCandidate(root: Setting): CandidateFacts {
  const proxies = trustedProxiesSchema.safeParse(root.at('trustedProxies').value).data;
  return {
    authenticators: inspectAuthenticators(root.at('authenticators')),
    trustsProxiesBy: proxies && (proxies.peers ? 'peer' : 'address'),
  };
}

/** A client that aborts when it is asked for what a withheld value decides. */
function watchedClient(
  client: Client,
  request: LoggedRequest,
  by: CandidateFacts['trustsProxiesBy'],
): Client {
  const lacksAddress = request.line.replay.address === undefined;
  const lacksProxy = by === 'peer' ? request.lacks('request', 'peer') : by === 'address' && lacksAddress;
  const lacksHeader = (name: string): boolean => client.proxied && request.lacks('request', 'headers', name);
  const lacksIp = lacksProxy || (client.proxied ? lacksHeader('x-forwarded-for') : lacksAddress);
  const lacksScheme = lacksProxy || lacksHeader('x-forwarded-proto');
  if (!lacksIp && !lacksScheme) return client;
  const unless = <T>(isLacking: boolean, value: T): T => {
    if (isLacking) request.abort(withheld('a rule', "the client's address or proxy"));
    return value;
  };
  return {
    bucket: client.bucket,
    get ip() {
      return unless(lacksIp, client.ip);
    },
    get proxied() {
      return unless(lacksProxy, client.proxied);
    },
    get scheme() {
      return unless(lacksScheme, client.scheme);
    },
  };
}

function watchedRouting({ findRoute }: Snapshot): Snapshot['findRoute'] {
  return (context) => {
    const request = loggedRequestOf(context);
    const found = request.watching('routing', () => findRoute(context));
    if (!('code' in found) || found.code !== 'invalid_request') return found;
    // If the refusal goes with the commas in the placeholders, a route's condition reads a withheld value.
    const again = findRoute(
      new Context(new LoggedRequest(request.line, 'withheld'), context.client, context.now, {}),
    );
    if ('code' in again && again.code === found.code) return found;
    return request.abort(withheld("a route's condition", 'a header or parameter'));
  };
}

function watchedGuard(guard: Stage | undefined): Stage | undefined {
  return guard && ((context) => loggedRequestOf(context).watching('a guard', () => guard(context)));
}

function watchedPolicy(policy: Stage): Stage {
  const { paths } = readsOf(policy);
  return (context) => {
    const request = loggedRequestOf(context);
    const unknown = request.unknown.find((path) => touches(paths, ...path));
    const read = unknown && paths.find((path) => touches([path], ...unknown));
    return read ? request.abort(withheld('a policy', pathText(read))) : policy(context);
  };
}

/** Counts are not logged. A request that no limit refused is taken to be within the candidate's limits too. */
const charge: RouteLimits['chargeFailure'] = (context) => {
  const request = loggedRequestOf(context);
  const { code, shadow } = request.line;
  return code === 'rate_limited' || shadow === 'rate_limited' ? request.abort(LIMITED) : undefined;
};
const LOGGED_LIMITS: RouteLimits = { charge, chargeFailure: charge, hasFailedTooOften: () => false };

export function replaySnapshot(candidate: Compiled, facts: CandidateFacts, skipPlugins: boolean): Snapshot {
  const stop = (plugins: readonly Middleware[]): Middleware[] =>
    plugins.length === 0 || skipPlugins ? [] : [(context) => loggedRequestOf(context).abort(PLUGIN)];
  const mapRoute = ({ guards, authentication, plugins, ...route }: Route): Route => ({
    ...route,
    guards: {
      answersPreflights: guards.answersPreflights,
      beforeAuthentication: watchedGuard(guards.beforeAuthentication),
      afterAuthentication: watchedGuard(guards.afterAuthentication),
    },
    authentication:
      authentication &&
      loggedAuthentication(authentication, candidate.authenticators.all, facts.authenticators),
    mcp: route.mcp && loggedCalls(route.mcp, route),
    limits: route.limits && LOGGED_LIMITS,
    resource: route.resource && loggedResource(route.resource, candidate.policies.reads),
    policy: route.policy && watchedPolicy(route.policy),
    plugins: {
      beforeAuthentication: stop(plugins.beforeAuthentication),
      beforePolicy: stop(plugins.beforePolicy),
      afterPolicy: stop(plugins.afterPolicy),
    },
    // Headers are not compared, and all that it can refuse is a caller without a subject.
    forward: (context) => (context.identity?.subject === undefined ? route.forward(context) : undefined),
  });
  return {
    ...candidate,
    // The log has the peer that was in force, wherever it came from.
    withPeer: undefined,
    identifyClient: (request: Request) =>
      watchedClient(candidate.identifyClient(request), request as LoggedRequest, facts.trustsProxiesBy),
    findRoute: withMappedRoutes(watchedRouting(candidate), mapRoute),
  };
}
