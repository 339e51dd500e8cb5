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

export function queueName(meterId: string, key: string): string {
  return `${meterId}:${key}`;
}

/** Who waits for which count in this process, oldest first. */
export class Queues {
  readonly #queues = new Map<string, Waiter[]>();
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
    return this.#queues.get(name)?.[0];
  }

  /** False if the queue holds `size` already, or the process all that it may. */
  join(name: string, waiter: Waiter, size: number): boolean {
    const queue = this.#queues.get(name) ?? [];
    if (queue.length >= size || this.#waiting >= MAX_QUEUED) return false;
    queue.push(waiter);
    this.#queues.set(name, queue);
    this.#waiting++;
    return true;
  }

  /** If it was first, the next one gets its turn. */
  leave(name: string, waiter: Waiter): void {
    const queue = this.#queues.get(name) ?? [];
    const place = queue.indexOf(waiter);
    if (place < 0) return;
    queue.splice(place, 1);
    this.#waiting--;
    if (queue.length === 0) this.#queues.delete(name);
    else if (place === 0) queue[0]?.wake();
  }
}
