/** How many of the latest tasks the pace is averaged over, roughly. */
const PACE_MEMORY = 128;

/** With no task ending for this long, the queue is stuck on something other than the CPU. */
const STALLED_MS = 100;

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
  /** When a task last ended, or began on an idle queue. */
  #lastMoved = 0;

  constructor(options: WorkQueueOptions) {
    this.#options = { clock: () => performance.now(), ...options };
  }

  /** How many tasks are running or waiting; 0 if they are not being worked off. */
  get backlog(): number {
    const isMoving = this.#running > 0 && this.#options.clock() - this.#lastMoved < STALLED_MS;
    return isMoving ? this.#running + this.#waiting.length : 0;
  }

  /** Undefined if the queue is full, or at its present pace would take longer than `patienceMs`. */
  run<T>(task: () => Promise<T>, patienceMs: number): Promise<T> | undefined {
    const { atOnce, maxWaiting, clock } = this.#options;
    if (this.#running < atOnce) {
      if (this.#running++ === 0) this.#lastMoved = clock();
      return this.#perform(task);
    }
    const { length } = this.#waiting;
    if (length >= maxWaiting || length * this.#pace > patienceMs) return undefined;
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
    this.#lastMoved = now;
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
