import { type Head, trimmedTo } from './history.js';
import type { KeyChange } from './sql/key-queries.js';
import type { RevocationChange } from './sql/revocation-queries.js';

/** A replica that is further behind than this reads the database by itself. */
const KEEP_MS = 3000;
const MAX_RECENT_ROWS = 200;

/** All that changed after the revision `since`, up to `head`. */
export interface Changes {
  readonly since: number;
  readonly head: Head;
  readonly revocations: readonly RevocationChange[];
  readonly keys: readonly KeyChange[];
}

/** The changes that a replica has just taken in, for it to pass on. */
export class RecentChanges {
  #kept: (Changes & { readonly time: number })[] = [];

  /** They must begin where the last ones ended. */
  add(changes: Changes, time: number): void {
    this.#kept.push({ ...changes, time });
    this.#dropOld(time);
  }

  clear(): void {
    this.#kept = [];
  }

  upTo(head: Head, now: number): Changes {
    this.#dropOld(now);
    const since = this.#kept[0]?.since ?? head.revision;
    return {
      since,
      head: trimmedTo(since, head),
      revocations: this.#kept.flatMap(({ revocations }) => revocations),
      keys: this.#kept.flatMap(({ keys }) => keys),
    };
  }

  #dropOld(now: number): void {
    let rows = 0;
    const lastDropped = this.#kept.findLastIndex(({ revocations, keys, time }) => {
      rows += Math.max(1, revocations.length + keys.length);
      return rows > MAX_RECENT_ROWS || now - time > KEEP_MS;
    });
    this.#kept.splice(0, lastDropped + 1);
  }
}
