import fc from 'fast-check';
import { sql } from 'kysely';
import type pg from 'pg';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { generateKey, hashOf } from '../../../src/stores/api-keys/api-key.js';
import { Poller } from '../../../src/stores/records/poller.js';
import { migrate } from '../../../src/stores/records/sql/migrate.js';
import { MIGRATIONS } from '../../../src/stores/records/sql/migrations.js';
import { postgresEngine } from '../../../src/stores/records/sql/postgres.js';
import { cleanUp, onCleanup, pendingCleanups } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { connectPostgres, type Postgres, queryPostgres, startPostgres } from '../../support/postgres.js';
import { runs } from '../../support/property.js';
import { cableTo } from './cable.js';
import { release } from './release.js';
import { OPERATOR, replica, START } from './replica.js';

let postgres: Postgres;
let url: string;
beforeAll(async () => {
  postgres = await startPostgres();
  url = await postgres.newDatabase();
});

/** What a backup or a standby holds of one service. The function that it gives puts that back. */
async function backUp(client: pg.Client, name: string): Promise<() => Promise<unknown>> {
  let restore = '';
  for (const table of ['postern_services', 'postern_keys', 'postern_revocations']) {
    const { rows } = await client.query(
      `select json_agg(t)::text copy from ${table} t where service = '${name}'`,
    );
    restore += `delete from ${table} where service = '${name}';
      insert into ${table} select * from json_populate_recordset(null::${table}, '${rows[0].copy ?? '[]'}');`;
  }
  return () => client.query(restore);
}

const which = fc.nat(1);
const step = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({ action: fc.constantFrom('revoke token', 'revoke key', 'create key'), which }),
  },
  { weight: 3, arbitrary: fc.record({ action: fc.constant('poll'), which }) },
  { weight: 2, arbitrary: fc.record({ action: fc.constantFrom('fail over', 'restore'), which: fc.nat(3) }) },
  { weight: 2, arbitrary: fc.record({ action: fc.constantFrom('cut', 'mend', 'use keys'), which }) },
);

it('property: through failovers, restores and cuts, a replica that has polled knows all that the primary holds', async () => {
  const cables = [await cableTo(url), await cableTo(url)];
  const client = await connectPostgres(url);
  let services = 0;

  async function play(steps: { action: string; which: number }[]) {
    const name = `service${++services}`;
    for (const cable of cables) cable.state = 'up';
    const [operator, old] = [await replica({ url, name }), await release(url, name)];
    const replicas = await Promise.all(cables.map((cable) => replica({ url: cable.url, name })));
    await operator.queries();
    const everMade: { id: string; key: string }[] = [];
    let held = { tokens: [] as string[], keys: {} as Record<string, 'acme' | 'revoked'> };
    const past = [{ held, restore: await backUp(client, name) }];
    let tokens = 0;

    /** `byRelease` changes it as the release does, which knows nothing of stamps. */
    async function change(action: string, byRelease: boolean) {
      held = structuredClone(held);
      const active = everMade.find(({ id }) => held.keys[id] === 'acme');
      if (action === 'revoke token') {
        const tokenId = `t${++tokens}`;
        await (byRelease ? old.revoke('token', tokenId, START) : operator.revoke({ tokenId }));
        held.tokens.push(tokenId);
      } else if (action === 'revoke key' && active) {
        const { id, key } = active;
        await (byRelease ? old.putKey(id, hashOf(key), 'acme', false) : operator.keys.revoke(id, OPERATOR));
        held.keys[id] = 'revoked';
      } else {
        const { id, key } = byRelease
          ? generateKey()
          : await operator.keys.create({ subject: 'acme' }, OPERATOR);
        if (byRelease) await old.putKey(id, hashOf(key), 'acme', true);
        everMade.push({ id, key });
        held.keys[id] = 'acme';
      }
      past.push({ held, restore: await backUp(client, name) });
    }
    const outcomes = (which: number) => Promise.all(everMade.map(({ key }) => replicas[which].outcome(key)));
    async function poll(which: number) {
      await replicas[which].sync();
      if (cables[which].state === 'down') return;
      // A connection that was cut a moment ago fails one poll.
      if (replicas[which].records.feed.failure) await replicas[which].sync();
      expect(held.tokens.filter((tokenId) => replicas[which].check({ tokenId }) !== 'revoked')).toEqual([]);
      expect(await outcomes(which)).toEqual(everMade.map(({ id }) => held.keys[id] ?? 'invalid_api_key'));
    }

    for (const { action, which } of steps) {
      if (action === 'poll') await poll(which);
      else if (action === 'use keys') await outcomes(which);
      else if (action === 'cut') cables[which].cut();
      else if (action === 'mend') cables[which].state = 'up';
      else if (action === 'fail over' || action === 'restore') {
        past.splice(Math.max(1, past.length - which));
        const last = past[past.length - 1];
        await last.restore();
        held = last.held;
        // A restore, or a failover behind a pooler, leaves connections open.
        if (action === 'fail over') for (const cable of cables) cable.cut(cable.state);
      } else await change(action, which === 1);
    }
    for (const cable of cables) cable.state = 'up';
    await Promise.all([0, 1].map(poll));
  }

  const property = fc.asyncProperty(fc.array(step, { minLength: 40, maxLength: 40 }), async (steps) => {
    const kept = pendingCleanups();
    await play(steps).finally(() => cleanUp(kept));
  });
  await fc.assert(property, { ...runs(8), endOnFailure: true });
});

it('does not keep a key as it was in a change that no poll saw, and a failover lost', async () => {
  const [here, there] = [await replica({ url }), await replica({ url })];
  const { id, key } = await here.keys.create({ subject: 'acme' }, OPERATOR);
  await there.sync();
  const restore = await backUp(await connectPostgres(url), 'shop');
  await here.keys.revoke(id, OPERATOR);
  expect(await there.outcome(key)).toBe('revoked');
  await restore();
  await there.sync();
  expect(await there.outcome(key)).toBe('acme');
});

describe('a server that takes no writes', () => {
  it('counts as down for a replica, which leaves it, but serves a command', async () => {
    const own = await postgres.newDatabase();
    const cable = await cableTo(own);
    const admin = await connectPostgres(own);
    const readOnly = (value: string) =>
      admin.query(
        `alter database ${new URL(own).pathname.slice(1)} set default_transaction_read_only = ${value}`,
      );
    const one = await replica({ url: cable.url, maxStale: '1m' });
    const { key } = await one.keys.create({ subject: 'acme' }, OPERATOR);
    await one.sync();
    await readOnly('on');
    cable.cut('up');
    one.time.now += 1;
    await eventually(async () =>
      expect(await one.verify(key)).toMatchObject({ reason: expect.stringMatching(/standby or read-only/) }),
    );
    one.time.now += 60_000;
    await one.sync();
    expect(one.check({})).toBe('unavailable');
    expect((await (await replica({ url: own, serving: false })).keys.list()).items).toHaveLength(1);
    await readOnly('off');
    await one.sync();
    expect([one.check({}), await one.outcome(key)]).toEqual([undefined, 'acme']);
  });
});

describe('a connection', () => {
  it('is renewed after a minute, in case the name has moved', async () => {
    const { database } = await (await replica({ url })).queries();
    const backend = async () => (await sql`select pg_backend_pid()`.execute(database.urgent)).rows;
    const first = await backend();
    expect(await backend()).toEqual(first);
    const later = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 61_000);
    onCleanup(() => later.mockRestore());
    expect(await backend()).not.toEqual(first);
  });

  it('has the server end a read that waits too long, so that no backend stays behind', async () => {
    const link = await postgresEngine(url).connect({ timeoutMs: 550, primaryOnly: true });
    onCleanup(() => link.close());
    await expect(link.read('select pg_sleep(60)', [])).rejects.toThrow(/canceling statement/);
  });

  it('that is refused is tried again ever less often', async () => {
    const one = await replica({ url });
    const attempts: number[] = [];
    vi.useFakeTimers();
    onCleanup(() => vi.useRealTimers());
    one.records.store.queries = () => Promise.reject(new Error(`${attempts.push(Date.now())}`));
    await new Poller(one.records.feed, undefined, Date.now).start();
    await vi.advanceTimersByTimeAsync(60_000);
    const pauses = attempts.slice(6).map((time, index) => time - attempts[index + 5]);
    expect(Math.min(...pauses)).toBeGreaterThanOrEqual(2499);
    expect(Math.max(...pauses)).toBeLessThanOrEqual(5000);
    expect(new Set(pauses).size).toBeGreaterThan(1);
  });
});

it('gives a migration no time limit, but lets it wait only briefly for a table', async () => {
  const own = await postgres.newDatabase();
  const { database } = await (await replica({ url: own })).queries();
  const statements = [
    `create table seen as select current_setting('statement_timeout') run, current_setting('lock_timeout') wait`,
  ];
  await migrate(database.bulk, postgresEngine(own), [...MIGRATIONS, { needsVersion: 1, statements }]);
  expect(await queryPostgres(own, 'select * from seen')).toEqual([{ run: '0', wait: '1s' }]);
});
