import { messageOf } from '../../common/errors.js';
import { endsWithin } from '../../common/maybe-promise.js';
import type { Counter } from '../../common/metrics.js';
import { pacer } from '../../common/pacing.js';
import type { Build, Service } from '../../config/build.js';
import type { Clock, Log } from '../../core/environment.js';
import { type Expiring, ExpiringMap } from '../../stores/counters/index.js';
import type { CountResult, Entry } from './counts.js';
import type { AnomalyKind } from './kinds.js';
import { MAX_ITEMS_PER_CALL } from './redis-script.js';
import type { AnomalyStore } from './store.js';

/** Callers and kinds in one batch. Past this, the refusals of further ones go uncounted. */
export const MAX_PENDING = 2000;
/** Windows that are known to have their alert. Past this, new ones raise none until some end. */
const MAX_REPORTED = 50_000;
const BATCH_INTERVAL_MS = 200;
/** How many intervals a batch waits for Redis to come back before it is counted here. */
const MAX_POSTPONEMENTS = 10;
const CLOSE_TIMEOUT_MS = 2000;

/** An entry that is still growing. It holds what it needs of its configuration, so a reload loses nothing. */
export interface PendingEntry extends Entry {
  count: number;
  /** Called if the entry began a block, or is the first past the threshold in its window. */
  notify(result: CountResult, alerts: boolean): void;
}

/** Adds up refusals by caller and kind, and counts them in batches: a flood from one caller is one entry. */
export class Tracker implements Service {
  readonly #store: AnomalyStore;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #uncounted: Counter;
  readonly #reported = new ExpiringMap<Expiring>(MAX_REPORTED);
  #pending = new Map<string, PendingEntry>();
  #timer: NodeJS.Timeout | undefined;
  #flushing: Promise<void> = Promise.resolve();
  #closed = false;

  constructor(store: AnomalyStore, { clock, log, metrics }: Pick<Build, 'clock' | 'log' | 'metrics'>) {
    this.#store = store;
    this.#clock = clock;
    this.#log = log;
    this.#uncounted = metrics
      .counter('postern_anomaly_uncounted_total', 'Refusals that anomaly detection had no room for.')
      .with();
  }

  /** `begin` makes the entry for a caller's first refusal in this batch. */
  add(key: string, kind: AnomalyKind, begin: () => PendingEntry): void {
    const id = key + kind;
    const pending = this.#pending.get(id);
    if (pending) pending.count++;
    else if (this.#pending.size < MAX_PENDING) this.#pending.set(id, begin());
    else this.#uncounted.add();
    if (!this.#timer) this.#schedule(0);
  }

  /** Counts what is waiting. */
  flush(): Promise<void> {
    this.#flushing = this.#flushing
      .then(() => this.#count())
      .catch((error) => this.#log.error({ error: messageOf(error) }, 'anomalies could not be counted'));
    return this.#flushing;
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    await endsWithin(this.flush(), CLOSE_TIMEOUT_MS);
  }

  #schedule(postponements: number): void {
    if (this.#closed) return;
    this.#timer = setTimeout(async () => {
      if (this.#store.isRedisDown && postponements < MAX_POSTPONEMENTS)
        return this.#schedule(postponements + 1);
      await this.flush();
      this.#timer = undefined;
      if (this.#pending.size > 0) this.#schedule(this.#store.isRedisDown ? postponements : 0);
    }, BATCH_INTERVAL_MS).unref();
  }

  async #count(): Promise<void> {
    const entries = [...this.#pending.values()];
    this.#pending = new Map();
    const pace = pacer();
    while (entries.length > 0) {
      const part = entries.splice(0, MAX_ITEMS_PER_CALL);
      const results = await this.#store.add(part);
      for (const [index, entry] of part.entries()) this.#handleResult(entry, results[index]);
      await pace();
    }
  }

  #handleResult(entry: PendingEntry, result: CountResult | undefined): void {
    if (!result) {
      this.#uncounted.add(entry.count);
      return;
    }
    const alerts = result.count > entry.threshold && this.#isUnreported(entry, result) && result.raisesAlert;
    if (alerts || result.block) entry.notify(result, alerts);
  }

  /** Another replica's alerts are remembered too, or losing Redis would raise them again. */
  #isUnreported({ key, kind, windowMs, count }: Entry, { windowStart }: CountResult): boolean {
    const now = this.#clock();
    if (this.#reported.get(key + kind, windowStart)) return false;
    if (this.#reported.set(key + kind, { expires: windowStart + windowMs }, now)) return true;
    this.#uncounted.add(count);
    return false;
  }
}
