import { PassThrough, Readable } from 'node:stream';
import { beforeAll, describe, expect, it } from 'vitest';
import { tokenFor, users } from '../stages/policy/callers.js';
import { startBrowser } from '../support/browser.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { lacks } from '../support/programs.js';
import { startHttpServer } from '../support/upstream.js';

const BUFFERED_BYTES = 64;

describe.skipIf(lacksPod)('guards through Envoy', () => {
  let pod: Pod;
  let app: string;
  let other: string;

  beforeAll(async () => {
    const pages = await startHttpServer((_, response) =>
      response.writeHead(200, { 'content-type': 'text/html' }).end('<p>'),
    );
    [app, other] = ['app', 'other'].map((name) => `http://${name}.localhost:${pages.port}`);
    pod = await startPod({
      config: {
        authenticators: { users },
        defaults: {
          securityHeaders: true,
          cors: { origins: app, headers: 'authorization', expose: 'x-total' },
        },
        routes: [
          { match: 'GET|PUT /orders', authenticate: 'users' },
          { match: '/checked', public: true, input: { schema: 'order.json' } },
          { match: '/typed', public: true, input: { contentTypes: 'application/json', maxBody: '32B' } },
        ],
      },
      files: { 'order.json': { type: 'object', required: ['quantity'] } },
      envoy: {
        plainHttp: true,
        extAuthz: { with_request_body: { max_request_bytes: BUFFERED_BYTES, allow_partial_message: true } },
      },
      respond: (_, response) => {
        const own = {
          'x-total': '7',
          vary: 'accept',
          'x-frame-options': 'SAMEORIGIN',
          'access-control-allow-origin': '*',
        };
        response.writeHead(200, own).end('orders');
      },
    });
  });

  it("doubles no header, and keeps the upstream's own", async () => {
    const { headerLines, headers } = await pod.allowed('/orders', {
      token: tokenFor(),
      headers: { origin: app },
    });
    expect(headerLines).toMatchObject({
      'x-frame-options': ['SAMEORIGIN'],
      'x-content-type-options': ['nosniff'],
      'access-control-allow-origin': [app],
    });
    expect(headers.vary).toMatch(/^accept, ?origin$/);
    expect((await pod.denied(401, '/orders')).headerLines['x-frame-options']).toEqual(['DENY']);
  });

  it('checks a whole body, and passes none that Envoy cut', async () => {
    expect(String((await pod.allowed('/checked', { json: { quantity: 1 } })).upstream.body)).toBe(
      '{"quantity":1}',
    );
    await pod.denied('invalid_body', '/checked', { json: {} });
    const fillsBuffer = '{"quantity":1}'.padEnd(BUFFERED_BYTES);
    await pod.denied('body_too_large', '/checked', { body: `${fillsBuffer}more` });
    for (const [headers, code] of [
      [{ 'content-length': '68' }, 'body_too_large'],
      [{}, 'invalid_body'],
    ] as const) {
      const paused = new PassThrough();
      paused.write(fillsBuffer);
      await pod.denied(code, '/checked', { body: paused, headers });
      paused.end('more');
    }
  });

  it('checks the type and the buffered size of a chunked body', async () => {
    const headers = { 'content-type': 'application/json' };
    await pod.allowed('/typed', { body: Readable.from(['{}']), headers });
    await pod.allowed('/typed', { method: 'POST' });
    await pod.denied(415, '/typed', { body: Readable.from(['{}']) });
    await pod.denied(413, '/typed', { body: Readable.from([' '.repeat(40)]), headers });
  });

  it.skipIf(lacks('chromium'))(
    'lets a page on an allowed origin read a 200 and a 401, and a page on another neither',
    async () => {
      const page = await (await startBrowser()).newPage();
      const readFrom = async (origin: string) => {
        await page.goto(origin);
        return page.evaluate(
          ([url, token]) => {
            const authorized = { authorization: `Bearer ${token}` };
            const calls = [{ method: 'PUT', headers: authorized }, {}].map((init) =>
              fetch(url, init).then(
                async (reply) => [reply.status, reply.headers.get('x-total'), await reply.text()],
                (error) => error.name,
              ),
            );
            return Promise.all(calls);
          },
          [`${pod.envoy.plainUrl}/orders`, tokenFor()],
        );
      };
      const before = pod.upstream.requests.length;
      expect(await readFrom(app)).toEqual([
        [200, '7', 'orders'],
        [401, null, expect.stringContaining('missing_credentials')],
      ]);
      expect(await readFrom(other)).toEqual(['TypeError', 'TypeError']);
      await pod.postern.logged({ code: 'origin_not_allowed' });
      expect(pod.upstream.requests.slice(before).map(({ method }) => method)).toEqual(['PUT']);
    },
    60_000,
  );
});
