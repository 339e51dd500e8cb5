/** Runs background work again and again, with a pause after each run. It keeps no process alive. */
export class Repeater {
  readonly #work: () => Promise<void>;
  readonly #pauseMs: () => number;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  /** `work` must not reject. */
  constructor(work: () => Promise<void>, pauseMs: () => number) {
    this.#work = work;
    this.#pauseMs = pauseMs;
  }

  get isStopped(): boolean {
    return this.#stopped;
  }

  /** Once it has started or been stopped, this does nothing. */
  start(delayMs = this.#pauseMs()): void {
    if (!this.#timer) this.#runIn(delayMs);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #runIn(delayMs: number): void {
    if (this.#stopped) return;
    this.#timer = setTimeout(async () => {
      await this.#work();
      this.#runIn(this.#pauseMs());
    }, delayMs).unref();
  }
}
