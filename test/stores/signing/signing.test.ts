import { describe, expect, it } from 'vitest';
import { Harness } from '../../stages/authn/harness.js';
import { SigningKey } from '../../support/tokens.js';

const pemOf = ({ privateKey }: SigningKey) => privateKey.export({ type: 'pkcs8', format: 'pem' });
const claimsOf = (token: string) => JSON.parse(Buffer.from(token.split('.')[1], 'base64url').toString());
const key = new SigningKey();
const settings = { issuer: 'shop', keys: pemOf(key), audiences: ['billing', 'inventory'] };
const alice = { authenticator: 'users', subject: 'alice', roles: ['Admin'], scopes: [], claims: {} };

async function signer(change = {}) {
  const postern = new Harness();
  return { postern, signing: await postern.signing({ ...settings, ...change }) };
}

describe('service tokens', () => {
  it.each(['RS256', 'ES256', 'ES384', 'ES512', 'EdDSA'])(
    'signs with %s what its JWKS verifies',
    async (alg) => {
      const { postern, signing } = await signer({ keys: pemOf(new SigningKey(alg)) });
      postern.folder.write('jwks.json', signing.jwks);
      await postern.load({
        services: { type: 'jwt', issuer: 'shop', audience: 'billing', keys: { file: 'jwks.json' } },
      });
      const token = await signing.callerToken(alice, 'billing', postern.now);
      expect(await postern.ask({ token })).toMatchObject({ subject: 'alice', client: 'shop', roles: [] });
      expect(
        await postern.outcome({ token: await signing.callerToken(alice, 'inventory', postern.now) }),
      ).toBe('invalid_token');
    },
  );

  it('publishes every key, and nothing private', async () => {
    const { signing } = await signer({ keys: [pemOf(key), new SigningKey().publicPem] });
    const members = JSON.parse(signing.jwks).keys.map((jwk) => Object.keys(jwk).sort().join(' '));
    expect(members).toEqual(Array(2).fill('alg crv kid kty use x y'));
  });

  it.each([
    ['1h', undefined, 300],
    ['1m', undefined, 60],
    ['1h', 42.5, 42],
  ])("with lifetime %s and %s s left of the caller's, lasts %i s", async (lifetime, left, expected) => {
    const { postern, signing } = await signer({ lifetime });
    // A longer one for the same subject is cached first.
    await signing.callerToken(alice, 'billing', postern.now);
    const caller = { ...alice, expires: left && postern.now + left * 1000 };
    expect(claimsOf(await signing.callerToken(caller, 'billing', postern.now)).exp).toBe(
      postern.seconds + expected,
    );
  });

  it('reuses a token until near its expiry, without waiting', async () => {
    const { postern, signing } = await signer();
    const first = await signing.callerToken(alice, 'billing', postern.now);
    expect(signing.callerToken(alice, 'billing', postern.now + 240_000)).toBe(first);
    expect(await signing.callerToken(alice, 'billing', postern.now + 241_000)).not.toBe(first);
  });

  it('keeps the same subject of two authenticators apart', async () => {
    const { postern, signing } = await signer();
    for (const authenticator of ['users', 'partners']) {
      expect(
        claimsOf(await signing.callerToken({ ...alice, authenticator }, 'billing', postern.now)),
      ).toMatchObject({ authenticator });
    }
  });

  it('names the service itself for `lifetime`', async () => {
    const { postern, signing } = await signer();
    const { token, expires } = await signing.serviceToken('billing', postern.now);
    expect(expires).toBe(postern.now + 3_600_000);
    expect(claimsOf(token)).toMatchObject({
      iss: 'shop',
      sub: 'shop',
      client_id: 'shop',
      aud: 'billing',
      exp: expires / 1000,
    });
  });

  it.each([
    ['a public key first', key.publicPem, /must be a private key/],
    ['text that is no key', 'hunter2', /^mistake: keys: must be an unencrypted PEM key/],
  ])('reports %s', async (_name, keys, finding) => {
    expect(await (await signer({ keys })).postern.findings()).toEqual([expect.stringMatching(finding)]);
  });
});
