import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from 'kysely';
import pg from 'pg';
import { endsWithin } from '../../../common/maybe-promise.js';
import type { Engine, Link } from './engine.js';

const CONNECT_TIMEOUT_MS = 5000;
const GOODBYE_TIMEOUT_MS = 500;
const IDLE_MS = 30_000;
/** "postern" in ASCII. */
const SCHEMA_LOCK = 0x706f737465726en;

const { INT8, NUMERIC } = pg.types.builtins;

// Times and counts fit a double. Set for these clients alone: an application that embeds postern shares `pg.types`.
const types: pg.CustomTypesConfig = {
  getTypeParser: (oid: number) => (oid === INT8 || oid === NUMERIC ? Number : pg.types.getTypeParser(oid)),
};

async function connect(url: string, timeoutMs: number): Promise<Link> {
  const client = new pg.Client({
    connectionString: url,
    fallback_application_name: 'postern',
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: timeoutMs,
    keepAlive: true,
    types,
  });
  let broken = false;
  const fail = (): void => {
    broken = true;
  };
  client.on('error', fail).on('end', fail);
  await client.connect();

  const send = (sql: string, parameters: readonly unknown[]): Promise<pg.QueryResult> =>
    client.query(sql, [...parameters]).catch((error: unknown) => {
      // After a timeout or a failover the connection is no use, and a new one is cheap.
      fail();
      throw error;
    });
  return {
    get broken() {
      return broken;
    },
    async query(sql, parameters) {
      const { rows, rowCount } = await send(sql, parameters);
      return { rows, changed: rowCount ?? 0 };
    },
    async run(sql) {
      await send(sql, []);
    },
    async close() {
      await endsWithin(client.end(), GOODBYE_TIMEOUT_MS);
      client.connection.stream.destroy();
    },
  };
}

/** Nothing here outlasts a transaction (no session setting, lock or named statement), as PgBouncer requires. */
export function postgresEngine(url: string): Engine {
  return {
    connect: (timeoutMs) => connect(url, timeoutMs),
    // The timeouts free the locks of a replica that hangs in mid-transaction.
    begin: `begin isolation level read committed;
      set local statement_timeout = '10s';
      set local idle_in_transaction_session_timeout = '10s'`,
    lockSchema: `select pg_advisory_xact_lock(${SCHEMA_LOCK})`,
    findMigrations: `select 1 from pg_class where relname = 'postern_migrations' and pg_table_is_visible(oid)`,
    idleMs: IDLE_MS,
    createAdapter: () => new PostgresAdapter(),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    createIntrospector: (db) => new PostgresIntrospector(db),
    close: () => Promise.resolve(),
  };
}
