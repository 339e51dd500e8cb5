import { createHmac } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/errors.js';
import { callHttp } from '../../common/http-client.js';
import type { Counter } from '../../common/metrics.js';
import type { Build, Service } from '../../config/build.js';
import type { ClientTls } from '../../config/client-tls.js';
import type { Clock, Log } from '../../core/environment.js';

/** Past this, new alerts are not sent. */
export const MAX_UNSENT_WEBHOOKS = 1000;
export const MAX_ATTEMPTS = 12;
const MAX_CALLS_AT_ONCE = 4;
const CALL_TIMEOUT_MS = 5000;
const MAX_REPLY_BYTES = 1024 * 1024;
const CLOSE_POLL_MS = 20;
const TIMING = { firstPauseMs: 1000, longestPauseMs: 60_000, closeTimeoutMs: 3000 };

export interface WebhookTarget {
  readonly url: string;
  readonly secret?: string | undefined;
  readonly tls?: ClientTls | undefined;
}

interface Delivery {
  readonly id: string;
  readonly body: string;
  attempts: number;
  pause?: NodeJS.Timeout | undefined;
}

interface Failure {
  readonly problem: string;
  readonly isTemporary: boolean;
}

/** Sends alerts to one URL. The URL may hold a token, so it is never logged. */
export class Webhook implements Service {
  readonly #target: WebhookTarget;
  readonly #timing: typeof TIMING;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #results: Readonly<Record<'delivered' | 'retried' | 'dropped', Counter>>;
  readonly #unsent = new Set<Delivery>();
  readonly #due: Delivery[] = [];
  #calls = 0;
  #closing = false;

  constructor(target: WebhookTarget, build: Pick<Build, 'clock' | 'log' | 'metrics'>, timing = TIMING) {
    this.#target = target;
    this.#timing = timing;
    this.#clock = build.clock;
    this.#log = build.log;
    const results = build.metrics.counter(
      'postern_webhooks_total',
      'Alert webhooks, by what became of them.',
      ['result'],
    );
    this.#results = {
      delivered: results.with('delivered'),
      retried: results.with('retried'),
      dropped: results.with('dropped'),
    };
  }

  send(id: string, payload: object): void {
    const delivery = { id, body: JSON.stringify(payload), attempts: 0 };
    this.#unsent.add(delivery);
    if (this.#unsent.size > MAX_UNSENT_WEBHOOKS) this.#drop(delivery, 'too many are waiting');
    else this.#enqueue(delivery);
  }

  /** Gives whatever is waiting one more attempt. */
  async close(): Promise<void> {
    this.#closing = true;
    for (const delivery of this.#unsent) if (delivery.pause) this.#enqueue(delivery);
    const deadline = performance.now() + this.#timing.closeTimeoutMs;
    while (this.#unsent.size > 0 && performance.now() < deadline) await sleep(CLOSE_POLL_MS);
    this.#due.length = 0;
    for (const delivery of this.#unsent) this.#drop(delivery, 'no reply before stopping');
  }

  #enqueue(delivery: Delivery): void {
    clearTimeout(delivery.pause);
    delivery.pause = undefined;
    this.#due.push(delivery);
    if (this.#calls < MAX_CALLS_AT_ONCE) void this.#work();
  }

  async #work(): Promise<void> {
    this.#calls++;
    for (let next = this.#due.shift(); next; next = this.#due.shift()) {
      const isLast = ++next.attempts >= MAX_ATTEMPTS || this.#closing;
      const failure = await this.#call(next);
      if (!this.#unsent.has(next)) continue;
      if (!failure) {
        this.#unsent.delete(next);
        this.#results.delivered.add();
      } else if (failure.isTemporary && !isLast) this.#retry(next);
      else this.#drop(next, failure.problem);
    }
    this.#calls--;
  }

  async #call({ id, body }: Delivery): Promise<Failure | undefined> {
    const { url, secret, tls } = this.#target;
    const timestamp = `${Math.floor(this.#clock() / 1000)}`;
    const signature = secret && createHmac('sha256', secret).update(`${timestamp}.${body}`).digest('hex');
    const headers = {
      'content-type': 'application/json',
      'postern-alert-id': id,
      'postern-timestamp': timestamp,
      ...(signature && { 'postern-signature': `v1=${signature}` }),
    };
    try {
      const call = {
        method: 'POST',
        headers,
        body,
        tls,
        timeoutMs: CALL_TIMEOUT_MS,
        maxBytes: MAX_REPLY_BYTES,
      };
      const { status } = await callHttp(url, call);
      if (status >= 200 && status < 300) return undefined;
      return {
        problem: `the receiver responded with ${status}`,
        isTemporary: status >= 500 || [408, 429].includes(status),
      };
    } catch (error) {
      return { problem: messageOf(error), isTemporary: true };
    }
  }

  #retry(delivery: Delivery): void {
    this.#results.retried.add();
    const { firstPauseMs, longestPauseMs } = this.#timing;
    const pauseMs = Math.min(firstPauseMs * 2 ** (delivery.attempts - 1), longestPauseMs);
    const spreadMs = this.#closing ? 0 : pauseMs * (0.75 + Math.random() / 4);
    delivery.pause = setTimeout(() => this.#enqueue(delivery), spreadMs).unref();
  }

  #drop(delivery: Delivery, problem: string): void {
    clearTimeout(delivery.pause);
    this.#unsent.delete(delivery);
    this.#results.dropped.add();
    const fields = { alertId: delivery.id, attempts: delivery.attempts, error: problem };
    this.#log.error(fields, 'an alert was not delivered to the webhook');
  }
}
