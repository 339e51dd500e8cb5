import { randomBytes } from 'node:crypto';
import { Kysely, sql, type Transaction, type UpdateQueryBuilder } from 'kysely';
import type { Head } from '../history.js';
import { keyedHash } from '../keyed-hash.js';
import type { Engine } from './engine.js';
import { checkCompatible, isCurrent, migrate } from './migrate.js';
import { SerialDriver, type SerialDriverOptions } from './serial-driver.js';
import type { Tables } from './tables.js';

// Each stays open a little longer than the pause between its regular uses: polls, and writes of counts.
const URGENT = { timeoutMs: 3000, idleMs: 2000 };
const BULK = { timeoutMs: 15_000, idleMs: 6000 };
const MIGRATION = { timeoutMs: 3_600_000, idleMs: 1000 };

export type Tx = Transaction<Tables>;

export interface DatabaseOptions extends Pick<SerialDriverOptions, 'label' | 'onError'> {
  /** Whether requests are decided by what it reads. A command may read from a standby. */
  readonly serving: boolean;
}

export interface ServiceRevision {
  readonly service: string;
  readonly revision: number;
}

function takeRevisions(
  tx: Tx,
): UpdateQueryBuilder<Tables, 'postern_services', 'postern_services', ServiceRevision> {
  return tx
    .updateTable('postern_services')
    .set((row) => ({ revision: row('revision', '+', 1) }))
    .returning(['service', 'revision']);
}

/** One service's part of a database, over two connections. */
export class Database {
  readonly service: string;
  /** Only for the reads that decisions depend on, so that no slow write or search can delay a revocation. */
  readonly urgent: Kysely<Tables>;
  readonly bulk: Kysely<Tables>;
  readonly #engine: Engine;
  readonly #options: DatabaseOptions;
  readonly #ownsConnections: boolean;
  #hashKey = '';

  /** Given `owner`, it uses that one's connections. */
  constructor(engine: Engine, service: string, options: DatabaseOptions, owner?: Database) {
    this.service = service;
    this.#engine = engine;
    this.#options = options;
    this.#ownsConnections = !owner;
    this.urgent = owner?.urgent ?? this.#connection(URGENT, options.serving);
    this.bulk = owner?.bulk ?? this.#connection(BULK);
  }

  /** Another service's part, over the same connections. */
  forService(service: string): Database {
    return new Database(this.#engine, service, this.#options, this);
  }

  /** Makes the tables and the service's row, where they are missing. A current schema takes no right to alter it. */
  async prepare(): Promise<void> {
    const { service } = this;
    const own = this.urgent.selectFrom('postern_services').select('hash_key').where('service', '=', service);
    if (!(await isCurrent(this.urgent, this.#engine))) {
      const migrator = this.#connection(MIGRATION);
      await migrate(migrator, this.#engine).finally(() => migrator.destroy());
    }
    const found = await own.executeTakeFirst();
    if (!found) {
      await this.write((tx) =>
        tx
          .insertInto('postern_services')
          .values({ service, revision: 0, hash_key: randomBytes(32).toString('hex') })
          .onConflict((conflict) => conflict.doNothing())
          .execute(),
      );
    }
    this.#hashKey = (found ?? (await own.executeTakeFirstOrThrow())).hash_key;
  }

  get hashKey(): string {
    return this.#hashKey;
  }

  /** Stands for a subject without showing it, and differs from one service and database to the next. */
  keyedHash(text: string): string {
    return keyedHash(this.#hashKey, text);
  }

  write<T>(work: (tx: Tx) => Promise<T>): Promise<T> {
    return this.bulk.transaction().execute(work);
  }

  /**
   * A write that replicas must learn of. Taking the revision locks the service's row until the commit, so
   * revisions become visible in order: whoever has seen one has seen all before it, whatever the clocks say.
   */
  change<T>(work: (tx: Tx, revision: number) => Promise<T>): Promise<T> {
    return this.write(async (tx) => {
      const { revision } = await takeRevisions(tx)
        .where('service', '=', this.service)
        .executeTakeFirstOrThrow();
      return work(tx, revision);
    });
  }

  /** A change of every service. One that is being added waits, and so sees all of the change or none. */
  changeAll<T>(work: (tx: Tx, revisions: readonly ServiceRevision[]) => Promise<T>): Promise<T> {
    return this.write(async (tx) => {
      if (this.#engine.lockServices) await sql.raw(this.#engine.lockServices).execute(tx);
      return work(tx, await takeRevisions(tx).execute());
    });
  }

  async head(): Promise<Head> {
    const { needs, hash_key, ...head } = await this.urgent
      .selectFrom('postern_services')
      .select((query) => [
        'revision',
        'history',
        'hash_key',
        query
          .selectFrom('postern_migrations')
          .select(({ fn }) => fn.max('needs_version').as('needs'))
          .as('needs'),
      ])
      .where('service', '=', this.service)
      .executeTakeFirstOrThrow();
    checkCompatible(needs ?? 0);
    // After a restore that lost the service's row, another replica has made it anew.
    this.#hashKey = hash_key;
    return head;
  }

  async close(): Promise<void> {
    if (!this.#ownsConnections) return;
    await Promise.all([this.urgent.destroy(), this.bulk.destroy()]);
    await this.#engine.close();
  }

  #connection(times: typeof URGENT, primaryOnly = false): Kysely<Tables> {
    const driver = new SerialDriver(this.#engine, { ...this.#options, ...times, primaryOnly });
    return new Kysely({ dialect: { ...this.#engine, createDriver: () => driver } });
  }
}
