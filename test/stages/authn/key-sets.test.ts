import { generateKeyPairSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { mayFollow } from '../../../src/stages/authn/key-sets/fetcher.js';
import { UNKNOWN_KEY_PAUSE_MS } from '../../../src/stages/authn/key-sets/remote.js';
import { eventually } from '../../support/eventually.js';
import { startIssuer } from '../../support/issuer.js';
import { SigningKey } from '../../support/tokens.js';
import { startUpstream } from '../../support/upstream.js';
import { harness, refusal, usualClaims } from './harness.js';

const MINUTE = 60_000;

async function started(keys?: object) {
  const issuer = await startIssuer();
  const postern = await harness({ users: { ...issuer.authenticator, keys } });
  await postern.start();
  const strangers = () => new SigningKey().sign(usualClaims({ iss: issuer.url }));
  return { issuer, postern, strangers };
}

/** An authenticator whose `keys.url` answers with `served.body`. */
async function serving(body: unknown, status = 200) {
  const served = { body };
  const server = await startUpstream((_request, response) =>
    response.writeHead(status, { location: '/moved' }).end(JSON.stringify(served.body)),
  );
  const postern = await harness({
    users: { type: 'jwt', issuer: 'shop', audience: 'shop-api', keys: { url: server.url } },
  });
  return { served, server, postern };
}

describe('key rotation', () => {
  it('fetches once for all who bring a new key', async () => {
    const { issuer, postern } = await started();
    issuer.rotate();
    const outcomes = await Promise.all(
      ['a', 'b', 'c'].map((sub) => postern.outcome({ token: issuer.token({ sub }) })),
    );
    expect(outcomes).toEqual(['users', 'users', 'users']);
    expect(issuer.fetches).toEqual({ discovery: 1, jwks: 2 });
  });

  it('throttles fetches for unknown keys', async () => {
    const { issuer, postern, strangers } = await started();
    for (let count = 0; count < 5; count++) {
      expect(await postern.ask({ token: strangers() })).toEqual(
        refusal('invalid_token', /kid .* is not among/),
      );
    }
    expect(issuer.fetches.jwks).toBe(2);
    postern.now += UNKNOWN_KEY_PAUSE_MS;
    issuer.rotate();
    expect(await postern.outcome({ token: issuer.token() })).toBe('users');
  });

  it('fetches nothing for a known key, another issuer, or an address that failed too often', async () => {
    const { issuer, postern, strangers } = await started();
    const impostor = new SigningKey('ES256', { kid: issuer.keys[0].kid });
    const calls = [
      { token: impostor.sign(usualClaims({ iss: issuer.url })) },
      { token: new SigningKey().sign(usualClaims()) },
      { token: strangers(), mayLookUp: false },
    ];
    for (const call of calls) expect(await postern.outcome(call)).toBe('invalid_token');
    expect(issuer.fetches.jwks).toBe(1);
  });

  it('follows a rotation of tokens that have no kid', async () => {
    const { issuer, postern } = await started();
    issuer.rotate();
    expect(await postern.outcome({ token: issuer.token({}, { kid: undefined }) })).toBe('users');
  });

  it("drops a removed key's cached tokens in the background, and keeps the others", async () => {
    const { issuer, postern } = await started({ refresh: '1s' });
    const removed = issuer.token();
    const staying = issuer.rotate();
    const kept = issuer.token();
    const identity = await postern.ask({ token: kept });
    expect(await postern.outcome({ token: removed })).toBe('users');
    issuer.keys = [staying];
    await eventually(async () => expect(await postern.outcome({ token: removed })).toBe('invalid_token'));
    expect(postern.ask({ token: kept })).toBe(identity);
  });

  it('traces the fetch that a request waits for', async () => {
    const { issuer, postern } = await started();
    const names = [];
    issuer.rotate();
    await postern.ask({
      token: issuer.token(),
      span: { child: (name, _attributes, work) => names.push(name) && work() },
    });
    expect(names).toEqual(['fetch keys']);
  });
});

describe('outages', () => {
  it('keeps the last good keys for maxStale, through a reload too', async () => {
    const keys = { refresh: '1m', maxStale: '10m' };
    const { issuer, postern, strangers } = await started(keys);
    issuer.outage = 'error';
    await postern.load({ users: { ...issuer.authenticator, keys, clockSkew: '1s' } });
    postern.now += 11 * MINUTE - 1;
    const token = issuer.token();
    expect(await postern.outcome({ token })).toBe('users');
    expect(await postern.ask({ token: strangers() })).toEqual(refusal('unavailable', /answered 503/));
    postern.now += 1;
    expect(await postern.ask({ token })).toEqual(refusal('unavailable', /older than keys.maxStale/));
  });

  it('answers 503 for an issuer that is down at start, and recovers by itself', async () => {
    const [up, late] = [await startIssuer(), await startIssuer()];
    late.outage = 'reset';
    const postern = await harness({ late: late.authenticator, up: up.authenticator });
    await postern.start();
    expect(await postern.outcome({ token: up.token() })).toBe('up');
    expect(await postern.ask({ token: late.token() })).toEqual(
      refusal('unavailable', /have not been loaded/),
    );
    late.outage = undefined;
    await eventually(async () => expect(await postern.outcome({ token: late.token() })).toBe('late'));
  });

  it('does not make known keys wait for an issuer that hangs', async () => {
    const { issuer, postern } = await started();
    issuer.outage = 'hang';
    postern.now += 6 * MINUTE;
    expect(await postern.outcome({ token: issuer.token() })).toBe('users');
    expect(postern.metrics.render()).not.toContain('result="error"');
  });

  it('refuses nobody when the issuer comes back with a new key', async () => {
    const { issuer, postern } = await started();
    issuer.outage = 'error';
    postern.now += 6 * MINUTE;
    await postern.ask({ token: issuer.token() });
    await eventually(() => expect(postern.metrics.render()).toContain('result="error"'));
    issuer.outage = undefined;
    issuer.rotate();
    const outcomes = await Promise.all(
      ['a', 'b'].map((sub) => postern.outcome({ token: issuer.token({ sub }) })),
    );
    expect(outcomes).toEqual(['users', 'users']);
  });
});

describe('what an issuer publishes', () => {
  const key = new SigningKey();
  const token = key.sign(usualClaims());

  it('skips unusable keys one by one', async () => {
    const [secret, leaked, forEncryption] = [new SigningKey('HS256'), new SigningKey(), new SigningKey()];
    const short = new SigningKey('RS256', {
      key: generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey,
    });
    const whole = ({ privateKey, kid }) => ({ ...privateKey.export({ format: 'jwk' }), kid });
    const unusable = [
      null,
      { kty: 'new' },
      whole(secret),
      whole(leaked),
      { ...forEncryption.jwk, use: 'enc' },
      short.jwk,
    ];
    const { postern } = await serving({ keys: [...unusable, key.jwk] });
    expect(await postern.outcome({ token })).toBe('users');
    for (const other of [secret, leaked, forEncryption, short]) {
      expect(await postern.outcome({ token: other.sign(usualClaims()) })).toBe('invalid_token');
    }
  });

  it('tries every key that shares a kid', async () => {
    const { postern } = await serving({ keys: [new SigningKey('ES256', { kid: key.kid }).jwk, key.jwk] });
    expect(await postern.outcome({ token })).toBe('users');
  });

  it('keeps good keys when an empty set comes', async () => {
    const { postern, served } = await serving({ keys: [key.jwk] });
    await postern.start();
    served.body = { keys: [] };
    expect(await postern.ask({ token: new SigningKey().sign(usualClaims()) })).toEqual(
      refusal('unavailable', /no usable key/),
    );
    expect(await postern.outcome({ token })).toBe('users');
  });

  it.each([
    ['too many bytes', { keys: [key.jwk], pad: 'x'.repeat(2 ** 20) }, 200, /larger than 1MiB/],
    ['too many keys', { keys: Array(201).fill(key.jwk) }, 200, /limit of 200/],
    ['a redirect', {}, 302, /redirects are not followed/],
    ['a discovery document', { jwks_uri: '/keys' }, 200, /use the URL in its jwks_uri/],
  ])('refuses %s', async (_name, body, status, reason) => {
    const { postern, server } = await serving(body, status);
    expect(await postern.ask({ token })).toEqual(refusal('unavailable', reason));
    expect(server.requests.map(({ path }) => path)).toEqual(['/']);
  });

  it("refuses another issuer's discovery document", async () => {
    const issuer = await startIssuer();
    const iss = `${issuer.url}/`;
    const postern = await harness({ users: { ...issuer.authenticator, issuer: iss } });
    expect(await postern.ask({ token: issuer.token({ iss }) })).toEqual(
      refusal('unavailable', /is for the issuer/),
    );
  });

  // The rule alone: nothing is called.
  it.each([
    ['https://a.invalid', 'https://b.invalid/keys', true],
    ['http://keycloak', 'http://keycloak:8080/keys', true],
    ['http://localhost', 'http://127.0.0.1/keys', true],
    ['https://a.invalid', 'http://a.invalid/keys', false],
    ['http://keycloak', 'http://b.invalid/keys', false],
    ['https://a.invalid', 'https://localhost/keys', false],
    ['https://a.invalid', 'https://[fe80::1]/keys', false],
    ['https://a.invalid', 'file:///keys', false],
  ])('discovery at %s may name %s: %s', (discovery, target, expected) => {
    expect(mayFollow(new URL(discovery), new URL(target))).toBe(expected);
  });
});
