// Each call is decided as a proxied request is, on a route made of `api` and the operation's scope.
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { ApiSettings } from '../../compile/api-settings.js';
import type { Compiled } from '../../compile/compile.js';
import { decide } from '../../core/decide.js';
import type { Decision } from '../../core/decision.js';
import type { Denial } from '../../core/denial.js';
import type { Request } from '../../core/request.js';
import type { Route, Stage } from '../../core/snapshot.js';
import { csrfGuard } from '../../stages/guards/csrf.js';
import type { FailureLimit } from './failures.js';
import type { Operation } from './operation.js';

const pass: Stage = () => undefined;
const ownOriginOnly = csrfGuard(undefined);

function routeNameOf({ name }: Operation): string {
  return `api:${name}`;
}

function lackOfScope({ scope }: Operation): Denial {
  const needed = typeof scope === 'string' ? `the scope ${scope}` : 'a postern: scope';
  return { code: 'forbidden', reason: `the caller lacks ${needed}`, detail: `This needs ${needed}.` };
}

export interface GuardParts {
  readonly configuration: Compiled;
  readonly api: ApiSettings;
  readonly failures: FailureLimit;
}

function routeOf(operation: Operation, { configuration, api, failures }: GuardParts): Route {
  const { counters } = configuration;
  const scopes = [operation.scope].flat();
  const policy: Stage = async (context) => {
    const hasScope = scopes.some((scope) => context.identity?.scopes.includes(scope));
    const denial = (await api.policy?.(context)) ?? (hasScope ? undefined : lackOfScope(operation));
    const limited = denial && (await failures.charge(counters, context));
    return limited ? { ...limited, reason: `${limited.reason}; ${denial.reason}` } : denial;
  };
  return {
    name: routeNameOf(operation),
    guards: { afterAuthentication: ownOriginOnly, answersPreflights: false },
    authentication: api.authentication,
    limits: {
      charge: pass,
      chargeFailure: (context) => failures.charge(counters, context),
      hasFailedTooOften: (context) => failures.isSpent(context),
    },
    resource: undefined,
    policy,
    plugins: { beforeAuthentication: [], beforePolicy: [], afterPolicy: [] },
    forward: pass,
    deny: new Map(),
  };
}

export function admit(operation: Operation, request: Request, parts: GuardParts): MaybePromise<Decision> {
  const route = routeOf(operation, parts);
  // `enforce: false` and `peerFrom` are for what the proxy asks about. They must not open this door.
  const strict = { ...parts.configuration, enforce: true, withPeer: undefined };
  return decide({ ...strict, findRoute: () => route, fallback: route }, request);
}
