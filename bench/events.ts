// The time of one page of audit events, as their table grows: npx tsx bench/events.ts [--sizes 10000,100000]
import assert from 'node:assert/strict';
import { sql } from 'kysely';
import type { EventFilter } from '../src/stores/records/event.js';
import { cursorAt } from '../src/stores/records/paging.js';
import type { Database } from '../src/stores/records/sql/database.js';
import type { Queries } from '../src/stores/records/sql/index.js';
import { cleanUp } from '../test/support/cleanup.js';
import { databases, load, medianMs, rounded, sizesOr } from './lib/stores.js';

const EVENTS_PER_INSERT = 20_000;
const PAGE_SIZE = 50;
const FIRST_TIME = Date.now() - 86_400_000;
const SPACING_MS = 50;

/** Events `from` up to `to`, of 997 subjects at 251 addresses; one in 100 was rate-limited. */
function seed(database: Database, from: number, to: number): Promise<unknown> {
  return database.write((tx) =>
    sql
      .raw(`with recursive numbers(n) as (select ${from} union all select n + 1 from numbers where n + 1 < ${to})
        insert into postern_events (service, id, time, type, code, subject, subject_hash, authenticator,
          address, user_agent, route, details, metadata, decision_id)
        select 'shop', 'e' || n, ${FIRST_TIME} + cast(n as bigint) * ${SPACING_MS},
          case when n % 100 = 0 then 'rate_limit_exceeded' else 'authorization_failure' end,
          case when n % 100 = 0 then 'rate_limited' else 'forbidden' end,
          'user-' || (n % 997), 'hash-' || (n % 997), 'users', '192.0.2.' || (n % 251), 'curl/8.5.0',
          'route-' || (n % 20), 'the policy admin needs the role Admin',
          '{"method":"GET","host":"shop.example.com","path":"/orders/' || n || '","status":403}', 'd' || n
        from numbers`)
      .execute(tx),
  );
}

function casesFor({ events, rankings }: Queries, size: number): Record<string, () => Promise<unknown>> {
  const range = { since: FIRST_TIME, until: FIRST_TIME + size * SPACING_MS };
  const middle = FIRST_TIME + Math.floor(size / 2) * SPACING_MS;
  const page = (filter: EventFilter, matches: boolean, cursor?: string) => async () =>
    assert.equal((await events.list(filter, { limit: PAGE_SIZE, cursor })).items.length > 0, matches);
  return {
    newest: page({}, true),
    'by type': page({ types: ['rate_limit_exceeded'] }, true),
    'by subject': page({ subjectHash: 'hash-7' }, true),
    'by address and time': page({ address: '192.0.2.7', since: FIRST_TIME, until: middle }, true),
    'by decision id': page({ decisionId: 'd7' }, true),
    'from a cursor halfway': page({ code: 'forbidden', ...range }, true, cursorAt({ time: middle, id: 'e' })),
    'by code and route': page({ code: 'forbidden', route: 'route-7' }, true),
    'by subject and route': page({ subjectHash: 'hash-7', route: 'route-7' }, true),
    'text that is nowhere': page({ search: 'no such text' }, false),
    'top callers': () => rankings.callers(range),
  };
}

try {
  const sizes = sizesOr('100000,1000000');
  const table: Record<string, Record<string, number>> = {};
  for (const [name, newDatabase] of Object.entries(await databases())) {
    const configuration = await load({ records: { url: await newDatabase() } });
    const queries = await (configuration.records ?? assert.fail()).store.queries();
    const { database } = queries;
    let stored = 0;
    for (const size of sizes) {
      while (stored < size) {
        const next = Math.min(size, stored + EVENTS_PER_INSERT);
        await seed(database, stored, next);
        stored = next;
      }
      // Autovacuum would have done this while so many events came in. SQLite gets no such help.
      if (name === 'PostgreSQL') await sql`analyze postern_events`.execute(database.bulk);
      for (const [label, query] of Object.entries(casesFor(queries, size))) {
        table[label] = { ...table[label], [`${name} ${size}`]: rounded(await medianMs(9, query)) };
      }
    }
    await configuration.close();
  }
  console.log(`Milliseconds for a page of ${PAGE_SIZE}, by database and number of events:`);
  console.table(table);
} finally {
  await cleanUp();
}
