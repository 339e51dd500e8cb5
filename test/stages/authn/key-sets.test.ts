import { createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { keyFetcher, mayFollow } from '../../../src/stages/authn/key-sets/fetcher.js';
import { UNKNOWN_KEY_PAUSE_MS } from '../../../src/stages/authn/key-sets/remote.js';
import { eventually } from '../../support/eventually.js';
import { startIssuer } from '../../support/issuer.js';
import { pki } from '../../support/pki.js';
import { lacks } from '../../support/programs.js';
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

  it.each([
    [{ keys: [] }, 'unavailable'],
    [{ keys: null }, 'unavailable'],
    [{}, 'unavailable'],
    [{ keys: [{ ...key.jwk, use: 'enc' }] }, 'unavailable'],
    [{ error: 'try later' }, 'users'],
  ])('after the set becomes %j, a cached token is %s', async (body, outcome) => {
    const { postern, served } = await serving({ keys: [key.jwk] });
    expect(await postern.outcome({ token })).toBe('users');
    served.body = body;
    expect(await postern.outcome({ token: new SigningKey().sign(usualClaims()) })).toBe('unavailable');
    expect(await postern.outcome({ token })).toBe(outcome);
    served.body = { keys: [key.jwk] };
    postern.now += 5000;
    await eventually(async () => expect(await postern.outcome({ token })).toBe('users'));
  });

  it('drops the last key when its file is emptied', async () => {
    const section = {
      users: { type: 'jwt', issuer: 'shop', audience: 'shop-api', keys: { file: 'keys.json' } },
    };
    const postern = await harness(section, { 'keys.json': { keys: [key.jwk] } });
    expect(await postern.outcome({ token })).toBe('users');
    postern.folder.write('keys.json', { keys: [] });
    await postern.load(section);
    expect(await postern.findings()).toEqual([expect.stringMatching(/^warning: .*lists no key/)]);
    expect(await postern.outcome({ token })).toBe('unavailable');
  });

  it('stops fetching from a jwks_uri that discovery has not confirmed for maxStale', async () => {
    let [now, confirms] = [0, true];
    const { url } = await startUpstream(({ path }, response) =>
      response.end(
        JSON.stringify(
          path === '/keys' ? { keys: [key.jwk] } : { issuer: confirms && url, jwks_uri: `${url}/keys` },
        ),
      ),
    );
    const fetchKeys = keyFetcher({ url, issuers: [url] }, () => now, 60_000);
    await fetchKeys();
    [now, confirms] = [3_660_000, false];
    expect((await fetchKeys()).keys).toHaveLength(1);
    now++;
    await expect(fetchKeys()).rejects.toThrow(/is for the issuer/);
  });

  it.skipIf(lacks('openssl'))(
    'reads a key that has only x5c, from a server that insists on its media type',
    async () => {
      const { cert, key: pem } = pki().server();
      const signer = new SigningKey('ES256', { key: createPrivateKey(pem) });
      const keys = [{ kty: 'EC', kid: signer.kid, x5c: [cert.replace(/-----.*|\s/g, '')] }];
      const { url } = await startUpstream(({ headers }, response) =>
        response
          .writeHead(headers.accept.includes('application/jwk-set+json') ? 200 : 406)
          .end(JSON.stringify({ keys })),
      );
      const postern = await harness({
        users: { type: 'jwt', issuer: 'shop', audience: 'shop-api', keys: { url } },
      });
      expect(await postern.outcome({ token: signer.sign(usualClaims()) })).toBe('users');
    },
  );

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
