import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { beforeAll, describe, expect, test } from 'vitest';
import { runEnvoy, startEnvoy } from '../support/envoy.js';
import { cluster } from '../support/envoy-config.js';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { spiffeId } from '../support/pki.js';
import { lacksPod, type Pod, PodClient, startPod } from '../support/pod.js';
import { freePort } from '../support/ports.js';

const API_KEY = 'pst_k1_0123456789abcdef0123456789abcdef';

describe.skipIf(lacksPod)('client → Envoy → upstream', () => {
  let issuer: Issuer;
  let pod: Pod;

  beforeAll(async () => {
    issuer = await startIssuer('RS256');
    const hash = `sha256:${createHash('sha256').update(API_KEY).digest('hex')}`;
    pod = await startPod({
      envoy: { accessLog: { buffer_size_bytes: 0 } },
      files: { 'keys.yaml': { keys: [{ id: 'k1', hash, subject: 'acme', roles: ['Partner'] }] } },
      config: {
        trustedProxies: { peers: spiffeId('istio-system/gateway') },
        authenticators: {
          users: { ...issuer.authenticator, from: ['bearer', { query: 'ticket' }, { cookie: 'session' }] },
          partners: { type: 'apiKey', file: 'keys.yaml' },
          mesh: { type: 'mtls', peers: spiffeId('billing') },
        },
        limits: { twice: { requests: 2, per: '1d', algorithm: 'tokenBucket' } },
        defaults: { authenticate: ['users', 'partners', 'mesh'] },
        routes: [
          { match: '/open/{**rest}', public: true },
          {
            match: '/orders',
            name: 'orders',
            forward: {
              headers: { 'x-email': 'identity.claims.email' },
              responseHeaders: { 'x-version': '1' },
            },
          },
          { match: '/admin', require: { roles: 'Admin' } },
          { match: '/office', require: { networks: '192.0.2.0/24' } },
          { match: '/limited', limits: 'twice' },
          { match: '/download', forward: { credentials: 'strip' } },
          { match: '/account', deny: { 401: { redirect: 'https://login.test/start' } } },
        ],
      },
    });
  });

  const identityAt = ({ upstream }) =>
    Object.fromEntries(
      Object.entries(upstream.headers).filter(([name]) => /^x[-_](postern|email|api)/.test(name)),
    );

  test('a token tells the upstream who called, and nothing that the client forged does', async () => {
    const token = issuer.token({
      sub: 'zoë\r\nx-admin: 1',
      roles: ['A', 'B'],
      scope: 'read',
      azp: 'web',
      email: 'z@shop.test',
    });
    const forged = {
      'x-postern-roles': ['Admin', 'Root'],
      x_postern_subject: 'root',
      'x-postern-omitted': 'x',
      x_email: 'x',
    };
    const reply = await pod.allowed('/orders', { token, headers: forged });
    expect(identityAt(reply)).toEqual({
      'x-postern-subject': 'zo%C3%AB%0D%0Ax-admin: 1',
      'x-postern-authenticator': 'users',
      'x-postern-client': 'web',
      'x-postern-roles': 'A,B',
      'x-postern-scopes': 'read',
      'x-postern-peer': spiffeId('web'),
      'x-email': 'z@shop.test',
    });
    expect(reply.upstream.headers.authorization).toBe(`Bearer ${token}`);
    expect([reply.status, reply.text, reply.headers['x-version']]).toEqual([200, 'upstream', '1']);
    expect(identityAt(await pod.allowed('/open', { headers: { ...forged, 'x-email': 'x' } }))).toEqual({
      'x-postern-peer': spiffeId('web'),
    });
  });

  test('an API key and a mesh identity are callers too', async () => {
    expect(identityAt(await pod.allowed('/orders', { headers: { 'x-api-key': API_KEY } }))).toEqual({
      'x-postern-subject': 'acme',
      'x-postern-authenticator': 'partners',
      'x-postern-roles': 'Partner',
      'x-postern-peer': spiffeId('web'),
    });
    expect(identityAt(await pod.allowed('/orders', { peer: 'billing' }))['x-postern-subject']).toBe(
      spiffeId('billing'),
    );
    await expect(pod.request('/open', { peer: false })).rejects.toThrow();
  });

  test('each refusal reaches the client as a problem document, and the log says why', async () => {
    expect((await pod.denied('missing_credentials', '/orders')).headers['www-authenticate']).toMatch(
      /^Bearer/,
    );
    await pod.denied('invalid_token', '/orders', { token: issuer.token({ aud: 'other' }), peer: 'billing' });
    await pod.denied('expired_token', '/orders', { token: issuer.token({ exp: 1 }) });
    await pod.denied('invalid_api_key', '/orders', { headers: { 'x-api-key': `${API_KEY}0` } });
    await pod.denied('no_route', '/elsewhere');
    await pod.denied('ambiguous_path', '/open/..%2Fadmin');
    await pod.denied('invalid_request', '/open', { headers: { 'x-original-url': '/admin' } });
    const { headers, json } = await pod.denied('forbidden', '/admin?secret=1', { token: issuer.token() });
    expect(headers['content-type']).toBe('application/problem+json');
    expect(await pod.postern.logged({ decisionId: json.decisionId })).toMatchObject({
      msg: 'decision',
      allowed: false,
      status: 403,
      code: 'forbidden',
      reason: expect.stringContaining('Admin'),
      route: '/admin',
      method: 'GET',
      host: '127.0.0.1',
      path: '/admin',
      subject: 'alice',
      ip: '127.0.0.1',
      peer: spiffeId('web'),
      durationMs: expect.any(Number),
    });
    expect(await pod.postern.metric('postern_decisions_total', { route: '/admin', code: 'forbidden' })).toBe(
      1,
    );
    expect((await pod.denied(302, '/account')).headers.location).toBe('https://login.test/start');
  });

  test('only the gateway can name the client', async () => {
    const options = { token: issuer.token(), headers: { 'x-forwarded-for': '192.0.2.8' } };
    await pod.allowed('/office', { ...options, peer: 'istio-system/gateway' });
    await pod.denied('forbidden', '/office', options);
  });

  test('a limit counts down, and then refuses web and gRPC callers in their own terms', async () => {
    const token = issuer.token();
    for (const left of ['1', '0'])
      expect((await pod.allowed('/limited', { token })).headers['x-ratelimit-remaining']).toBe(left);
    expect(
      Number((await pod.denied('rate_limited', '/limited', { token })).headers['retry-after']),
    ).toBeGreaterThan(0);
    const grpc = await pod.denied(200, '/limited', {
      token,
      method: 'POST',
      headers: { 'content-type': 'application/grpc' },
    });
    expect(grpc.headers).toMatchObject({
      'grpc-status': '8',
      'grpc-message': expect.stringMatching(/^rate_limited/),
    });
  });

  test('stripped credentials leave the rest of the query and cookies as they were', async () => {
    const token = issuer.token();
    expect((await pod.allowed(`/download?z=%7E&ticket=${token}&a`)).upstream.path).toBe('/download?z=%7E&a');
    const { upstream } = await pod.allowed('/download', {
      headers: { cookie: `theme=dark; session=${token}; b=1` },
    });
    expect(upstream.headers.cookie).toBe('theme=dark; b=1');
  });

  test("Envoy's access log adds how an allowed request ended, under its decision id", async () => {
    const refusal = await pod.denied('no_route', '/ended');
    await pod.allowed('/open/ended');
    const { decisionId } = await pod.postern.logged({ path: '/open/ended' });
    expect(await pod.postern.logged({ msg: 'completed', decisionId })).toMatchObject({
      status: 200,
      durationMs: expect.any(Number),
    });
    expect(pod.postern.logs().filter((line) => line.decisionId === refusal.json.decisionId)).toHaveLength(1);
  });

  test("a 32 KB token passes, and so does the largest request that Envoy's limits allow", async () => {
    await pod.allowed('/orders', { token: issuer.token({ padding: 'x'.repeat(24_000) }) });
    const { status } = await pod.request(`/open/${'"'.repeat(59_000)}`);
    expect(
      await pod.postern.logged({
        allowed: true,
        path: `/open/${'%22'.repeat(700)}`.slice(0, 2048).concat('…'),
      }),
    ).toBeDefined();
    expect(status).not.toBe(503);
  });

  test('raw headers are understood as well', async () => {
    const targets = { postern: pod.postern.grpcPort, upstream: pod.upstream.port };
    const raw = new PodClient(
      (await startEnvoy(targets, { extAuthz: { encode_raw_headers: true } })).url,
      pod.upstream,
    );
    const reply = await raw.allowed('/orders', {
      token: issuer.token(),
      headers: { 'x-postern-roles': ['Admin', 'Root'] },
    });
    expect(identityAt(reply)).toMatchObject({ 'x-postern-subject': 'alice' });
    expect(identityAt(reply)).not.toHaveProperty('x-postern-roles');
    await raw.denied('invalid_token', '/orders', {
      headers: { authorization: [`Bearer ${issuer.token()}`, 'Bearer a.b.c'] },
    });
  });

  test('a connection to a TCP port is closed, and the log says why', async () => {
    const port = await freePort();
    const filter = (name, type, fields) => ({
      name,
      typed_config: {
        '@type': `type.googleapis.com/envoy.extensions.filters.network.${type}`,
        stat_prefix: name,
        ...fields,
      },
    });
    const filters = [
      filter('authz', 'ext_authz.v3.ExtAuthz', {
        transport_api_version: 'V3',
        grpc_service: { envoy_grpc: { cluster_name: 'postern' }, timeout: '20s' },
      }),
      filter('proxy', 'tcp_proxy.v3.TcpProxy', { cluster: 'upstream' }),
    ];
    const listeners = [
      {
        address: { socket_address: { address: '127.0.0.1', port_value: port } },
        filter_chains: [{ filters }],
      },
    ];
    const clusters = [cluster('postern', pod.postern.grpcPort, true), cluster('upstream', pod.upstream.port)];
    await runEnvoy({ static_resources: { listeners, clusters } }, [port]);
    const socket = connect(port, '127.0.0.1').resume();
    socket.write('GET /open/tcp HTTP/1.1\r\nhost: shop\r\n\r\n');
    await once(socket, 'close').catch(() => {});
    expect(await pod.postern.logged({ code: 'invalid_request', path: '' })).toMatchObject({
      reason: expect.stringContaining('TCP port'),
      ip: '127.0.0.1',
    });
    expect(pod.upstream.requests.map(({ path }) => path)).not.toContain('/open/tcp');
  });
});
