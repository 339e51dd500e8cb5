import type { Dialect } from 'kysely';

export interface Rows {
  readonly rows: unknown[];
  readonly changed: number;
}

/** One open connection. It runs one statement at a time, and never waits without a bound. */
export interface Link {
  query(sql: string, parameters: readonly unknown[]): Promise<Rows>;
  /** Runs statements that have no parameters and no result. */
  run(sql: string): Promise<void>;
  /** Whether it can take no more statements. */
  readonly broken: boolean;
  close(): Promise<void>;
}

/** All that differs between SQLite and PostgreSQL. */
export interface Engine extends Omit<Dialect, 'createDriver'> {
  connect(timeoutMs: number): Promise<Link>;
  /** Starts a transaction that is going to write. */
  readonly begin: string;
  /** Makes other processes wait to migrate until this transaction ends; undefined if `begin` does. */
  readonly lockSchema: string | undefined;
  /** Gives a row if the table `postern_migrations` exists. */
  readonly findMigrations: string;
  /** How long an unused connection stays open; undefined for ever. */
  readonly idleMs: number | undefined;
  close(): Promise<void>;
}
