import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { cookieValues, withoutCookies } from '../../../src/common/cookies.js';
import { decide } from '../../../src/core/decide.js';
import { compile, headerMap, mistakesIn } from '../../support/compile.js';
import { runs } from '../../support/property.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

const key = new SigningKey('HS256');
const tokenFor = (claims = {}) =>
  key.sign({ iss: 'shop', aud: 'shop', sub: 'alice', exp: nowInSeconds() + 86_400, ...claims });
const API_KEY = 'an-api-key-made-elsewhere';

function shop(routes, more = {}) {
  const hash = `sha256:${createHash('sha256').update(API_KEY).digest('hex')}`;
  const from = ['bearer', { cookie: 'session' }, { query: 'access token' }];
  const authenticators = {
    users: { type: 'jwt', issuer: 'shop', audience: 'shop', keys: { secret: key.secret }, from },
    partners: { type: 'apiKey', file: 'keys.yaml', from: [{ header: 'x-api-key' }, 'bearer'] },
  };
  const files = { 'keys.yaml': { keys: [{ id: 'k1', hash, subject: 'acme' }] } };
  return compile(
    { authenticators, defaults: { authenticate: ['users', 'partners'] }, routes, ...more },
    { files },
  );
}

test('property: any claim reaches the upstream as printable ASCII that decodes to itself', async () => {
  const postern = await shop([{ match: '/', forward: { headers: { 'x-name': 'identity.claims.name' } } }]);
  const text = fc
    .string({
      unit: fc.oneof(fc.constantFrom(...'\r\n\0 ,%\t'), fc.string({ unit: 'binary', maxLength: 1 })),
    })
    .filter(Boolean);
  const holds = async (name, roles) => {
    const decision = await postern.decide('/', { token: tokenFor({ name, roles }) });
    const headers = headerMap(decision.upstreamHeaders);
    for (const value of Object.values(headers)) expect(value).toMatch(/^[!-~]([ -~]*[!-~])?$/);
    expect(decodeURIComponent(headers['x-name'])).toBe(name);
    expect(headers['x-postern-roles'].split(',').map(decodeURIComponent)).toEqual(decision.identity.roles);
  };
  await fc.assert(fc.asyncProperty(text, fc.array(text, { minLength: 1 }), holds), runs(200));
});

test('a lone surrogate cannot make a header invalid', async () => {
  const postern = await shop([{ match: '/' }]);
  const decision = await postern.decide('/', { token: tokenFor({ roles: ['a\ud800'] }) });
  expect(headerMap(decision.upstreamHeaders)['x-postern-roles']).toBe('a%EF%BF%BD');
});

test('a list over 4 KiB is left out and named, and a forged copy goes too', async () => {
  const postern = await shop([
    { match: '/', forward: { headers: { 'x-groups': 'identity.claims.groups' } } },
  ]);
  const token = tokenFor({ roles: ['r'.repeat(4096)], groups: ['g'.repeat(4097)] });
  const decision = await postern.decide('/', { token, headers: { 'x-groups': 'admins' } });
  const headers = headerMap(decision.upstreamHeaders);
  expect(headers['x-postern-roles']).toHaveLength(4096);
  expect([headers['x-groups'], headers['x-postern-omitted']]).toEqual([undefined, 'x-groups']);
  expect(decision.removedHeaders).toEqual(['x-groups']);
});

test('forged headers are removed on every route, and with no route under `enforce: false`', async () => {
  const routes = [
    { match: '/open', public: true },
    { match: '/', forward: { headers: { 'X_User-Id': 'identity.subject' } } },
  ];
  const forged = ['x-postern-subject', 'x_postern-future', 'x-user-id', 'x_user_id'];
  const headers = Object.fromEntries([...forged, 'x-posterned'].map((name) => [name, 'root']));
  const postern = await shop(routes, { enforce: false });
  for (const path of ['/open', '/', '/unrouted', '/a/../b']) {
    expect(await postern.decide(path, { headers }), path).toMatchObject({
      allowed: true,
      removedHeaders: forged,
    });
  }
  // Envoy would remove a header that is both set and removed.
  expect((await postern.decide('/', { headers, token: tokenFor() })).removedHeaders).toEqual(forged.slice(1));
});

describe('credentials', () => {
  const routes = ['strip', 'keep', undefined].map((credentials) => ({
    match: `/${credentials ?? ''}`,
    forward: { credentials },
  }));

  test('by default API keys go, used or not, and tokens stay', async () => {
    const postern = await shop([...routes, { match: '/open', public: true }]);
    const removed = async (...request) => (await postern.decide(...request)).removedHeaders;
    expect(await removed('/', { token: tokenFor(), headers: { 'x-api-key': API_KEY } })).toEqual([
      'x-api-key',
    ]);
    expect(await removed('/', { token: API_KEY })).toEqual(['authorization']);
    expect(await removed('/open', { token: 'pst_a_b', headers: { 'x-api-key': API_KEY } })).toEqual([
      'x-api-key',
      'authorization',
    ]);
    expect(await removed('/keep', { headers: { 'x-api-key': API_KEY } })).toEqual([]);
    expect(await removed('/strip', { token: tokenFor() })).toEqual(['authorization']);
  });

  test('one that nobody verified goes even under `keep`, and a copy of the verified one stays', async () => {
    const postern = await shop(routes);
    const token = tokenFor();
    const send = (other) =>
      postern.decide(`/keep?a=1&access+token=${other}`, {
        token,
        headers: { cookie: `session=${token}; b=2; session=${other}`, 'x-api-key': other, x_api_key: 'any' },
      });
    expect(await send('forged')).toMatchObject({ removedHeaders: ['x-api-key', 'x_api_key'] });
    expect(headerMap((await send('forged')).upstreamHeaders)).toMatchObject({
      ':path': '/keep?a=1',
      cookie: 'b=2',
    });
    expect((await send(token)).removedHeaders).toEqual(['x_api_key']);
    expect((await send(token)).upstreamHeaders.filter(({ name }) => !name.startsWith('x-postern'))).toEqual(
      [],
    );
  });

  test('a key under its own scheme goes, and another scheme stays', async () => {
    const authenticators = { partners: { type: 'apiKey', file: 'keys.yaml', from: { scheme: 'ApiKey' } } };
    const postern = await shop([{ match: '/' }], {
      authenticators,
      defaults: { authenticate: ['partners', 'anonymous'] },
    });
    const send = (authorization) => postern.decide('/', { headers: { authorization } });
    expect(await send(`apikey ${API_KEY}`)).toMatchObject({
      identity: { subject: 'acme' },
      removedHeaders: ['authorization'],
    });
    expect((await send('Basic dTpw')).removedHeaders).toEqual([]);
  });

  test('a cookie that is not UTF-8 is never sent on changed', async () => {
    const authenticators = { partners: { type: 'apiKey', file: 'keys.yaml', from: { cookie: 'key' } } };
    const postern = await shop(routes, { authenticators, defaults: { authenticate: 'partners' } });
    const cookieAt = async (path) => {
      const { request } = await postern.decide(path);
      request.headers.set('cookie', `key=${API_KEY}; name=Ren\ufffde; b=2`);
      const { allowed, upstreamHeaders } = await decide(postern.configuration, request);
      return [allowed, headerMap(upstreamHeaders).cookie];
    };
    expect([await cookieAt('/'), await cookieAt('/strip')]).toEqual([
      [true, undefined],
      [true, 'b=2'],
    ]);
  });

  test('a credential is stripped however its scheme is spelled', async () => {
    const postern = await shop(routes);
    for (const scheme of ['bEARER  ', 'Bearer\t']) {
      for (const [path, credential] of [
        ['/', API_KEY],
        ['/strip', tokenFor()],
      ]) {
        const decision = await postern.decide(path, { headers: { authorization: scheme + credential } });
        expect(decision, scheme).toMatchObject({ allowed: true, removedHeaders: ['authorization'] });
      }
    }
  });

  test('a key made by postern is stripped, used or not, from a place that tokens share', async () => {
    const from = [{ header: 'x-auth' }, { cookie: 'auth' }, { query: 'auth' }];
    const users = { type: 'jwt', issuer: 'shop', audience: 'shop', keys: { secret: key.secret }, from };
    const authenticators = { users, partners: { type: 'apiKey', file: 'keys.yaml', from } };
    const postern = await shop([{ match: '/', public: true }], { authenticators });
    const send = (text) =>
      postern.decide(`/?auth=${text}`, { headers: { 'x-auth': text, cookie: `auth=${text}` } });
    expect(await send('pst_a_b')).toMatchObject({
      removedHeaders: ['x-auth', 'cookie'],
      upstreamHeaders: [{ name: ':path', value: '/' }],
    });
    expect(await send(tokenFor())).toMatchObject({ removedHeaders: [], upstreamHeaders: [] });
  });

  test('stripping leaves the other cookies and parameters as they were', async () => {
    const postern = await shop(routes);
    const token = tokenFor();
    const set = async (...request) => headerMap((await postern.decide(...request)).upstreamHeaders);
    expect((await set(`/strip?z=%7e+&%61ccess+token=${token}&&flag`))[':path']).toBe('/strip?z=%7e+&&flag');
    expect((await set(`/strip?access%20token=${token}`))[':path']).toBe('/strip');
    expect((await set('/strip', { headers: { cookie: `a=1,2; session=${token},b="x"` } })).cookie).toBe(
      'a=1,2;b="x"',
    );
    expect(
      (await postern.decide('/strip', { headers: { cookie: `session=${token}` } })).removedHeaders,
    ).toEqual(['cookie']);
  });

  test('property: a stripped cookie is gone, and any other is unchanged', () => {
    const headers = fc
      .array(fc.constantFrom('s=', 't=', 's', '; ', ';', ',', ' ', '"', '=', 'x'))
      .map((parts) => parts.join(''));
    const holds = (header) => {
      const rest = withoutCookies(header, new Set(['s']));
      expect(cookieValues(rest, 's')).toEqual([]);
      expect(cookieValues(rest, 't')).toEqual(cookieValues(header, 't'));
    };
    fc.assert(fc.property(headers, holds), runs(3000));
  });
});

test.each([
  [{ headers: { x_postern_role: '"x"' } }, 'must not begin with x-postern-'],
  [{ headers: { 'content-length': '"1"' } }, 'is set by the proxy'],
  [{ headers: { 'a b': '"1"' } }, 'not a valid header name'],
  [{ responseHeaders: { 'x-a': 'a\r\nb: c' } }, 'no line breaks'],
  [{ token: { header: 'x-token', audience: 'billing' } }, 'needs a `signing` section'],
  [{ token: { header: 'x-token' } }, 'needs `header` and `audience`'],
])('forward: %j is a mistake', async (forward, message) => {
  const routes = [{ match: '/', authenticate: 'anonymous', forward }];
  expect(await mistakesIn({ routes })).toEqual([expect.stringContaining(message)]);
});

test('under `enforce: false`, a plugin that refuses after next() adds no header twice', async () => {
  const late = 'export default async ({ deny }, next) => (await next()) && deny("forbidden");';
  const forward = { responseHeaders: { 'set-cookie': 'seen=1' } };
  const postern = await compile(
    {
      enforce: false,
      plugins: { late: { module: 'late.mjs', timeout: '30s' } },
      routes: [{ match: '/', public: true, plugins: 'late', forward }],
    },
    { files: { 'late.mjs': late } },
  );
  expect(await postern.decide('/')).toMatchObject({
    shadow: { code: 'forbidden' },
    responseHeaders: [{ name: 'set-cookie', value: 'seen=1' }],
  });
});
