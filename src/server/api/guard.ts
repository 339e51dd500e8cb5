// Each call is decided as a proxied request is, on a route made of `api` and the operation's scope.
import { quoted } from '../../common/values.js';
import type { ApiSettings } from '../../compile/api-settings.js';
import type { Compiled } from '../../compile/compile.js';
import { decide } from '../../core/decide.js';
import type { Decision } from '../../core/decision.js';
import type { Denial } from '../../core/denial.js';
import type { Request } from '../../core/request.js';
import type { Route, Stage } from '../../core/snapshot.js';
import { csrfGuard } from '../../stages/guards/csrf.js';
import type { Directory } from './directory.js';
import type { FailureLimit } from './failures.js';
import type { Operation } from './operation.js';
import { Rights } from './rights.js';

const ownOriginOnly = csrfGuard(undefined);

/** It does not depend on whether the service exists, which a caller without rights in it must not learn. */
function lackOfScope({ scope }: Operation, service: string | undefined): Denial {
  const where = service === undefined ? '' : ` in the service ${quoted(service)}`;
  const needed = (typeof scope === 'string' ? `the scope ${scope}` : 'a postern: scope') + where;
  return { code: 'forbidden', reason: `the caller lacks ${needed}`, detail: `This needs ${needed}.` };
}

export interface GuardParts {
  readonly configuration: Compiled;
  readonly api: ApiSettings;
  readonly failures: FailureLimit;
  readonly directory: Directory;
}

export interface Admission {
  readonly decision: Decision;
  readonly rights: Rights;
  /** The only services that the call may read or change. */
  readonly permitted: readonly string[] | 'all';
}

function permittedServices(
  operation: Operation,
  named: string | undefined,
  rights: Rights,
  { configuration, directory }: GuardParts,
): Admission['permitted'] {
  const allowed = rights.servicesWith([operation.scope].flat());
  const wanted = named ?? (operation.perService && directory.isConsole ? undefined : configuration.name);
  if (wanted === undefined) return allowed;
  return allowed === 'all' || allowed.includes(wanted) ? [wanted] : [];
}

function routeOf({ name }: Operation, policy: Stage, { configuration, api, failures }: GuardParts): Route {
  return {
    name: `api:${name}`,
    guards: { afterAuthentication: ownOriginOnly, answersPreflights: false },
    authentication: api.authentication,
    limits: failures.forRoute(configuration.counters),
    resource: undefined,
    policy,
    plugins: { beforeAuthentication: [], beforePolicy: [], afterPolicy: [] },
    forward: () => undefined,
    deny: new Map(),
  };
}

/** `enforce: false` and `peerFrom` apply only to what the proxy asks about, and never to the API. */
export async function decideOn(route: Route, request: Request, configuration: Compiled): Promise<Decision> {
  const strict = { ...configuration, enforce: true, withPeer: undefined };
  return decide({ ...strict, findRoute: () => route, fallback: route }, request);
}

/** `named` is the call's `service` parameter. */
export async function admit(
  operation: Operation,
  named: string | undefined,
  request: Request,
  parts: GuardParts,
): Promise<Admission> {
  const { configuration, api, failures } = parts;
  let rights = new Rights([]);
  let permitted: Admission['permitted'] = [];
  const policy: Stage = async (context) => {
    rights = Rights.of(context, api.grants);
    permitted = permittedServices(operation, named, rights, parts);
    const hasScope = permitted === 'all' || permitted.length > 0;
    const denial = (await api.policy?.(context)) ?? (hasScope ? undefined : lackOfScope(operation, named));
    const limited = denial && (await failures.charge(configuration.counters, context));
    return limited ? { ...limited, reason: `${limited.reason}; ${denial.reason}` } : denial;
  };
  const decision = await decideOn(routeOf(operation, policy, parts), request, configuration);
  return { decision, rights, permitted };
}
