import { sql } from 'kysely';
import type { ApiKey } from '../api-key.js';
import type { NewEvent } from '../event.js';
import { type Page, type PageRequest, pageOf } from '../paging.js';
import type { Database } from './database.js';
import { insertEvents } from './event-rows.js';
import { matching, paged } from './keyset.js';
import type { KeyRow } from './tables.js';

export interface StoredKey extends ApiKey {
  readonly authenticator: string;
  readonly lastUsed?: number | undefined;
}

export interface FoundKey extends StoredKey {
  /** Of its latest change. */
  readonly revision: number;
}

export interface KeyChange {
  readonly revision: number;
  readonly hash: string;
}

/** The keys to add or replace, and the event that says so. */
export interface KeyEdit {
  readonly keys: readonly ApiKey[];
  readonly event: NewEvent;
}

function keyOf(row: KeyRow & { last_used?: number | null }): StoredKey {
  return {
    id: row.id,
    hash: row.hash,
    authenticator: row.authenticator,
    subject: row.subject,
    name: row.name ?? undefined,
    roles: JSON.parse(row.roles),
    scopes: JSON.parse(row.scopes),
    claims: JSON.parse(row.claims),
    rateLimit: row.rate_limit ?? undefined,
    created: row.time,
    expires: row.expires ?? undefined,
    active: row.active === 1,
    replacedBy: row.replaced_by ?? undefined,
    lastUsed: row.last_used ?? undefined,
  };
}

function rowOf(key: ApiKey): Omit<KeyRow, 'service' | 'authenticator' | 'revision'> {
  return {
    id: key.id,
    time: key.created ?? 0,
    hash: key.hash,
    subject: key.subject,
    name: key.name ?? null,
    roles: JSON.stringify(key.roles),
    scopes: JSON.stringify(key.scopes),
    claims: JSON.stringify(key.claims),
    rate_limit: key.rateLimit ?? null,
    expires: key.expires ?? null,
    active: key.active ? 1 : 0,
    replaced_by: key.replacedBy ?? null,
  };
}

export class KeyQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async byHashes(hashes: readonly string[]): Promise<FoundKey[]> {
    const { urgent, service } = this.#database;
    const keys = urgent.selectFrom('postern_keys').selectAll().where('service', '=', service);
    const rows = await keys.where('hash', 'in', hashes).execute();
    return rows.map((row) => ({ ...keyOf(row), revision: row.revision }));
  }

  /** Keys made or changed since `after`, in order. */
  changes(after: KeyChange, limit: number): Promise<KeyChange[]> {
    return this.#database.urgent
      .selectFrom('postern_keys')
      .select(['revision', 'hash'])
      .where('service', '=', this.#database.service)
      .where(sql<boolean>`(revision, hash) > (${after.revision}, ${after.hash})`)
      .orderBy('revision')
      .orderBy('hash')
      .limit(limit)
      .execute();
  }

  async list(
    filter: {
      readonly authenticator: string;
      readonly subject?: string | undefined;
      readonly id?: string | undefined;
    },
    request: PageRequest,
  ): Promise<Page<StoredKey>> {
    const { bulk, service } = this.#database;
    const keys = bulk
      .selectFrom('postern_keys')
      .selectAll()
      .select((query) =>
        query
          .selectFrom('postern_key_uses as used')
          .select('last_used')
          .whereRef('used.service', '=', 'postern_keys.service')
          .whereRef('used.id', '=', 'postern_keys.id')
          .as('last_used'),
      )
      .where(matching({ service, ...filter }));
    return pageOf(await paged(keys, request).execute(), request, keyOf);
  }

  /** `edit` gets the key with this id, if any, and no other change comes between. Its hash and subject never change. */
  edit(
    authenticator: string,
    id: string,
    edit: (key: ApiKey | undefined) => KeyEdit | undefined,
  ): Promise<void> {
    const { service } = this.#database;
    return this.#database.change(async (tx, revision) => {
      const own = tx.selectFrom('postern_keys').selectAll().where(matching({ service, id, authenticator }));
      const row = await own.executeTakeFirst();
      const edited = edit(row && keyOf(row));
      if (!edited) return;
      await tx
        .insertInto('postern_keys')
        .values(edited.keys.map((key) => ({ ...rowOf(key), service, authenticator, revision })))
        .onConflict((conflict) =>
          conflict.columns(['service', 'id']).doUpdateSet(({ ref }) => ({
            revision,
            name: ref('excluded.name'),
            roles: ref('excluded.roles'),
            scopes: ref('excluded.scopes'),
            claims: ref('excluded.claims'),
            rate_limit: ref('excluded.rate_limit'),
            expires: ref('excluded.expires'),
            active: ref('excluded.active'),
            replaced_by: ref('excluded.replaced_by'),
          })),
        )
        .execute();
      await insertEvents(this.#database, tx, [edited.event]);
    });
  }

  async noteUses(uses: readonly (readonly [id: string, time: number])[]): Promise<void> {
    const { service } = this.#database;
    // In one order on every replica, or two of them could deadlock.
    const rows = uses.toSorted(([a], [b]) => (a < b ? -1 : 1));
    await this.#database.write((tx) =>
      tx
        .insertInto('postern_key_uses')
        .values(rows.map(([id, time]) => ({ service, id, last_used: time })))
        .onConflict((conflict) =>
          conflict
            .columns(['service', 'id'])
            .doUpdateSet(({ ref }) => ({ last_used: ref('excluded.last_used') }))
            .whereRef('postern_key_uses.last_used', '<', 'excluded.last_used'),
        )
        .execute(),
    );
  }
}
