import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import type { Context } from './context.js';
import { type Denial, isUnauthenticated } from './denial.js';
import type { Authentication, Blocks, McpCalls, Middleware, Route, Stage, Verdict } from './snapshot.js';

type Step = Stage | { readonly around: Middleware };

const NEXT_NOT_CALLED: Denial = {
  code: 'internal_error',
  reason: 'a plugin neither answered nor called next()',
};

/** The order in which a routed request is decided. The first refusal ends it. */
function stepsOf(route: Route, blocks: Blocks | undefined): Step[] {
  const { guards, authentication, plugins, mcp } = route;
  return [
    // First, because a preflight carries no credential and these checks need none.
    guards.beforeAuthentication,
    ...plugins.beforeAuthentication.map(around),
    authentication && authenticating(route, authentication, blocks),
    authentication && blocks?.checkIdentity,
    // Before limits, or another site could spend a visitor's allowance.
    guards.afterAuthentication,
    // After authentication, so that strangers cannot have bodies parsed.
    ...(mcp ? [choosingByMessage(route, mcp, blocks)] : authorizationSteps(route, blocks)),
  ].filter((step) => step !== undefined);
}

function authorizationSteps(route: Route, blocks: Blocks | undefined): Step[] {
  const { authentication, limits, plugins, resource, policy } = route;
  const asking = (stage: Stage): Stage =>
    authentication?.takesCredential ? askingAnonymousToSignIn(stage, blocks) : stage;
  return [
    // Before the resource and policies, so that probing for what is forbidden is limited too.
    limits?.charge,
    resource && asking(resource),
    ...plugins.beforePolicy.map(around),
    policy && asking(policy),
    ...plugins.afterPolicy.map(around),
    // Last, so that it can remove the client's copy of every header that was set.
    route.forward,
  ].filter((step) => step !== undefined);
}

function around(middleware: Middleware): Step {
  return { around: middleware };
}

/** Goes on with the steps of the tool, prompt or resource that an MCP message names. */
function choosingByMessage(
  route: Route,
  { entries, read, choose }: McpCalls,
  blocks: Blocks | undefined,
): Stage {
  const stepsByName = new Map(
    [route, ...entries.map((entry) => entry.route)].map((each) => [
      each.name,
      authorizationSteps(each, blocks),
    ]),
  );
  return (context) => {
    const message = read(context);
    const chosen = 'code' in message ? message : (choose(context, message) ?? route.name);
    if (typeof chosen === 'string') return runFrom(stepsByName.get(chosen) as Step[], 0, context);
    // Probing for tools is limited too.
    return andThen(route.limits?.charge(context), (limited) => limited ?? chosen);
  };
}

/** Authentication, with its failures counted against the address. */
function authenticating(
  { limits }: Route,
  { authenticate }: Authentication,
  blocks: Blocks | undefined,
): Stage {
  const failed = (context: Context, denial: Denial | undefined): MaybePromise<Verdict> => {
    if (!denial || !isUnauthenticated(denial)) return denial;
    // A blocked address is counted too: only its limits keep its guesses from causing lookups.
    return andThen(
      limits?.chargeFailure(context),
      (limited) =>
        blocks?.checkAddress(context) ??
        (limited ? { ...limited, reason: `${limited.reason}; ${denial.reason}` } : denial),
    );
  };
  return (context) => {
    context.mayLookUp = !limits?.hasFailedTooOften(context);
    const result = authenticate(context);
    return result instanceof Promise
      ? result.then((denial) => failed(context, denial))
      : failed(context, result);
  };
}

/** An anonymous caller who is forbidden might not be with a credential. */
function askingAnonymousToSignIn(stage: Stage, blocks: Blocks | undefined): Stage {
  const reworded = <T extends Verdict>(verdict: T): T =>
    verdict?.code === 'forbidden' ? { ...verdict, code: 'missing_credentials' } : verdict;
  return (context) => {
    if (context.identity?.subject !== undefined) return stage(context);
    return andThen(stage(context), (verdict) => {
      context.shadow = reworded(context.shadow);
      return (verdict?.code === 'forbidden' && blocks?.checkAddress(context)) || reworded(verdict);
    });
  };
}

function runFrom(steps: readonly Step[], first: number, context: Context): MaybePromise<Verdict> {
  for (let index = first; index < steps.length; index++) {
    const step = steps[index] as Step;
    const next = index + 1;
    if (typeof step !== 'function')
      return runAround(step.around, context, () => runFrom(steps, next, context));
    const verdict = step(context);
    if (verdict instanceof Promise)
      return verdict.then((settled) => settled ?? runFrom(steps, next, context));
    if (verdict) return verdict;
  }
  return undefined;
}

/** Whatever the middleware does, the request is let in only if `rest` ran and let it in. */
async function runAround(
  middleware: Middleware,
  context: Context,
  rest: () => MaybePromise<Verdict>,
): Promise<Verdict> {
  let outcome: Promise<Verdict> | undefined;
  const next = (): Promise<Verdict> => {
    outcome ??= new Promise((resolve) => resolve(rest()));
    // The middleware may drop this promise; a failure in it is raised below.
    outcome.catch(() => undefined);
    return outcome;
  };
  let own: Verdict;
  try {
    own = await middleware(context, next);
  } finally {
    // Too late to start the later stages now. Running ones are awaited: they may be taking slots.
    outcome ??= Promise.resolve(NEXT_NOT_CALLED);
    await outcome;
  }
  return own ?? outcome;
}

const stepsByRoute = new WeakMap<Route, readonly Step[]>();

/** A route belongs to one snapshot, so `blocks` is the same at each call for it. */
export function runStages(route: Route, blocks: Blocks | undefined, context: Context): MaybePromise<Verdict> {
  let steps = stepsByRoute.get(route);
  if (!steps) {
    steps = stepsOf(route, blocks);
    stepsByRoute.set(route, steps);
  }
  return runFrom(steps, 0, context);
}
