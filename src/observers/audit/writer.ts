import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff } from '../../common/backoff.js';
import { messageOf } from '../../common/errors.js';
import { formatInstant } from '../../common/instants.js';
import type { Masking } from '../../common/masking.js';
import { endsWithin } from '../../common/maybe-promise.js';
import type { Counter, Gauge } from '../../common/metrics.js';
import type { Build, Service } from '../../config/build.js';
import type { Clock, Log } from '../../core/environment.js';
import type { NewEvent, Occurrence } from '../../stores/records/event.js';
import type { Records } from '../../stores/records/index.js';
import { LONGEST_RETRY_MS, type Store } from '../../stores/records/store.js';
import { attributesOf, prepareEvent } from './event.js';
import { PendingCounts } from './pending-counts.js';

/** 100 s at 500 events a second. */
export const MAX_BUFFERED_EVENTS = 50_000;
/** In characters, so that long events cannot take much more memory than usual ones. */
const MAX_BUFFERED_TEXT = 32 * 1024 * 1024;
/** Kept for changes and alerts, so that a flood of refusals cannot hide them. */
const RESERVE = 1.02;
const EVENTS_PER_WRITE = 200;
const WRITE_DELAY_MS = 200;
const COUNTS_DELAY_MS = 5000;
const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = { serving: 6000, command: 2000 };

function textLength({ details, metadataJson, userAgent = '', unmaskedSubject = '' }: NewEvent): number {
  return details.length + metadataJson.length + userAgent.length + 2 * unmaskedSubject.length;
}

/** Holds events until they are in the database. They leave the buffer only after their commit. */
export class EventWriter implements Service {
  readonly counts = new PendingCounts();
  readonly #buffer: NewEvent[] = [];
  readonly #store: Store;
  readonly #feed: Records['feed'];
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #masking: Masking;
  readonly #written: Counter;
  readonly #dropped: Counter;
  readonly #backlog: Gauge;
  readonly #closeTimeoutMs: number;
  readonly #backoff = new Backoff(RETRY_MS, LONGEST_RETRY_MS);
  #text = 0;
  #drops: { count: number; readonly first: number; last: number } | undefined;
  #timer: NodeJS.Timeout | undefined;
  #countsTimer: NodeJS.Timeout | undefined;
  #countsDue = false;
  #writing: Promise<boolean> | undefined;
  #failure: string | undefined;
  #closing = false;

  constructor(
    { store, feed }: Pick<Records, 'store' | 'feed'>,
    { clock, log, metrics, serving }: Pick<Build, 'clock' | 'log' | 'metrics' | 'serving'>,
    masking: Masking,
  ) {
    const events = metrics.counter(
      'postern_audit_events_total',
      'Audit events that were written or dropped.',
      ['result'],
    );
    this.#store = store;
    this.#feed = feed;
    this.#clock = clock;
    this.#log = log;
    this.#masking = masking;
    this.#closeTimeoutMs = serving ? CLOSE_TIMEOUT_MS.serving : CLOSE_TIMEOUT_MS.command;
    this.#written = events.with('written');
    this.#dropped = events.with('dropped');
    this.#backlog = metrics.gauge('postern_audit_buffered_events', 'Audit events not yet stored.').with();
  }

  get buffered(): number {
    return this.#buffer.length;
  }

  start(): Promise<void> {
    this.#backlog.set(() => this.buffered);
    this.#countsTimer ??= setInterval(() => this.#passOnCounts(), COUNTS_DELAY_MS).unref();
    return Promise.resolve();
  }

  /** Whether there is room for one more event. If not, it is counted as dropped. */
  hasRoom(important: boolean): boolean {
    const share = important ? RESERVE : 1;
    if (this.#buffer.length < MAX_BUFFERED_EVENTS * share && this.#text < MAX_BUFFERED_TEXT * share)
      return true;
    const now = this.#clock();
    if (!this.#drops) this.#log.error({ error: this.#failure }, 'the audit buffer is full: dropping events');
    this.#drops ??= { count: 0, first: now, last: now };
    this.#drops.count++;
    this.#drops.last = now;
    this.#dropped.add();
    return false;
  }

  add(event: NewEvent): void {
    this.#buffer.push(event);
    this.#text += textLength(event);
    this.#schedule(WRITE_DELAY_MS);
  }

  /** Writes all that waits now, counts too. Says whether it could. */
  async flush(): Promise<boolean> {
    await this.#writing;
    this.#countsDue = true;
    return this.#write();
  }

  /** What the database does not take in time goes to the log, so that it is not lost. */
  async close(): Promise<void> {
    this.#closing = true;
    clearTimeout(this.#timer);
    clearInterval(this.#countsTimer);
    let late = false;
    const persist = async (): Promise<void> => {
      do {
        if (!(await this.flush()) && this.#buffer.length > 0) await sleep(WRITE_DELAY_MS);
      } while (!late && this.#buffer.length > 0);
    };
    await endsWithin(persist(), this.#closeTimeoutMs);
    late = true;
    this.#recordDrops();
    for (const event of this.#buffer.splice(0)) {
      const fields = { event: { ...attributesOf(event), time: formatInstant(event.time) } };
      this.#log.error(fields, 'audit event not stored');
    }
  }

  /** Where replicas share their polls, the leader stores the counts of all. The others then need no connection. */
  async #passOnCounts(): Promise<void> {
    const { relay } = this.#feed;
    try {
      if (relay?.role === 'follower' && !this.counts.isEmpty)
        return await this.counts.drain((counts) => relay.pool(counts));
      if (relay?.role === 'leader') {
        for (const { time, type, code, count } of await relay.collect())
          this.counts.add(time, type, code, count);
      }
    } catch (error) {
      this.#log.debug({ error: messageOf(error) }, 'counts could not go through Redis');
    }
    if (this.counts.isEmpty) return;
    this.#countsDue = true;
    this.#schedule(0);
  }

  #schedule(delayMs: number): void {
    if (this.#timer || this.#closing) return;
    this.#timer = setTimeout(async () => {
      const written = await this.#write();
      this.#timer = undefined;
      if (this.#buffer.length > 0) this.#schedule(written ? WRITE_DELAY_MS : this.#backoff.next());
    }, delayMs).unref();
  }

  #write(): Promise<boolean> {
    this.#writing ??= this.#writeAll().then(
      () => this.#ended(undefined),
      (error: unknown) => this.#ended(messageOf(error)),
    );
    return this.#writing;
  }

  #ended(failure: string | undefined): boolean {
    if (failure && !this.#failure)
      this.#log.warn({ error: failure }, 'audit events are waiting for the database');
    if (!failure) this.#backoff.reset();
    this.#failure = failure;
    this.#writing = undefined;
    return failure === undefined;
  }

  async #writeAll(): Promise<void> {
    // Those that arrive meanwhile wait for the next round, or steady traffic would be written one by one.
    for (let left = this.#buffer.length; left > 0; ) {
      const batch = this.#buffer.slice(0, Math.min(left, EVENTS_PER_WRITE));
      if (batch.length === 0) break;
      await (await this.#store.queries()).events.add(batch);
      this.#buffer.splice(0, batch.length);
      for (const event of batch) this.#text -= textLength(event);
      this.#written.add(batch.length);
      left -= batch.length;
    }
    this.#recordDrops();
    if (!this.#countsDue || this.counts.isEmpty) return;
    this.#countsDue = false;
    await this.counts.drain(async (counts) => (await this.#store.queries()).summaries.add(counts));
  }

  #recordDrops(): void {
    if (!this.#drops) return;
    const { count, first, last } = this.#drops;
    this.#drops = undefined;
    const occurrence: Occurrence = {
      type: 'events_dropped',
      actor: {},
      details: `${count} events were dropped, because the database fell behind`,
      metadata: { count, first: formatInstant(first), last: formatInstant(last) },
    };
    this.add(prepareEvent(occurrence, this.#clock(), this.#masking));
  }
}
