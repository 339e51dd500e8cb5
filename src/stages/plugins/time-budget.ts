/** Time that is used up only while it runs. */
export class TimeBudget {
  readonly #onSpent: () => void;
  #leftMs: number;
  #since: number | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(totalMs: number, onSpent: () => void) {
    this.#leftMs = totalMs;
    this.#onSpent = onSpent;
  }

  run(): void {
    this.#since = performance.now();
    this.#timer = setTimeout(this.#onSpent, this.#leftMs);
  }

  /** Whether any is left. A timer cannot fire while code keeps the thread, so the clock is read too. */
  pause(): boolean {
    clearTimeout(this.#timer);
    if (this.#since !== undefined) this.#leftMs -= performance.now() - this.#since;
    this.#since = undefined;
    return this.#leftMs > 0;
  }
}
