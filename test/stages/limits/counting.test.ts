import { describe, expect, it } from 'vitest';
import type { Span } from '../../../src/core/environment.js';
import { headerMap } from '../../support/compile.js';
import { freePort } from '../../support/ports.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { startHttpServer } from '../../support/upstream.js';
import { as, shop, shopConfig, statuses } from './shop.js';

const once = { requests: 1, per: '1h' };
const open = { routes: [{ match: '/', public: true, limits: 'api' }] };

describe('who is counted', () => {
  it.each([
    ['caller', as('ada'), { ...as('ada'), address: '10.0.0.9' }, as('ada', { iss: 'staff' })],
    [
      'ip',
      { ...as('ada'), address: '2001:db8::1' },
      { ...as('bob'), address: '2001:db8::2' },
      { ...as('ada'), address: '2001:db8:0:1::1' },
    ],
    [
      'peer',
      { ...as('ada'), peer: 'spiffe://a/b' },
      { ...as('bob'), peer: 'spiffe://a/b' },
      { ...as('ada'), peer: 'spiffe://a/c' },
    ],
    [
      { expr: 'identity.claims.tenant' },
      as('ada', { tenant: 'a' }),
      as('bob', { tenant: 'a' }),
      as('ada', { tenant: 'b' }),
    ],
    [{ expr: 'identity.claims.absent' }, as('ada'), as('ada'), as('bob')],
  ])('by %j', async (by, first, same, different) => {
    const postern = await shop({ api: { ...once, by } });
    expect(await postern.outcome('/', first)).toBe('allowed');
    expect(await postern.outcome('/', same)).toBe('rate_limited');
    expect(await postern.outcome('/', different)).toBe('allowed');
  });

  it('by address, when there is no caller', async () => {
    const postern = await shop({ api: once }, open);
    expect(await statuses(postern, 2, '/', { address: '10.0.0.1' })).toEqual([200, 429]);
    expect(await statuses(postern, 2, '/', { address: '10.0.0.2' })).toEqual([200, 429]);
  });
});

describe('tiers', () => {
  const tiers = [
    { if: { roles: 'Premium' }, requests: 4 },
    { claim: 'rate_limit' },
    { claim: { path: ['plan', 'rate'] } },
  ];

  it.each([
    [{}, 2],
    [{ roles: ['Premium'], rate_limit: 1 }, 4],
    [{ rate_limit: 3 }, 3],
    [{ rate_limit: '5' }, 5],
    [{ rate_limit: 0 }, 0],
    [{ plan: { rate: 1 } }, 1],
    ...[-1, 2.5, 'many', '', true, [9], null].map((value) => [{ rate_limit: value }, 2]),
  ])('%j gets %i', async (claims, quota) => {
    const postern = await shop({ api: { algorithm: 'tokenBucket', requests: 2, per: '1h', tiers } });
    const seen = await statuses(postern, 6, '/', as('ada', claims as object));
    expect(seen.filter((status) => status === 200)).toHaveLength(quota as number);
  });
});

describe('headers', () => {
  it('describe the tightest limit, and list all that are enforced', async () => {
    const postern = await shop({
      day: { requests: 100, per: '1d' },
      minute: { requests: 2, per: '1m' },
      quick: { requests: 50, per: '500ms' },
      trial: { ...once, mode: 'shadow' },
    });
    const { responseHeaders, time } = await postern.decide('/', as('ada'));
    expect(headerMap(responseHeaders)).toEqual({
      'x-ratelimit-limit': '2',
      'x-ratelimit-remaining': '1',
      'x-ratelimit-reset': `${Math.ceil(time / 1000) + 60}`,
      ratelimit: '"minute";r=1;t=60, "day";r=99;t=86400, "quick";r=49;t=1',
      'ratelimit-policy': '"minute";q=2;w=60, "day";q=100;w=86400, "quick";q=100;w=1',
    });
  });

  it('tell a refused caller to wait for the slowest limit, and name none in the body', async () => {
    const postern = await shop({ minute: { requests: 1, per: '1m' }, hourly: once });
    await postern.decide('/', as('ada'));
    postern.clock.advance(10_000);
    const refused = await postern.decide('/', as('ada'));
    expect(headerMap(refused.responseHeaders)).toMatchObject({
      'retry-after': '3590',
      'x-ratelimit-remaining': '0',
    });
    expect(refused).toMatchObject({
      reason: expect.stringContaining('"hourly" (1 per 1h'),
      body: expect.not.stringContaining('hourly'),
    });
  });
});

describe('a 401', () => {
  it('is counted by address, and then stops lookups for that address alone', async () => {
    const lookups: string[] = [];
    const issuer = await startHttpServer((request, response) => {
      lookups.push(request.url ?? '');
      response.setHeader('content-type', 'application/json').end('{"active":false}');
    });
    const opaque = {
      type: 'introspection',
      url: issuer.url,
      clientId: 'a',
      clientSecret: 'b',
      audience: 'shop',
    };
    const postern = await shop(
      { api: { requests: 2, per: '1h' } },
      { authenticators: { opaque }, defaults: { authenticate: 'opaque' } },
    );
    let tries = 0;
    const guess = async (address: string) =>
      (await postern.decide('/', { address, token: `guess-${tries++}` })).status;
    for (const status of [401, 401, 429, 429]) expect(await guess('10.0.0.1')).toBe(status);
    expect(lookups).toHaveLength(2);
    expect([await guess('10.0.0.2'), lookups.length]).toEqual([401, 3]);
    postern.clock.advance(3_600_000);
    expect([await guess('10.0.0.1'), lookups.length]).toEqual([401, 4]);
  });

  it('drains no shared limit, takes no slot, and spares callers at the same address', async () => {
    const postern = await shop({
      api: { requests: 2, per: '1h' },
      all: { ...once, by: 'global' },
      peers: { ...once, by: 'peer' },
      slots: { algorithm: 'concurrency', requests: 1, by: 'ip' },
    });
    expect(await statuses(postern, 3, '/')).toEqual([401, 401, 429]);
    expect(await statuses(postern, 2, '/', as('ada'))).toEqual([200, 429]);
  });
});

describe('shadow mode', () => {
  it('reports, sends no header, does not queue, and lets enforced limits count', async () => {
    const trial = { requests: 1, per: '30s', mode: 'shadow', queue: { size: 1, maxWait: '60s' } };
    const routes = [
      { match: '/', limits: ['trial', 'api'] },
      { match: '/trial', limits: 'trial' },
    ];
    const postern = await shop({ trial, api: { requests: 2, per: '1h' } }, { routes });
    expect(await statuses(postern, 3, '/', as('ada'))).toEqual([200, 200, 429]);
    expect(await postern.decide('/trial', as('ada'))).toMatchObject({
      allowed: true,
      shadow: { code: 'rate_limited' },
      responseHeaders: [],
    });
    expect(postern.metrics.render()).toContain('postern_limit_refusals_total{limit="trial",mode="shadow"} 3');
  });

  it('holds no request under enforce: false', async () => {
    const api = { requests: 1, per: '50s', queue: { size: 1, maxWait: '60s' } };
    const postern = await shop({ api }, { ...open, enforce: false });
    await postern.decide('/');
    expect(await postern.decide('/')).toMatchObject({ allowed: true, shadow: { code: 'rate_limited' } });
  });
});

it('keeps counts through a reload that changes the quota', async () => {
  const postern = await shop({ api: { requests: 2, per: '1h' } }, open);
  await statuses(postern, 2, '/');
  await postern.reload(shopConfig({ other: once, api: { requests: 3, per: '1h' } }, open));
  expect(await statuses(postern, 2, '/')).toEqual([200, 429]);
});

it('counts nothing for a command, needs no Redis, and explains each limit', async () => {
  const counters = { url: `redis://127.0.0.1:${await freePort()}` };
  const postern = await shop({ api: { ...once, onError: 'deny' } }, { counters }, { serving: false });
  expect(await statuses(postern, 3, '/', as('ada'))).toEqual([200, 200, 200]);
  expect(await statuses(postern, 3, '/')).toEqual([401, 401, 401]);
  expect(await postern.explain('/', as('ada'))).toContainEqual(
    expect.objectContaining({
      stage: 'limit',
      name: 'api',
      outcome: 'pass',
      text: '0 left (1 per 1h, by caller)',
    }),
  );
});

it('only reports an outage for a shadow limit with onError: deny', async () => {
  const counters = { url: `redis://127.0.0.1:${await freePort()}` };
  const postern = await shop({ api: { ...once, onError: 'deny', mode: 'shadow' } }, { ...open, counters });
  expect(await postern.decide('/')).toMatchObject({ allowed: true, shadow: { code: 'unavailable' } });
});

it.skipIf(lacks('redis-server'))('gives a Redis call a child span', async () => {
  const counters = { url: (await startRedis()).url, timeout: '20s' };
  const postern = await shop({ api: once }, { ...open, counters });
  const children: unknown[] = [];
  const span: Span = {
    child(name, attributes, work) {
      children.push([name, attributes['db.system.name']]);
      return work();
    },
  };
  expect(await statuses(postern, 2, '/', { span })).toEqual([200, 429]);
  expect(children).toEqual([['redis limits', 'redis']]);
});
