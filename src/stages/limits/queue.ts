import { andThen, type MaybePromise } from '../../common/maybe-promise.js';
import type { Cancellation } from '../../core/context.js';
import type { ChargeOptions, Counters, Outcome } from '../../stores/counters/index.js';
import { tightestOf } from './headers.js';
import type { LimitCharge } from './limit.js';
import { type Lines, lineName, Waiter } from './lines.js';

/** How often the first in line asks for a slot, which another replica or the end of a lease may have freed. */
const SLOT_POLL_MS = 50;

export interface Attempt {
  readonly counters: Counters;
  readonly lines: Lines;
  readonly charges: readonly LimitCharge[];
  readonly options: ChargeOptions;
  readonly cancellation: Cancellation | undefined;
}

interface Wait {
  readonly line: string;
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
    line: lineName(charge.meter.id, charge.key),
    size,
    maxWait,
    resetMs: outcome.readings[index]?.resetMs ?? 0,
  };
}

async function waitInLine(attempt: Attempt, refusal: Outcome, hasTried: boolean): Promise<Outcome> {
  const { counters, lines, charges, options, cancellation } = attempt;
  const arrived = performance.now();
  const waiter = new Waiter();
  cancellation?.once('cancelled', () => waiter.wake());
  let outcome = refusal;
  let line = '';
  try {
    for (let wait = waitAfter(charges, outcome); wait; wait = waitAfter(charges, outcome)) {
      const leftMs = arrived + wait.maxWait - performance.now();
      if (leftMs <= 0 || wait.resetMs > leftMs || cancellation?.cancelled) break;
      if (wait.line !== line) {
        lines.leave(line, waiter);
        line = wait.line;
        if (!lines.join(line, waiter, wait.size)) break;
      }
      if (lines.first(line) !== waiter) await waiter.sleep(leftMs);
      else if (hasTried || outcome !== refusal)
        await waiter.sleep(Math.min(leftMs, wait.resetMs || SLOT_POLL_MS));
      if (cancellation?.cancelled || lines.first(line) !== waiter) break;
      outcome = await counters.charge(charges, options);
    }
    return outcome;
  } finally {
    lines.leave(line, waiter);
  }
}

/** What is left of a limit belongs to those who already wait for it. */
function behindOthers(outcome: Outcome, hasLine: readonly boolean[]): Outcome {
  const readings = outcome.readings.map((reading, index) =>
    hasLine[index] && !reading?.refuses ? { refuses: true, remaining: 0, resetMs: 0 } : reading,
  );
  return { ...outcome, admitted: false, readings };
}

/** Charges the limits of a route on which some have a queue. */
export function chargeOrQueue(attempt: Attempt): MaybePromise<Outcome> {
  const { counters, lines, charges, options } = attempt;
  const hasLine = lines.isEmpty
    ? []
    : charges.map(({ limit, meter, key }) => !!limit.queue && !!lines.first(lineName(meter.id, key)));
  if (!hasLine.includes(true)) {
    return andThen(counters.charge(charges, options), (outcome) =>
      waitAfter(charges, outcome) ? waitInLine(attempt, outcome, true) : outcome,
    );
  }
  // The counts are still read, so that a request which another limit refuses takes no place in line.
  return andThen(counters.charge(charges, { ...options, peek: true }), (outcome) =>
    !outcome.admitted && !waitAfter(charges, outcome)
      ? outcome
      : waitInLine(attempt, behindOthers(outcome, hasLine), false),
  );
}
