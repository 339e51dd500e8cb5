import { ConflictError } from '../errors.js';
import type { NewEvent } from '../event.js';
import { type Page, type PageRequest, pageOf } from '../paging.js';
import { MAX_REVOCATIONS, type Revocation } from '../revocation-list.js';
import type { Database } from './database.js';
import { insertEvents } from './event-rows.js';
import { matching, paged } from './keyset.js';
import type { RevocationRow } from './tables.js';

/** Replicas' clocks differ, so an expired revocation is deleted only well after its end. */
const KEEP_EXPIRED_MS = 86_400_000;

export interface RevocationFilter {
  readonly kind?: Revocation['kind'] | undefined;
  readonly value?: string | undefined;
  readonly authenticator?: string | undefined;
}

function revocationOf(row: RevocationRow): Revocation {
  return {
    id: row.id,
    time: row.time,
    kind: row.kind,
    value: row.value,
    authenticator: row.authenticator ?? undefined,
    expires: row.expires ?? undefined,
    reason: row.reason ?? undefined,
    actor: row.actor ?? undefined,
  };
}

export class RevocationQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** A subject's stored keys are revoked with it, in the same transaction, which needs no clock. */
  add(revocation: Revocation, event: NewEvent): Promise<void> {
    const { service } = this.#database;
    const { kind, value, authenticator, time } = revocation;
    return this.#database.change(async (tx, revision) => {
      await tx
        .deleteFrom('postern_revocations')
        .where('service', '=', service)
        .where('expires', '<', time - KEEP_EXPIRED_MS)
        .execute();
      const { count } = await tx
        .selectFrom('postern_revocations')
        .select(({ fn }) => fn.countAll<number>().as('count'))
        .where('service', '=', service)
        .executeTakeFirstOrThrow();
      if (count >= MAX_REVOCATIONS) {
        throw new ConflictError(
          `${service} has ${MAX_REVOCATIONS} revocations, the most that replicas hold; delete those of tokens that have expired from postern_revocations`,
        );
      }
      await tx
        .insertInto('postern_revocations')
        .values({ ...revocation, service, revision })
        .execute();
      if (kind === 'subject') {
        await tx
          .updateTable('postern_keys')
          .set({ active: 0, revision })
          .where(matching({ service, subject: value, authenticator }))
          .where('active', '=', 1)
          .execute();
      }
      await insertEvents(this.#database, tx, [event]);
    });
  }

  /** Those added since the revision `after`, in order. Each has a revision of its own. */
  async changes(after: number, limit: number): Promise<(Revocation & { readonly revision: number })[]> {
    const rows = await this.#database.urgent
      .selectFrom('postern_revocations')
      .selectAll()
      .where('service', '=', this.#database.service)
      .where('revision', '>', after)
      .orderBy('revision')
      .limit(limit)
      .execute();
    return rows.map((row) => ({ ...revocationOf(row), revision: row.revision }));
  }

  async list(filter: RevocationFilter, request: PageRequest): Promise<Page<Revocation>> {
    const { bulk, service } = this.#database;
    const { kind, value, authenticator } = filter;
    const revocations = bulk
      .selectFrom('postern_revocations')
      .selectAll()
      .where(matching({ service, kind, value, authenticator }));
    return pageOf(await paged(revocations, request).execute(), request, revocationOf);
  }
}
