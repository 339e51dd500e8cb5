import { setTimeout as sleep } from 'node:timers/promises';
import { Backoff } from '../../common/backoff.js';
import { messageOf } from '../../common/errors.js';
import { endsWithin } from '../../common/maybe-promise.js';
import type { Counter } from '../../common/metrics.js';
import type { Build, Service } from '../../config/build.js';
import type { Log } from '../../core/environment.js';
import type { NewAlert } from '../../stores/records/alert.js';
import type { NewEvent } from '../../stores/records/event.js';
import { LONGEST_RETRY_MS, type Store } from '../../stores/records/store.js';

/** Past this, an alert is still logged and sent, but not stored. */
const MAX_UNSTORED_ALERTS = 1000;
/** How long an alert waits to learn whether the database has it already. */
const DUPLICATE_CHECK_TIMEOUT_MS = 2000;
const RETRY_MS = 1000;
const CLOSE_TIMEOUT_MS = 2000;

interface Unstored {
  readonly alert: NewAlert;
  readonly event: NewEvent;
  /** Only the first call has an effect. */
  settle(isNew: boolean): void;
}

/** Stores each alert with its event, and keeps trying through an outage. */
export class AlertWriter implements Service {
  readonly #store: Store;
  readonly #log: Log;
  readonly #dropped: Counter;
  readonly #queue: Unstored[] = [];
  readonly #backoff = new Backoff(RETRY_MS, LONGEST_RETRY_MS);
  #writing: Promise<void> | undefined;
  #failing = false;
  #closed = false;

  constructor(store: Store, { log, metrics }: Pick<Build, 'log' | 'metrics'>) {
    this.#store = store;
    this.#log = log;
    this.#dropped = metrics.counter('postern_alerts_dropped_total', 'Alerts that were never stored.').with();
  }

  /** Calls `announce` once, unless the database says in time that the window has an alert. False if there is no room. */
  add(alert: NewAlert, event: NewEvent, announce: () => void): boolean {
    if (this.#closed || this.#queue.length >= MAX_UNSTORED_ALERTS) {
      this.#dropped.add();
      return false;
    }
    let settled = false;
    const settle = (isNew: boolean): void => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      if (isNew) announce();
    };
    const timer = setTimeout(() => settle(true), this.#failing ? 0 : DUPLICATE_CHECK_TIMEOUT_MS).unref();
    this.#queue.push({ alert, event, settle });
    this.#writing ??= this.#writeAll();
    return true;
  }

  async flush(): Promise<void> {
    if (this.#writing) await endsWithin(this.#writing, CLOSE_TIMEOUT_MS);
  }

  async close(): Promise<void> {
    await this.flush();
    this.#closed = true;
    const lost = this.#queue.splice(0);
    for (const { settle } of lost) settle(true);
    this.#dropped.add(lost.length);
    if (lost.length > 0) this.#log.error({ alerts: lost.length }, 'alerts were not stored before stopping');
  }

  async #writeAll(): Promise<void> {
    for (let next = this.#queue[0]; next; next = this.#queue[0]) {
      try {
        next.settle(await this.#write(next));
        this.#queue.shift();
        this.#failing = false;
        this.#backoff.reset();
      } catch (error) {
        if (!this.#failing)
          this.#log.warn({ error: messageOf(error) }, 'alerts are waiting for the database');
        this.#failing = true;
        for (const { settle } of this.#queue) settle(true);
        // To the back, so that one which the database will never take holds up no other.
        this.#queue.push(...this.#queue.splice(0, 1));
        await sleep(this.#backoff.next(), undefined, { ref: false });
      }
    }
    this.#writing = undefined;
  }

  async #write({ alert, event }: Unstored): Promise<boolean> {
    const { alerts, database } = await this.#store.queries();
    const { callerKey, kind, windowStart, windowEnd } = alert;
    // A count that began again, after a restart or without Redis, has another start for the same stretch of time.
    const { items } = await alerts.list(
      { callerKey, kind, since: windowStart - (windowEnd - windowStart) },
      {},
    );
    if (items.some((other) => other.windowEnd > windowStart && other.windowStart < windowEnd)) return false;
    // It finds the caller's events, which a masked name cannot.
    const subjectHash = event.unmaskedSubject && database.keyedHash(event.unmaskedSubject);
    return alerts.raise({ ...alert, metadata: { ...alert.metadata, subjectHash } }, event);
  }
}
