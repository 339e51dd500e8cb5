import { describe, expect, it } from 'vitest';
import { FakeClock } from '../../support/clock.js';
import { headerMap, mistakesIn } from '../../support/compile.js';
import { as, shop, shopConfig, statuses } from './shop.js';

const plan = { algorithm: 'calendar', per: 'month', requests: 2 };
const withAdmin = (limits: string[]) => ({
  routes: [
    { match: '/', limits },
    { match: '/admin', limits, require: { roles: 'Admin' } },
  ],
});

describe('a calendar limit', () => {
  it("says in its headers when the zone's month ends, and how long that month is", async () => {
    const clock = new FakeClock(Date.parse('2028-02-29T22:59:00.123Z'));
    const postern = await shop({ plan: { ...plan, zone: 'Europe/Stockholm' } }, {}, { clock });
    await statuses(postern, 2, '/', as('ada'));
    expect(headerMap((await postern.decide('/', as('ada'))).responseHeaders)).toMatchObject({
      'retry-after': '60',
      'x-ratelimit-reset': `${Date.parse('2028-02-29T23:00Z') / 1000}`,
      'ratelimit-policy': `"plan";q=2;w=${29 * 86_400}`,
    });
  });

  it.each([
    [{ ...plan, per: '30d' }, 'must be day, week or month'],
    [{ ...plan, per: 'year' }, 'per'],
    [{ ...plan, zone: 'Mars/Olympus' }, 'must be a time zone'],
    [{ requests: 1, per: 'month' }, 'needs `algorithm: calendar`'],
    [{ requests: 1, per: '1d', zone: 'UTC' }, 'needs `algorithm: calendar`'],
    [{ algorithm: 'concurrency', requests: 1, count: 'allowed' }, 'does not go with `concurrency`'],
  ])('%j is one error', async (limit, message) => {
    expect(await mistakesIn(shopConfig({ limit }))).toEqual([expect.stringContaining(message)]);
  });

  it('goes by the time that `check --at` or a policy test gives', async () => {
    const postern = await shop({ plan }, {}, { serving: false });
    const { responseHeaders } = await postern.decide('/', { ...as('ada'), now: Date.parse('2028-02-10') });
    expect(headerMap(responseHeaders)['x-ratelimit-reset']).toBe(`${Date.parse('2028-03-01') / 1000}`);
  });

  it('is warned of without Redis', async () => {
    const warnings = async (more: object) => (await shop({ plan }, more, { serving: false })).warnings.join();
    expect(await warnings({})).toContain('each restart resets it');
    expect(await warnings({ counters: { url: 'redis://127.0.0.1:1' } })).toBe('');
  });

  it.each([
    ['a used-up quota does not block a caller', { plan }, as('ada'), false],
    ['a rate limit does', { plan, rate: { requests: 2, per: '1h' } }, as('ada'), true],
    ['and so do bad tokens past a quota', { plan }, { token: 'bad' }, true],
  ])('%s', async (_name, limits, caller, blocks) => {
    const anomalies = { block: '1h', thresholds: { rate_limit_exceeded: 3 } };
    const postern = await shop(limits, { anomalies, trustedProxies: { networks: '10.0.0.1' } });
    for (let count = 0; count < 8; count++) {
      const decision = await postern.decide('/', caller);
      for (const observe of postern.configuration.observers) observe(decision, undefined);
    }
    await postern.configuration.anomalies.flush();
    expect(await postern.outcome('/', caller)).toBe(blocks ? 'blocked' : 'rate_limited');
  });
});

describe('count: allowed', () => {
  it('gives back what a policy refuses, to that limit only, and says so in the headers', async () => {
    const limits = { plan: { ...plan, count: 'allowed' }, rate: { requests: 9, per: '1h' } };
    const postern = await shop(limits, withAdmin(['plan', 'rate']));
    expect(await statuses(postern, 3, '/admin', as('ada'))).toEqual([403, 403, 403]);
    const headers = headerMap((await postern.decide('/admin', as('ada'))).responseHeaders);
    expect([headers['x-ratelimit-remaining'], headers.ratelimit]).toEqual([
      '2',
      expect.stringMatching(/^"plan";r=2;t=\d+, "rate";r=5;/),
    ]);
    expect(await statuses(postern, 4, '/', as('ada'))).toEqual([200, 200, 429, 429]);
  });

  it('gives nothing back for a request that a shadow limit did not count, or for a rehearsal', async () => {
    const postern = await shop({ plan: { ...plan, count: 'allowed', mode: 'shadow' } }, withAdmin(['plan']));
    await statuses(postern, 2, '/', as('ada'));
    await postern.decide('/admin', as('ada'));
    await postern.decide('/admin', { ...as('ada'), rehearsal: true });
    expect((await postern.decide('/', as('ada'))).shadow?.code).toBe('rate_limited');
  });

  it('does not count a 401', async () => {
    const postern = await shop({ plan: { ...plan, count: 'allowed', by: 'ip' } });
    expect(await statuses(postern, 3, '/')).toEqual([401, 401, 401]);
    expect(await statuses(postern, 3, '/', as('ada'))).toEqual([200, 200, 429]);
  });
});

const ann = {
  ...as('ann@example.com', { tenant: 'acme', teams: ['a', 'b'] }),
  ...{ address: '2001:db8::7', peer: 'spiffe://mesh/web', headers: { 'x-partner-key': 'hunter2' } },
};

it.each([
  ['caller', [], '"an***@example.com" of users'],
  ['caller', ['subject'], '"***" of users'],
  ['ip', [], 'the address 2001:db8::/64'],
  ['ip', ['ip'], 'the address ***'],
  ['peer', [], 'the peer spiffe://mesh/web'],
  ['peer', ['peer'], 'the peer ***'],
  ['global', [], 'all callers'],
  [{ expr: 'identity.claims.tenant' }, [], '"acme"'],
  [{ expr: 'identity.claims.teams' }, [], '["a","b"]'],
  [{ expr: 'identity.claims.absent' }, [], '"an***@example.com" of users'],
  [{ expr: 'identity.claims.tenant' }, ['tenant'], '"***"'],
  [{ expr: 'request.headers["x-partner-key"]' }, [], '"***"'],
])('a reason names whose count it was: by %j, masking %j', async (by, mask, whose) => {
  const postern = await shop(
    { api: { requests: 1, per: '1h', by } },
    mask.length > 0 ? { log: { mask } } : {},
  );
  await postern.decide('/', ann);
  expect((await postern.decide('/', ann)).reason?.split(') for ')[1]).toBe(whose);
});
