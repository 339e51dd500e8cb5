import { LRUCache } from 'lru-cache';
import type { Service } from '../../config/build.js';
import type { Identity } from '../../core/identity.js';
import type { Feed } from '../records/feed.js';
import type { FoundKey } from '../records/sql/key-queries.js';
import type { Store } from '../records/store.js';
import { identityOf } from './api-key.js';

const MAX_CACHED_KEYS = 20_000;
const MAX_CACHED_MISSES = 1000;
const MAX_WAITING_LOOKUPS = 2000;
const KEYS_PER_QUERY = 500;

export interface CachedKey {
  readonly key: FoundKey;
  readonly identity: Identity;
}

interface Lookup {
  readonly result: Promise<CachedKey | undefined>;
  resolve(found: CachedKey | undefined): void;
  reject(error: unknown): void;
}

function newLookup(): Lookup {
  let settle: Omit<Lookup, 'result'> | undefined;
  const result = new Promise<CachedKey | undefined>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { result, ...(settle as Omit<Lookup, 'result'>) };
}

/** Stored keys by hash. Entries do not age: the feed says when one changes. */
export class KeyCache implements Service {
  readonly #found = new LRUCache<string, CachedKey>({ max: MAX_CACHED_KEYS });
  /** Apart, so that unknown keys cannot push out good ones. */
  readonly #missing = new LRUCache<string, true>({ max: MAX_CACHED_MISSES });
  readonly #lookups = new Map<string, Lookup>();
  readonly #store: Store;
  readonly #feed: Feed;
  #querying = false;
  #changesSeen = 0;

  constructor(store: Store, feed: Feed) {
    this.#store = store;
    this.#feed = feed;
  }

  get(hash: string): CachedKey | undefined {
    return this.#found.get(hash);
  }

  /** Whether the database is worth asking. */
  mayFind(hash: string): boolean {
    return this.#feed.mayHaveKey(hash) && !this.#missing.has(hash);
  }

  /** Lookups that arrive while a query runs share the next one. */
  lookUp(hash: string): Promise<CachedKey | undefined> {
    const waiting = this.#lookups.get(hash);
    if (waiting) return waiting.result;
    if (this.#lookups.size >= MAX_WAITING_LOOKUPS)
      return Promise.reject(new Error('too many keys are waiting to be looked up'));
    const lookup = newLookup();
    this.#lookups.set(hash, lookup);
    this.#feed.keyListeners.add(this.#forget);
    if (!this.#querying) void this.#queryAll();
    return lookup.result;
  }

  close(): Promise<void> {
    this.#feed.keyListeners.delete(this.#forget);
    return Promise.resolve();
  }

  readonly #forget = (hash: string | undefined): void => {
    this.#changesSeen++;
    if (hash === undefined) {
      this.#found.clear();
      this.#missing.clear();
      return;
    }
    this.#missing.delete(hash);
    // Read again at once, so that the answer is known should the database go down.
    if (this.#found.delete(hash)) this.lookUp(hash).catch(() => undefined);
  };

  #remember(hash: string, found: CachedKey | undefined): void {
    if (!found) this.#missing.set(hash, true);
    // The feed would not notice if a failover lost a change that it has not seen yet.
    else if (found.key.revision <= this.#feed.revision) this.#found.set(hash, found);
  }

  async #queryAll(): Promise<void> {
    this.#querying = true;
    while (this.#lookups.size > 0) {
      const batch = [...this.#lookups].slice(0, KEYS_PER_QUERY);
      try {
        const queries = await this.#store.queries();
        const changesSeen = this.#changesSeen;
        const keys = await queries.keys.byHashes(batch.map(([hash]) => hash));
        const byHash = new Map(keys.map((key) => [key.hash, key]));
        for (const [hash, { resolve }] of batch) {
          const key = byHash.get(hash);
          const found = key && { key, identity: identityOf(key.authenticator, key) };
          // News that came meanwhile may be of a later change than the row shows.
          if (changesSeen === this.#changesSeen) this.#remember(hash, found);
          resolve(found);
        }
      } catch (error) {
        for (const [, { reject }] of batch) reject(error);
      }
      for (const [hash] of batch) this.#lookups.delete(hash);
    }
    this.#querying = false;
  }
}
