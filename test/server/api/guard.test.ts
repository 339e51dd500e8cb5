import { PassThrough } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { MAX_FAILURES_PER_MINUTE } from '../../../src/server/api/failures.js';
import { compile, mistakesIn } from '../../support/compile.js';
import { freePort } from '../../support/ports.js';
import { API, newDataKey, startApi } from './harness.js';

describe("the HTTP API's guard", () => {
  it('inherits nothing from defaults, and has its own require', async () => {
    const api = await startApi({
      limits: { once: { requests: 1, per: '1d' } },
      defaults: {
        authenticate: 'partners',
        require: { roles: 'Nobody' },
        limits: 'once',
        cors: { origins: '*' },
      },
      api: { ...API, require: { networks: '127.0.0.1' } },
    });
    for (let call = 0; call < 2; call++) {
      const reply = await api.call('/v1/session', { headers: { origin: 'https://app.example.com' } });
      expect(reply.json).toMatchObject({ subject: 'olga', service: 'shop' });
      expect(reply.headers['access-control-allow-origin']).toBeUndefined();
    }
    const outside = await api.call('/v1/session', {
      from: '127.0.0.2',
      headers: { 'x-forwarded-for': '127.0.0.1' },
    });
    expect(outside.json.code).toBe('forbidden');
  });

  it('answers a stranger without waiting for the body, or judging the query', async () => {
    const api = await startApi();
    const body = new PassThrough();
    expect((await api.call('POST /v1/keys?nonsense=1', { token: undefined, body })).status).toBe(401);
    body.end();
  });

  it('limits and audits failed attempts by caller, and locks out nobody who passes', async () => {
    const api = await startApi();
    const unscoped = api.token({ sub: 'mallory', scope: '' });
    for (const [token, status] of [
      ['guess', 401],
      [unscoped, 403],
    ] as const) {
      for (let attempt = 0; attempt < MAX_FAILURES_PER_MINUTE; attempt++)
        expect((await api.call('/v1/keys', { token })).status).toBe(status);
      const limited = await api.call('/v1/keys', { token });
      expect(limited.json.code).toBe('rate_limited');
      expect(Number(limited.headers['retry-after'])).toBeGreaterThan(0);
    }
    expect((await api.call('/v1/keys', { token: 'guess', from: '127.0.0.2' })).status).toBe(401);
    expect((await api.call('/v1/keys', { token: unscoped, from: '127.0.0.2' })).status).toBe(429);
    expect((await api.call('/v1/keys')).status).toBe(200);

    const failures = await api.events('route=api:listKeys&address=127.0.0.1&type=token_validation_failure');
    expect(failures).toHaveLength(MAX_FAILURES_PER_MINUTE);
    expect((await api.events('subject=mallory&code=forbidden'))[0].details).toMatch(/postern:keys\.read/);
    expect(JSON.stringify([await api.events(), api.postern.logs])).not.toContain(unscoped);
    api.postern.clock.advance(70_000);
    expect((await api.call('/v1/keys', { token: 'guess' })).status).toBe(401);
  });

  it('limits guesses at /login too, and still lets that address start a login', async () => {
    const api = await startApi(({ authenticator, url }) => ({
      authenticators: {
        users: authenticator,
        partners: { type: 'apiKey' },
        staff: {
          type: 'oidc',
          issuer: `${url}/missing`,
          clientId: 'console',
          clientSecret: 'unused',
          redirectUrl: 'http://localhost/oauth2/callback',
          sessionKeys: newDataKey(),
        },
      },
      api: { ...API, authenticate: ['users', 'staff'] },
    }));
    const codeFor = async (token?: string) => (await api.call('/login', { token })).json.code;
    for (let attempt = 0; attempt < MAX_FAILURES_PER_MINUTE; attempt++)
      expect(await codeFor('guess')).toBe('invalid_token');
    expect([await codeFor('guess'), await codeFor()]).toEqual(['rate_limited', 'missing_credentials']);
  });

  it('takes a change that a cookie authenticates only from its own origin', async () => {
    const api = await startApi(({ authenticator }) => ({
      authenticators: {
        users: { ...authenticator, from: { cookie: 'session' } },
        partners: { type: 'apiKey' },
      },
    }));
    const create = (headers: object) =>
      api.post(
        '/v1/keys',
        { subject: 'acme' },
        { token: undefined, headers: { cookie: `session=${api.token()}`, ...headers } },
      );
    expect((await create({ origin: 'http://127.0.0.1:1' })).json.code).toBe('csrf');
    expect((await create({})).json.code).toBe('csrf');
    expect((await create({ origin: api.url })).status).toBe(201);
  });

  it('takes a credential from the query without reading it as a filter', async () => {
    const api = await startApi(({ authenticator }) => ({
      authenticators: { users: { ...authenticator, from: { query: 'token' } }, partners: { type: 'apiKey' } },
    }));
    expect((await api.call(`/v1/keys?token=${api.token()}`, { token: undefined })).json).toEqual({
      items: [],
    });
  });

  it('answers on loopback only to names that it is given', async () => {
    const api = await startApi();
    const statusAs = async (host: string) => (await api.call('/v1/session', { headers: { host } })).status;
    expect(await Promise.all(['localhost:9193', '[::1]:9193', 'ops.example.com'].map(statusAs))).toEqual([
      200, 200, 421,
    ]);
    await api.reload({ api: { ...API, hosts: 'ops.example.com' } });
    expect(await Promise.all(['OPS.example.com:443', 'other.example.com'].map(statusAs))).toEqual([200, 421]);
  });

  it('follows reloads: it changes its rules, moves and closes', async () => {
    const api = await startApi();
    await api.reload({ api: { ...API, require: { roles: 'Operator' } } });
    expect((await api.call('/v1/session')).status).toBe(403);

    const listen = `127.0.0.1:${await freePort()}`;
    await api.reload({ api: { ...API, listen } });
    await expect(api.call('/v1/session')).rejects.toThrow();
    api.url = `http://${listen}`;
    expect((await api.call('/v1/session')).status).toBe(200);
    await api.reload({ api: undefined });
    await expect(api.call('/v1/session')).rejects.toThrow();
  });

  it('tells only an authorized caller that a section is missing', async () => {
    const api = await startApi(({ authenticator }) => ({
      ...{ records: undefined, signing: undefined, encryption: undefined, anomalies: undefined },
      authenticators: { users: authenticator },
      defaults: { authenticate: 'users' },
    }));
    const calls = [
      ['GET /v1/events', undefined, '`records`'],
      ['GET /v1/events.csv', undefined, '`records`'],
      ['GET /v1/alerts', undefined, '`records`'],
      ['GET /v1/blocks', undefined, '`anomalies`'],
      ['GET /v1/keys', undefined, 'apiKey'],
      ['POST /v1/revocations', { jti: 'a' }, '`records`'],
      ['POST /v1/events', { subject: 'a', action: 'read', resource: 'r' }, '`records`'],
      ['POST /v1/tokens', { audience: 'billing' }, '`signing`'],
      ['POST /v1/encrypt', { plaintext: 'a' }, '`encryption`'],
    ] as const;
    for (const [target, json, section] of calls) {
      const problem = { status: 501, code: 'not_configured', detail: expect.stringContaining(section) };
      expect((await api.call(target, { json })).json).toMatchObject(problem);
      expect((await api.call(target, { json, token: undefined })).status).toBe(401);
    }
  });
});

describe('the api section', () => {
  const base = {
    authenticators: { mesh: { type: 'mtls', peers: 'spiffe://a/b' } },
    routes: [{ match: '/', public: true }],
  };

  it.each([
    [{}, /api\.authenticate: is required/],
    [{ authenticate: 'anonymous' }, /"anonymous" gives no scopes/],
    [{ authenticate: ['mesh'] }, /"mesh" gives no scopes/],
    [{ authenticate: 'mseh' }, /no authenticator is named "mseh"/],
    [{ authenticate: 'mesh', require: [] }, /api\.require: must not be empty/],
    [{ authenticate: 'mesh', require: 'office' }, /no policy is named "office"/],
    [{ authenticate: 'mesh', public: true }, /api\.public: is not a known key/],
    [{ authenticate: 'mesh', hosts: 'https://ops' }, /must be a host name/],
  ])('refuses %j', async (api, mistake) => {
    expect(await mistakesIn({ ...base, api })).toContainEqual(expect.stringMatching(mistake));
  });

  it('warns of a listener off loopback', async () => {
    const authenticators = { operators: { type: 'apiKey', file: 'keys.yaml' } };
    const config = { ...base, authenticators, api: { listen: ':9193', authenticate: 'operators' } };
    const { warnings } = await compile(config, { files: { 'keys.yaml': { keys: [] } } });
    expect(warnings).toContainEqual(expect.stringMatching(/api\.listen: is off loopback/));
  });
});
