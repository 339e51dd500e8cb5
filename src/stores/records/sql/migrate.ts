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

/**
 * Brings the schema up to date in one transaction, which other replicas wait for. A schema that is already
 * current takes no lock and no right to alter it. Kysely's migrator would refuse a newer schema outright.
 */
export async function migrate(reader: Kysely<Tables>, engine: Engine, writer: Kysely<Tables>): Promise<void> {
  if ((await versionOf(reader, engine)) >= MIGRATIONS.length) return;
  await writer.transaction().execute(async (tx) => {
    if (engine.lockSchema) await sql.raw(engine.lockSchema).execute(tx);
    await sql`create table if not exists postern_migrations (
      version integer primary key, needs_version integer not null)`.execute(tx);
    let version = await versionOf(tx, engine);
    for (const { statements, needsVersion } of MIGRATIONS.slice(version)) {
      for (const statement of statements) await sql.raw(statement).execute(tx);
      version++;
      await tx.insertInto('postern_migrations').values({ version, needs_version: needsVersion }).execute();
    }
  });
}
