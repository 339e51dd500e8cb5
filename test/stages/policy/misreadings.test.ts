// What the users of Istio, OPA and Cerbos write, and what a reason blames.
import { describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { as, judge, warningsOf, withUsers } from './callers.js';

const peer = 'spiffe://cluster.local/ns/shop/sa/web';

describe('a value that another system reads differently', () => {
  it.each([
    [{ roles: '*' }, { roles: ['viewer'] }, 'not a wildcard'],
    [{ roles: 'admin, editor' }, { roles: ['editor'] }, '[admin, editor]'],
    [{ scopes: 'read write' }, { scope: 'read write' }, '[read, write]'],
    [{ scopes: { any: 'orders.*' } }, { scope: 'orders.read' }, 'not a wildcard'],
    [{ claims: { email: '*@example.com' } }, { email: 'ann@example.com' }, 'endsWith()'],
    [{ claims: { email: '^.+@example.com$' } }, { email: 'ann@example.com' }, 'matches()'],
    [{ claims: { plan: 'pro,team' } }, { plan: 'team' }, '[pro, team]'],
    [{ claims: { scope: 'admin' } }, { scope: 'read admin' }, 'use `scopes`'],
    [{ claims: { id: 2 ** 66 } }, { id: '73786976294838206464' }, 'in quotes'],
    [{ claims: { 'request.auth.claims[team]': 'a' } }, { team: 'a' }, 'top-level claim'],
    [{ claims: { 'realm_access.roles': 'a' } }, { realm_access: { roles: ['a'] } }, 'top-level claim'],
    [{ peers: 'spiffe://cluster.local/ns/shop/*' }, {}, 'write "spiffe://cluster.local/ns/shop/**"'],
    [{ peers: ['other', '*/sa/web'] }, {}, 'peers[1]: "*/sa/web" is too short'],
    [{ peers: '*' }, {}, 'write "**"'],
  ])('%j is warned of, and refuses %j under not too', async (policy, claims, fix) => {
    expect(await warningsOf(policy)).toContain(fix);
    expect(await (await judge(policy))(claims, { peer })).toBeUndefined();
  });

  it.each([
    [{ claims: { suspended: 'yes' } }, { suspended: true }, undefined],
    [{ claims: { suspended: 'yes' } }, { suspended: 'no' }, false],
    [{ claims: { teams: 'a' } }, { teams: { a: 1 } }, undefined],
    [{ claims: { teams: 'a' } }, { teams: [{ name: 'a' }] }, undefined],
    [{ claims: { teams: 'a' } }, { teams: [] }, false],
    [{ scopes: { any: ['orders:*', 'orders:read'] } }, { scope: 'orders:write' }, false],
    [{ scopes: 'patient/*.read' }, { scope: 'patient/a.read' }, false],
    [{ roles: ['CN=Admins,OU=Groups', 'Site Admin'] }, { roles: ['Admin'] }, false],
    [
      { claims: { 'https://example.com/org.name': 'Acme, Inc.' } },
      { 'https://example.com/org.name': 'Acme' },
      false,
    ],
    [{ peers: 'cluster.local/ns/shop/sa/web' }, {}, true],
    [{ peers: 'cluster.local/ns/billing/**' }, {}, false],
    [{ peers: 'spiffe://example.org/*' }, {}, false],
  ])('%j has no warning, and for %j is %s', async (policy, claims, expected) => {
    expect(await warningsOf(policy)).toBe('');
    expect(await (await judge(policy))(claims, { peer })).toBe(expected);
  });

  it('still matches literally, and still tells callers who fit neither reading', async () => {
    const holds = await judge({ scopes: 'orders:*' });
    expect([await holds({ scope: 'orders:*' }), await holds({ scope: 'users:read' })]).toEqual([true, false]);
    const isListed = await judge({ peers: [peer, 'spiffe://cluster.local/ns/billing/*'] });
    expect(await isListed({}, { peer })).toBe(true);
  });

  it("does not take a workload of Istio's for a stranger to a short pattern", async () => {
    const holds = await judge({ peers: 'spiffe://example.org/*' });
    expect(await holds({}, { peer: 'spiffe://example.org/ns/shop/sa/web' })).toBeUndefined();
    expect(await holds({}, { peer: 'spiffe://example.org/web' })).toBe(true);
  });

  it('reads and checks the peers of authenticators and trusted proxies alike', async () => {
    const postern = await compile({
      authenticators: { mesh: { type: 'mtls', peers: ['cluster.local/ns/shop/**', 'cluster.local/ns/a/*'] } },
      trustedProxies: { peers: ['cluster.local/ns/edge/sa/gateway', 'edge/gateway'] },
      routes: [{ match: '/', authenticate: 'mesh' }],
    });
    expect(postern.warnings).toEqual([
      expect.stringContaining('mesh.peers[1]: "cluster.local/ns/a/*" is too short'),
      expect.stringContaining('trustedProxies.peers[1]: "edge/gateway" is too short'),
    ]);
    expect((await postern.decide('/', { peer })).identity?.subject).toBe(peer);
    const proxied = await postern.decide('/', { peer: 'spiffe://cluster.local/ns/edge/sa/gateway' });
    expect(proxied.client.proxied).toBe(true);
  });
});

describe('the reason for a rule that cannot be evaluated', () => {
  it.each([
    [{ when: 'params.tenant == identity.claims.tenant' }, 'identity.claims.tenant is absent'],
    [{ when: "params['tenant'] == request.headers['tenant']" }, 'request.headers.tenant is absent'],
    [{ when: 'identity.claims.org.org == 1' }, 'identity.claims.org.org is absent'],
    [{ when: 'identity.claims.a.b == 1' }, 'identity.claims.a is absent'],
    [{ when: 'identity.claims.org[params.tenant] == 1' }, 'a key or index that it looks up is absent'],
    [
      { when: "params.tenant != '' && [identity.claims.org].all(org, org.tenant == '')" },
      'the field tenant is absent',
    ],
    [{ when: 'true && int(params.tenant) == 1' }, 'not a whole number'],
    [{ minimumAge: { years: 18 } }, 'the claim birthdate is absent'],
  ])('%j: %s', async (require, reason) => {
    const postern = await compile(withUsers({ routes: [{ match: '/{tenant}', require }] }));
    expect((await postern.decide('/tenant', as({ org: {} }))).reason).toContain(reason);
  });
});
