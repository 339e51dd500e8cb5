// What many replicas ask of one PostgreSQL: `npx tsx bench/replicas.ts [--services 40] [--replicas 25] [--pgbouncer]`.
// Each replica is a whole configuration in this process, with its own connections and timers, but no gRPC.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import type { Configuration } from '../src/compile/load.js';
import { decide } from '../src/core/decide.js';
import { requestFromUrl } from '../src/core/request-from-url.js';
import { revoke } from '../src/stores/records/revoke.js';
import { cleanUp } from '../test/support/cleanup.js';
import { startPgBouncer } from '../test/support/pgbouncer.js';
import { connectPostgres, postgresUrl, startPostgres } from '../test/support/postgres.js';
import { startRedis } from '../test/support/redis.js';
import { ask } from '../test/support/redis-topologies.js';
import { printTable } from './lib/figures.js';
import { load } from './lib/stores.js';

const PHASE_MS = 6000;
/** Until the connections that were opened for a start, a sweep or counts have closed. */
const SETTLE_MS = 9000;
/** A replica holds a connection for 2 s after its start, and the server has only 100. */
const STARTS_PER_SECOND = 20;

const { values } = parseArgs({
  options: {
    services: { type: 'string', default: '40' },
    replicas: { type: 'string', default: '25' },
    pgbouncer: { type: 'boolean' },
  },
});
const [services, each] = [Number(values.services), Number(values.replicas)];

try {
  const [postgres, redis] = [await startPostgres({ durable: true }), await startRedis()];
  const pooler =
    values.pgbouncer &&
    (await startPgBouncer(postgres, { poolSize: 20, maxClients: 2 * services * each + 10 }));
  const url = await (pooler || postgres).newDatabase();
  const database = new URL(url).pathname.slice(1);
  // From another database, so that it does not count itself.
  const observer = await connectPostgres(postgresUrl(postgres.port, 'postgres'));
  async function sample(): Promise<{ connections: number; transactions: number }> {
    const sql = `select numbackends connections, (xact_commit + xact_rollback)::int transactions
      from pg_stat_database where datname = $1`;
    return (await observer.query(sql, [database])).rows[0];
  }

  const replicas: Configuration[] = [];
  const began = performance.now();
  for (let index = 0; index < services * each; index++) {
    await sleep(Math.max(0, began + (1000 * index) / STARTS_PER_SECOND - performance.now()));
    // One process does the work of all, so a reply can wait longer than in a sidecar.
    const counters = { url: redis.url, timeout: '1s' };
    const replica = await load({ name: `service-${index % services}`, records: { url }, counters });
    void replica.start();
    replicas.push(replica);
  }
  console.error(`Started in ${Math.round((performance.now() - began) / 1000)} s`);
  await sleep(SETTLE_MS);
  assert.deepEqual(
    replicas.flatMap(({ records }) => records?.staleness() ?? []),
    [],
  );

  const refuses = ({ records }: Configuration, tokenId: string): boolean =>
    records?.revocations.check({ authenticator: 'users', subject: 'u', tokenId, issuedAt: 0 })?.code ===
    'revoked';

  /** From a process that is no replica, as the command would. Says how long it took to reach them. */
  async function revokeEverywhere(tokenId: string, event?: () => Promise<unknown>): Promise<string> {
    const { records, audit, clock, close } = await load({ name: 'service-0', records: { url } });
    const parts = { records: records ?? assert.fail(), trail: audit, clock, authenticators: new Map() };
    await revoke({ tokenId, allServices: true }, {}, parts);
    const start = performance.now();
    await Promise.all([event?.(), close()]);
    let waiting = replicas;
    while (waiting.length > 0 && performance.now() - start < PHASE_MS) {
      await sleep(10);
      waiting = waiting.filter((replica) => !refuses(replica, tokenId));
    }
    const seconds = ((performance.now() - start) / 1000).toFixed(2);
    return waiting.length > 0 ? `${waiting.length} replicas lack it after ${seconds} s` : `${seconds} s`;
  }

  const rows: Record<string, string | number>[] = [];
  async function measure(state: string, work: () => Promise<string> | string): Promise<void> {
    const [start, before] = [performance.now(), await sample()];
    const working = work();
    let last = before;
    let most = 0;
    while (performance.now() - start < PHASE_MS) {
      await sleep(100);
      last = await sample();
      most = Math.max(most, last.connections);
    }
    const perSecond = (1000 * (last.transactions - before.transactions)) / (performance.now() - start);
    rows.push({
      State: state,
      'Most connections': most,
      'Transactions a second': Math.round(perSecond),
      'Until all refuse': await working,
    });
    console.error(Object.values(rows[rows.length - 1]).join('; '));
  }

  await measure('At rest', () => '');
  await measure('A revocation in all services', () => revokeEverywhere('first'));
  await measure('Allowed requests on every replica', async () => {
    for (let second = 0; second < PHASE_MS / 1000; second++, await sleep(1000)) {
      for (const replica of replicas)
        replica.audit.observe?.(await decide(replica, requestFromUrl('http://shop/')), undefined);
    }
    return '';
  });
  await sleep(SETTLE_MS);
  await measure('A revocation, and Redis emptied', () =>
    revokeEverywhere('second', () => ask(redis.port, ['flushall'])),
  );
  await sleep(SETTLE_MS);
  await measure('A revocation, and Redis down', () => revokeEverywhere('third', () => redis.kill()));
  console.log(`${replicas.length} replicas of ${services} services${pooler ? ', behind PgBouncer' : ''}\n`);
  printTable(rows);
} finally {
  await cleanUp();
}
