import { afterEach, expect, it, vi } from 'vitest';
import { headerMap, mistakesIn } from '../../support/compile.js';
import { as, shop, shopConfig } from './shop.js';

const hourly = { requests: 9, per: '1h' };

afterEach(() => vi.unstubAllEnvs());

it('adds limits up from defaults to group to route, less those skipped or cleared', async () => {
  const inGroup = [
    { match: '/' },
    { match: '/back', limits: 'a' },
    { match: '/unskipped', skipLimits: false },
  ];
  const routes = [
    { match: '/twice', limits: ['a', 'b', 'b'] },
    { match: '/cleared', limits: false },
    { match: '/group', limits: 'b', skipLimits: 'a', routes: inGroup },
  ];
  const postern = await shop(
    { a: hourly, b: hourly },
    { defaults: { authenticate: 'users', limits: 'a' }, routes },
  );
  const expected = {
    '/twice': 'ab',
    '/cleared': '',
    '/group': 'b',
    '/group/back': 'ab',
    '/group/unskipped': 'ab',
  };
  for (const [path, names] of Object.entries(expected)) {
    const { ratelimit = '' } = headerMap((await postern.decide(path, as(path))).responseHeaders);
    expect(
      ratelimit
        .match(/\w(?=";r=8)/g)
        ?.sort()
        .join('') ?? '',
      path,
    ).toBe(names);
  }
});

it.each([
  [{ requests: 5 }, /api\.per: is required/],
  [{ per: '1m' }, /api\.requests: is required/],
  [{ ...hourly, requests: 0 }, /requests: must be a whole number/],
  [{ ...hourly, algorithm: 'tokenbucket', burst: 2 }, /did you mean "tokenBucket"/],
  [{ ...hourly, burst: 2 }, /burst: needs `algorithm: tokenBucket`/],
  [{ ...hourly, algorithm: 'concurrency' }, /per: does not go with `concurrency`/],
  [{ algorithm: 'concurrency', requests: 20_000 }, /at most 10000/],
  [{ ...hourly, by: 'user' }, /by: is not a valid choice/],
  [{ ...hourly, by: { expr: 'identiy.subject' } }, /by\.expr: .*identiy/],
  [{ ...hourly, tiers: [{ requests: 5 }] }, /tiers\[0\]: needs `if`/],
  [{ ...hourly, tiers: [{ if: 'gold', requests: 5 }] }, /no policy is named "gold"/],
  [{ ...hourly, tiers: [{ claim: 'rate', requests: 5 }] }, /either `requests` or `claim`/],
  [{ ...hourly, tiers: [{ claim: 'rate', brust: 5 }] }, /did you mean "burst"/],
  [{ ...hourly, tiers: 5 }, /tiers: must be/],
  [{ ...hourly, queue: { size: 5 } }, /maxWait: is required/],
  [null, /api: must be a map/],
])('reports the limit %j once', async (api, message) => {
  expect(await mistakesIn(shopConfig({ api }))).toEqual([expect.stringMatching(message)]);
});

it.each([
  [{ limits: 'apj' }, /did you mean "api"/],
  [{ skipLimits: ['apj'] }, /did you mean "api"/],
  [{ limits: [] }, /must not be empty/],
  [{ limits: true }, /limits: must be/],
  [{ limits: 'a b' }, /must be a name/],
])('reports the route %j once', async (route, message) => {
  const config = shopConfig({ api: hourly }, { routes: [{ match: '/', ...route }] });
  expect(await mistakesIn(config)).toEqual([expect.stringMatching(message)]);
});

it.each([
  [{ url: 'http://:hunter2@redis' }, /url: must be "memory" or redis/],
  [{ url: 'redis://:hunter2%@redis' }, /percent-encoded/],
  [{ url: 'redis://a', cluster: ['b:1'] }, /cluster: cannot be combined with `url`/],
  [{ cluster: ['redis://:hunter2@a', 'rediss://b'] }, /same scheme, user and password/],
  [{ cluster: 'redis://a/2' }, /no database number/],
  [{ sentinel: { nodes: 'a:26379' } }, /master: is required/],
  [{ password: 'hunter2' }, /needs `url`/],
  [{ url: 'rediss://a', tls: { ca: 'absent.pem' } }, /no such file/],
  [{ url: 'rediss://a', tls: { ca: 'postern.yaml' } }, /needs PEM certificates/],
  [{ timeout: '0ms' }, /at least 1ms/],
])('reports the counters %j once, without the password', async (counters, message) => {
  const mistakes = await mistakesIn(shopConfig({ api: hourly }, { counters }));
  expect(mistakes).toEqual([expect.stringMatching(message)]);
  expect(mistakes.join()).not.toContain('hunter2');
});

it('warns of a limit that is only skipped, and of one by address with no trusted proxy', async () => {
  const routes = [{ match: '/', public: true, limits: 'api', skipLimits: 'idle' }];
  const { warnings } = await shop({ api: hourly, idle: hourly }, { routes });
  expect(warnings.filter((warning) => warning.startsWith('limits'))).toEqual([
    expect.stringMatching(/^limits\.api: counts by address/),
    'limits.idle: this limit is not used',
  ]);
});

it('warns inside Kubernetes that memory counts are per pod, if a route uses them', async () => {
  const warns = async (more: object) =>
    (await shop({ api: hourly }, more, { start: false })).warnings.some((warning) =>
      warning.includes('each pod'),
    );
  vi.stubEnv('KUBERNETES_SERVICE_HOST', undefined);
  expect(await warns({})).toBe(false);
  vi.stubEnv('KUBERNETES_SERVICE_HOST', 'kubernetes');
  expect(await warns({})).toBe(true);
  expect(await warns({ routes: [{ match: '/' }] })).toBe(false);
  expect(await warns({ counters: { url: 'redis://127.0.0.1:1' } })).toBe(false);
});
