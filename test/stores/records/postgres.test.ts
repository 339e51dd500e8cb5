import { beforeAll, describe, expect, it } from 'vitest';
import { generateKey, hashOf } from '../../../src/stores/api-keys/api-key.js';
import { compile } from '../../support/compile.js';
import { eventually } from '../../support/eventually.js';
import { startPgBouncer } from '../../support/pgbouncer.js';
import {
  connectPostgres,
  POSTGRES_PASSWORD,
  type Postgres,
  queryPostgres,
  startPostgres,
} from '../../support/postgres.js';
import { lacks } from '../../support/programs.js';
import { cableTo } from './cable.js';
import { recordsContract } from './contract.js';
import { OPERATOR, replica, START } from './replica.js';

let postgres: Postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});

describe('the store on PostgreSQL', () => recordsContract(() => postgres.newDatabase()));

describe.skipIf(lacks('pgbouncer'))('the store behind PgBouncer in transaction mode', () => {
  let bouncer: Postgres;
  beforeAll(async () => {
    bouncer = await startPgBouncer(postgres);
  });
  recordsContract(() => bouncer.newDatabase());
});

/** A replica whose network the test controls, and another that reaches the database directly. */
async function cabled() {
  const url = await postgres.newDatabase();
  const cable = await cableTo(url);
  const [near, far] = [await replica({ url }), await replica({ url: cable.url, maxStale: '1m' })];
  await far.sync();
  return { url, cable, near, far };
}

describe('load on the database', () => {
  it('is one query for a flood of unknown keys, which leaves good keys cached', async () => {
    const { cable, near, far } = await cabled();
    const { key } = await near.keys.create({ subject: 'acme' }, OPERATOR);
    const identity = await far.verify(key);
    far.time.now += 1000;
    cable.selects = 0;
    const outcomes = new Set();
    for (let guess = 0; guess < 25_000; guess++) outcomes.add(await far.outcome(`pst_guess_${guess}`));
    expect([...outcomes]).toEqual(['invalid_api_key']);
    expect(cable.selects).toBe(1);
    expect(far.verify(key)).toBe(identity);
  });

  it('is nothing for an address that has failed too often', async () => {
    const { cable, near, far } = await cabled();
    const { key } = await near.keys.create({ subject: 'acme' }, OPERATOR);
    await far.sync();
    cable.selects = 0;
    expect([await far.outcome(key, false), await far.outcome('guess', false)]).toEqual([
      'invalid_api_key',
      'invalid_api_key',
    ]);
    expect(cable.selects).toBe(0);
    expect([await far.outcome(key), await far.outcome(key, false)]).toEqual(['acme', 'acme']);
  });

  it('is two connections and a few queries for a burst of good keys, searches and changes', async () => {
    const { cable, near, far } = await cabled();
    const made = await Promise.all(
      Array.from({ length: 30 }, () => near.keys.create({ subject: 'a' }, OPERATOR)),
    );
    await far.sync();
    cable.selects = 0;
    expect(new Set(await Promise.all(made.map(({ key }) => far.outcome(key))))).toEqual(new Set(['a']));
    expect(cable.selects).toBeLessThanOrEqual(2);
    await Promise.all(made.flatMap(({ id }) => [far.keys.revoke(id, OPERATOR), far.audit.events()]));
    expect(cable.mostConnections).toBe(2);
  });
});

it('accepts a key that was tried before it existed', async () => {
  const { near, far } = await cabled();
  const { id, key } = generateKey();
  expect(await far.outcome(key)).toBe('invalid_api_key');
  const event = near.audit.prepare({ type: 'configuration_change', actor: {}, details: '' });
  const keys = [{ id, hash: hashOf(key), subject: 'acme', roles: [], scopes: [], claims: {}, active: true }];
  await (await near.queries()).keys.edit('partners', id, () => ({ keys, event }));
  await far.records.feed.start();
  expect(await far.outcome(key)).toBe('acme');
});

describe('an outage', () => {
  it('leaves known answers in force for maxStale, then gives 503, and then ends', async () => {
    const { cable, near, far } = await cabled();
    const known = await near.keys.create({ subject: 'known' }, OPERATOR);
    const unseen = await near.keys.create({ subject: 'unseen' }, OPERATOR);
    await near.revoke({ tokenId: 'stolen' });
    await far.verify(known.key);
    cable.cut();
    await near.revoke({ tokenId: 'meanwhile' });
    const answers = async () => {
      await far.sync();
      const tokens = ['good', 'stolen', 'meanwhile'].map((tokenId) => far.check({ tokenId }));
      return [await far.outcome(known.key), await far.outcome(unseen.key), ...tokens];
    };
    far.time.now += 60_000;
    expect(await answers()).toEqual(['known', 'unavailable', undefined, 'revoked', undefined]);
    far.time.now += 1;
    expect(await answers()).toEqual(['unavailable', 'unavailable', 'unavailable', 'revoked', 'unavailable']);
    expect(far.metrics.render()).toMatch(/postern_store_errors_total{store="records"} [1-9]/);
    expect(JSON.stringify([far.logged, far.records.staleness()])).not.toContain(POSTGRES_PASSWORD);
    cable.state = 'up';
    expect(await answers()).toEqual(['known', 'unseen', undefined, 'revoked', 'revoked']);
  });

  it('that is silent costs a lookup a bounded wait, and the connection is replaced', async () => {
    const { cable, near, far } = await cabled();
    const { key } = await near.keys.create({ subject: 'acme' }, OPERATOR);
    await far.sync();
    cable.state = 'silent';
    expect(await far.verify(key)).toMatchObject({
      code: 'unavailable',
      reason: expect.stringMatching(/no answer/),
    });
    cable.state = 'up';
    await eventually(async () => expect(await far.outcome(key)).toBe('acme'));
  });

  it('of a minute, at 500 refusals a second, loses no event', async () => {
    const { url, cable, far } = await cabled();
    const site = await compile({ routes: { match: '/orders', public: true } });
    const refusal = await site.decide('/admin', { headers: { 'user-agent': 'Mozilla/5.0 '.repeat(10) } });
    cable.cut();
    for (let second = 0; second < 60; second++) {
      far.time.now += 1000;
      for (let n = 0; n < 500; n++) far.audit.observe?.({ ...refusal, time: far.time.now }, undefined);
      expect(await far.audit.flush()).toBe(false);
    }
    cable.state = 'up';
    await eventually(async () => expect(await far.audit.flush()).toBe(true));
    expect(await queryPostgres(url, 'select type, count(*)::int from postern_events group by 1')).toEqual([
      { type: 'authorization_failure', count: 30_000 },
    ]);
    const { codes } = await far.audit.traffic({ since: START, until: far.time.now + 1 });
    expect(codes).toEqual([{ code: 'no_route', count: 30_000 }]);
  });

  it('loses no event up to the buffer, and records how many it dropped beyond', async () => {
    const { url, cable, far } = await cabled();
    cable.cut();
    const record = (metadata = {}) =>
      far.audit.record({ type: 'data_access', actor: {}, details: '', metadata });
    // Long events fill the buffer soonest.
    let kept = 0;
    while (record({ text: 'x'.repeat(8000) })) kept++;
    for (let n = 1; n < 7; n++) record({ text: 'x' });
    expect(far.audit.record({ type: 'configuration_change', actor: {}, details: '' })).toBeDefined();
    expect(await far.audit.flush()).toBe(false);
    cable.state = 'up';
    await eventually(async () => expect(await far.audit.flush()).toBe(true));
    await far.audit.flush();
    expect(
      await queryPostgres(url, 'select type, count(*)::int from postern_events group by 1 order by 1'),
    ).toEqual([
      { type: 'configuration_change', count: 1 },
      { type: 'data_access', count: kept },
      { type: 'events_dropped', count: 1 },
    ]);
    expect((await far.audit.events({ types: ['events_dropped'] })).items[0]?.metadata.count).toBe(7);
    expect(far.metrics.render()).toContain('postern_audit_events_total{result="dropped"} 7');
  });

  it('of the events table alone does not delay a revocation', async () => {
    const { url, near, far } = await cabled();
    await near.revoke({ tokenId: 'stolen' });
    const locker = await connectPostgres(url);
    await locker.query('begin; lock table postern_events');
    far.audit.record({ type: 'data_access', actor: {}, details: '' });
    const flush = far.audit.flush();
    await far.sync();
    expect(far.check({ tokenId: 'stolen' })).toBe('revoked');
    await locker.query('commit');
    expect(await flush).toBe(true);
  });
});
