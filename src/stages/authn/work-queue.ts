/** How many of the latest tasks the pace is averaged over, roughly. */
const PACE_MEMORY = 128;

export interface WorkQueueOptions {
  readonly atOnce: number;
  readonly maxWaiting: number;
  /** A steady clock, in milliseconds. */
  readonly clock?: () => number;
}

/** Runs a few tasks at once, oldest first, and turns away those that would wait too long for their turn. */
export class WorkQueue {
  readonly #options: Required<WorkQueueOptions>;
  readonly #waiting: (() => void)[] = [];
  #running = 0;
  /** Milliseconds between two tasks' ends while others wait. */
  #pace = 0;
  /** Since when the first in line has been first. */
  #firstSince = 0;

  constructor(options: WorkQueueOptions) {
    this.#options = { clock: () => performance.now(), ...options };
  }

  /** Undefined if the queue is full, or at its present pace would take longer than `maxWaitMs`. */
  run<T>(task: () => Promise<T>, maxWaitMs: number): Promise<T> | undefined {
    const { atOnce, maxWaiting, clock } = this.#options;
    if (this.#running < atOnce) {
      this.#running++;
      return this.#perform(task);
    }
    const { length } = this.#waiting;
    if (length >= maxWaiting || length * this.#pace > maxWaitMs) return undefined;
    if (length === 0) this.#firstSince = clock();
    return new Promise((resolve) => this.#waiting.push(() => resolve(this.#perform(task))));
  }

  async #perform<T>(task: () => Promise<T>): Promise<T> {
    try {
      return await task();
    } finally {
      this.#passTurnOn();
    }
  }

  #passTurnOn(): void {
    const now = this.#options.clock();
    const next = this.#waiting.shift();
    if (!next) {
      this.#running--;
      return;
    }
    this.#pace += (now - this.#firstSince - this.#pace) / PACE_MEMORY;
    this.#firstSince = now;
    next();
  }
}
