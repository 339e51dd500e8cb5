// Runs each recipe as it is written, with local servers in place of the hosts that it names.
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import { Readable } from 'node:stream';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { onCleanup } from '../support/cleanup.js';
import { compile, headerMap } from '../support/compile.js';
import { startEnvoy } from '../support/envoy.js';
import { Issuer, startIssuer } from '../support/issuer.js';
import { pki } from '../support/pki.js';
import { lacksPod, type Pod, PodClient, startPod } from '../support/pod.js';
import { lacks } from '../support/programs.js';
import { startTunnelProxy } from '../support/proxy.js';
import { nowInSeconds } from '../support/tokens.js';
import { blockIn, textOf } from './manual.js';

const PAGE = 'docs/guides/recipes.md';
const recipe = (words: string) => parse(blockIn(PAGE, 'yaml', words));

describe.skipIf(lacksPod)('through Envoy', () => {
  const MAX_BODY = 1024;
  const key = randomBytes(32);
  // Not UTF-8, so only the exact bytes can match.
  const body = Buffer.from('{"paid":"\xff"}', 'latin1');
  let pod: Pod;

  function signed(content: Buffer, { id = 'msg_1', age = 0, secret = key } = {}) {
    const timestamp = String(nowInSeconds() - age);
    const digest = createHmac('sha256', secret)
      .update(`${id}.${timestamp}.`)
      .update(content)
      .digest('base64');
    const headers = { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${digest}` };
    return { body: content, headers };
  }

  beforeAll(async () => {
    const config = recipe('webhook.js');
    config.plugins.webhook.timeout = '20s';
    config.routes.push({ match: 'GET /health', public: true });
    const with_request_body = {
      max_request_bytes: MAX_BODY,
      allow_partial_message: true,
      pack_as_bytes: true,
    };
    pod = await startPod({
      config,
      files: {
        'plugins/webhook.js': textOf('examples/plugins/webhook.js'),
        'secrets/webhook-secret': `whsec_${key.toString('base64')}\n`,
      },
      envoy: { extAuthz: { with_request_body }, connectionManager: recipe('early_header_mutation') },
    });
  });

  test("a signed webhook reaches the upstream, also beside an old secret's signature", async () => {
    const request = signed(body, { age: 200 });
    request.headers['webhook-signature'] = `v1,${btoa('old')} ${request.headers['webhook-signature']}`;
    expect((await pod.allowed('/webhooks/payments', request)).upstream.body).toEqual(body);
  });

  test.for([
    ['no signature', () => ({ body }), 'missing'],
    ['a dot in its id', () => signed(body, { id: 'a.1' }), 'malformed'],
    ['another body', () => ({ ...signed(body), body: '{}' }), 'does not match'],
    ['another secret', () => signed(body, { secret: randomBytes(32) }), 'does not match'],
    ['an old timestamp', () => signed(body, { age: 400 }), 'tolerance'],
    ['a future timestamp', () => signed(body, { age: -400 }), 'tolerance'],
    ['no length', () => ({ ...signed(body), body: Readable.from([body]) }), 'Content-Length'],
    [
      'unsigned bytes after those that Envoy sends',
      () => ({ ...signed(Buffer.alloc(MAX_BODY)), body: Buffer.alloc(MAX_BODY + 1) }),
      'whole body',
    ],
  ] as const)('a webhook with %s is refused', async ([, request, reason]) => {
    const { decisionId } = (await pod.denied('forbidden', '/webhooks/payments', request())).json;
    expect((await pod.postern.logged({ msg: 'decision', decisionId })).reason).toContain(reason);
  });

  const fromGateway = { headers: { 'x-original-url': '/admin' } };

  test('Envoy can remove x-original-url before postern sees it', async () => {
    expect((await pod.allowed('/health', fromGateway)).upstream.headers).not.toHaveProperty('x-original-url');
  });

  test('an Envoy with neither setting gets both kinds of request refused', async () => {
    const { url } = await startEnvoy({ postern: pod.postern.grpcPort, upstream: pod.upstream.port });
    const client = new PodClient(url, pod.upstream);
    await client.denied('invalid_request', '/health', fromGateway);
    await client.denied('forbidden', '/webhooks/payments', { ...signed(Buffer.alloc(0)), body });
  });
});

test('a plugin can remove the override headers, in each spelling', async () => {
  const config = { ...recipe('overrides: keep'), routes: [{ match: '/', public: true }] };
  config.plugins.noOverrides.timeout = '20s';
  const files = { 'package.json': { type: 'module' }, 'plugins/no-overrides.js': blockIn(PAGE, 'js') };
  const headers = { 'x-original-url': '/admin', x_http_method_override: 'DELETE' };
  expect(await (await compile(config, { files })).decide('/', { headers })).toMatchObject({
    allowed: true,
    removedHeaders: expect.arrayContaining(Object.keys(headers)),
  });
});

test("a tenant's issuer gives access to that tenant alone, whatever its tokens claim", async () => {
  const [acme, globex] = [await startIssuer(), await startIssuer()];
  const config = recipe('globex');
  config.authenticators.acme.issuer = acme.url;
  config.authenticators.globex.issuer = globex.url;
  const postern = await compile(config);
  const from = (issuer: Issuer) => ({ token: issuer.token({ aud: 'orders', tenant: 'acme' }) });

  expect(postern.warnings).toEqual([]);
  expect(await postern.outcome('/tenants/acme/orders', from(globex))).toBe('forbidden');
  const { upstreamHeaders } = await postern.decide('/tenants/acme/orders', from(acme));
  expect(headerMap(upstreamHeaders)['x-postern-authenticator']).toBe('acme');
});

test.skipIf(lacks('openssl'))('keys are fetched through a company proxy, with its authority', async () => {
  const issuer = new Issuer('ES256');
  const server = createServer(pki().server(), (request, response) => issuer.handle(request, response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const { port } = server.address();
  issuer.url = `https://127.0.0.1:${port}`;

  const tunnels = new Set<string>();
  const proxy = await startTunnelProxy(port);
  proxy.server.on('connect', ({ url }) => tunnels.add(url));
  for (const [, name, value] of blockIn(PAGE, 'text').matchAll(/^(\w+)=(.*)$/gm)) {
    vi.stubEnv(name.toLowerCase(), undefined);
    vi.stubEnv(name, value.replace('http://proxy.example.com:3128', proxy.url));
  }

  const config = { ...recipe('company-ca.pem'), routes: [{ match: '/', authenticate: 'users' }] };
  config.authenticators.users.issuer = issuer.url;
  const postern = await compile(config, { files: { 'company-ca.pem': pki().root.cert } });
  expect(await postern.outcome('/', { token: issuer.token() })).toBe('allowed');
  expect([...tunnels]).toEqual([`127.0.0.1:${port}`]);
});
