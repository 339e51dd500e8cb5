import { describe, expect, it } from 'vitest';
import { nowInSeconds } from '../../support/tokens.js';
import { DpopClient } from './dpop-client.js';
import { harness, LocalIssuer, refusal } from './harness.js';

const local = new LocalIssuer();
const section = { plain: local.authenticator, bound: { ...local.authenticator, binding: 'dpop' } };
const holder = new DpopClient();
const token = local.token({ cnf: holder.cnf });
const htu = 'https://shop.example.com/';

describe('DPoP', () => {
  it.each(['ES256', 'PS256', 'EdDSA'])(
    'accepts each %s proof once, even when two arrive together',
    async (alg) => {
      const client = new DpopClient(alg);
      const postern = await harness(section);
      const headers = client.headers(local.token({ cnf: client.cnf }), { htu });
      const outcomes = await Promise.all([postern.outcome({ headers }), postern.outcome({ headers })]);
      expect(outcomes.sort()).toEqual(['bound', 'invalid_token']);
      postern.now += 59_000;
      expect(await postern.ask({ headers })).toEqual(refusal('invalid_token', /used before/));
    },
  );

  it('compares URLs without their query, default port or letter case in the host', async () => {
    const headers = holder.headers(token, { htu: 'HTTPS://Shop.Example.com:443/a%20b?x=1' });
    expect(await (await harness(section)).outcome({ headers, path: '/a%20b?y=2' })).toBe('bound');
  });

  it.each([
    ['/%7Eann/%61', '/~ann/a', 'bound'],
    ['/auth0|1^2', '/auth0%7C1%5E2', 'bound'],
    ['/caf%c3%a9/a%2fb', '/caf%C3%A9/a%2Fb', 'bound'],
    ['/a//b/../c', '/a/c', 'bound'],
    ['/a/b', '/a//b', 'invalid_token'],
    ['/a%2Fb', '/a/b', 'invalid_token'],
    ['/%2561', '/%61', 'invalid_token'],
  ])('takes a proof for %s, which Envoy gave as %s: %s', async (sent, path, outcome) => {
    const headers = holder.headers(token, { htu: `https://shop.example.com${sent}` });
    expect(await (await harness(section)).outcome({ headers, path })).toBe(outcome);
  });

  it.each([
    ['another method', { htm: 'POST' }, {}, /htm/],
    ['another path', { htu: `${htu}x` }, {}, /is for ".*\/x"/],
    ['another host', { htu: 'https://other.example.com/' }, {}, /is for/],
    ['another scheme', { htu: 'http://shop.example.com/' }, {}, /trustedProxies/],
    ['an old time', { iat: nowInSeconds() - 120 }, {}, /s old/],
    ['a future time', { iat: nowInSeconds() + 3600 }, {}, /ahead of this clock/],
    ['no id', { jti: undefined }, {}, /no jti/],
    ['another token', { ath: 'x' }, {}, /ath/],
    ['another type', {}, { typ: 'JWT' }, /typ/],
    ['another key', {}, { jwk: new DpopClient().jwk }, /another key/],
    ['a private key', {}, { jwk: holder.key.privateKey.export({ format: 'jwk' }) }, /no public key/],
    ['no algorithm', {}, { alg: 'none' }, /wrong signature/],
  ])('refuses a proof with %s', async (_name, claims, header, reason) => {
    const denial = await (await harness(section)).ask({
      headers: holder.headers(token, { htu, ...claims }, header),
    });
    expect(denial).toEqual(refusal('invalid_token', reason));
    expect(denial.headers[0].value).toMatch(/^DPoP .*error="invalid_dpop_proof"/);
  });

  it("does not let a proof that only names the holder's key use up an id", async () => {
    const postern = await harness(section);
    const headers = new DpopClient().headers(token, { htu, jti: '1' }, { jwk: holder.jwk });
    expect(await postern.ask({ headers })).toEqual(refusal('invalid_token', /wrong signature/));
    expect(await postern.outcome({ headers: holder.headers(token, { htu, jti: '1' }) })).toBe('bound');
  });

  it('never takes a bound token as a bearer token, cached or not', async () => {
    const postern = await harness(section);
    for (const via of ['plain', 'bound', 'plain', 'bound'])
      expect(await postern.outcome({ token, via })).toBe('invalid_token');
    expect(await postern.outcome({ token: local.token({ cnf: { kid: 'x' } }) })).toBe('invalid_token');
    expect(await postern.ask({ headers: { authorization: `DPoP ${token}` } })).toEqual(
      refusal('invalid_token', /missing/),
    );
  });

  it('takes an unbound token only as a bearer token, and only without binding', async () => {
    const postern = await harness(section);
    const unbound = local.token();
    expect(await postern.outcome({ token: unbound, via: ['bound', 'plain'] })).toBe('plain');
    for (const via of ['plain', 'bound']) {
      expect(await postern.outcome({ headers: holder.headers(unbound, { htu }), via })).toBe('invalid_token');
    }
  });

  it('fails closed without the counters store', async () => {
    const postern = await harness(section);
    postern.counters.claimOnce = () => Promise.reject(new Error('out of reach'));
    expect(await postern.ask({ headers: holder.headers(token, { htu }) })).toEqual(
      refusal('unavailable', /out of reach/),
    );
  });
});
