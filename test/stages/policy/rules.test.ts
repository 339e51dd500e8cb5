import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { runs } from '../../support/property.js';
import { as, judge, withUsers } from './callers.js';

describe('rules about the caller', () => {
  it.each([
    [{ roles: ['A', 'B'] }, { roles: ['B'] }, true],
    [{ roles: 'Admin' }, { roles: ['admin', 'Admins'] }, false],
    [{ roles: 'A' }, {}, false],
    [{ roles: { all: ['A', 'B'] } }, { roles: ['B'] }, false],
    [{ roles: { all: 'A', any: ['B', 'C'] } }, { roles: ['A', 'C'] }, true],
    [{ roles: { all: 'A', any: ['B', 'C'] } }, { roles: ['A'] }, false],
    [{ scopes: ['r', 'w'] }, { scope: 'w x r' }, true],
    [{ scopes: ['r', 'w'] }, { scope: 'r' }, false],
    [{ scopes: { any: ['r', 'w'] } }, { scope: 'w' }, true],
    [{ claims: { plan: ['pro', 'team'] } }, { plan: 'team' }, true],
    [{ claims: { 'a.b': 'x' } }, { 'a.b': ['y', 'x'] }, true],
    [{ claims: { plan: 'pro' } }, { plan: [['pro']] }, false],
    [{ claims: { verified: true, level: '3' } }, { verified: 'true', level: 3 }, true],
    [{ claims: { plan: 'pro' } }, {}, undefined],
    [{ claims: { toString: 'x' } }, {}, undefined],
    [{ authenticators: 'users' }, {}, true],
    [{ authenticators: 'anonymous' }, {}, false],
    [{ roles: 'A', scopes: 'r' }, { roles: ['A'] }, false],
  ])('%j for %j is %s', async (policy, claims, expected) => {
    expect(await (await judge(policy))(claims)).toBe(expected);
  });

  it('matches peers inside one segment, and cannot judge a connection without one', async () => {
    const holds = await judge({ peers: 'spiffe://mesh/ns/shop/sa/*' });
    expect(await holds({}, { peer: 'spiffe://mesh/ns/shop/sa/web' })).toBe(true);
    expect(await holds({}, { peer: 'spiffe://mesh/ns/shop/sa/web/x' })).toBe(false);
    expect(await holds()).toBeUndefined();
  });

  it('matches networks, and cannot judge an unknown address', async () => {
    const trustedProxies = { networks: '10.8.0.0/24' };
    const holds = await judge({ networks: ['10.0.0.0/8', '2001:db8::/32'] }, { trustedProxies });
    expect(await holds({}, { address: '::ffff:10.1.2.3' })).toBe(true);
    expect(await holds({}, { address: '2001:db8::7' })).toBe(true);
    expect(await holds({}, { address: '192.0.2.1' })).toBe(false);
    expect(await holds({}, { address: '10.8.0.1' })).toBeUndefined();
  });
});

describe('rules about time', () => {
  const office = { days: ['mon', 'fri'], from: '09:00', to: '17:00', zone: 'Europe/Stockholm' };
  const night = { days: 'sat', from: '22:00', to: '06:00', zone: 'America/New_York' };

  it.each([
    [office, '2027-03-26T07:59:59Z', false],
    [office, '2027-03-26T08:00:00Z', true],
    [office, '2027-03-26T16:00:00Z', false],
    [office, '2027-03-29T07:00:00Z', true],
    [office, '2027-03-30T10:00:00Z', false],
    [night, '2027-03-13T08:00:00Z', false],
    [night, '2027-03-14T03:00:00Z', true],
    [night, '2027-03-14T09:59:00Z', true],
    [night, '2027-03-14T10:00:00Z', false],
    [night, '2027-03-15T03:00:00Z', false],
    [{ days: 'sun', zone: 'Asia/Kathmandu' }, '2027-03-13T18:15:00Z', true],
    [{ from: '23:00', to: '24:00' }, '2027-03-13T23:59:59Z', true],
  ])('hours %j at %s is %s', async (hours, time, expected) => {
    expect(await (await judge({ hours }))({}, { now: Date.parse(time) })).toBe(expected);
  });

  it.each([
    ['2010-06-15', '2028-06-14T23:59:59Z', false],
    ['2010-06-15', '2028-06-15T00:00:00Z', true],
    ['2010-06-15T00:00:00Z', '2028-06-15T00:00:00Z', true],
    ['2012-02-29', '2030-02-28T12:00:00Z', false],
    ['2012-02-29', '2030-03-01T12:00:00Z', true],
    ['2009', '2028-06-15T00:00:00Z', true],
    ['2010', '2028-06-15T00:00:00Z', undefined],
    ['0000-06-15', '2028-06-15T00:00:00Z', undefined],
    ['2000-02-30', '2028-06-15T00:00:00Z', undefined],
    ['01/02/2000', '2028-06-15T00:00:00Z', undefined],
    [0, '2028-06-15T00:00:00Z', undefined],
  ])('born %j, 18 at %s is %s', async (birthdate, time, expected) => {
    const holds = await judge({ minimumAge: { years: 18 } });
    expect(await holds({ birthdate }, { now: Date.parse(time) })).toBe(expected);
  });

  it('reads a nested date of birth, in a zone', async () => {
    const holds = await judge({ minimumAge: { claim: { path: ['a', 'b'] }, years: 18, zone: 'Asia/Tokyo' } });
    expect(await holds({ a: { b: '2010-06-15' } }, { now: Date.parse('2028-06-14T15:00:00Z') })).toBe(true);
  });
});

describe('combinations', () => {
  const leaves = { yes: { roles: 'A' }, no: { roles: 'B' }, unknown: { claims: { absent: 1 } } };

  function model(policy): boolean | undefined {
    if (typeof policy === 'string') return { yes: true, no: false }[policy];
    const values = [policy.not ?? policy.anyOf ?? policy.allOf].flat().map(model);
    if (policy.anyOf && values.includes(true)) return true;
    if (values.includes(undefined)) return undefined;
    return policy.not ? !values[0] : values.every(Boolean);
  }

  it('property: only an anyOf branch that holds outweighs a rule that cannot be evaluated', async () => {
    const postern = await compile(withUsers({ routes: [{ match: '/' }] }));
    const { policy } = fc.letrec((tie) => {
      const list = fc.array(tie('policy'), { minLength: 1, maxLength: 3 });
      const branches = [{ anyOf: list }, { allOf: list }, { not: tie('policy') }].map((one) =>
        fc.record(one),
      );
      return { policy: fc.oneof({ maxDepth: 3 }, fc.constantFrom(...Object.keys(leaves)), ...branches) };
    });
    const agrees = fc.asyncProperty(fc.array(policy, { minLength: 25, maxLength: 25 }), async (samples) => {
      const routes = samples.map((require, index) => ({ match: `/${index}`, require }));
      await postern.reload(withUsers({ policies: leaves, routes }));
      for (const [index, sample] of samples.entries()) {
        const { allowed } = await postern.decide(`/${index}`, as({ roles: ['A'] }));
        expect(allowed).toBe(model(sample) === true);
      }
    });
    await fc.assert(agrees, runs(8));
  });

  it('name the policy and the rule that failed', async () => {
    const policies = { admin: { roles: 'Admin' }, staff: { anyOf: ['admin', { claims: { team: 'ops' } }] } };
    const postern = await compile(withUsers({ policies, routes: [{ match: '/', require: 'staff' }] }));
    expect((await postern.decide('/', as())).reason).toBe(
      'policy "staff": no branch of anyOf passes (policy "admin": roles [Admin] does not pass; ' +
        'claim team in [ops] cannot be evaluated: the caller has no such claim)',
    );
  });
});

describe('shadow mode', () => {
  it('reports what carries it, and enforces the rest', async () => {
    const postern = await compile(
      withUsers({
        policies: { draft: { roles: 'New', mode: 'shadow' } },
        routes: [
          { match: '/named', require: ['draft', { roles: 'Staff' }] },
          {
            match: '/group',
            require: { roles: 'Staff' },
            routes: [{ match: '/route', require: { roles: 'New' }, mode: 'shadow' }],
          },
        ],
      }),
    );
    for (const path of ['/named', '/group/route']) {
      const shadowed = await postern.decide(path, as({ roles: ['Staff'] }));
      expect(shadowed).toMatchObject({ allowed: true, shadow: { code: 'forbidden' } });
      expect((await postern.decide(path, as({ roles: ['Staff', 'New'] }))).shadow).toBeUndefined();
      expect(await postern.outcome(path, as({ roles: ['New'] }))).toBe('forbidden');
    }
  });
});
