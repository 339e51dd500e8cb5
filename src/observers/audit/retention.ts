import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/errors.js';
import { Repeater } from '../../common/repeater.js';
import type { Service } from '../../config/build.js';
import type { Clock, Log } from '../../core/environment.js';
import type { Records } from '../../stores/records/index.js';

const MIN_SWEEP_INTERVAL_MS = 1000;
const MAX_SWEEP_INTERVAL_MS = 300_000;
/** By then a replica that shares its polls knows whether another sweeps for it. */
const ROLE_KNOWN_MS = 3000;
/** Between batches, so that other processes get SQLite's one write lock too. */
const PAUSE_MS = 50;

/** Deletes the events, counts and alerts that are older than the retention. */
export class Retention implements Service {
  readonly #records: Pick<Records, 'store' | 'feed'>;
  readonly #retentionMs: number;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #repeater = new Repeater(
    () => this.sweep().catch((error) => this.#warn(error)),
    () => this.#pauseMs(),
  );

  constructor(records: Pick<Records, 'store' | 'feed'>, retentionMs: number, clock: Clock, log: Log) {
    this.#records = records;
    this.#retentionMs = retentionMs;
    this.#clock = clock;
    this.#log = log;
  }

  start(): Promise<void> {
    this.#repeater.start(this.#records.feed.relay ? ROLE_KNOWN_MS : 0);
    return Promise.resolve();
  }

  close(): Promise<void> {
    this.#repeater.stop();
    return Promise.resolve();
  }

  async sweep(): Promise<void> {
    if (this.#records.feed.relay?.role === 'follower') return;
    const before = this.#clock() - this.#retentionMs;
    const { events, summaries, alerts } = await this.#records.store.queries();
    while (!this.#repeater.isStopped && (await events.deleteBefore(before))) await sleep(PAUSE_MS);
    await summaries.deleteBefore(before);
    await alerts.deleteBefore(before);
  }

  #warn(error: unknown): void {
    if (!this.#repeater.isStopped)
      this.#log.warn({ error: messageOf(error) }, 'old audit events could not be deleted');
  }

  /** Spread out, so that replicas that started together do not sweep together. */
  #pauseMs(): number {
    const interval = Math.min(Math.max(this.#retentionMs / 10, MIN_SWEEP_INTERVAL_MS), MAX_SWEEP_INTERVAL_MS);
    return interval * (0.5 + Math.random() / 2);
  }
}
