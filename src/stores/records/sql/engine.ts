import type { Dialect } from 'kysely';

export interface Rows {
  readonly rows: unknown[];
  readonly changed: number;
}

export interface ConnectionOptions {
  /** For one statement. */
  readonly timeoutMs: number;
  /** Whether a read fails on a server that takes no writes, whose rows may be out of date. */
  readonly primaryOnly: boolean;
}

/** One open connection. It runs one statement at a time, and never waits without a bound. */
export interface Connection {
  /** Runs a statement inside a transaction. */
  query(sql: string, parameters: readonly unknown[]): Promise<Rows>;
  /** Runs a statement outside any transaction. */
  read(sql: string, parameters: readonly unknown[]): Promise<Rows>;
  /** Runs statements that have no parameters and no result. */
  run(sql: string): Promise<void>;
  /** Whether it should take no more statements. */
  readonly broken: boolean;
  close(): Promise<void>;
}

/** All that differs between SQLite and PostgreSQL. */
export interface Engine extends Omit<Dialect, 'createDriver'> {
  readonly name: 'postgres' | 'sqlite';
  connect(options: ConnectionOptions): Promise<Connection>;
  /** Starts a transaction that is going to write. */
  readonly begin: string;
  /** After `begin`, these make other processes wait to migrate, and allow statements that take long. */
  readonly beginMigration: readonly string[];
  /** Makes other writers of `postern_services` wait, but no reader; undefined if `begin` does. */
  readonly lockServices: string | undefined;
  /** Gives a row if the table `postern_migrations` exists. */
  readonly findMigrations: string;
  /** Whether a connection takes one of a server's few places, and may lead to a server that has been replaced. */
  readonly remote: boolean;
  close(): Promise<void>;
}
