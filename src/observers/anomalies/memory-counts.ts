// Counting in this process. redis-script.ts has the same rules in Lua, and one suite tests both.
import { ExpiringMap } from '../../stores/counters/index.js';
import type { Block, BlockList } from './block-list.js';
import type { CountResult, Entry } from './counts.js';
import type { AnomalyKind } from './kinds.js';

/** Past this, new callers go uncounted until some windows end. */
const MAX_CALLERS_IN_MEMORY = 20_000;

interface Window {
  readonly start: number;
  count: number;
  /** The refusals since the caller was last blocked. */
  strikes: number;
}

interface CallerWindows {
  expires: number;
  readonly windows: Partial<Record<AnomalyKind, Window>>;
}

export class MemoryCounts {
  readonly #callers = new ExpiringMap<CallerWindows>(MAX_CALLERS_IN_MEMORY);
  readonly #blocks: BlockList;
  readonly #aligned: boolean;

  /** `aligned` windows start at multiples of their length, so replicas agree on them without talking. */
  constructor(blocks: BlockList, aligned: boolean) {
    this.#blocks = blocks;
    this.#aligned = aligned;
  }

  /** Undefined if there is no room for the caller. */
  add(entry: Entry, now: number): CountResult | undefined {
    const { key, kind, threshold, windowMs } = entry;
    const known = this.#callers.get(key, now);
    const caller = known ?? { expires: 0, windows: {} };
    let window = caller.windows[kind];
    if (!window || window.start + windowMs <= now) {
      window = { start: this.#aligned ? now - (now % windowMs) : now, count: 0, strikes: 0 };
      caller.windows[kind] = window;
    }
    caller.expires = Math.max(caller.expires, window.start + windowMs);
    if (!known && !this.#callers.set(key, caller, now)) return undefined;

    window.count += entry.count;
    if (entry.block && !this.#blocks.get(key, now)) window.strikes += entry.count;
    const block = window.strikes > threshold ? this.#block(entry, caller, now) : undefined;
    return { windowStart: window.start, count: window.count, raisesAlert: window.count > threshold, block };
  }

  #block({ key, block: rule }: Entry, caller: CallerWindows, now: number): Block | undefined {
    const block = rule && { ...rule.cause, id: key, since: now, until: now + rule.durationMs };
    if (!block || this.#blocks.get(key, now) || !this.#blocks.set(block, now)) return undefined;
    for (const window of Object.values(caller.windows)) window.strikes = 0;
    return block;
  }
}
