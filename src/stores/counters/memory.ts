import type { Counter } from '../../common/metrics.js';
import type { Build } from '../../config/build.js';
import type { Clock, Log } from '../../core/environment.js';
import { COUNTING, type Tally } from './algorithms.js';
import {
  type Charge,
  type ChargeOptions,
  type Count,
  type Counters,
  type Outcome,
  type Reading,
  windowMs,
} from './counters.js';
import { type Expiring, ExpiringMap } from './expiring-map.js';
import { counterKey } from './keys.js';
import { Tallies } from './tallies.js';

const MAX_CLAIMS = 100_000;
const FULL_WARNING_INTERVAL_MS = 60_000;

function readingOf(charge: Charge, tally: Tally, used: number, refuses: boolean, now: number): Reading {
  const { meter, capacity } = charge;
  const target = Math.min(used, capacity) - 1;
  const waitsForPeriod = meter.calendar || (capacity === 0 && meter.algorithm !== 'concurrency');
  const idleMs = waitsForPeriod ? windowMs(meter, now) : 0;
  const resetMs = target < 0 ? idleMs : COUNTING[meter.algorithm].timeUntil(target, tally, charge, now);
  return { refuses, remaining: Math.max(0, capacity - used), resetMs };
}

/** Counts in this process. It answers at once. */
export class MemoryCounters implements Counters {
  readonly shared = false;
  readonly #tallies: Tallies;
  readonly #claims: ExpiringMap<Expiring>;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #overflows: Counter;
  readonly #keepsCounts: boolean;
  #warnedAt = -Infinity;

  /** Unless `serving`, every request is counted as its caller's first. */
  constructor(
    { clock, log, metrics, serving }: Pick<Build, 'clock' | 'log' | 'metrics' | 'serving'>,
    bounds: { readonly tallies?: number; readonly claims?: number } = {},
  ) {
    this.#tallies = new Tallies(() => this.#overflowed(), bounds.tallies);
    this.#claims = new ExpiringMap(bounds.claims ?? MAX_CLAIMS);
    this.#clock = clock;
    this.#log = log;
    this.#keepsCounts = serving;
    this.#overflows = metrics
      .counter('postern_counters_overflow_total', 'Requests that shared a count because memory was full.')
      .with();
  }

  /** How many counts are held. */
  get size(): number {
    return this.#tallies.size;
  }

  charge(charges: readonly Charge[], options?: ChargeOptions): Outcome {
    const now = this.#keepsCounts ? this.#clock() : (options?.now ?? this.#clock());
    let admitted = true;
    const found = charges.map((charge) => {
      const own = this.#tallies.own(charge, now);
      const tally = own ?? this.#tallies.draft(charge, now);
      const used = COUNTING[charge.meter.algorithm].used(tally, charge, now);
      if (used >= charge.capacity && !charge.meter.shadow) admitted = false;
      return { charge, tally, used, isDraft: !own };
    });
    const readings = found.map(({ charge, tally, used, isDraft }) => {
      const refuses = used >= charge.capacity;
      if (refuses || !admitted || options?.peek) return readingOf(charge, tally, used, refuses, now);
      COUNTING[charge.meter.algorithm].add(tally, charge, now, options?.slot ?? 0);
      tally.capacity = charge.capacity;
      if (isDraft && this.#keepsCounts) this.#tallies.keep(charge, tally, now);
      return readingOf(charge, tally, used + 1, false, now);
    });
    return { admitted, readings, storeDown: false, time: now };
  }

  refund(charges: readonly Charge[], { time = 0 }: Outcome): void {
    const now = this.#clock();
    for (const charge of charges) {
      const counting = COUNTING[charge.meter.algorithm];
      const tally = this.#tallies.own(charge, now);
      if (tally && counting.used(tally, charge, now) > 0) counting.refund(tally, charge, time);
    }
  }

  async read(charge: Charge): Promise<Count> {
    const now = this.#clock();
    const tally = this.#tallies.own(charge, now) ?? this.#tallies.draft(charge, now);
    const used = COUNTING[charge.meter.algorithm].used(tally, charge, now);
    const capacity = used > 0 ? tally.capacity : undefined;
    const { resetMs } = readingOf(
      { ...charge, capacity: capacity ?? charge.capacity },
      tally,
      used,
      false,
      now,
    );
    return { used, capacity, resetMs };
  }

  async reset(charge: Charge): Promise<void> {
    this.#tallies.delete(charge);
  }

  release(meterId: string, key: string, slot: number): void {
    this.#tallies.release(meterId, key, slot, this.#clock());
  }

  async claimOnce(key: string, ttlMs: number): Promise<boolean> {
    const now = this.#clock();
    const short = counterKey(key);
    if (this.#claims.get(short, now)) return false;
    if (this.#claims.set(short, { expires: now + ttlMs }, now)) return true;
    throw new Error('memory is full of one-time values that have not expired; keep `counters` in Redis');
  }

  #overflowed(): void {
    this.#overflows.add();
    if (this.#clock() - this.#warnedAt < FULL_WARNING_INTERVAL_MS) return;
    this.#warnedAt = this.#clock();
    this.#log.warn(
      { counts: this.size },
      'memory counters are full: new callers share counts until some expire',
    );
  }
}
