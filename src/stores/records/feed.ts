import { Backoff } from '../../common/backoff.js';
import { messageOf } from '../../common/errors.js';
import type { Gauge, Metrics } from '../../common/metrics.js';
import { formatDuration } from '../../common/quantities.js';
import { Repeater } from '../../common/repeater.js';
import type { Service } from '../../config/build.js';
import type { Denial } from '../../core/denial.js';
import type { Clock, Log } from '../../core/environment.js';
import { BEFORE_ANY_CHANGE, continues } from './history.js';
import { RevocationList } from './revocation-list.js';
import type { Queries } from './sql/index.js';
import type { KeyChange } from './sql/key-queries.js';
import { LONGEST_RETRY_MS, type Store } from './store.js';

const POLL_MS = 500;
const CHANGES_PER_QUERY = 2000;
const FORGET_EVERY_MS = 3_600_000;
/** Sorts after every hash, in any collation. */
const LAST_HASH = 'z';

/** 28 bits of a key's hash: small enough for V8 to store in place, and enough to turn away nearly every guess. */
function fingerprintOf(hash: string): number {
  return Number.parseInt(hash.slice(-7), 16);
}

/** Follows a service's changes, so that decisions can tell from memory what is revoked and which keys may exist. */
export class Feed implements Service {
  readonly revocations = new RevocationList();
  /** Each is told of every key that is made or changed. Undefined means that any may have changed. */
  readonly keyListeners = new Set<(hash: string | undefined) => void>();
  /** Why the last attempt failed; undefined if it did not. */
  failure: string | undefined;
  /** When the last successful attempt began. */
  syncedAt: number | undefined;

  readonly #store: Store;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #age: Gauge;
  readonly #fingerprints = new Set<number>();
  readonly #backoff = new Backoff(POLL_MS, LONGEST_RETRY_MS);
  readonly #repeater = new Repeater(
    () => this.#running ?? this.sync(),
    () => (this.failure ? this.#backoff.next() : POLL_MS),
  );
  #head = BEFORE_ANY_CHANGE;
  #forgotAt = 0;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #started = false;

  constructor(store: Store, clock: Clock, log: Log, metrics: Metrics) {
    this.#store = store;
    this.#clock = clock;
    this.#log = log;
    this.#age = metrics
      .gauge('postern_records_age_seconds', 'Time since keys and revocations were read; -1 before the first.')
      .with();
  }

  /** Changes up to this one have been taken in. */
  get revision(): number {
    return this.#head.revision;
  }

  start(): Promise<void> {
    // Not before: a reload that fails makes a feed that never runs.
    this.#age.set(() => (this.syncedAt === undefined ? -1 : (this.#clock() - this.syncedAt) / 1000));
    this.#started = true;
    this.#repeater.start();
    return this.sync();
  }

  close(): Promise<void> {
    this.#repeater.stop();
    return Promise.resolve();
  }

  /** Takes in every change committed before this call, unless the database fails. It never rejects. */
  sync(): Promise<void> {
    if (!this.#running) {
      this.#running = this.#attempt().finally(() => {
        this.#running = undefined;
      });
      return this.#running;
    }
    this.#queued ??= this.#running.then(() => {
      this.#queued = undefined;
      return this.sync();
    });
    return this.#queued;
  }

  /** Makes a change from this process count here at once, if the feed is in use. */
  async noteChange(): Promise<void> {
    if (this.#started || this.syncedAt !== undefined) await this.sync();
  }

  mayHaveKey(hash: string): boolean {
    return this.#fingerprints.has(fingerprintOf(hash));
  }

  /** A denial if what is in memory is too old to trust. */
  staleness(now: number, maxStaleMs: number): Denial | undefined {
    if (this.syncedAt !== undefined && now - this.syncedAt <= maxStaleMs) return undefined;
    const state =
      this.syncedAt === undefined
        ? 'keys and revocations have not been loaded yet'
        : `keys and revocations are older than records.maxStale (${formatDuration(maxStaleMs)})`;
    return { code: 'unavailable', reason: this.failure ? `${state}: ${this.failure}` : state };
  }

  async #attempt(): Promise<void> {
    const began = this.#clock();
    try {
      await this.#catchUp(await this.#store.queries());
      if (this.failure) this.#log.info({}, 'the records store is back');
      this.syncedAt = began;
      this.failure = undefined;
      this.#backoff.reset();
    } catch (error) {
      if (!this.failure && !this.#repeater.isStopped)
        this.#log.error({ error: messageOf(error) }, 'the records store is out of reach');
      this.failure = messageOf(error);
      this.#store.recheck();
    }
    if (began - this.#forgotAt < FORGET_EVERY_MS) return;
    this.#forgotAt = began;
    this.revocations.forgetExpired(began);
  }

  async #catchUp({ database, keys, revocations }: Queries): Promise<void> {
    const head = await database.head();
    const isContinued = continues(this.#head, head);
    if (isContinued && head.revision === this.revision) return;
    if (!isContinued) {
      // What was revoked stays revoked here: the backup may be older than the theft.
      this.#log.warn(
        {},
        'the records store may have lost changes, as after a failover or restore; reading it again',
      );
    }
    const since = isContinued ? this.revision : 0;

    for (let after: number | undefined = since; after !== undefined; ) {
      const page = await revocations.changes(after, CHANGES_PER_QUERY);
      for (const revocation of page) this.revocations.add(revocation);
      after = page[CHANGES_PER_QUERY - 1]?.revision;
    }
    const changed: (string | undefined)[] = since === 0 ? [undefined] : [];
    for (let after: KeyChange | undefined = { revision: since, hash: LAST_HASH }; after; ) {
      const page = await keys.changes(after, CHANGES_PER_QUERY);
      for (const { hash } of page) {
        this.#fingerprints.add(fingerprintOf(hash));
        if (since > 0) changed.push(hash);
      }
      after = page[CHANGES_PER_QUERY - 1];
    }
    this.#head = head;
    for (const hash of changed) for (const listener of this.keyListeners) listener(hash);
  }
}
