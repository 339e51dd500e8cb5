import { messageOf } from '../../../common/errors.js';
import type { Counter, Gauge, Metrics } from '../../../common/metrics.js';
import { type Log, storeErrors } from '../../../core/environment.js';
import type { RedisTarget } from '../target.js';
import { Connection, isRefusal } from './connection.js';
import { within } from './deadline.js';
import { OPERATION, type Operation } from './script.js';

const OPEN_TIMEOUT_MS = 4000;
/** A connection that stays silent this long is taken for dead. */
const SILENCE_MS = 1000;
const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 1000;
/** After this long without a failure, the next one is looked into without a pause. */
const STEADY_MS = 5000;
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
  #connection: Connection | undefined;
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
    this.#started ??= this.#recover(0);
    return this.#started;
  }

  /** Gives a reply for each operation, or undefined on any failure. Waits for `timeout` at most. */
  async run(keys: readonly string[], operations: readonly Operation[]): Promise<number[][] | undefined> {
    const connection = this.#connection;
    if (!connection || !this.isUp) return undefined;
    const { timeoutMs } = this.#options.target;
    const upSince = this.#upSince;
    let waiting = true;
    // "Too late" while we still wait means that Redis's clock jumped. Nothing was counted, so it is safe to ask again.
    const asking = connection
      .run(keys, operations, timeoutMs)
      .then((replies) => replies ?? (waiting ? connection.run(keys, operations, timeoutMs) : undefined));
    try {
      const replies = await within(timeoutMs, asking);
      if (!replies) throw new Error('Redis came to the call too late');
      return replies;
    } catch (error) {
      waiting = false;
      this.#errors.add();
      if (upSince === this.#upSince) this.#trip(error);
      return undefined;
    }
  }

  /** Runs another script, for which no request waits. Rejects on any failure. */
  async evaluate(lua: string, keys: readonly string[], argument: string): Promise<unknown> {
    const connection = this.#connection;
    if (!connection || !this.isUp) throw new Error('Redis is out of reach');
    const upSince = this.#upSince;
    try {
      const limitMs = Math.max(SILENCE_MS, this.#options.target.timeoutMs);
      return await within(limitMs, connection.evaluate(lua, keys, argument));
    } catch (error) {
      this.#errors.add();
      // A command that an ACL refuses here must not cost the limits their connection.
      if (isRefusal(error)) this.#warnOfRefusal(error);
      else if (upSince === this.#upSince) this.#trip(error);
      throw new Error(`Redis failed: ${this.#describe(error)}`);
    }
  }

  close(): void {
    this.#state = 'closed';
    clearTimeout(this.#retry);
    this.#drop();
  }

  #trip(error: unknown): void {
    if (!this.isUp) return;
    this.#markDown(error);
    this.#recoverAfter(performance.now() - this.#upSince > STEADY_MS ? 0 : FIRST_PAUSE_MS);
  }

  #warnOfRefusal(error: unknown): void {
    if (performance.now() - this.#warnedAt < REFUSAL_WARNING_INTERVAL_MS) return;
    this.#warnedAt = performance.now();
    this.#options.log.warn({ store: 'counters', error: this.#describe(error) }, 'Redis refused a script');
  }

  #recoverAfter(pauseMs: number): void {
    this.#retry = setTimeout(() => this.#recover(pauseMs), pauseMs).unref();
  }

  async #recover(lastPauseMs: number): Promise<void> {
    try {
      await this.#probe();
      if (this.#state !== 'closed') this.#markUp();
    } catch (error) {
      if (this.#state === 'closed') return;
      this.#errors.add();
      if (this.#state === 'starting') this.#markDown(error);
      else this.#options.log.debug({ error: this.#describe(error) }, 'Redis is still out of reach');
      this.#recoverAfter(Math.min(Math.max(2 * lastPauseMs, FIRST_PAUSE_MS), LONGEST_PAUSE_MS));
    }
  }

  /** The first call shows whether the connection is worth keeping, and the second whether Redis is quick enough. */
  async #probe(): Promise<void> {
    if (this.#state === 'closed') return;
    const { target, probeKey } = this.#options;
    const ask = (connection: Connection): Promise<unknown> => connection.run([probeKey], [[OPERATION.probe]]);
    let connection: Connection;
    try {
      connection = this.#connection ?? (await this.#open());
      await within(Math.max(SILENCE_MS, target.timeoutMs), ask(connection));
    } catch (error) {
      this.#drop();
      throw error;
    }
    await within(target.timeoutMs, ask(connection));
    if (connection !== this.#connection) throw new Error('the connection was closed');
  }

  async #open(): Promise<Connection> {
    const { target, script } = this.#options;
    const connection = new Connection(target, script, this.#attempts++, (cause) => {
      if (this.#connection !== connection) return;
      this.#drop();
      this.#trip(cause);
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
