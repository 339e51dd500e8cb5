import type { Metrics } from '../../common/metrics.js';
import { MAX_QUEUED } from './schema.js';

/** A waiting request. */
export class Waiter {
  #wake: (() => void) | undefined;

  /** Ends after `ms`, or sooner on `wake`. */
  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms);
      this.#wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  wake(): void {
    this.#wake?.();
  }
}

export function lineName(meterId: string, key: string): string {
  return `${meterId}:${key}`;
}

/** Who waits for which count in this process, oldest first. */
export class Lines {
  readonly #lines = new Map<string, Waiter[]>();
  #waiting = 0;

  constructor(metrics: Metrics) {
    metrics
      .gauge('postern_limit_queued', "Requests waiting in a limit's queue.")
      .with()
      .set(() => this.#waiting);
  }

  get isEmpty(): boolean {
    return this.#waiting === 0;
  }

  first(name: string): Waiter | undefined {
    return this.#lines.get(name)?.[0];
  }

  /** False if the line holds `size` already, or the process all that it may. */
  join(name: string, waiter: Waiter, size: number): boolean {
    const line = this.#lines.get(name) ?? [];
    if (line.length >= size || this.#waiting >= MAX_QUEUED) return false;
    line.push(waiter);
    this.#lines.set(name, line);
    this.#waiting++;
    return true;
  }

  /** If it was first, the next one gets its turn. */
  leave(name: string, waiter: Waiter): void {
    const line = this.#lines.get(name) ?? [];
    const place = line.indexOf(waiter);
    if (place < 0) return;
    line.splice(place, 1);
    this.#waiting--;
    if (line.length === 0) this.#lines.delete(name);
    else if (place === 0) line[0]?.wake();
  }
}
