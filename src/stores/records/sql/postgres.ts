import { PostgresAdapter, PostgresIntrospector, PostgresQueryCompiler } from 'kysely';
import pg from 'pg';
import { endsWithin } from '../../../common/maybe-promise.js';
import type { Connection, ConnectionOptions, Engine, Rows } from './engine.js';

const CONNECT_TIMEOUT_MS = 5000;
const GOODBYE_TIMEOUT_MS = 500;
/** The server gives up this much sooner than the client. It would not notice that the client has gone. */
const SERVER_MARGIN_MS = 500;
/** Frees the locks of a replica that hangs in mid-transaction. */
const ABANDONED_AFTER = `set local idle_in_transaction_session_timeout = '10s'`;
/** "postern" in ASCII. */
const SCHEMA_LOCK = 0x706f737465726en;

const { INT8, NUMERIC } = pg.types.builtins;

// Times and counts fit a double. Set for these clients alone: an application that embeds postern shares `pg.types`.
const types: pg.CustomTypesConfig = {
  getTypeParser: (oid: number) => (oid === INT8 || oid === NUMERIC ? Number : pg.types.getTypeParser(oid)),
};

async function connect(url: string, { timeoutMs, primaryOnly }: ConnectionOptions): Promise<Connection> {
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

  const send = <Result>(sending: Promise<Result>): Promise<Result> =>
    sending.catch((error: unknown) => {
      // After a timeout or a failover the connection is no use, and a new one is cheap.
      fail();
      throw error;
    });
  async function query(sql: string, parameters: readonly unknown[]): Promise<Rows> {
    const { rows, rowCount } = await send(client.query(sql, [...parameters]));
    return { rows, changed: rowCount ?? 0 };
  }
  const beginRead = `begin; set local statement_timeout = ${timeoutMs - SERVER_MARGIN_MS}; ${ABANDONED_AFTER};
    show transaction_read_only`;
  return {
    get broken() {
      return broken;
    },
    query,
    // Each read is checked: behind a pooler, the server can change while the connection stays.
    async read(sql, parameters) {
      const state = [await send(client.query(beginRead))].flat().at(-1)?.rows[0];
      if (primaryOnly && state.transaction_read_only !== 'off') {
        fail();
        throw new Error('it is a standby or read-only, and may lack revocations; use the primary');
      }
      const rows = await query(sql, parameters);
      await send(client.query('commit'));
      return rows;
    },
    async run(sql) {
      await send(client.query(sql));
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
    name: 'postgres',
    connect: (options) => connect(url, options),
    begin: `begin isolation level read committed; set local statement_timeout = '10s'; ${ABANDONED_AFTER}`,
    beginMigration: [
      `select pg_advisory_xact_lock(${SCHEMA_LOCK})`,
      'set local statement_timeout = 0',
      // While it waits for a table, as behind a backup, every replica's poll waits behind it.
      `set local lock_timeout = '1s'`,
    ],
    lockServices: 'lock table postern_services in share row exclusive mode',
    findMigrations: `select 1 from pg_class where relname = 'postern_migrations' and pg_table_is_visible(oid)`,
    remote: true,
    createAdapter: () => new PostgresAdapter(),
    createQueryCompiler: () => new PostgresQueryCompiler(),
    createIntrospector: (db) => new PostgresIntrospector(db),
    close: () => Promise.resolve(),
  };
}
