import { messageOf } from '../common/errors.js';
import { andThen, type MaybePromise } from '../common/maybe-promise.js';
import { Context, type ContextOptions } from './context.js';
import type { Allowed, Decision, Refused } from './decision.js';
import type { Denial, Refusal } from './denial.js';
import { responseTo } from './problem.js';
import type { Request } from './request.js';
import type { Fallback, Snapshot, Verdict } from './snapshot.js';
import { runStages } from './stages.js';

/**
 * Decides one request. It never throws: whatever goes wrong is a denial.
 * The result is a promise only if a stage had to wait.
 */
export function decide(
  snapshot: Snapshot,
  request: Request,
  options: ContextOptions = {},
): MaybePromise<Decision> {
  const context = contextOf(snapshot, request, options);
  let route: Fallback = snapshot.fallback;
  let verdict: MaybePromise<Verdict>;
  try {
    const found = snapshot.findRoute(context);
    if ('code' in found) {
      route.guards.addHeaders?.(context);
      verdict = found;
    } else {
      route = found;
      context.routeName = found.name;
      route.guards.addHeaders?.(context);
      verdict = runStages(found, snapshot.blocks, context);
    }
  } catch (error) {
    verdict = unexpected(snapshot, context, error);
  }
  if (!(verdict instanceof Promise)) return conclude(snapshot, route, context, verdict);
  return verdict.then(
    (settled) => conclude(snapshot, route, context, settled),
    (error) => conclude(snapshot, route, context, unexpected(snapshot, context, error)),
  );
}

/** Refuses a request without deciding it, whatever `enforce` says: for one that the proxy did not describe. */
export function refuse(
  snapshot: Snapshot,
  request: Request,
  denial: Denial,
  options: ContextOptions = {},
): Refused {
  return refused(snapshot, snapshot.fallback, contextOf(snapshot, request, options), denial);
}

/** Denies a request without running its stages, as under overload. `enforce: false` covers this denial too. */
export function decideAs(
  snapshot: Snapshot,
  request: Request,
  denial: Denial,
  options: ContextOptions = {},
): MaybePromise<Decision> {
  const context = contextOf(snapshot, request, options);
  snapshot.fallback.guards.addHeaders?.(context);
  return conclude(snapshot, snapshot.fallback, context, denial);
}

function contextOf(snapshot: Snapshot, described: Request, options: ContextOptions): Context {
  const request = snapshot.withPeer?.(described) ?? described;
  return new Context(request, snapshot.identifyClient(request), options.now ?? snapshot.clock(), options);
}

function unexpected(snapshot: Snapshot, context: Context, error: unknown): Denial {
  const stack = error instanceof Error ? error.stack : undefined;
  snapshot.log.error({ decisionId: context.decisionId, error: stack ?? messageOf(error) }, 'a stage failed');
  return { code: 'internal_error', reason: `unexpected error: ${messageOf(error)}` };
}

function conclude(
  snapshot: Snapshot,
  route: Fallback,
  context: Context,
  verdict: Verdict,
): MaybePromise<Decision> {
  if (!verdict) return allowed(context);
  // Also under `enforce: false`, so that the counts are those that enforcing would give.
  context.onRefusal?.();
  if (snapshot.enforce || verdict.code === undefined) return refused(snapshot, route, context, verdict);
  return allowAnyway(snapshot, route, context, verdict);
}

/** Under `enforce: false` a denial is only reported, but forged identity headers must still go. */
async function allowAnyway(
  snapshot: Snapshot,
  route: Fallback,
  context: Context,
  denial: Denial,
): Promise<Decision> {
  context.shadow = denial;
  if (context.forwarded) return allowed(context);
  try {
    // The fallback's `forward` cannot refuse, so it stands in if the route's does.
    await andThen(route.forward(context), (failure) => failure && snapshot.fallback.forward(context));
    return allowed(context);
  } catch (error) {
    return refused(snapshot, route, context, unexpected(snapshot, context, error));
  }
}

function allowed(context: Context): Allowed {
  return {
    allowed: true,
    status: 200,
    code: undefined,
    reason: undefined,
    id: context.decisionId,
    time: context.now,
    request: context.request,
    client: context.client,
    host: context.host,
    path: context.path,
    route: context.routeName,
    identity: context.identity,
    credential: context.credential,
    resource: context.resource,
    mcp: context.mcp,
    resourceSource: context.resourceSource,
    answers: context.answers,
    shadow: context.shadow,
    responseHeaders: context.responseHeaders,
    upstreamHeaders: context.upstreamHeaders,
    removedHeaders: context.removedHeaders,
    trustedHeaders: context.trustedHeaders,
    lease: context.lease,
  };
}

function refused(snapshot: Snapshot, route: Fallback, context: Context, refusal: Refusal): Refused {
  if (context.lease !== undefined) snapshot.release(context.lease);
  const { status, headers, body } =
    refusal.code === undefined ? refusal.response : responseTo(refusal, context, route);
  const common = context.responseHeaders.filter(
    ({ name, merge }) => merge === 'add' || !headers.some((header) => header.name === name),
  );
  const {
    upstreamHeaders: _set,
    removedHeaders: _removed,
    trustedHeaders: _trusted,
    lease: _lease,
    ...facts
  } = allowed(context);
  return {
    ...facts,
    allowed: false,
    status,
    code: refusal.code,
    reason: refusal.reason,
    expiredKey: refusal.code && refusal.expiredKey,
    quotaUsedUp: refusal.code && refusal.quotaUsedUp,
    responseHeaders: [...common, ...headers],
    body,
  };
}
