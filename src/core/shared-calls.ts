import { LRUCache } from 'lru-cache';
import type { MaybePromise } from '../common/maybe-promise.js';
import { detached } from '../common/values.js';
import type { CacheMeter, Clock } from './environment.js';

export const MAX_CALLS_IN_FLIGHT = 256;
const MAX_CACHE_BYTES = 4 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 400;

export interface CallResult<T> {
  readonly value: T;
  /** The size of the value, if it may be cached. */
  readonly bytes?: number | undefined;
}

/** Calls to another server. Equal ones share a call that is under way, and a cached result. */
export class SharedCalls<T> {
  readonly #cache = new LRUCache<string, { value: T; expires: number }>({ maxSize: MAX_CACHE_BYTES });
  readonly #inFlight = new Map<string, Promise<T>>();
  readonly #clock: Clock;
  readonly #meter: CacheMeter;

  constructor(clock: Clock, meter: CacheMeter) {
    this.#clock = clock;
    this.#meter = meter;
  }

  /** Undefined if too many calls are under way. */
  get(key: string, cacheMs: number, call: () => Promise<CallResult<T>>): MaybePromise<T> | undefined {
    if (cacheMs > 0) {
      const cached = this.#cache.get(key);
      const fresh = cached !== undefined && cached.expires > this.#clock();
      (fresh ? this.#meter.hits : this.#meter.misses).add();
      if (fresh) return cached.value;
    }
    const shared = this.#inFlight.get(key);
    if (shared || this.#inFlight.size >= MAX_CALLS_IN_FLIGHT) return shared;
    const calling = this.#call(key, cacheMs, call).finally(() => this.#inFlight.delete(key));
    this.#inFlight.set(key, calling);
    return calling;
  }

  async #call(key: string, cacheMs: number, call: () => Promise<CallResult<T>>): Promise<T> {
    // Counted from the start of the call, since the server may have decided at once.
    const expires = this.#clock() + cacheMs;
    const { value, bytes } = await call();
    if (bytes !== undefined && cacheMs > 0)
      this.#cache.set(detached(key), { value, expires }, { size: ENTRY_OVERHEAD_BYTES + key.length + bytes });
    return value;
  }
}
