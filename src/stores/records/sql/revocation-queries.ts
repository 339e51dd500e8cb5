import { sql } from 'kysely';
import { ConflictError } from '../errors.js';
import type { NewEvent } from '../event.js';
import { type HashedSubject, keyedHash } from '../keyed-hash.js';
import { type Page, type PageRequest, pageOf } from '../paging.js';
import { MAX_REVOCATIONS, type Revocation, type RevocationRule } from '../revocation-list.js';
import type { Database, ServiceRevision, Tx } from './database.js';
import { insertEvents } from './event-rows.js';
import { matching, paged } from './keyset.js';
import type { RevocationRow } from './tables.js';

/** Replicas' clocks differ, so an expired revocation is deleted only well after its end. */
const KEEP_EXPIRED_MS = 86_400_000;
const SUBJECTS_PER_QUERY = 2000;
/** No service can have this name. A trigger copies its revocations to each new one. */
const FUTURE_SERVICES = '*';

export interface RevocationFilter {
  readonly kind?: Revocation['kind'] | undefined;
  readonly value?: string | undefined;
  readonly authenticator?: string | undefined;
}

export interface RevocationChange extends RevocationRule {
  readonly revision: number;
}

/** What a revocation stops. */
function termsOf(row: RevocationRow): Omit<RevocationRule, 'hashed'> {
  return {
    time: row.time,
    kind: row.kind,
    value: row.value,
    authenticator: row.authenticator ?? undefined,
    issuer: row.issuer ?? undefined,
    expires: row.expires ?? undefined,
  };
}

function revocationOf(row: RevocationRow): Revocation {
  return {
    id: row.id,
    ...termsOf(row),
    masked: row.subject_hash !== null,
    allServices: row.all_services === 1,
    reason: row.reason ?? undefined,
    actor: row.actor ?? undefined,
  };
}

function changeOf(row: RevocationRow): RevocationChange {
  const { revision, hash_key: key, subject_hash: hash } = row;
  return { ...termsOf(row), revision, hashed: key && hash ? { key, hash } : undefined };
}

async function checkRoom(tx: Tx, service: string): Promise<void> {
  const { count } = await tx
    .selectFrom('postern_revocations')
    .select(({ fn }) => fn.countAll<number>().as('count'))
    .where('service', '=', service)
    .executeTakeFirstOrThrow();
  if (count < MAX_REVOCATIONS) return;
  throw new ConflictError(
    `${service} has ${MAX_REVOCATIONS} revocations, which is the maximum; delete those of tokens that have expired from postern_revocations`,
  );
}

export class RevocationQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  /** A subject's stored keys are revoked with it, in the same transaction, which needs no clock. Gives the services. */
  async add(revocation: Revocation, event: NewEvent, hashed?: HashedSubject): Promise<string[]> {
    const database = this.#database;
    const { masked: _masked, allServices, ...fields } = revocation;
    const row = {
      ...fields,
      subject_hash: hashed?.hash,
      hash_key: hashed?.key,
      all_services: Number(allServices),
    };
    const keySubject = await this.#keySubject(revocation, hashed);

    const addTo = async (tx: Tx, revisions: readonly ServiceRevision[]): Promise<string[]> => {
      const services = revisions.map(({ service }) => service);
      const owners = allServices ? [...revisions, { service: FUTURE_SERVICES, revision: 0 }] : revisions;
      await tx
        .deleteFrom('postern_revocations')
        .where(
          'service',
          'in',
          owners.map(({ service }) => service),
        )
        .where('expires', '<', row.time - KEEP_EXPIRED_MS)
        .execute();
      // Only here: one full service must not keep a revocation from the others.
      await checkRoom(tx, database.service);
      await tx
        .insertInto('postern_revocations')
        .values(owners.map((owner) => ({ ...row, ...owner })))
        .execute();
      if (keySubject !== undefined) {
        await tx
          .updateTable('postern_keys')
          .set({
            active: 0,
            revision: sql`(select revision from postern_services where service = postern_keys.service)`,
          })
          .where('service', 'in', services)
          .where(matching({ subject: keySubject, authenticator: row.authenticator }))
          .where('active', '=', 1)
          .execute();
      }
      await insertEvents(database, tx, [event]);
      return services.sort();
    };
    if (allServices) return database.changeAll(addTo);
    return database.change((tx, revision) => addTo(tx, [{ service: database.service, revision }]));
  }

  /** Those added since the revision `after`, in order. Each has a revision of its own. */
  async changes(after: number, limit: number): Promise<RevocationChange[]> {
    const rows = await this.#database.urgent
      .selectFrom('postern_revocations')
      .selectAll()
      .where('service', '=', this.#database.service)
      .where('revision', '>', after)
      .orderBy('revision')
      .limit(limit)
      .execute();
    return rows.map(changeOf);
  }

  async list(filter: RevocationFilter, request: PageRequest): Promise<Page<Revocation>> {
    const { bulk, service } = this.#database;
    const { kind, value, authenticator } = filter;
    const revocations = bulk
      .selectFrom('postern_revocations')
      .selectAll()
      .where(matching({ service, kind, authenticator }))
      .where(
        value === undefined
          ? matching({})
          : sql<boolean>`(value = ${value} or subject_hash = ${this.#database.keyedHash(value)})`,
      );
    return pageOf(await paged(revocations, request).execute(), request, revocationOf);
  }

  /** The subject whose stored keys go with a revocation. A hashed one is sought before any lock is taken. */
  async #keySubject(revocation: Revocation, hashed: HashedSubject | undefined): Promise<string | undefined> {
    if (revocation.kind === 'token' || revocation.issuer !== undefined) return undefined;
    if (!hashed) return revocation.value;
    const { bulk, service } = this.#database;
    const subjects = bulk
      .selectFrom('postern_keys')
      .select(['service', 'subject'])
      .distinct()
      .where(matching({ service: revocation.allServices ? undefined : service }))
      .orderBy('service')
      .orderBy('subject')
      .limit(SUBJECTS_PER_QUERY);
    for (
      let after: { service: string; subject: string } | undefined = { service: '', subject: '' };
      after;
    ) {
      const page: { service: string; subject: string }[] = await subjects
        .where(sql<boolean>`(service, subject) > (${after.service}, ${after.subject})`)
        .execute();
      const found = page.find(({ subject }) => keyedHash(hashed.key, subject) === hashed.hash);
      if (found) return found.subject;
      after = page[SUBJECTS_PER_QUERY - 1];
    }
    return undefined;
  }
}
