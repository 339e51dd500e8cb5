import type { CompiledQuery, DatabaseConnection, Driver, QueryResult } from 'kysely';
import { messageOf } from '../../../common/errors.js';
import { StoreError } from '../errors.js';
import type { Connection, ConnectionOptions, Engine } from './engine.js';

const MAX_WAITING = 64;
/** The database's name may have moved to another server, while the former primary still runs. */
const MAX_CONNECTION_AGE_MS = 60_000;

export interface SerialDriverOptions extends ConnectionOptions {
  /** The database, for messages. */
  readonly label: string;
  /** How long an unused connection to a server stays open. */
  readonly idleMs: number;
  readonly onError: () => void;
}

/** PostgreSQL refuses NUL in text and SQLite cuts at it, so one such value could block or bend a query. */
function storable(value: unknown): unknown {
  return typeof value === 'string' ? value.toWellFormed().replaceAll('\0', '\ufffd') : (value ?? null);
}

/** A kysely driver over one connection, which callers use in turn. It is opened on demand, and again after a failure. */
export class SerialDriver implements Driver {
  readonly #engine: Engine;
  readonly #options: SerialDriverOptions;
  readonly #waiting = new Set<() => void>();
  #connection: Connection | undefined;
  #openedAt = 0;
  #inTransaction = false;
  #taken = false;
  #closed = false;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(engine: Engine, options: SerialDriverOptions) {
    this.#engine = engine;
    this.#options = options;
  }

  init(): Promise<void> {
    return Promise.resolve();
  }

  async acquireConnection(): Promise<DatabaseConnection> {
    await this.#reported(this.#takeTurn());
    clearTimeout(this.#idleTimer);
    const connection = await this.#reported(this.#open()).catch((error: unknown) => {
      this.#passTurn();
      throw error;
    });
    return {
      executeQuery: async <Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> => {
        const running = connection[this.#inTransaction ? 'query' : 'read'](sql, parameters.map(storable));
        const { rows, changed } = await this.#reported(running);
        return { rows: rows as Row[], numAffectedRows: BigInt(changed) };
      },
      streamQuery: () => {
        throw new Error('rows are read in pages, not streamed');
      },
    };
  }

  beginTransaction(): Promise<void> {
    this.#inTransaction = true;
    return this.#run(this.#engine.begin);
  }

  commitTransaction(): Promise<void> {
    return this.#run('commit');
  }

  /** Closing a broken connection rolls back too. A failure here must not hide the one that caused it. */
  async rollbackTransaction(): Promise<void> {
    if (!this.#connection?.broken) await this.#run('rollback').catch(() => undefined);
  }

  async releaseConnection(): Promise<void> {
    this.#inTransaction = false;
    if (this.#connection?.broken) await this.#drop();
    this.#passTurn();
  }

  async destroy(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#idleTimer);
    await this.#drop();
  }

  #run(sql: string): Promise<void> {
    return this.#reported(this.#connection?.run(sql) ?? Promise.reject(new Error('it is closed')));
  }

  async #open(): Promise<Connection> {
    const isOld = this.#engine.remote && performance.now() - this.#openedAt > MAX_CONNECTION_AGE_MS;
    if (this.#connection?.broken || isOld) await this.#drop();
    if (!this.#closed && !this.#connection) {
      this.#connection = await this.#engine.connect(this.#options);
      this.#openedAt = performance.now();
    }
    if (this.#connection && !this.#closed) return this.#connection;
    await this.#drop();
    throw new Error('it is closed');
  }

  async #drop(): Promise<void> {
    const connection = this.#connection;
    this.#connection = undefined;
    await connection?.close();
  }

  #takeTurn(): Promise<void> {
    if (!this.#taken) {
      this.#taken = true;
      return Promise.resolve();
    }
    if (this.#waiting.size >= MAX_WAITING) return Promise.reject(new Error('too many queries are waiting'));
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.#waiting.delete(proceed);
        reject(new Error('an earlier query is taking too long'));
      }, this.#options.timeoutMs);
      const proceed = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(proceed);
        resolve();
      };
      this.#waiting.add(proceed);
    });
  }

  #passTurn(): void {
    const [next] = this.#waiting;
    if (next) next();
    else this.#taken = false;
    if (!next && this.#engine.remote)
      this.#idleTimer = setTimeout(() => this.#drop(), this.#options.idleMs).unref();
  }

  #reported<T>(work: Promise<T>): Promise<T> {
    return work.catch((cause: unknown) => {
      this.#options.onError();
      throw new StoreError(`cannot use ${this.#options.label}: ${messageOf(cause)}`, { cause });
    });
  }
}
