import { PassThrough } from 'node:stream';
import { beforeAll, describe, expect, it } from 'vitest';
import { eventually } from '../support/eventually.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { lacks } from '../support/programs.js';
import { type RedisServer, startRedis } from '../support/redis.js';

const RATE_ALGORITHMS = ['fixedWindow', 'slidingWindow', 'tokenBucket', 'calendar'];

describe.skipIf(lacksPod || lacks('redis-server'))('two replicas on one Redis, behind Envoy', () => {
  let redis: RedisServer;
  let one: Pod;
  let other: Pod;

  beforeAll(async () => {
    redis = await startRedis();
    const shared = { requests: 100, by: 'global', onError: 'deny' };
    const limits = {
      ...Object.fromEntries(
        RATE_ALGORITHMS.map((algorithm) => [algorithm, { algorithm, per: '7d', ...shared }]),
      ),
      calendar: { algorithm: 'calendar', per: 'month', count: 'allowed', ...shared },
      uploads: { algorithm: 'concurrency', requests: 3, lease: '10m' },
      strict: { ...shared, per: '1d' },
      local: { requests: 1, per: '1d' },
    };
    const routes = Object.keys(limits).map((name) => ({ match: `/${name}`, public: true, limits: name }));
    const options = {
      config: { counters: { url: redis.url, timeout: '20s' }, limits, routes },
      envoy: { accessLog: { buffer_flush_interval: '0.05s' } },
    };
    [one, other] = await Promise.all([startPod(options), startPod(options)]);
  });

  it.each(RATE_ALGORITHMS)('%s admits exactly 100 of 1,000 concurrent requests', async (algorithm) => {
    const replies = await Promise.all(
      Array.from({ length: 1000 }, (_, index) => (index % 2 ? one : other).request(`/${algorithm}`)),
    );
    const passed = replies.filter(({ status, upstream }) => status === 200 && upstream);
    const refused = replies.filter(({ status, upstream }) => status === 429 && !upstream);
    expect([passed.length, refused.length]).toEqual([100, 900]);
    expect(new Set(passed.map(({ headers }) => headers['x-ratelimit-remaining'])).size).toBe(100);
    for (const { headers } of refused) expect(Number(headers['retry-after'])).toBeGreaterThan(0);
  });

  it('refuses a fourth slow upload, and admits it once one ends on the other replica', async () => {
    const bodies = [new PassThrough(), new PassThrough(), new PassThrough()];
    const uploads = bodies.map((body) => one.allowed('/uploads', { body }));
    await eventually(() =>
      expect(one.upstream.requests.filter(({ path }) => path === '/uploads')).toHaveLength(3),
    );
    for (const pod of [one, other]) await pod.denied('rate_limited', '/uploads');

    bodies[0]?.end('done');
    const { headers } = await eventually(() => other.allowed('/uploads', { body: 'fourth' }));
    expect(headers['ratelimit-policy']).toBe('"uploads";q=3;qu="concurrent-requests"');
    for (const body of bodies.slice(1)) body.end('done');
    await Promise.all(uploads);
  });

  it('stays ready while Redis is away, says so once, and recovers', async () => {
    await redis.kill();
    for (let count = 0; count < 3; count++) await one.denied('unavailable', '/strict');
    await one.allowed('/local');
    await one.denied('rate_limited', '/local');
    expect((await one.postern.get('/readyz')).status).toBe(200);
    expect(
      await one.postern.metric('postern_limit_fallbacks_total', { limit: 'strict', action: 'deny' }),
    ).toBe(3);

    await redis.start();
    const { headers } = await eventually(() => one.allowed('/strict'));
    expect(headers['x-ratelimit-remaining']).toBe('99');
    await one.postern.logged({ msg: 'Redis is back' });
    expect(one.postern.logs().filter(({ store }) => store === 'counters')).toHaveLength(2);
  });
});
