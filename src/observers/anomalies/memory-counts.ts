// Counting in this process. redis-script.ts has the same rules in Lua, and one suite tests both.
import { ExpiringMap } from '../../stores/counters/index.js';
import type { Block, BlockList } from './block-list.js';
import type { Entry, Standing } from './counts.js';
import type { AnomalyKind } from './kinds.js';

/** Past this, new callers go uncounted until some windows end. */
const MAX_CALLERS_IN_MEMORY = 20_000;

interface Window {
  readonly start: number;
  count: number;
  /** The refusals since the caller was last blocked. */
  strikes: number;
}

interface Account {
  expires: number;
  readonly windows: Partial<Record<AnomalyKind, Window>>;
}

export class MemoryCounts {
  readonly #accounts = new ExpiringMap<Account>(MAX_CALLERS_IN_MEMORY);
  readonly #blocks: BlockList;
  readonly #aligned: boolean;

  /** `aligned` windows start at multiples of their length, so replicas agree on them without talking. */
  constructor(blocks: BlockList, aligned: boolean) {
    this.#blocks = blocks;
    this.#aligned = aligned;
  }

  /** Undefined if there is no room for the caller. */
  add(entry: Entry, now: number): Standing | undefined {
    const { key, kind, threshold, windowMs } = entry;
    const known = this.#accounts.get(key, now);
    const account = known ?? { expires: 0, windows: {} };
    let window = account.windows[kind];
    if (!window || window.start + windowMs <= now) {
      window = { start: this.#aligned ? now - (now % windowMs) : now, count: 0, strikes: 0 };
      account.windows[kind] = window;
    }
    account.expires = Math.max(account.expires, window.start + windowMs);
    if (!known && !this.#accounts.set(key, account, now)) return undefined;

    window.count += entry.count;
    if (entry.block && !this.#blocks.get(key, now)) window.strikes += entry.count;
    const block = window.strikes > threshold ? this.#block(entry, account, now) : undefined;
    return { windowStart: window.start, count: window.count, ours: window.count > threshold, block };
  }

  #block({ key, block: terms }: Entry, account: Account, now: number): Block | undefined {
    const block = terms && { ...terms.cause, id: key, since: now, until: now + terms.durationMs };
    if (!block || this.#blocks.get(key, now) || !this.#blocks.set(block, now)) return undefined;
    for (const window of Object.values(account.windows)) window.strikes = 0;
    return block;
  }
}
