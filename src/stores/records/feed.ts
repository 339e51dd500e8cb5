import { messageOf } from '../../common/errors.js';
import type { Gauge, Metrics } from '../../common/metrics.js';
import { formatDuration } from '../../common/quantities.js';
import type { Service } from '../../config/build.js';
import type { Denial } from '../../core/denial.js';
import type { Clock, Log } from '../../core/environment.js';
import { type Changes, RecentChanges } from './changes.js';
import { BEFORE_ANY_CHANGE, continues } from './history.js';
import type { Relay, Update } from './relay/index.js';
import { RevocationList } from './revocation-list.js';
import type { Queries } from './sql/index.js';
import type { KeyChange } from './sql/key-queries.js';
import type { RevocationChange } from './sql/revocation-queries.js';
import type { Store } from './store.js';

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
  /** Every change made before this time has been taken in. */
  syncedAt: number | undefined;
  /** The service's hash key, once it has been read. Only those who can read the database know it. */
  secret: string | undefined;
  /** Of the poller that runs now, if replicas share their polls. */
  relay: Relay | undefined;

  readonly #store: Store;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #age: Gauge;
  readonly #polling: Gauge;
  readonly #fingerprints = new Set<number>();
  readonly #recent = new RecentChanges();
  #head = BEFORE_ANY_CHANGE;
  #forgotAt = 0;
  #running: Promise<void> | undefined;
  #queued: Promise<void> | undefined;
  #started = false;
  #closed = false;

  constructor(store: Store, clock: Clock, log: Log, metrics: Metrics) {
    this.#store = store;
    this.#clock = clock;
    this.#log = log;
    this.#age = metrics
      .gauge('postern_records_age_seconds', 'Time since keys and revocations were read; -1 before the first.')
      .with();
    this.#polling = metrics
      .gauge('postern_records_polling', 'Whether this replica polls the database itself.')
      .with();
  }

  /** Changes up to this one have been taken in. */
  get revision(): number {
    return this.#head.revision;
  }

  start(): Promise<void> {
    // Not before: a reload that fails makes a feed that never runs.
    this.#age.set(() => (this.syncedAt === undefined ? -1 : (this.#clock() - this.syncedAt) / 1000));
    this.#polling.set(() => Number(this.relay?.role !== 'follower'));
    this.#started = true;
    return this.sync();
  }

  close(): Promise<void> {
    this.#closed = true;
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

  syncUnlessBusy(): Promise<void> {
    return this.#running ?? this.sync();
  }

  /** For other replicas to adopt. Undefined while the database fails. */
  latestUpdate(): Update | undefined {
    if (this.failure || this.syncedAt === undefined) return undefined;
    return { changes: this.#recent.upTo(this.#head, this.#clock()), time: this.syncedAt };
  }

  /** Takes in what another replica has read, if that goes on from what this one knows, with no gap. */
  adopt({ changes, time }: Update): void {
    const { revision: since } = this;
    if (this.#running || this.syncedAt === undefined || time <= this.syncedAt) return;
    if (changes.since > since || !continues(this.#head, changes.head)) return;
    const revocations = changes.revocations.filter(({ revision }) => revision > since);
    const keys = changes.keys.filter(({ revision }) => revision > since);
    this.#add(revocations, keys);
    this.#advance({ since, head: changes.head, revocations, keys });
    this.#succeeded(time);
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
      this.#succeeded(began);
    } catch (error) {
      if (!this.failure && !this.#closed)
        this.#log.error({ error: messageOf(error) }, 'the records store is out of reach');
      this.failure = messageOf(error);
      this.#store.recheck();
    }
  }

  #succeeded(time: number): void {
    if (this.failure) this.#log.info({}, 'the records store is back');
    this.syncedAt = time;
    this.failure = undefined;
    if (time - this.#forgotAt < FORGET_EVERY_MS) return;
    this.#forgotAt = time;
    this.revocations.forgetExpired(time);
  }

  async #catchUp(queries: Queries): Promise<void> {
    const head = await queries.database.head();
    this.secret = queries.database.hashKey;
    const isContinued = continues(this.#head, head);
    if (!isContinued) {
      // What was revoked stays revoked here: the backup may be older than the theft.
      this.#log.warn(
        {},
        'the records store may have lost changes, as after a failover or restore; reading it again',
      );
    }
    const since = isContinued ? this.revision : 0;
    const rows = head.revision === since ? { revocations: [], keys: [] } : await this.#load(queries, since);
    if (isContinued && rows) return this.#advance({ since, head, ...rows });
    this.#head = head;
    this.#recent.clear();
    for (const listener of this.keyListeners) listener(undefined);
  }

  /** Adds the rows after the revision `since`. Gives them too, unless they took several pages. */
  async #load(queries: Queries, since: number): Promise<Pick<Changes, 'revocations' | 'keys'> | undefined> {
    let revocations: RevocationChange[] = [];
    let keys: KeyChange[] = [];
    let queriesMade = 0;
    for (let after: number | undefined = since; after !== undefined; queriesMade++) {
      revocations = await queries.revocations.changes(after, CHANGES_PER_QUERY);
      this.#add(revocations, []);
      after = revocations[CHANGES_PER_QUERY - 1]?.revision;
    }
    for (let after: KeyChange | undefined = { revision: since, hash: LAST_HASH }; after; queriesMade++) {
      keys = await queries.keys.changes(after, CHANGES_PER_QUERY);
      this.#add([], keys);
      after = keys[CHANGES_PER_QUERY - 1];
    }
    return queriesMade === 2 ? { revocations, keys } : undefined;
  }

  #add(revocations: Changes['revocations'], keys: Changes['keys']): void {
    for (const revocation of revocations) this.revocations.add(revocation);
    for (const { hash } of keys) this.#fingerprints.add(fingerprintOf(hash));
  }

  #advance(changes: Changes): void {
    this.#head = changes.head;
    if (changes.head.revision === changes.since) return;
    this.#recent.add(changes, this.#clock());
    for (const { hash } of changes.keys) for (const listener of this.keyListeners) listener(hash);
  }
}
