import { formatInstant } from '../../common/instants.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Blocks } from '../../core/snapshot.js';
import { addressCaller, type Caller, identityCaller } from './caller.js';
import type { AnomalyKind } from './kinds.js';

/** Lifted blocks count until they would have ended. Past this, callers still raise alerts but are not blocked. */
export const MAX_BLOCKS = 10_000;

/** Whom a block is on, and why. */
export interface BlockCause {
  readonly type: 'identity' | 'address';
  /** The masked subject, or the address. */
  readonly caller: string;
  readonly authenticator?: string | undefined;
  readonly kind: AnomalyKind;
}

/** Times are milliseconds since 1970. */
export interface Block extends BlockCause {
  readonly id: string;
  readonly since: number;
  readonly until: number;
}

/** This replica's copy of the blocks. */
export class BlockList {
  readonly #blocks = new Map<string, Block>();
  #firstEnd = Infinity;

  get size(): number {
    return this.#blocks.size;
  }

  get(id: string, now: number): Block | undefined {
    const block = this.#blocks.get(id);
    return block && block.until > now ? block : undefined;
  }

  /** Newest first. */
  all(now: number): Block[] {
    this.prune(now);
    return [...this.#blocks.values()].sort((a, b) => b.since - a.since || (a.id < b.id ? 1 : -1));
  }

  /** False if there is no room. */
  set(block: Block, now: number): boolean {
    this.prune(now);
    if (this.#blocks.size >= MAX_BLOCKS && !this.#blocks.has(block.id)) return false;
    this.#blocks.set(block.id, block);
    this.#firstEnd = Math.min(this.#firstEnd, block.until);
    return true;
  }

  delete(id: string): void {
    this.#blocks.delete(id);
  }

  prune(now: number): void {
    if (now < this.#firstEnd) return;
    this.#firstEnd = Infinity;
    for (const { id, until } of this.#blocks.values()) {
      if (until <= now) this.#blocks.delete(id);
      else this.#firstEnd = Math.min(this.#firstEnd, until);
    }
  }
}

/** The checks on the request path. While nobody is blocked they cost one comparison. */
export function checksOf(list: BlockList): Blocks {
  function check(caller: Caller | undefined, context: Context): Denial | undefined {
    const block = caller && list.get(caller.key, context.now);
    if (!block) return undefined;
    const reason = `the ${block.type} is blocked until ${formatInstant(block.until)} for repeated ${block.kind} (block ${block.id})`;
    context.explain?.({ stage: 'block', outcome: 'fail', text: reason });
    const seconds = Math.ceil((block.until - context.now) / 1000);
    return { code: 'blocked', reason, headers: [{ name: 'retry-after', value: `${seconds}` }] };
  }
  return {
    checkIdentity: (context) =>
      list.size > 0 ? check(identityCaller(context.identity), context) : undefined,
    checkAddress: (context) =>
      list.size > 0 ? check(addressCaller(context.client, context.request), context) : undefined,
  };
}
