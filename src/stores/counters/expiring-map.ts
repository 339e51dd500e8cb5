import { detached } from '../../common/values.js';

export interface Expiring {
  readonly expires: number;
  /** Its share of the map's capacity; 1 if absent. */
  readonly weight?: number;
}

const SWEEP_STEPS = 2;
const SWEEP_STEPS_WHEN_FULL = 32;

/** A bounded map that, unlike a cache, never drops a live entry to make room. It needs no timer. */
export class ExpiringMap<Value extends Expiring> {
  readonly #entries = new Map<string, Value>();
  readonly #capacity: number;
  #weight = 0;
  #cursor: Iterator<[string, Value]> | undefined;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Expired entries count until they are swept. */
  get size(): number {
    return this.#entries.size;
  }

  get(key: string, now: number): Value | undefined {
    const value = this.#entries.get(key);
    if (!value || value.expires > now) return value;
    this.delete(key);
    return undefined;
  }

  /** False if there is no room. */
  set(key: string, value: Value, now: number): boolean {
    const weight = value.weight ?? 1;
    this.delete(key);
    this.#sweep(this.#weight + weight > this.#capacity ? SWEEP_STEPS_WHEN_FULL : SWEEP_STEPS, now);
    if (this.#weight + weight > this.#capacity) return false;
    this.#entries.set(detached(key), value);
    this.#weight += weight;
    return true;
  }

  delete(key: string): void {
    const value = this.#entries.get(key);
    if (!value) return;
    this.#entries.delete(key);
    this.#weight -= value.weight ?? 1;
  }

  clear(): void {
    this.#entries.clear();
    this.#weight = 0;
  }

  #sweep(steps: number, now: number): void {
    this.#cursor ??= this.#entries.entries();
    for (let step = 0; step < steps; step++) {
      const next = this.#cursor.next();
      if (next.done) {
        this.#cursor = undefined;
        return;
      }
      if (next.value[1].expires <= now) this.delete(next.value[0]);
    }
  }
}
