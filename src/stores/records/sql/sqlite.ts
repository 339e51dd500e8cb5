import { access, constants, mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { SqliteAdapter, SqliteIntrospector, SqliteQueryCompiler } from 'kysely';
import { systemCodeOf } from '../../../common/errors.js';
import type { Connection, Engine, Rows } from './engine.js';
import { type Command, SqliteThread } from './sqlite-thread.js';

// The write-ahead log lets replicas and commands read while one writes; `full` syncs it before a commit returns.
const SETUP = 'pragma journal_mode = wal; pragma synchronous = full';

/** SQLite would make the file readable by all, and would not say why it cannot open one. */
async function prepareFile(file: string): Promise<void> {
  await mkdir(dirname(file), { recursive: true });
  // Never opened if it exists: closing a descriptor would drop the locks that this process holds on the file.
  await writeFile(file, '', { flag: 'wx', mode: 0o660 }).catch((error: unknown) => {
    if (systemCodeOf(error) !== 'EEXIST') throw error;
  });
  await access(file, constants.R_OK | constants.W_OK);
}

async function openConnection(
  thread: SqliteThread,
  connection: number,
  timeoutMs: number,
): Promise<Connection> {
  let failed = false;
  const send = (command: Omit<Command, 'connection'>): Promise<Rows> =>
    thread.send({ ...command, connection }, timeoutMs);
  const use = (command: Omit<Command, 'connection'>): Promise<Rows> =>
    send(command).catch((error: unknown) => {
      failed = true;
      throw error;
    });
  const query: Connection['query'] = (sql, parameters) => use({ action: 'query', sql, parameters });
  const close = async (): Promise<void> => {
    // A connection lingers until its statements are collected, and must hold no lock meanwhile.
    if (failed) await send({ action: 'run', sql: 'rollback' }).catch(() => undefined);
    await send({ action: 'close' }).catch(() => undefined);
  };
  await use({ action: 'run', sql: SETUP }).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return {
    get broken() {
      return failed || thread.ended;
    },
    query,
    read: query,
    async run(sql) {
      await use({ action: 'run', sql });
    },
    close,
  };
}

export function sqliteEngine(file: string): Engine {
  let thread: SqliteThread | undefined;
  let connections = 0;
  return {
    name: 'sqlite',
    async connect({ timeoutMs }) {
      await prepareFile(file);
      if (!thread || thread.ended) thread = new SqliteThread(file);
      return openConnection(thread, ++connections, timeoutMs);
    },
    begin: 'begin immediate',
    beginMigration: [],
    lockServices: undefined,
    findMigrations: `select 1 from sqlite_master where name = 'postern_migrations'`,
    remote: false,
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
    close: async () => thread?.stop(),
  };
}
