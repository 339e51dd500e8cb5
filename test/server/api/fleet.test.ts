import { expect, it } from 'vitest';
import { FakeClock } from '../../support/clock.js';
import { eventually } from '../../support/eventually.js';
import { startPostgres } from '../../support/postgres.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { startApi } from './harness.js';

it.skipIf(lacks('redis-server'))(
  'on PostgreSQL and Redis, a change on one replica reaches the other',
  async () => {
    const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
    const shared = {
      records: { url: await postgres.newDatabase() },
      counters: { url: redis.url, timeout: '10s' },
      anomalies: { block: '1h', thresholds: { authorization_failure: 1, authentication_failure: false } },
    };
    const clock = new FakeClock();
    const [one, other] = await Promise.all([startApi(shared, { clock }), startApi(shared, { clock })]);

    const made = (await one.post('/v1/keys', { subject: 'acme@example.com', expiresIn: '1d' })).json;
    const acme = { headers: { 'x-api-key': made.key } };
    const reachesOther = (outcome: string) =>
      eventually(async () => {
        // A replica that follows another's polls takes only reports that are newer than its own.
        clock.advance(100);
        expect(await other.request('/orders', acme)).toBe(outcome);
      });
    await reachesOther('allowed');
    expect((await other.call('/v1/keys')).json.items).toMatchObject([{ id: made.id, expires: made.expires }]);

    for (const replica of [one, other]) {
      expect(await replica.request('/admin', acme)).toBe('forbidden');
      await replica.flush();
    }
    const [block] = (await one.call('/v1/blocks')).json.items;
    expect(block).toMatchObject({ type: 'identity', caller: 'ac***@example.com' });
    const [alert] = (await one.call(`/v1/alerts?block=${block.id}&status=new`)).json.items;
    expect((await one.call(`POST /v1/alerts/${alert.id}/acknowledge`)).json.acknowledgedBy).toBe('olga');
    const refusals = await one.events('subject=acme@example.com&type=authorization_failure&search=ADMIN');
    expect(refusals).toHaveLength(2);
    expect((await one.call('/v1/callers')).json.callers).toMatchObject([{ refused: 2 }]);
    expect((await one.call('/v1/traffic?since=1h')).json.codes).toContainEqual({
      code: 'forbidden',
      count: 2,
    });
    expect((await one.call('/v1/events.csv?type=suspicious_activity')).text).toContain(alert.id);

    expect(await other.request('/orders', acme)).toBe('blocked');
    expect((await one.call(`DELETE /v1/blocks/${block.id}`)).status).toBe(200);
    await reachesOther('allowed');
    expect((await one.post('/v1/revocations', { subject: 'acme@example.com' })).status).toBe(201);
    await reachesOther('revoked');

    const statuses = [];
    for (let guess = 0; guess < 21; guess++)
      statuses.push((await [one, other][guess % 2].call('/v1/keys', { token: 'a guess' })).status);
    expect(statuses).toEqual([...Array(20).fill(401), 429]);
  },
);
