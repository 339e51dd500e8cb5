import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Clock } from '../../core/environment.js';
import type { RouteLimits } from '../../core/snapshot.js';
import type { Counters, Expiring, ExpiringMap, Outcome } from '../../stores/counters/index.js';
import { COUNTED_BY } from './counted-by.js';
import { leaseOf, newSlot, slotsIn } from './lease.js';
import { chargeFor, type Limit, type LimitCharge } from './limit.js';
import { type Queues, queueName } from './queues.js';
import { refundIfRefused } from './refund.js';
import { conclude } from './verdict.js';
import { chargeOrQueue } from './waiting.js';

/** What all routes' limits share. */
export interface Runtime {
  readonly counters: Counters;
  readonly queues: Queues;
  /** The addresses whose 401s have used up a limit. */
  readonly failing: ExpiringMap<Expiring>;
  readonly clock: Clock;
  /** False under `enforce: false`, where no request may be held up or kept from a lookup. */
  readonly enforce: boolean;
}

/** Reads the counts as they stand: it adds nothing, takes no slot and waits in no queue. */
function rehearse(
  counters: Counters,
  context: Context,
  charges: readonly LimitCharge[],
): MaybePromise<Denial | undefined> {
  return andThen(counters.charge(charges, { peek: true }), (outcome) =>
    conclude(context, charges, outcome, context.now),
  );
}

function isOnlyOverQuota(charges: readonly LimitCharge[], { readings }: Outcome): boolean {
  const refusing = charges.filter(({ meter }, index) => !meter.shadow && readings[index]?.refuses);
  return refusing.length > 0 && refusing.every(({ meter }) => meter.calendar);
}

function charging(
  limits: readonly Limit[],
  { counters, queues, clock, enforce }: Runtime,
): RouteLimits['charge'] {
  const takesSlots = limits.some(({ meter }) => meter.algorithm === 'concurrency');
  const mayQueue = enforce && limits.some(({ queue }) => queue);
  const refunds = limits.some(({ countsOnlyAllowed }) => countsOnlyAllowed);
  return (context) => {
    const charges = limits.map((limit) => chargeFor(limit, context));
    if (context.rehearsal) return rehearse(counters, context, charges);
    const options = { slot: takesSlots ? newSlot() : undefined, now: context.now, span: context.span };
    const outcome = mayQueue
      ? chargeOrQueue({ counters, queues, charges, options, cancellation: context.cancellation })
      : counters.charge(charges, options);
    const finish = (settled: Outcome, now: number): Denial | undefined => {
      if (settled.admitted && options.slot !== undefined) context.lease = leaseOf(charges, options.slot);
      if (settled.admitted && refunds) refundIfRefused(context, counters, charges, settled);
      const denial = conclude(context, charges, settled, now);
      return denial && isOnlyOverQuota(charges, settled) ? { ...denial, quotaUsedUp: true } : denial;
    };
    return outcome instanceof Promise
      ? outcome.then((settled) => finish(settled, clock()))
      : finish(outcome, context.now);
  };
}

/** A stranger's 401s must not drain a count that others share, and they hold no slot. */
function countsFailures({ by, meter, countsOnlyAllowed }: Limit): boolean {
  return (by === 'caller' || by === 'ip') && meter.algorithm !== 'concurrency' && !countsOnlyAllowed;
}

function failureCounting(limits: readonly Limit[], runtime: Runtime): Omit<RouteLimits, 'charge'> {
  const { counters, failing, enforce } = runtime;
  const failingKey = ({ meter, requests }: Limit, { client }: Context): string =>
    `${meter.id} ${requests} ${client.bucket}`;
  const enforced = limits.filter(({ meter }) => enforce && !meter.shadow);

  const finish = (
    context: Context,
    charges: readonly LimitCharge[],
    outcome: Outcome,
  ): Denial | undefined => {
    for (const [index, { limit }] of charges.entries()) {
      const reading = outcome.readings[index];
      if (!reading || !enforced.includes(limit)) continue;
      if (reading.remaining === 0)
        failing.set(failingKey(limit, context), { expires: context.now + reading.resetMs }, context.now);
      // The count may have been reset.
      else if (failing.size > 0) failing.delete(failingKey(limit, context));
    }
    return conclude(context, charges, outcome, context.now);
  };
  return {
    chargeFailure(context): MaybePromise<Denial | undefined> {
      if (limits.length === 0) return undefined;
      const charges = limits.map((limit) => chargeFor(limit, context, COUNTED_BY.ip));
      context.explain?.({
        stage: 'limit',
        outcome: 'note',
        text: "a 401 counts against the caller's address",
      });
      if (context.rehearsal) return rehearse(counters, context, charges);
      return andThen(counters.charge(charges, { now: context.now, span: context.span }), (outcome) =>
        finish(context, charges, outcome),
      );
    },
    hasFailedTooOften: (context) =>
      failing.size > 0 && enforced.some((limit) => failing.get(failingKey(limit, context), context.now)),
  };
}

export function routeLimits(limits: readonly Limit[], runtime: Runtime): RouteLimits {
  const named = limits.map(({ name, meter, inBaseline }) => ({
    name,
    shadow: meter.shadow,
    baseline: inBaseline,
  }));
  return {
    named,
    charge: charging(limits, runtime),
    ...failureCounting(limits.filter(countsFailures), runtime),
  };
}

export function releasing({ counters, queues }: Runtime): (lease: string) => void {
  return (lease) => {
    for (const { meterId, key, slot } of slotsIn(lease)) {
      counters.release(meterId, key, slot);
      queues.first(queueName(meterId, key))?.wake();
    }
  };
}
