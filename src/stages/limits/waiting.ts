import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Cancellation } from '../../core/context.js';
import type { ChargeOptions, Counters, Outcome } from '../../stores/counters/index.js';
import { tightestOf } from './headers.js';
import type { LimitCharge } from './limit.js';
import { type Queues, queueName, Waiter } from './queues.js';

/** How often the first in the queue asks for a slot, which another replica or the end of a lease may have freed. */
const SLOT_POLL_MS = 50;

export interface Attempt {
  readonly counters: Counters;
  readonly queues: Queues;
  readonly charges: readonly LimitCharge[];
  readonly options: ChargeOptions;
  readonly cancellation: Cancellation | undefined;
}

interface Wait {
  readonly queue: string;
  readonly size: number;
  readonly maxWait: number;
  /** No sooner than this can there be room. */
  readonly resetMs: number;
}

/** What a refused request could wait for. Undefined if a limit without a queue refused it. */
function waitAfter(charges: readonly LimitCharge[], outcome: Outcome): Wait | undefined {
  const index = outcome.admitted ? -1 : tightestOf(charges, outcome);
  const charge = charges[index];
  if (!charge?.limit.queue || charge.capacity === 0) return undefined;
  const refusing = charges.filter(({ meter }, each) => !meter.shadow && outcome.readings[each]?.refuses);
  const maxWait = Math.min(...refusing.map(({ limit }) => limit.queue?.maxWait ?? 0));
  if (maxWait === 0) return undefined;
  const { size } = charge.limit.queue;
  return {
    queue: queueName(charge.meter.id, charge.key),
    size,
    maxWait,
    resetMs: outcome.readings[index]?.resetMs ?? 0,
  };
}

async function waitInQueue(attempt: Attempt, refusal: Outcome, hasTried: boolean): Promise<Outcome> {
  const { counters, queues, charges, options, cancellation } = attempt;
  const arrived = performance.now();
  const waiter = new Waiter();
  cancellation?.once('cancelled', () => waiter.wake());
  let outcome = refusal;
  let queue = '';
  try {
    for (let wait = waitAfter(charges, outcome); wait; wait = waitAfter(charges, outcome)) {
      const leftMs = arrived + wait.maxWait - performance.now();
      if (leftMs <= 0 || wait.resetMs > leftMs || cancellation?.cancelled) break;
      if (wait.queue !== queue) {
        queues.leave(queue, waiter);
        queue = wait.queue;
        if (!queues.join(queue, waiter, wait.size)) break;
      }
      if (queues.first(queue) !== waiter) await waiter.sleep(leftMs);
      else if (hasTried || outcome !== refusal)
        await waiter.sleep(Math.min(leftMs, wait.resetMs || SLOT_POLL_MS));
      if (cancellation?.cancelled || queues.first(queue) !== waiter) break;
      outcome = await counters.charge(charges, options);
    }
    return outcome;
  } finally {
    queues.leave(queue, waiter);
  }
}

/** What is left of a limit belongs to those who already wait for it. */
function behindOthers(outcome: Outcome, hasWaiters: readonly boolean[]): Outcome {
  const readings = outcome.readings.map((reading, index) =>
    hasWaiters[index] && !reading?.refuses ? { refuses: true, remaining: 0, resetMs: 0 } : reading,
  );
  return { ...outcome, admitted: false, readings };
}

/** Charges the limits of a route on which some have a queue. */
export function chargeOrQueue(attempt: Attempt): MaybePromise<Outcome> {
  const { counters, queues, charges, options } = attempt;
  const hasWaiters = queues.isEmpty
    ? []
    : charges.map(({ limit, meter, key }) => !!limit.queue && !!queues.first(queueName(meter.id, key)));
  if (!hasWaiters.includes(true)) {
    return andThen(counters.charge(charges, options), (outcome) =>
      waitAfter(charges, outcome) ? waitInQueue(attempt, outcome, true) : outcome,
    );
  }
  // The counts are still read, so that a request which another limit refuses takes no place in the queue.
  return andThen(counters.charge(charges, { ...options, peek: true }), (outcome) =>
    !outcome.admitted && !waitAfter(charges, outcome)
      ? outcome
      : waitInQueue(attempt, behindOthers(outcome, hasWaiters), false),
  );
}
