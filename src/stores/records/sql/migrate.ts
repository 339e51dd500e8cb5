import { type Kysely, sql } from 'kysely';
import { StoreError } from '../errors.js';
import type { Engine } from './engine.js';
import { MIGRATIONS } from './migrations.js';
import type { Tables } from './tables.js';

export function checkCompatible(needsVersion: number): void {
  if (needsVersion <= MIGRATIONS.length) return;
  throw new StoreError(
    `a newer postern has changed the records database: it needs one that knows schema version ${needsVersion}, and this one knows ${MIGRATIONS.length}; upgrade it`,
  );
}

async function versionOf(db: Kysely<Tables>, engine: Engine): Promise<number> {
  if ((await sql.raw(engine.findMigrations).execute(db)).rows.length === 0) return 0;
  const applied = await db.selectFrom('postern_migrations').select(['version', 'needs_version']).execute();
  checkCompatible(Math.max(0, ...applied.map((row) => row.needs_version)));
  return Math.max(0, ...applied.map((row) => row.version));
}

export async function isCurrent(db: Kysely<Tables>, engine: Engine): Promise<boolean> {
  return (await versionOf(db, engine)) >= MIGRATIONS.length;
}

/**
 * Brings the schema up to date, while other replicas wait. Each migration has its own transaction, so that a
 * slow one does not keep the locks of those before it. Kysely's migrator would refuse a newer schema outright.
 */
export async function migrate(db: Kysely<Tables>, engine: Engine, migrations = MIGRATIONS): Promise<void> {
  const applyNext = async (tx: Kysely<Tables>): Promise<boolean> => {
    const run = async (statements: readonly string[] = []): Promise<void> => {
      for (const statement of statements) await sql.raw(statement).execute(tx);
    };
    await run(engine.beginMigration);
    await sql`create table if not exists postern_migrations (
      version integer primary key, needs_version integer not null)`.execute(tx);
    const version = await versionOf(tx, engine);
    const next = migrations[version];
    if (!next) return false;
    await run(next.statements);
    await run(next[engine.name]);
    await tx
      .insertInto('postern_migrations')
      .values({ version: version + 1, needs_version: next.needsVersion })
      .execute();
    return true;
  };
  for (let more = true; more; ) more = await db.transaction().execute(applyNext);
}
