/** Pauses between attempts that fail. They double, and vary so that replicas do not return together. */
export class Backoff {
  readonly #firstMs: number;
  readonly #longestMs: number;
  #lastMs = 0;

  constructor(firstMs: number, longestMs: number) {
    this.#firstMs = firstMs;
    this.#longestMs = longestMs;
  }

  next(): number {
    this.#lastMs = Math.min(Math.max(2 * this.#lastMs, this.#firstMs), this.#longestMs);
    return this.#lastMs * (0.5 + Math.random() / 2);
  }

  reset(): void {
    this.#lastMs = 0;
  }
}
