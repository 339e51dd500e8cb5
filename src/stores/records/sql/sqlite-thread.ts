import { once } from 'node:events';
import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { endsWithin } from '../../../common/maybe-promise.js';
import type { Rows } from './engine.js';

const MAX_PREPARED_STATEMENTS = 64;
const LOCK_RETRY_MS = 15;
/** Past the time allowed for a lock, the disk itself must be stuck. */
const STUCK_MARGIN_MS = 5000;

export interface Command {
  /** Names a connection, which the first command for it opens. */
  readonly connection: number;
  readonly action: 'query' | 'run' | 'close';
  readonly sql?: string;
  readonly parameters?: readonly unknown[];
}

// Text rather than a module, so that it loads alike from sources, from dist and from a bundle.
// It waits for a lock on a timer, not in SQLite, so that the other connection can read meanwhile.
// A connection would stay on a file that a restore has replaced, so it looks at the path before each statement.
const PROGRAM = `
  const { parentPort, workerData } = require('node:worker_threads');
  const { statSync } = require('node:fs');
  const Database = require(workerData.libsql);
  const connections = new Map();

  function perform({ connection, action, sql, parameters }) {
    if (action === 'close') {
      connections.get(connection)?.database.close();
      connections.delete(connection);
      return {};
    }
    const inode = statSync(workerData.file, { bigint: true, throwIfNoEntry: false })?.ino;
    if (!connections.has(connection)) connections.set(connection, { database: new Database(workerData.file), prepared: new Map(), inode });
    const { database, prepared, inode: opened } = connections.get(connection);
    if (opened !== undefined && inode !== opened && sql !== 'rollback') throw new Error('the file has been replaced');
    if (action === 'run') {
      database.exec(sql);
      return {};
    }
    const statement = prepared.get(sql) ?? database.prepare(sql);
    prepared.delete(sql);
    const result = statement.reader
      ? { rows: statement.all(parameters), changed: 0 }
      : { rows: [], changed: statement.run(parameters).changes };
    if (prepared.size >= ${MAX_PREPARED_STATEMENTS}) prepared.delete(prepared.keys().next().value);
    prepared.set(sql, statement);
    return result;
  }

  function attempt(message, deadline) {
    try {
      parentPort.postMessage({ id: message.id, result: perform(message) });
    } catch (error) {
      const locked = String(error.code).startsWith('SQLITE_BUSY') || /database is locked/.test(error.message);
      if (locked && performance.now() < deadline) setTimeout(attempt, ${LOCK_RETRY_MS}, message, deadline);
      else parentPort.postMessage({ id: message.id, error: error.message });
    }
  }

  parentPort.on('message', (message) => {
    if (message === 'stop') process.exit();
    attempt(message, performance.now() + message.timeoutMs);
  });
`;

interface Reply {
  readonly id: number;
  readonly result: Rows;
  readonly error?: string;
}

/** libsql's calls block, so they run here: a slow disk or a locked file then holds up no decision. */
export class SqliteThread {
  ended = false;
  readonly #worker: Worker;
  readonly #waiting = new Map<number, (outcome: Rows | Error) => void>();
  #lastId = 0;

  constructor(file: string) {
    this.#worker = new Worker(PROGRAM, {
      eval: true,
      execArgv: [],
      env: {},
      workerData: { file, libsql: createRequire(import.meta.url).resolve('libsql') },
      // Native memory is freed only when its small wrappers are collected.
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    this.#worker
      .on('message', ({ id, result, error }: Reply) =>
        this.#waiting.get(id)?.(error === undefined ? result : new Error(error)),
      )
      .on('error', (error) => this.#end(error))
      .on('exit', () => this.#end(new Error('the SQLite thread has ended')))
      .unref();
  }

  send(command: Command, timeoutMs: number): Promise<Rows> {
    if (this.ended) return Promise.reject(new Error('the SQLite thread has ended'));
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      const settle = (outcome: Rows | Error): void => {
        clearTimeout(timer);
        this.#waiting.delete(id);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      const timer = setTimeout(() => settle(new Error('SQLite did not answer')), timeoutMs + STUCK_MARGIN_MS);
      this.#waiting.set(id, settle);
      this.#worker.postMessage({ ...command, id, timeoutMs });
    });
  }

  /** The thread ends itself between two calls: terminating it inside one makes libsql abort the process. */
  async stop(): Promise<void> {
    if (this.ended) return;
    this.#worker.postMessage('stop');
    await endsWithin(once(this.#worker, 'exit'), STUCK_MARGIN_MS);
  }

  #end(cause: Error): void {
    this.ended = true;
    for (const settle of this.#waiting.values()) settle(cause);
  }
}
