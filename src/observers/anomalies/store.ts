import { messageOf } from '../../common/errors.js';
import { quoted } from '../../common/values.js';
import type { Clock } from '../../core/environment.js';
import type { Counters } from '../../stores/counters/index.js';
import { ConflictError, NotFoundError, StoreError } from '../../stores/records/errors.js';
import { type Block, BlockList, MAX_BLOCKS } from './block-list.js';
import type { CountResult, Entry } from './counts.js';
import { MemoryCounts } from './memory-counts.js';
import { type BlockChange, RedisCounts } from './redis-counts.js';
import { MAX_ITEMS_PER_CALL } from './redis-script.js';

/** Counts and blocks: in Redis if there is one, and in this process if there is none or it fails. */
export class AnomalyStore {
  readonly blocks = new BlockList();
  readonly #memory: MemoryCounts;
  readonly #redis: RedisCounts | undefined;
  readonly #clock: Clock;
  /** The blocks that began here while Redis was out of reach. */
  readonly #unshared = new Set<string>();
  #cursor = '0';
  #queue: Promise<unknown> = Promise.resolve();

  constructor({ scripts }: Counters, clock: Clock) {
    this.#redis = scripts && new RedisCounts(scripts);
    this.#memory = new MemoryCounts(this.blocks, scripts !== undefined);
    this.#clock = clock;
  }

  get isRedisDown(): boolean {
    return this.#redis?.isUp === false;
  }

  /** Takes MAX_ITEMS_PER_CALL at most. Undefined for an entry that could be counted nowhere. */
  add(entries: readonly Entry[]): Promise<(CountResult | undefined)[]> {
    return this.#serially(async (now) => {
      const shared = await this.#redis?.add(entries, now).catch(() => undefined);
      return entries.map((entry, index) => {
        const result = shared?.[index] ?? this.#addInMemory(entry, now);
        if (result?.block) this.blocks.set(result.block, now);
        return result;
      });
    });
  }

  /** Brings the blocks up to date, if Redis answers. */
  refresh(): Promise<void> {
    return this.sync().catch(() => undefined);
  }

  /** The same, but rejects with a StoreError if Redis fails. */
  sync(): Promise<void> {
    return this.#serially((now) => this.#syncBlocks(now)).catch((error: unknown) => {
      throw new StoreError(`the blocks cannot be read: ${messageOf(error)}`);
    });
  }

  lift(id: string): Promise<Block> {
    const unreachable = (error: unknown): never => {
      throw new StoreError(`the block cannot be lifted on every replica: ${messageOf(error)}`);
    };
    return this.#serially(async (now) => {
      await this.#syncBlocks(now).catch(unreachable);
      const block = this.blocks.get(id, now);
      if (!block) throw new NotFoundError(`no block has the id ${quoted(id)}`);
      const stored = await this.#redis?.put([{ block, lifted: now }], now).catch(unreachable);
      if (stored?.[0] === false)
        throw new ConflictError(`Redis holds ${MAX_BLOCKS} other blocks; try again when some have ended`);
      this.blocks.delete(id);
      return block;
    });
  }

  /** One at a time, so that an older reply cannot bring back a block that was just lifted. */
  #serially<T>(work: (now: number) => Promise<T>): Promise<T> {
    const result = this.#queue.then(() => work(Math.floor(this.#clock())));
    this.#queue = result.catch(() => undefined);
    return result;
  }

  #addInMemory(entry: Entry, now: number): CountResult | undefined {
    const result = this.#memory.add(entry, now);
    if (result?.block && this.#redis) this.#unshared.add(entry.key);
    return result;
  }

  async #syncBlocks(now: number): Promise<void> {
    this.blocks.prune(now);
    for (const id of this.#unshared) if (!this.blocks.get(id, now)) this.#unshared.delete(id);
    if (!this.#redis) return;
    for (let page = 0; page <= MAX_BLOCKS / MAX_ITEMS_PER_CALL; page++) {
      const { next, changes } = await this.#redis.changes(this.#cursor, now);
      this.#cursor = next;
      for (const change of changes) this.#apply(change, now);
      if (changes.length < MAX_ITEMS_PER_CALL) break;
    }
    const blocks = [...this.#unshared]
      .slice(0, MAX_ITEMS_PER_CALL)
      .flatMap((id) => this.blocks.get(id, now) ?? []);
    if (blocks.length === 0) return;
    await this.#redis.put(
      blocks.map((block) => ({ block })),
      now,
    );
    for (const { id } of blocks) this.#unshared.delete(id);
  }

  #apply({ block, lifted }: BlockChange, now: number): void {
    const own = this.#unshared.has(block.id) ? this.blocks.get(block.id, now) : undefined;
    if (own && own.since > (lifted ?? block.until)) return;
    this.#unshared.delete(block.id);
    if (lifted === undefined && block.until > now) this.blocks.set(block, now);
    else this.blocks.delete(block.id);
  }
}
