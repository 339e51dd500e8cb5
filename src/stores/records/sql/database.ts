import { createHmac, randomBytes } from 'node:crypto';
import { Kysely, type Transaction } from 'kysely';
import type { Engine } from './engine.js';
import { checkCompatible, migrate } from './migrate.js';
import { SerialDriver, type SerialDriverOptions } from './serial-driver.js';
import type { Tables } from './tables.js';

const URGENT_TIMEOUT_MS = 3000;
const BULK_TIMEOUT_MS = 15_000;

export type Tx = Transaction<Tables>;

/** One service's part of a database, over two connections. */
export class Database {
  readonly service: string;
  /** Only for the reads that decisions depend on, so that no slow write or search can delay a revocation. */
  readonly urgent: Kysely<Tables>;
  readonly bulk: Kysely<Tables>;
  readonly #engine: Engine;
  readonly #ownsConnections: boolean;
  #hashKey = '';

  /** Given another Database in place of options, it uses that one's connections. */
  constructor(engine: Engine, service: string, options: Omit<SerialDriverOptions, 'timeoutMs'> | Database) {
    this.service = service;
    this.#engine = engine;
    this.#ownsConnections = !(options instanceof Database);
    if (options instanceof Database) {
      this.urgent = options.urgent;
      this.bulk = options.bulk;
      return;
    }
    const lane = (timeoutMs: number): Kysely<Tables> =>
      new Kysely({
        dialect: { ...engine, createDriver: () => new SerialDriver(engine, { ...options, timeoutMs }) },
      });
    this.urgent = lane(URGENT_TIMEOUT_MS);
    this.bulk = lane(BULK_TIMEOUT_MS);
  }

  /** Another service's part, over the same connections. */
  forService(service: string): Database {
    return new Database(this.#engine, service, this);
  }

  /** Makes the tables and the service's row, where they are missing. */
  async prepare(): Promise<void> {
    const { service } = this;
    const own = this.urgent.selectFrom('postern_services').select('hash_key').where('service', '=', service);
    await migrate(this.urgent, this.#engine, this.bulk);
    if (!(await own.executeTakeFirst())) {
      await this.write((tx) =>
        tx
          .insertInto('postern_services')
          .values({ service, revision: 0, hash_key: randomBytes(32).toString('hex') })
          .onConflict((conflict) => conflict.doNothing())
          .execute(),
      );
    }
    this.#hashKey = (await own.executeTakeFirstOrThrow()).hash_key;
  }

  /** Stands for a subject without showing it, and differs from one service and database to the next. */
  keyedHash(text: string): string {
    return createHmac('sha256', this.#hashKey).update(text).digest('hex').slice(0, 32);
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
      const { revision } = await tx
        .updateTable('postern_services')
        .set((row) => ({ revision: row('revision', '+', 1) }))
        .where('service', '=', this.service)
        .returning('revision')
        .executeTakeFirstOrThrow();
      return work(tx, revision);
    });
  }

  /** The revision of the latest change. */
  async revision(): Promise<number> {
    const { revision, needs } = await this.urgent
      .selectFrom('postern_services')
      .select((query) => [
        'revision',
        query
          .selectFrom('postern_migrations')
          .select(({ fn }) => fn.max('needs_version').as('needs'))
          .as('needs'),
      ])
      .where('service', '=', this.service)
      .executeTakeFirstOrThrow();
    checkCompatible(needs ?? 0);
    return revision;
  }

  async close(): Promise<void> {
    if (!this.#ownsConnections) return;
    await Promise.all([this.urgent.destroy(), this.bulk.destroy()]);
    await this.#engine.close();
  }
}
