import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { RouteLimits } from '../../core/snapshot.js';
import { COUNTED_BY } from '../../stages/limits/counted-by.js';
import { type Counters, createMeter, type Expiring, ExpiringMap } from '../../stores/counters/index.js';

export const MAX_FAILURES_PER_MINUTE = 20;
/** Past this, further callers still get their 429s, but are not kept from lookups. */
const MAX_FAILING_CALLERS = 5000;

const meter = createMeter('@api-failures', { algorithm: 'slidingWindow', periodMs: 60_000 });

/**
 * Limits refused calls, by verified identity or else by address. Calls that pass are never refused by it:
 * behind a port forward all operators share one address, and a stranger could lock them out.
 */
export class FailureLimit {
  readonly #exceeded = new ExpiringMap<Expiring>(MAX_FAILING_CALLERS);

  /** As a route's limits, which count its failed authentications. */
  forRoute(counters: Counters, isCounted = (_context: Context): boolean => true): RouteLimits {
    return {
      charge: () => undefined,
      chargeFailure: (context) => (isCounted(context) ? this.charge(counters, context) : undefined),
      hasFailedTooOften: (context) =>
        this.#exceeded.size > 0 &&
        this.#exceeded.get(COUNTED_BY.caller.key(context), context.now) !== undefined,
    };
  }

  /** Gives a denial once the caller is past the limit. */
  async charge(counters: Counters, context: Context): Promise<Denial | undefined> {
    const key = COUNTED_BY.caller.key(context);
    const quota = MAX_FAILURES_PER_MINUTE;
    const { admitted, readings } = await counters.charge([{ meter, key, quota, capacity: quota }]);
    const { remaining = 0, resetMs = meter.periodMs } = readings[0] ?? {};
    if (remaining === 0) this.#exceeded.set(key, { expires: context.now + resetMs }, context.now);
    if (admitted) return undefined;
    return {
      code: 'rate_limited',
      reason: `more than ${quota} refused calls to the HTTP API in a minute`,
      detail: 'Too many failed attempts.',
      headers: [{ name: 'retry-after', value: `${Math.max(1, Math.ceil(resetMs / 1000))}` }],
    };
  }
}
