// Each translated rule decides as its original does. A local key replaces the issuer, and memory replaces Redis.
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { as, users, withUsers } from '../stages/policy/callers.js';
import { FakeClock } from '../support/clock.js';
import { type CompileOptions, compile, headerMap } from '../support/compile.js';
import { blockIn } from './manual.js';

function example(words: string, options?: CompileOptions) {
  const { counters: _, authenticators, ...rest } = parse(blockIn('docs/guides/migrating.md', 'yaml', words));
  return compile(withUsers({ ...rest, authenticators: { ...authenticators, users } }), options);
}

test("Istio's rules", async () => {
  const postern = await example('RequestAuthentication');
  const from = (account: string) => ({ peer: `spiffe://cluster.local/ns/${account}` });
  const admin = as({ groups: ['staff', 'admins'] });
  const cases = [
    ['/orders/7/lines', as(), 'allowed'],
    ['/orders', as(), 'allowed'],
    ['/orders/7', {}, 'missing_credentials'],
    ['POST /orders/7', as(), 'no_route'],
    ['POST /payments', from('shop/sa/web'), 'allowed'],
    ['POST /payments', from('billing/sa/any'), 'allowed'],
    ['POST /payments', from('shop/sa/other'), 'missing_credentials'],
    ['/admin/users', admin, 'allowed'],
    ['/admin/users', { ...admin, address: '203.0.113.9' }, 'forbidden'],
    ['/admin/users', as({ groups: ['staff'] }), 'forbidden'],
  ] as const;
  for (const [target, options, outcome] of cases)
    expect(await postern.outcome(target, options), target).toBe(outcome);
});

test("OPA's rules", async () => {
  const postern = await example('io.jwt');
  expect(postern.warnings).toEqual([]);
  expect(await postern.outcome('/users/alice', as())).toBe('allowed');
  expect(await postern.outcome('/users/bob', as())).toBe('forbidden');
  expect(await postern.outcome('/users/bob', as({ roles: ['admin'] }))).toBe('allowed');
  expect(await postern.outcome('/users/alice', as({ suspended: true }))).toBe('forbidden');
});

test("ratelimit's rules", async () => {
  const postern = await example('remote_address', { clock: new FakeClock('2027-03-29T12:00:00Z') });
  const search = (tenant: string, address: string) =>
    postern.decide('/search', { ...as({ tenant }), address });
  const admitted = async (tries: number, tenant: string, addressOf: (index: number) => string) => {
    let count = 0;
    for (let index = 0; index < tries; index++)
      count += Number((await search(tenant, addressOf(index))).allowed);
    return count;
  };
  expect(await admitted(11, 'initech', () => '192.0.2.1')).toBe(10);
  expect(await admitted(101, 'globex', (index) => `198.51.100.${index}`)).toBe(100);
  expect(await admitted(400, 'acme', (index) => `203.0.113.${index % 200}`)).toBe(400);
  const last = await search('acme', '192.0.2.2');
  expect(last).toMatchObject({ allowed: true, shadow: { code: 'rate_limited' } });
  expect(headerMap(last.responseHeaders)['ratelimit-policy']).toContain('"tenant";q=5000');
});
