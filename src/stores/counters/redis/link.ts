import { Backoff } from '../../../common/backoff.js';
import { messageOf } from '../../../common/errors.js';
import type { Counter, Gauge, Metrics } from '../../../common/metrics.js';
import { type Log, storeErrors } from '../../../core/environment.js';
import type { RedisTarget } from '../target.js';
import { Connection, isRefusal } from './connection.js';
import { within } from './deadline.js';
import type { Operation, OperationReply } from './script.js';

const OPEN_TIMEOUT_MS = 4000;
/** A connection that stays silent this long is taken for dead. */
const SILENCE_MS = 1000;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 1000;
/** After this long without a failure, the next one is looked into without a pause. */
const STEADY_MS = 5000;
/** A server that closes a connection sooner than this is not closing an idle one. */
const SHORTEST_LIFE_MS = 500;
const REFUSAL_WARNING_INTERVAL_MS = 60_000;

export interface LinkOptions {
  readonly target: RedisTarget;
  readonly script: string;
  /** In the same cluster slot as every other key. */
  readonly probeKey: string;
  readonly log: Log;
  readonly metrics: Metrics;
  readonly onUp: () => void;
}

/** The way to Redis, with its circuit breaker: after a failure only probes are sent, until one is answered in time. */
export class Link {
  readonly #options: LinkOptions;
  readonly #errors: Counter;
  readonly #gauge: Gauge;
  readonly #backoff = new Backoff(FIRST_PAUSE_MS, LONGEST_PAUSE_MS);
  #connection: Connection | undefined;
  /** Set while a closed connection is being replaced. Calls wait for it. */
  #replacing: Promise<void> | undefined;
  #state: 'starting' | 'up' | 'down' | 'closed' = 'starting';
  #upSince = 0;
  #attempts = 0;
  #warnedAt = -Infinity;
  #retry: NodeJS.Timeout | undefined;
  #started: Promise<void> | undefined;

  constructor(options: LinkOptions) {
    this.#options = options;
    this.#errors = storeErrors(options.metrics, 'counters');
    this.#gauge = options.metrics.gauge('postern_counters_up', 'Whether Redis answers in time.').with();
  }

  get isUp(): boolean {
    return this.#state === 'up';
  }

  start(): Promise<void> {
    this.#started ??= this.#recover();
    return this.#started;
  }

  /** Gives a reply for each operation, or undefined where it failed. Waits for `timeout` at most. */
  async run(keys: readonly string[], operations: readonly Operation[]): Promise<(number[] | undefined)[]> {
    if (!this.isUp) return [];
    const { timeoutMs } = this.#options.target;
    let waiting = true;
    const ask = async (connection: Connection): Promise<OperationReply[]> => {
      const send = (): Promise<OperationReply[] | undefined> | undefined =>
        waiting ? connection.run(keys, operations, timeoutMs) : undefined;
      // "Too late" while we still wait means that Redis's clock jumped. Nothing was counted, so it is safe to ask again.
      const replies = (await send()) ?? (await send());
      if (!replies) throw new Error('Redis came to the call too late');
      return replies;
    };
    try {
      const replies = await this.#call(timeoutMs, ask);
      return replies.map((reply) => (typeof reply === 'string' ? this.#noteRefusal(reply) : reply));
    } catch {
      waiting = false;
      return [];
    }
  }

  /** Runs another script, for which no request waits. Rejects on any failure. */
  async evaluate(lua: string, keys: readonly string[], argument: string): Promise<unknown> {
    if (!this.isUp) throw new Error('Redis is out of reach');
    try {
      const limitMs = Math.max(SILENCE_MS, this.#options.target.timeoutMs);
      return await this.#call(limitMs, (connection) => connection.evaluate(lua, keys, argument));
    } catch (error) {
      throw new Error(`Redis failed: ${this.#describe(error)}`);
    }
  }

  close(): void {
    this.#state = 'closed';
    clearTimeout(this.#retry);
    this.#drop();
  }

  async #call<T>(limitMs: number, work: (connection: Connection) => Promise<T>): Promise<T> {
    const upSince = this.#upSince;
    const replacing = this.#replacing;
    const begin = (): Promise<T> =>
      this.#connection && this.isUp
        ? work(this.#connection)
        : Promise.reject(new Error('it is out of reach'));
    try {
      return await within(limitMs, replacing ? replacing.then(begin) : begin());
    } catch (error) {
      if (isRefusal(error)) this.#noteRefusal(error);
      else {
        this.#errors.add();
        // A call that went down with its connection says nothing of the next one.
        if (upSince === this.#upSince && replacing === this.#replacing) this.#trip(error);
      }
      throw error;
    }
  }

  #trip(error: unknown): void {
    if (!this.isUp) return;
    this.#markDown(error);
    // The replacement goes on, and ends the outage if it succeeds.
    if (this.#replacing) return;
    this.#recoverAfter(performance.now() - this.#upSince > STEADY_MS ? 0 : this.#backoff.next());
  }

  #noteRefusal(error: unknown): undefined {
    this.#errors.add();
    if (performance.now() - this.#warnedAt < REFUSAL_WARNING_INTERVAL_MS) return;
    this.#warnedAt = performance.now();
    this.#options.log.warn({ store: 'counters', error: this.#describe(error) }, 'Redis refused a script');
  }

  /** Servers and proxies close idle connections. That is an outage only if no new one can be made. */
  #replace(cause: Error): void {
    if (!this.isUp || this.#replacing) return;
    if (performance.now() - this.#upSince < SHORTEST_LIFE_MS) this.#trip(cause);
    else {
      this.#replacing = this.#recover().finally(() => {
        this.#replacing = undefined;
      });
    }
  }

  #recoverAfter(pauseMs: number): void {
    this.#retry = setTimeout(() => this.#recover(), pauseMs).unref();
  }

  async #recover(): Promise<void> {
    try {
      await this.#probe();
      if (this.#state !== 'closed') this.#markUp();
    } catch (error) {
      if (this.#state === 'closed') return;
      this.#errors.add();
      if (this.#state !== 'down') this.#markDown(error);
      else this.#options.log.debug({ error: this.#describe(error) }, 'Redis is still out of reach');
      this.#recoverAfter(this.#backoff.next());
    }
  }

  /** The first call shows whether the connection is worth keeping, and the second whether Redis is quick enough. */
  async #probe(): Promise<void> {
    if (this.#state === 'closed') return;
    const { target, probeKey } = this.#options;
    let connection: Connection;
    try {
      connection = this.#connection ?? (await this.#open());
      await within(Math.max(SILENCE_MS, target.timeoutMs), connection.probe(probeKey));
    } catch (error) {
      this.#drop();
      throw error;
    }
    await within(target.timeoutMs, connection.probe(probeKey));
    if (connection !== this.#connection) throw new Error('the connection was closed');
  }

  async #open(): Promise<Connection> {
    const { target, script } = this.#options;
    const connection = new Connection(target, script, this.#attempts++, (cause) => {
      if (this.#connection !== connection) return;
      this.#drop();
      this.#replace(cause);
    });
    this.#connection = connection;
    await within(OPEN_TIMEOUT_MS, connection.open());
    return connection;
  }

  #drop(): void {
    const connection = this.#connection;
    this.#connection = undefined;
    connection?.close();
  }

  #markUp(): void {
    if (this.#state === 'down') this.#options.log.info({ store: 'counters' }, 'Redis is back');
    this.#state = 'up';
    this.#upSince = performance.now();
    this.#backoff.reset();
    this.#gauge.set(1);
    this.#options.onUp();
  }

  #markDown(error: unknown): void {
    this.#state = 'down';
    this.#gauge.set(0);
    this.#options.log.warn(
      { store: 'counters', error: this.#describe(error) },
      'Redis is out of reach: limits follow their onError until it is back',
    );
  }

  /** A server may quote the command that it refuses, which may be AUTH. */
  #describe(error: unknown): string {
    return messageOf(error).replace(/,? with args beginning with.*/s, '');
  }
}
