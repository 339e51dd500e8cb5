import type { Charge, Outcome, Reading } from '../counters.js';
import { ExpiringMap } from '../expiring-map.js';

/** Past this, the refusals of further callers come from Redis. */
const MAX_EXHAUSTED = 10_000;
/** Redis is asked again after this long, since a count can be reset or a request given back. */
const RECHECK_MS = 2000;

/** The keys that Redis has said have nothing left, so that a flood need not ask again. */
export class Exhausted {
  readonly #keys = new ExpiringMap<{ expires: number; resets: number; quota: number; capacity: number }>(
    MAX_EXHAUSTED,
  );
  readonly #clock: () => number;

  constructor(clock: () => number) {
    this.#clock = clock;
  }

  /** Timed from the sending of the call, so that it never outlasts the reset in Redis. */
  note({ meter, key, quota, capacity }: Charge, { remaining, resetMs }: Reading, sentAt: number): void {
    if (remaining > 0 || resetMs === 0 || meter.shadow) {
      // A request in a higher tier makes a bucket refill sooner than was noted.
      if (this.#keys.size > 0) this.#keys.delete(`${meter.id}:${key}`);
      return;
    }
    // Redis rounds its time down to the millisecond.
    const resets = sentAt + resetMs - 1;
    const expires = Math.min(resets, sentAt + RECHECK_MS);
    this.#keys.set(`${meter.id}:${key}`, { expires, resets, quota, capacity }, sentAt);
  }

  /** Undefined if only Redis can tell. */
  refusal(charges: readonly Charge[]): Outcome | undefined {
    if (this.#keys.size === 0) return undefined;
    const now = this.#clock();
    const readings = charges.map(({ meter, key, quota, capacity }) => {
      const known = meter.shadow ? undefined : this.#keys.get(`${meter.id}:${key}`, now);
      // In another tier the caller may have some left.
      if (known?.quota !== quota || known.capacity !== capacity) return undefined;
      return { refuses: true, remaining: 0, resetMs: Math.ceil(known.resets - now) + 1 };
    });
    return readings.some(Boolean) ? { admitted: false, readings, storeDown: false } : undefined;
  }

  forget({ meter, key }: Charge): void {
    this.#keys.delete(`${meter.id}:${key}`);
  }

  clear(): void {
    this.#keys.clear();
  }
}
