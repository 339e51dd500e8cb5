import { renameSync, rmSync, statSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { sql } from 'kysely';
import Database from 'libsql';
import { describe, expect, it, vi } from 'vitest';
import { SqliteThread } from '../../../src/stores/records/sql/sqlite-thread.js';
import { onCleanup } from '../../support/cleanup.js';
import { tempFolder } from '../../support/folder.js';
import { recordsContract } from './contract.js';
import { OPERATOR, replica, sqliteUrl } from './replica.js';

describe('the store on SQLite', () => recordsContract(sqliteUrl));

describe('a SQLite file', () => {
  it('that another process has locked holds up writes, but no decision or start', async () => {
    const url = sqliteUrl();
    const one = await replica({ url });
    const { key } = await one.keys.create({ subject: 'acme' }, OPERATOR);
    const other = new Database(url.slice('sqlite:'.length));
    onCleanup(() => other.close());
    other.exec('begin immediate');
    one.audit.record({ type: 'data_access', actor: {}, details: 'waits' });
    let flushed = false;
    const flush = one.audit.flush().then((done) => {
      flushed = done;
    });
    for (const each of [one, await replica({ url })]) {
      await each.sync();
      expect(await each.outcome(key)).toBe('acme');
    }
    expect(flushed).toBe(false);
    other.exec('commit');
    await flush;
    expect((await one.audit.events({ types: ['data_access'] })).items).toHaveLength(1);
  });

  it('that a restore has replaced is opened again', async () => {
    const url = sqliteUrl();
    const file = url.slice('sqlite:'.length);
    const running = await replica({ url });
    await sql`vacuum into ${`${file}.backup`}`.execute((await running.queries()).database.bulk);
    await running.revoke({ tokenId: 'lost' });
    await running.sync();
    for (const part of ['-wal', '-shm']) rmSync(file + part);
    renameSync(`${file}.backup`, file);
    await (await replica({ url })).revoke({ tokenId: 'stolen' });
    await running.sync();
    expect(running.records.feed.failure).toMatch(/has been replaced/);
    await running.sync();
    expect(['lost', 'stolen'].map((tokenId) => running.check({ tokenId }))).toEqual(['revoked', 'revoked']);
  });

  it('has an index that it uses for each indexed filter', async () => {
    const url = sqliteUrl();
    await (await replica({ url })).queries();
    const file = new Database(url.slice('sqlite:'.length));
    onCleanup(() => file.close());
    for (const column of ['type', 'subject_hash', 'address', 'code', 'decision_id', 'trace_id']) {
      const page = `select * from postern_events where service = ? and ${column} = ? order by time desc, id desc`;
      expect(file.prepare(`explain query plan ${page}`).all(['shop', 'x'])).toMatchObject([
        { detail: expect.stringContaining(`INDEX postern_events_${column} `) },
      ]);
    }
  });

  it('can be closed in the middle of a slow query', async () => {
    const thread = new SqliteThread(tempFolder().path('postern.db'));
    const count = (to: number) => {
      const sql = `with recursive c(n) as (select 1 union all select n + 1 from c where n < ${to}) select max(n) n from c`;
      return thread.send({ link: 1, action: 'query', sql, parameters: [] }, 30_000);
    };
    await count(1);
    const slow = count(500_000);
    await setTimeout(10);
    await thread.stop();
    expect((await slow).rows).toEqual([{ n: 500_000 }]);
  });

  it('is made with its folder, and closed to other users', async () => {
    const file = tempFolder().path('new/postern.db');
    await (await replica({ url: `sqlite://${file}` })).queries();
    expect(statSync(file).mode & 0o007).toBe(0);
  });

  it('that is no database is left alone, and the answer says why', async () => {
    const text = 'not a database\n'.repeat(100);
    const folder = tempFolder({ 'notes.txt': text });
    const one = await replica({ url: `sqlite:${folder.path('notes.txt')}` });
    await one.sync();
    expect(one.records.staleness()).toEqual({
      code: 'unavailable',
      reason: expect.stringMatching(/notes.txt.*not a database/),
    });
    expect(folder.read('notes.txt')).toBe(text);
  });

  it('gets a warning inside Kubernetes, where it is per pod', async () => {
    onCleanup(() => vi.unstubAllEnvs());
    vi.stubEnv('KUBERNETES_SERVICE_HOST', '');
    expect((await replica({ url: sqliteUrl() })).findings).toEqual([]);
    vi.stubEnv('KUBERNETES_SERVICE_HOST', 'kubernetes');
    expect((await replica({ url: sqliteUrl() })).findings).toEqual([
      expect.stringMatching(/warning.*per pod/),
    ]);
  });
});

it.each(['mysql://u:hunter2@db/x', 'postgres://u:hunter2#@db/x', 'sqlite:', 'sqlite::memory:'])(
  'refuses the URL %s without repeating it',
  async (url) => {
    const { message } = await replica({ url }).catch((error) => error);
    expect(message).toMatch(/records\.url: must/);
    expect(message).not.toContain('hunter2');
  },
);
