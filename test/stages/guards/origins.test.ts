import { beforeAll, describe, expect, it } from 'vitest';
import { compile, headerMap, type InProcess } from '../../support/compile.js';
import { mistakesOf, tokenFor, users } from '../policy/callers.js';

const APP = 'https://app.example';
let postern: InProcess;

beforeAll(async () => {
  const origins = ['https://App.Example:443', 'https://*.shop.example', 'capacitor://localhost'];
  postern = await compile({
    authenticators: { users: { ...users, from: ['bearer', { cookie: 'session' }] } },
    defaults: { authenticate: 'users', cors: { origins, credentials: true, expose: 'x-total' } },
    routes: [
      { match: 'GET|PUT /orders' },
      { match: '/listed', cors: { methods: ['get', 'PUT'], headers: 'Authorization', maxAge: '10m' } },
      { match: '/any', cors: { origins: '*', credentials: false } },
      { match: '/none', cors: false },
    ],
  });
});

const preflight = (path: string, method: string, asked = '', origin = APP) =>
  postern.decide(`OPTIONS ${path}`, {
    headers: { origin, 'access-control-request-method': method, 'access-control-request-headers': asked },
  });

describe('CORS', () => {
  it.each([APP, 'https://a.shop.example', 'https://a.b.shop.example', 'capacitor://localhost'])(
    'lets %s read a denial',
    async (origin) => {
      for (const path of ['/orders', '/unrouted']) {
        expect(
          headerMap((await postern.decide(path, { headers: { origin } })).responseHeaders),
        ).toMatchObject({
          'access-control-allow-origin': origin,
          'access-control-allow-credentials': 'true',
          'access-control-expose-headers': 'x-total',
          vary: 'origin',
        });
      }
    },
  );

  it.each([
    'https://shop.example',
    'https://myshop.example',
    'https://.shop.example',
    'http://a.shop.example',
    'https://a.shop.example:8443',
    'https://other.example/.shop.example',
    `${APP}.other.example`,
    `${APP},${APP}`,
    'null',
    '',
  ])('refuses the origin %j', async (origin) => {
    const request = await postern.decide('/orders', { token: tokenFor(), headers: { origin } });
    for (const { code, responseHeaders } of [request, await preflight('/orders', 'PUT', '', origin)]) {
      expect(code).toBe('origin_not_allowed');
      expect(Object.keys(headerMap(responseHeaders)).join()).not.toContain('access-control');
    }
  });

  it('answers a preflight with what is listed, or else with what is asked', async () => {
    const listed = await preflight('/listed', 'PUT', 'authorization');
    expect([listed.allowed, listed.status, listed.code]).toEqual([false, 204, undefined]);
    expect(headerMap(listed.responseHeaders)).toMatchObject({
      'access-control-allow-origin': APP,
      'access-control-allow-methods': 'GET, PUT',
      'access-control-allow-headers': 'authorization',
      'access-control-max-age': '600',
    });
    expect(headerMap((await preflight('/orders', 'PUT', 'X-A, x-b')).responseHeaders)).toMatchObject({
      'access-control-allow-methods': 'PUT',
      'access-control-allow-headers': 'x-a, x-b',
    });
  });

  it('refuses a preflight for what is not listed, has no route or is malformed', async () => {
    expect((await preflight('/listed', 'DELETE')).code).toBe('origin_not_allowed');
    expect((await preflight('/listed', 'PUT', 'x-other')).code).toBe('origin_not_allowed');
    expect((await preflight('/orders', 'DELETE')).code).toBe('no_route');
    expect((await preflight('/orders', 'PUT', 'a\r\nb: c')).code).toBe('invalid_request');
    expect((await preflight('/none', 'PUT')).code).toBe('missing_credentials');
  });

  it('varies by origin even when none is sent, and gives `*` no credentials', async () => {
    expect(headerMap((await postern.decide('/orders')).responseHeaders).vary).toBe('origin');
    const headers = headerMap(
      (await postern.decide('/any', { headers: { origin: 'null' } })).responseHeaders,
    );
    expect(headers['access-control-allow-origin']).toBe('*');
    expect(headers).not.toHaveProperty('access-control-allow-credentials');
  });

  it.each([
    [{ origins: '*', credentials: true }, 'any site'],
    [{ origins: `${APP}/` }, 'trailing slash'],
    [{ origins: 'app.example' }, 'must be an origin'],
    [{ origins: 'https://*shop.example' }, 'must be an origin'],
    [{ origins: 'null' }, 'any page'],
    [{ credentials: true }, 'cors.origins: is required'],
  ])('takes %j as a mistake', async (cors, message) => {
    expect(await mistakesOf({ cors })).toContain(message);
  });
});

describe('CSRF', () => {
  const OTHER = 'https://other.example';

  it.each([
    ['GET /none', { origin: OTHER }, 'allowed'],
    ['PUT /orders', { origin: APP }, 'allowed'],
    ['PUT /orders', { origin: 'https://api.example' }, 'allowed'],
    ['PUT /orders', { origin: 'null', 'sec-fetch-site': 'same-origin' }, 'allowed'],
    ['POST /none', { referer: 'https://api.example/cart' }, 'allowed'],
    ['POST /none', { 'sec-fetch-site': 'same-origin' }, 'allowed'],
    ['POST /none', { origin: 'http://api.example' }, 'csrf'],
    ['POST /none', { origin: 'https://api.example:8443' }, 'csrf'],
    ['POST /none', { origin: APP }, 'csrf'],
    ['POST /none', { referer: `${OTHER}/https://api.example` }, 'csrf'],
    ['POST /none', { 'sec-fetch-site': 'same-site' }, 'csrf'],
    ['POST /none', {}, 'csrf'],
    ['POST /any', { origin: OTHER }, 'csrf'],
    ['GET /none', { origin: OTHER, upgrade: 'WebSocket' }, 'csrf'],
    ['GET /orders', { origin: APP, upgrade: 'websocket' }, 'allowed'],
  ])('%s by cookie with %j is %s', async (target, headers, expected) => {
    const cookie = `session=${tokenFor()}`;
    const url = target.replace(' ', ' https://api.example');
    expect(await postern.outcome(url, { headers: { ...headers, cookie } })).toBe(expected);
  });

  it('leaves bearer tokens alone', async () => {
    expect(await postern.outcome('POST /none', { token: tokenFor(), headers: { origin: OTHER } })).toBe(
      'allowed',
    );
  });
});

it('an origin can have any port', async () => {
  const cors = { origins: ['http://localhost:*', 'https://*.dev.test:*', 'http://[::1]:*'] };
  const site = await compile({ routes: [{ match: '/', public: true, cors }] });
  const from = (origin) => site.outcome('https://shop.test/', { headers: { origin } });
  for (const origin of [
    'http://localhost',
    'http://localhost:5173',
    'https://a.dev.test:8443',
    'http://[::1]:3000',
  ])
    expect(await from(origin), origin).toBe('allowed');
  for (const origin of [
    'https://localhost:1',
    'http://localhost:1.a.test',
    'http://localhost.a.test:1',
    'http://localhost:*',
    'https://dev.test:1',
  ])
    expect(await from(origin), origin).toBe('origin_not_allowed');
});
