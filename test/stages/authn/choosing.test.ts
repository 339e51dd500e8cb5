import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { SigningKey } from '../../support/tokens.js';
import { harness, LocalIssuer, refusal, usualClaims } from './harness.js';

const [shop, other] = [new LocalIssuer(), new LocalIssuer('other')];
const users = shop.authenticator;
const web = 'spiffe://cluster.local/ns/shop/sa/web';
const mesh = { type: 'mtls', peers: 'spiffe://cluster.local/ns/shop/sa/*' };
const keyFile = (key: string) => ({
  keys: [{ id: 'k1', subject: 'acme', hash: `sha256:${createHash('sha256').update(key).digest('hex')}` }],
});
const files = { 'a.yaml': keyFile('key-a'), 'b.yaml': keyFile('pst_k1_b') };

describe('finding the credential', () => {
  const token = shop.token();
  const from = [
    'bearer',
    { header: 'X-Token' },
    { cookie: 'session' },
    { query: 'ticket' },
    { scheme: 'Token' },
  ];

  it.each([
    ['a scheme in another case', { headers: { authorization: `bEaReR   ${token}` } }, 'users'],
    ['a header', { headers: { 'x-token': token } }, 'users'],
    ['a header with a scheme', { headers: { 'x-token': `Bearer ${token}` } }, 'users'],
    ['a scheme of its own', { headers: { authorization: `TOKEN ${token}` } }, 'users'],
    ['a longer scheme', { headers: { authorization: `Tokens ${token}` } }, 'anonymous'],
    [
      'a second header after Basic',
      { headers: { authorization: `Basic dTpw,Bearer ${token}` } },
      'invalid_token',
    ],
    ['a cookie', { headers: { cookie: `a=1; session=${token}; b=2` } }, 'users'],
    ['a parameter', { path: `/?a=1&ticket=${token}` }, 'users'],
    [
      'a cookie beside Basic',
      { headers: { authorization: 'Basic dTpw', cookie: `session=${token}` } },
      'users',
    ],
    ['Basic alone', { headers: { authorization: 'Basic dTpw' } }, 'anonymous'],
    ['an empty cookie', { headers: { cookie: 'session=' } }, 'anonymous'],
    ['an empty bearer token', { headers: { authorization: 'Bearer' } }, 'invalid_token'],
    [
      'two Authorization headers',
      { headers: { authorization: `Bearer ${token},Bearer ${token}` } },
      'invalid_token',
    ],
    ['two cookies', { headers: { cookie: `session=${token}; session=x` } }, 'invalid_token'],
    ['two parameters', { path: `/?ticket=${token}&ticket=x` }, 'invalid_token'],
    ['a bad token before a good one', { token: 'x', headers: { 'x-token': token } }, 'invalid_token'],
    ['an unknown issuer', { token: other.token() }, 'invalid_token'],
  ])('%s', async (_name, call, expected) => {
    const postern = await harness({ users: { ...users, from } });
    expect(await postern.outcome({ ...call, via: ['anonymous', 'users'] })).toBe(expected);
  });
});

describe('choosing the authenticator', () => {
  it('lets the first present credential decide', async () => {
    const postern = await harness({ users, partners: { type: 'apiKey', file: 'a.yaml' } }, files);
    const both = { token: shop.token(), headers: { 'x-api-key': 'key-a' } };
    expect(await postern.outcome({ ...both, via: ['users', 'partners'] })).toBe('users');
    expect(await postern.outcome({ ...both, via: ['partners', 'users'] })).toBe('partners');
    expect(
      await postern.outcome({ ...both, headers: { 'x-api-key': 'x' }, via: ['partners', 'users'] }),
    ).toBe('invalid_api_key');
  });

  it('sends a bearer credential where its shape and claims fit, cached or not', async () => {
    const modern = new SigningKey();
    const spiffe = new LocalIssuer('unused');
    const postern = await harness(
      {
        anyIssuer: { ...spiffe.authenticator, issuer: false },
        a: { type: 'apiKey', file: 'a.yaml', from: 'bearer' },
        b: { type: 'apiKey', file: 'b.yaml', from: 'bearer' },
        users,
        admins: { ...users, audience: 'admin' },
        modern: { ...users, keys: { file: 'modern.pem' } },
        other: other.authenticator,
      },
      { ...files, 'modern.pem': modern.publicPem },
    );
    const tokens = {
      a: 'key-a',
      b: 'pst_k1_b',
      users: shop.token(),
      admins: shop.token({ aud: 'admin' }),
      modern: modern.sign(usualClaims()),
      other: other.token(),
      anyIssuer: spiffe.token({ iss: undefined }),
      invalid_api_key: 'pst_k1_unknown',
    };
    for (const [expected, token] of [...Object.entries(tokens), ...Object.entries(tokens)]) {
      expect(await postern.outcome({ token })).toBe(expected);
    }
  });

  it('puts mtls and then anonymous last, and never falls through to them', async () => {
    const postern = await harness({ users, mesh });
    const via = ['anonymous', 'mesh', 'users'];
    expect(await postern.outcome({ via, peer: web, token: shop.token() })).toBe('users');
    expect(await postern.outcome({ via, peer: web, token: 'a.b.c' })).toBe('invalid_token');
    expect(await postern.ask({ via, peer: web })).toMatchObject({ authenticator: 'mesh', subject: web });
    expect(await postern.ask({ via })).toEqual({
      authenticator: 'anonymous',
      roles: [],
      scopes: [],
      claims: {},
    });
  });

  it.each([
    [{}, /no client certificate/],
    [{ peer: `${web}/x` }, /is not in peers/],
    [{ peer: web, proxied: true }, /is a trusted proxy/],
  ])('sees no credential in the connection %j', async (call, reason) => {
    expect(await (await harness({ mesh })).ask(call)).toEqual(refusal('missing_credentials', reason));
  });

  it('says what Envoy must send for thumbprints', async () => {
    const postern = await harness({ mesh: { ...mesh, thumbprints: 'ab'.repeat(32) } });
    expect(await postern.ask({ peer: web })).toEqual(
      refusal('missing_credentials', /include_peer_certificate/),
    );
  });
});

describe('challenges', () => {
  it.each([
    ['users', 'missing_credentials', /^Bearer realm="shop"$/],
    [
      'users',
      'expired_token',
      /^Bearer realm="shop", error="invalid_token", error_description=".*expired."$/,
    ],
    [['partners', 'users'], 'invalid_api_key', /^Bearer realm="shop", ApiKey realm="shop"$/],
    ['bound', 'missing_credentials', /^DPoP realm="shop", algs="RS256 [^"]+"$/],
    ['own', 'invalid_api_key', /^Token realm="shop"$/],
    ['mesh', 'missing_credentials', /^ClientCertificate realm="shop"$/],
  ])('of %s for %s', async (via, code, expected) => {
    const section = {
      users,
      mesh,
      bound: { ...users, binding: 'dpop' },
      partners: { type: 'apiKey', file: 'a.yaml' },
      own: { type: 'apiKey', file: 'a.yaml', from: { scheme: 'Token' } },
    };
    expect((await harness(section, files)).route(via).challenge(code)).toMatch(expected);
  });
});
