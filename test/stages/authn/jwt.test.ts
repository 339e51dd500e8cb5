import { createHmac, createSecretKey } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { runs } from '../../support/property.js';
import { SigningKey } from '../../support/tokens.js';
import { harness, LocalIssuer, refusal, usualClaims } from './harness.js';

const local = new LocalIssuer();
const fromFile = (more = {}) => ({ users: { ...local.authenticator, keys: { file: 'keys' }, ...more } });
const encode = (part: unknown) => Buffer.from(JSON.stringify(part)).toString('base64url');

describe('signatures', () => {
  const rsa = new SigningKey('RS256');

  it.each(['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA'])(
    'checks %s against a PEM key and a JWKS',
    async (alg) => {
      const key = new SigningKey(alg, /^[RP]S/.test(alg) ? { key: rsa.privateKey } : {});
      const token = key.sign(usualClaims());
      const changed = token.replace(/\..*\./, `.${encode(usualClaims({ sub: 'root' }))}.`);
      for (const keys of [key.publicPem, { keys: [key.jwk] }]) {
        const postern = await harness(fromFile(), { keys });
        expect(await postern.outcome({ token })).toBe('users');
        expect(await postern.ask({ token: changed })).toEqual(refusal('invalid_token', /signature is wrong/));
      }
    },
  );

  it.each(['HS256', 'HS384', 'HS512'])('checks %s against a secret', async (alg) => {
    const postern = await harness({ users: local.authenticator });
    expect(
      await postern.outcome({
        token: new SigningKey(alg, { key: local.key.privateKey }).sign(usualClaims()),
      }),
    ).toBe('users');
    expect(await postern.outcome({ token: new SigningKey(alg).sign(usualClaims()) })).toBe('invalid_token');
  });

  it('takes neither the algorithm nor the key from the token', async () => {
    const postern = await harness(fromFile({ algorithms: 'RS256' }), { keys: rsa.publicPem });
    const stranger = new SigningKey('RS256');
    const tokens = [
      `${encode({ alg: 'none' })}.${encode(usualClaims())}.`,
      new SigningKey('HS256', { key: createSecretKey(rsa.publicPem, 'utf8') }).sign(usualClaims()),
      new SigningKey('PS256', { key: rsa.privateKey }).sign(usualClaims()),
      stranger.sign(usualClaims(), { jwk: stranger.jwk }),
    ];
    for (const token of tokens) expect(await postern.outcome({ token })).toBe('invalid_token');
  });

  it('tries each key of a file that has no kid', async () => {
    const keys = [new SigningKey(), new SigningKey()];
    const postern = await harness(fromFile(), { keys: keys.map((key) => key.publicPem).join('') });
    for (const key of keys) expect(await postern.outcome({ token: key.sign(usualClaims()) })).toBe('users');
  });

  it('reads a key file that was saved on Windows', async () => {
    const keys = Buffer.from(`\ufeff${rsa.publicPem.replaceAll('\n', '\r\n')}`, 'utf16le');
    expect(await (await harness(fromFile(), { keys })).outcome({ token: rsa.sign(usualClaims()) })).toBe(
      'users',
    );
  });

  it('verifies a padded token as it was sent', async () => {
    const padded = (text: string) => text.padEnd(Math.ceil(text.length / 4) * 4, '=');
    const input = [{ alg: 'HS256', kid: 'ab' }, usualClaims()].map((part) => padded(encode(part))).join('.');
    const token = `${input}.${padded(createHmac('sha256', local.key.secret).update(input).digest('base64url'))}`;
    const postern = await harness({ users: local.authenticator });
    expect(input).toContain('=');
    expect(await postern.outcome({ token })).toBe('users');
    expect(await postern.outcome({ token: token.replaceAll('=', '') })).toBe('invalid_token');
  });

  it('property: never accepts a token with one character changed before its signature', async () => {
    const postern = await harness({ users: local.authenticator });
    const good = local.token();
    const change = fc.tuple(fc.nat(good.lastIndexOf('.')), fc.string({ unit: 'binary', maxLength: 2 }));
    await fc.assert(
      fc.asyncProperty(change, async ([at, text]) => {
        const token = good.slice(0, at) + text + good.slice(at + 1);
        fc.pre(token !== good);
        expect(await postern.outcome({ token })).toBe('invalid_token');
      }),
      runs(300),
    );
  });
});

describe('refusals name their cause', () => {
  it.each([
    [{ iss: 'other' }, {}, /iss is "other", but issuer is "shop"$/],
    [{ iss: 'shop/' }, {}, /trailing slash: add the token's spelling/],
    [{ iss: undefined }, {}, /set issuer: false/],
    [{ iss: ['shop'] }, {}, /iss is/],
    [{ aud: ['account', 'web'] }, {}, /aud is "account", "web", but audience is "shop-api"/],
    [{ aud: undefined, client_id: 'web' }, {}, /set audienceClaim: client_id/],
    [{ exp: undefined }, {}, /no exp/],
    [{ exp: '9999999999' }, {}, /exp is not a number/],
    [{ nbf: null }, {}, /nbf is not a number/],
    [{ sub: undefined }, {}, /set claims.subject/],
    [{ sub: '' }, {}, /no subject/],
    [{ sub: 2 ** 60 }, {}, /no subject/],
    [{}, { alg: 'http://www.w3.org/2001/04/xmldsig-more#hmac-sha256' }, /sign with HS256/],
    [{}, { crit: ['b64'], b64: true }, /crit/],
    [{}, { typ: 'logout+jwt' }, /not an access token/],
    [{}, { kid: {} }, /kid is not text/],
  ])('%j %j', async (claims, header, reason) => {
    const postern = await harness({ users: local.authenticator });
    expect(await postern.ask({ token: local.token(claims, header) })).toEqual(
      refusal('invalid_token', reason),
    );
  });

  it('passes a 32 KB token, and names the limit past it', async () => {
    const postern = await harness({ users: local.authenticator });
    expect(await postern.outcome({ token: local.token({ pad: 'x'.repeat(32_768) }) })).toBe('users');
    expect(await postern.ask({ token: local.token({ pad: 'x'.repeat(65_536) }) })).toEqual(
      refusal('invalid_token', /64KiB/),
    );
  });
});

describe('lifetime', () => {
  it.each([
    ['0s', 'exp', 1, 'users'],
    ['0s', 'exp', 0, 'expired_token'],
    ['0s', 'nbf', 5, 'users'],
    ['0s', 'nbf', 6, 'invalid_token'],
    ['0s', 'iat', 6, 'invalid_token'],
    ['30s', 'exp', -29, 'users'],
    ['30s', 'exp', -30, 'expired_token'],
    ['30s', 'iat', 35, 'users'],
    ['30s', 'nbf', 36, 'invalid_token'],
  ])('with clockSkew %s, %s at %i s gives %s', async (clockSkew, claim, offset, expected) => {
    const postern = await harness({ users: { ...local.authenticator, clockSkew } });
    expect(await postern.outcome({ token: local.token({ [claim]: postern.seconds + offset }) })).toBe(
      expected,
    );
  });

  it('says how far the clock is off', async () => {
    const postern = await harness({ users: local.authenticator });
    const token = local.token({ nbf: postern.seconds + 42 });
    expect(await postern.ask({ token })).toEqual(refusal('invalid_token', /42s ahead.*clockSkew/));
  });

  it('never reports a forged token as expired', async () => {
    const postern = await harness({ users: local.authenticator });
    expect(await postern.outcome({ token: new LocalIssuer().token({ exp: 1 }) })).toBe('invalid_token');
  });
});

describe('claims', () => {
  const identityOf = async (claims: object, mapping?: object) =>
    (await harness({ users: { ...local.authenticator, claims: mapping } })).ask({
      token: local.token(claims),
    });

  it.each([
    [{ scope: ' a  b' }, { scopes: ['a', 'b'] }],
    [{ scp: ['a b', 'c'] }, { scopes: ['a b', 'c'] }],
    [{ scope: '', scp: 'a' }, { scopes: [] }],
    [{ roles: [], role: 'Admin' }, { roles: [] }],
    [{ roles: null, role: 'Shop Admin' }, { roles: ['Shop Admin'] }],
    [{ roles: { admin: false, staff: true } }, { roles: ['staff'] }],
    [{ roles: ['a', null, {}, 7] }, { roles: ['a', '7'] }],
    [{ groups: ['Admin'], permissions: ['Admin'], user_metadata: { roles: ['Admin'] } }, { roles: [] }],
    [
      { sub: 42, appid: 'b', client_id: 'a' },
      { subject: '42', client: 'a' },
    ],
  ])('reads %j', async (claims, expected) => {
    expect(await identityOf(claims)).toMatchObject(expected);
  });

  it('takes names and path segments literally', async () => {
    const claims = { 'a.b': 'flat', a: { b: 'nested' }, scope: 'x' };
    const mapping = { subject: ['constructor', 'a.b'], client: { path: ['a', 'b'] }, scopes: false };
    expect(await identityOf(claims, mapping)).toMatchObject({
      subject: 'flat',
      client: 'nested',
      scopes: [],
    });
  });

  it('makes the same identity from claims alone', async () => {
    const postern = await harness({ users: { ...local.authenticator, claims: { roles: 'groups' } } });
    const claims = usualClaims({ groups: ['Admin'] });
    expect(postern.authenticators.all.get('users').identityFrom(claims)).toEqual(
      await postern.ask({ token: local.token(claims) }),
    );
  });
});
