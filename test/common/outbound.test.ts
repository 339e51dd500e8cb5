import { once } from 'node:events';
import { createServer } from 'node:https';
import { describe, expect, it, vi } from 'vitest';
import { callHttp } from '../../src/common/http-client.js';
import { proxyFor } from '../../src/common/proxy.js';
import { logExporting, traceExporting } from '../../src/observers/telemetry/otlp-exporters.js';
import { Browser, LoginIssuer } from '../stages/authn/oidc/harness.js';
import { onCleanup } from '../support/cleanup.js';
import { compile, mistakesIn } from '../support/compile.js';
import { eventually } from '../support/eventually.js';
import { pki } from '../support/pki.js';
import { lacks } from '../support/programs.js';
import { startTunnelProxy } from '../support/proxy.js';
import { nowInSeconds, SigningKey } from '../support/tokens.js';

const DISCOVERY = '/.well-known/openid-configuration';

function setProxies(variables: Record<string, string>): void {
  for (const name of ['http_proxy', 'https_proxy', 'all_proxy', 'no_proxy', 'grpc_proxy', 'no_grpc_proxy'])
    for (const spelling of [name, name.toUpperCase()]) vi.stubEnv(spelling, variables[spelling]);
}

describe('the choice of a proxy', () => {
  const proxy = 'http://proxy:3128';
  const both = { HTTPS_PROXY: proxy, http_proxy: proxy };

  it.each([
    ['https://login.example.com', {}, undefined],
    ['https://login.example.com', both, proxy],
    ['http://login.example.com', both, proxy],
    ['https://login.example.com', { http_proxy: proxy }, undefined],
    ['https://login.example.com', { HTTPS_PROXY: 'proxy:3128' }, proxy],
    ['https://login.example.com', { HTTPS_PROXY: 'https://proxy' }, 'https://proxy'],
    ['https://login.example.com', { ...both, NO_PROXY: 'other, Example.com' }, undefined],
    ['https://login.example.com', { ...both, NO_PROXY: '.example.com' }, undefined],
    ['https://notexample.com', { ...both, NO_PROXY: 'example.com,' }, proxy],
    ['https://10.1.2.3', { ...both, NO_PROXY: '10.0.0.0/8' }, undefined],
    ['https://11.1.2.3', { ...both, NO_PROXY: '10.0.0.0/8,2.3' }, proxy],
    ['https://[fd00::1]', { ...both, NO_PROXY: 'fd00::/8' }, undefined],
    ['https://orders.shop.svc', both, proxy],
    ...['127.0.0.1:80', '[::1]', 'localhost', 'orders', 'orders.shop.svc.cluster.local', '10.0.0.1'].map(
      (host) => [`http://${host}`, both, undefined],
    ),
  ])('%s with %j', (url, variables, chosen) => {
    setProxies(variables);
    expect(proxyFor(new URL(url))).toBe(chosen);
  });

  it('refuses a proxy that it cannot speak to, without showing its password', () => {
    setProxies({ HTTPS_PROXY: 'socks5://me:hunter2@proxy' });
    expect(() => proxyFor(new URL('https://login.example.com'))).toThrow(/^(?!.*hunter2).*not an http/);
  });

  it('is passed on to a gRPC exporter', () => {
    setProxies(both);
    vi.stubEnv('OTEL_EXPORTER_OTLP_PROTOCOL', 'grpc');
    vi.stubEnv('OTEL_EXPORTER_OTLP_TRACES_ENDPOINT', 'https://traces.example.com');
    vi.stubEnv('OTEL_EXPORTER_OTLP_LOGS_ENDPOINT', 'http://collector:4317');
    expect([traceExporting(), logExporting()]).toEqual([{}, {}]);
    expect([process.env.grpc_proxy, process.env.no_grpc_proxy]).toEqual([proxy, 'collector']);
  });
});

async function tlsServer(answer: (path: string) => object = () => ({}), options = {}) {
  const seen: string[] = [];
  const server = createServer({ ...pki().server(), ...options }, ({ url }, response) => {
    seen.push(url);
    response.end(JSON.stringify(answer(url)));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  const { port } = server.address();
  return { url: `https://127.0.0.1:${port}`, port, seen };
}

/** Tunnels to `port` on loopback, whatever it is asked for. Without `reply` it stays silent. */
async function startProxy(port: number, reply?: string | false) {
  const asked = [];
  const { server, url } = await startTunnelProxy(port, reply);
  server.on('connect', ({ headers }) => asked.push(headers['proxy-authorization']));
  setProxies({ HTTPS_PROXY: url.replace('//', '//me:p%40ss@'), HTTP_PROXY: url });
  return asked;
}

describe.skipIf(lacks('openssl'))('an outbound call', () => {
  const bounds = { timeoutMs: 10_000, maxBytes: 1000 };
  const trusting = () => ({ ...bounds, tls: { ca: pki().root.cert } });

  it('signs in at the proxy, and keeps its tunnel for the next call', async () => {
    const { url, port } = await tlsServer();
    const asked = await startProxy(port);
    const call = trusting();
    for (const _ of [1, 2]) expect((await callHttp(url, call)).status).toBe(200);
    expect(asked).toEqual([`Basic ${btoa('me:p@ss')}`]);
  });

  it("checks the certificate against the server's address, and not the proxy's name", async () => {
    const { url, port } = await tlsServer(undefined, pki().issue('/CN=localhost', ['DNS:localhost']));
    await startProxy(port);
    await expect(callHttp(url, trusting())).rejects.toThrow(/through the proxy 127.*altnames/);
  });

  it.each([
    ['404 Not Found', 10_000, /answered 404 to CONNECT/],
    [false, 50, /no reply within 50ms/],
  ])('fails when the proxy answers %s', async (reply, timeoutMs, cause) => {
    const { url, port } = await tlsServer();
    await startProxy(port, reply);
    await expect(callHttp(url, { ...trusting(), timeoutMs })).rejects.toThrow(cause);
  });

  it("trusts the system's authorities, unless it is given its own", async () => {
    const { url } = await tlsServer();
    await expect(callHttp(url, { ...bounds, tls: {} })).rejects.toThrow(/unable to verify/);
    vi.stubEnv('SSL_CERT_FILE', pki().root.certFile);
    expect((await callHttp(url, { ...bounds, tls: {} })).status).toBe(200);
    await expect(callHttp(url, { ...bounds, tls: { ca: pki().peer('web').cert } })).rejects.toThrow(
      /unable to/,
    );
  });

  it('takes the proxy and a client certificate for keys, introspection, logins, resources, webhooks and OTLP', async () => {
    const signer = new SigningKey('ES256');
    const claims = { active: true, iss: 'idp', aud: 'api', sub: 'u', exp: nowInSeconds() + 600 };
    const { url, port, seen } = await tlsServer(
      (path) => ({ '/keys': { keys: [signer.jwk] }, [DISCOVERY]: endpoints })[path] ?? claims,
      {
        requestCert: true,
        ca: pki().root.cert,
      },
    );
    const endpoints = {
      issuer: url,
      jwks_uri: `${url}/keys`,
      authorization_endpoint: url,
      token_endpoint: `${url}/token`,
    };
    const issuer = Object.assign(new LoginIssuer(), { url });
    const asked = await startProxy(port);
    const { certFile, keyFile, key } = pki().peer('web');
    const tls = { ca: pki().root.certFile, cert: certFile, key };
    const postern = await compile(
      {
        authenticators: {
          users: { type: 'jwt', issuer: 'idp', audience: 'api', keys: { url: `${url}/keys`, ...tls } },
          web: { ...issuer.authenticator, ...tls },
          opaque: {
            type: 'introspection',
            url: `${url}/introspect`,
            clientId: 'a',
            clientSecret: 'b',
            audience: 'api',
            ...tls,
          },
        },
        anomalies: { webhook: { url: `${url}/hook`, ...tls } },
        routes: [
          { match: '/page', authenticate: 'web' },
          {
            match: '/',
            authenticate: ['users', 'opaque'],
            resource: { url: `${url}/resource`, timeout: '10s', ...tls },
          },
        ],
      },
      { serving: true },
    );
    for (const token of [signer.sign(claims), 'opaque'])
      expect(await postern.outcome('/', { token })).toBe('allowed');
    await new Browser(postern, issuer).signIn('/page');
    for (let failures = 0; failures < 6; failures++) {
      const decision = await postern.decide('/', { token: 'pst_wrong', address: '192.0.2.1' });
      for (const observe of postern.configuration.observers) observe(decision, undefined);
    }

    const otlp = { ENDPOINT: url, CERTIFICATE: tls.ca, CLIENT_CERTIFICATE: certFile, CLIENT_KEY: keyFile };
    for (const [name, value] of Object.entries(otlp)) vi.stubEnv(`OTEL_EXPORTER_OTLP_${name}`, value);
    await new Promise((resolve) => traceExporting().traceExporter.export([], resolve));

    await eventually(() =>
      expect(new Set(seen)).toEqual(
        new Set(['/keys', DISCOVERY, '/token', '/introspect', '/resource', '/hook', '/v1/traces']),
      ),
    );
    expect(asked.length).toBeGreaterThanOrEqual(5);
  });

  it('reports a certificate without its key', async () => {
    const resource = (tls) => ({
      routes: [{ match: '/', public: true, resource: { url: 'https://orders', ...tls } }],
    });
    const { cert } = pki().peer('web');
    expect(await mistakesIn(resource({ cert }))).toEqual([
      expect.stringContaining('`cert` and `key` go together'),
    ]);
    expect(await mistakesIn(resource({ cert, key: pki().root.key }))).toEqual([
      expect.stringContaining('its unencrypted key'),
    ]);
  });
});
