import { type EventCount, MINUTE_MS } from '../../stores/records/counts.js';
import type { EventType } from '../../stores/records/event.js';

/** A few hours of a busy service's counts, should the database be down for that long. */
const MAX_UNWRITTEN_COUNTS = 2000;

/** Counts by minute, type and code that are not yet written. */
export class PendingCounts {
  readonly #counts = new Map<string, EventCount>();
  /** Most decisions end as the one before did, and then no key is built. */
  #latest: EventCount | undefined;

  get isEmpty(): boolean {
    return this.#counts.size === 0;
  }

  add(at: number, type: EventType, code = '', amount = 1): void {
    const time = at - (at % MINUTE_MS);
    let count = this.#latest;
    if (count?.time !== time || count.type !== type || count.code !== code) {
      const key = `${time} ${type} ${code}`;
      count = this.#counts.get(key);
      if (!count && this.#counts.size >= MAX_UNWRITTEN_COUNTS) return;
      count ??= { time, type, code, count: 0 };
      this.#counts.set(key, count);
      this.#latest = count;
    }
    count.count += amount;
  }

  /** Hands the counts to `write`, and takes them back if it fails. */
  async drain(write: (counts: EventCount[]) => Promise<void>): Promise<void> {
    const counts = [...this.#counts.values()];
    this.#counts.clear();
    this.#latest = undefined;
    try {
      await write(counts);
    } catch (error) {
      for (const { time, type, code, count } of counts) this.add(time, type, code, count);
      throw error;
    }
  }
}
