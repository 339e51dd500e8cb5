import { hash } from 'node:crypto';
import { keyedHash } from '../keyed-hash.js';
import type { Database } from './database.js';
import { matching } from './keyset.js';

/** What a replica stores about its configuration, for the console. Both parts are JSON. */
export interface StoredDescription {
  readonly summary: string;
  readonly routes: string;
}

export interface ListedService {
  readonly service: string;
  readonly hashKey: string;
  /** Null until a replica has stored a description. */
  readonly summary: string | null;
}

export class ServiceQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** Every service in the database, or those of `names`. */
  async list(names?: readonly string[]): Promise<ListedService[]> {
    if (names?.length === 0) return [];
    const all = this.#database.bulk
      .selectFrom('postern_services')
      .leftJoin('postern_descriptions', 'postern_descriptions.service', 'postern_services.service')
      .select(['postern_services.service', 'hash_key as hashKey', 'summary'])
      .orderBy('postern_services.service');
    return (names ? all.where('postern_services.service', 'in', names) : all).execute();
  }

  /** Whether an event or a stored key of any service has this unmasked subject. */
  async anyHasSubject(subject: string): Promise<boolean> {
    const { bulk } = this.#database;
    for (const { service, hash_key: key } of await bulk
      .selectFrom('postern_services')
      .selectAll()
      .execute()) {
      const events = bulk
        .selectFrom('postern_events')
        .select('id')
        .where(matching({ service, subject_hash: keyedHash(key, subject) }));
      const keys = bulk.selectFrom('postern_keys').select('id').where(matching({ service, subject }));
      if (await events.unionAll(keys).limit(1).executeTakeFirst()) return true;
    }
    return false;
  }

  /** Of many replicas with one configuration, only the first sends it. */
  async describe({ summary, routes }: StoredDescription, time: number): Promise<void> {
    const { bulk, service } = this.#database;
    const digest = hash('sha256', summary + routes);
    const stored = bulk.selectFrom('postern_descriptions').select('digest').where('service', '=', service);
    if ((await stored.executeTakeFirst())?.digest === digest) return;
    const row = { time, digest, summary, routes };
    await this.#database.write((tx) =>
      tx
        .insertInto('postern_descriptions')
        .values({ service, ...row })
        .onConflict((conflict) => conflict.column('service').doUpdateSet(row))
        .execute(),
    );
  }

  async routes(): Promise<string | undefined> {
    const { bulk, service } = this.#database;
    const stored = bulk.selectFrom('postern_descriptions').select('routes').where('service', '=', service);
    return (await stored.executeTakeFirst())?.routes;
  }

  /** The authenticators that have stored keys. */
  async keyAuthenticators(): Promise<string[]> {
    const { bulk, service } = this.#database;
    const keys = bulk.selectFrom('postern_keys').select('authenticator').where('service', '=', service);
    return (await keys.distinct().execute()).map(({ authenticator }) => authenticator);
  }
}
