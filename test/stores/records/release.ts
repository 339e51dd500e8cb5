// postern 0.1.0 as a database sees it. The statements are those that it sends, so they must never change.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import { CompiledQuery } from 'kysely';
import { parseLocation } from '../../../src/stores/records/location.js';
import type { Tx } from '../../../src/stores/records/sql/database.js';
import { queriesFor } from '../../../src/stores/records/sql/index.js';
import { MIGRATIONS } from '../../../src/stores/records/sql/migrations.js';
import { onCleanup } from '../../support/cleanup.js';

const SQL = {
  addService:
    'insert into "postern_services" ("service", "revision", "hash_key") values ($1, $2, $3) on conflict do nothing',
  takeRevision:
    'update "postern_services" set "revision" = "revision" + $1 where "service" = $2 returning "revision"',
  addRevocation:
    'insert into "postern_revocations" ("id", "time", "kind", "value", "actor", "service", "revision") values ($1, $2, $3, $4, $5, $6, $7)',
  revokeKeys:
    'update "postern_keys" set "active" = $1, "revision" = $2 where "service" = $3 and "subject" = $4 and "active" = $5',
  putKey:
    'insert into "postern_keys" ("id", "time", "hash", "subject", "name", "roles", "scopes", "claims", "rate_limit", "expires", "active", "replaced_by", "service", "authenticator", "revision") values ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15) on conflict ("service", "id") do update set "revision" = $16, "expires" = "excluded"."expires", "active" = "excluded"."active", "replaced_by" = "excluded"."replaced_by"',
  addCount:
    'insert into "postern_event_counts" ("service", "span", "time", "type", "code", "count") values ($1, $2, $3, $4, $5, $6) on conflict ("service", "span", "time", "type", "code") do update set "count" = postern_event_counts.count + excluded.count',
  poll: 'select "revision", (select max("needs_version") as "needs" from "postern_migrations") as "needs" from "postern_services" where "service" = $1',
  revocationsSince:
    'select * from "postern_revocations" where "service" = $1 and "revision" > $2 order by "revision" limit $3',
  findKey: 'select * from "postern_keys" where "service" = $1 and "hash" in ($2)',
};
/** Smaller than its own, so that a test sees two revocations that share a revision. */
const PAGE = 1;

export async function release(url: string, service = 'shop') {
  const location = parseLocation(url) ?? assert.fail();
  const { database } = await queriesFor(location, service, { serving: true, onError() {} });
  onCleanup(() => database.close());
  async function send(db: Pick<Tx, 'executeQuery'>, sql: string, ...parameters: unknown[]) {
    const text = location.kind === 'sqlite' ? sql.replace(/\$\d+/g, '?') : sql;
    return (await db.executeQuery<Record<string, unknown>>(CompiledQuery.raw(text, parameters))).rows;
  }
  const change = (work: (tx: Tx, revision: unknown) => Promise<unknown>) =>
    database.write(async (tx) => work(tx, (await send(tx, SQL.takeRevision, 1, service))[0].revision));
  const revoked: unknown[] = [];
  let seen = 0;

  return {
    createSchema: () =>
      database.write(async (tx) => {
        await send(
          tx,
          'create table postern_migrations (version integer primary key, needs_version integer not null)',
        );
        for (const statement of MIGRATIONS[0].statements) await send(tx, statement);
        await send(tx, 'insert into postern_migrations values (1, 1)');
      }),
    start: () =>
      database.write((tx) => send(tx, SQL.addService, service, 0, randomBytes(32).toString('hex'))),
    revoke: (kind: 'token' | 'subject', value: string, time: number) =>
      change(async (tx, revision) => {
        await send(tx, SQL.addRevocation, randomUUID(), time, kind, value, 'olga', service, revision);
        if (kind === 'subject') await send(tx, SQL.revokeKeys, 0, revision, service, value, 1);
      }),
    putKey: (id: string, hash: string, subject: string, active: boolean) =>
      change((tx, revision) => {
        const row = [id, 0, hash, subject, null, '[]', '[]', '{}', null, null, Number(active), null];
        return send(tx, SQL.putKey, ...row, service, 'partners', revision, revision);
      }),
    count: (span: number, time: number, type: string, count: number) =>
      database.write((tx) => send(tx, SQL.addCount, service, span, time, type, '', count)),
    isActive: async (hash: string) =>
      (await send(database.urgent, SQL.findKey, service, hash))[0]?.active === 1,
    /** Polls once, and gives the values of all the revocations that it has taken in. */
    async poll() {
      const [{ revision, needs }] = await send(database.urgent, SQL.poll, service);
      assert.equal(needs, 1, 'the release takes this database for down');
      for (let after: unknown = revision === seen ? undefined : seen; after !== undefined; ) {
        const page = await send(database.urgent, SQL.revocationsSince, service, after, PAGE);
        revoked.push(...page.map(({ value }) => value));
        after = page[PAGE - 1]?.revision;
      }
      seen = Number(revision);
      return revoked;
    },
  };
}
