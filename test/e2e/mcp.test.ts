import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport as OldTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import Provider from 'oidc-provider';
import { beforeAll, describe, expect, test } from 'vitest';
import { onCleanup } from '../support/cleanup.js';
import { runEnvoy } from '../support/envoy.js';
import { sidecarBootstrap } from '../support/envoy-config.js';
import { send } from '../support/http-client.js';
import { mcpServers, type Run } from '../support/mcp-servers.js';
import { lacksPod } from '../support/pod.js';
import { freePort } from '../support/ports.js';
import { type Postern, startPostern } from '../support/postern.js';
import { SigningKey } from '../support/tokens.js';
import { startHttpServer, startUpstream, type Upstream } from '../support/upstream.js';

const REDIRECT_URL = 'http://127.0.0.1/callback';
const CLIENT = { client_id: 'agent', redirect_uris: [REDIRECT_URL], token_endpoint_auth_method: 'none' };

/** Alice consents to whatever the client asks. */
async function startProvider(): Promise<string> {
  const { url } = await startHttpServer(async (request, response) => {
    if (!request.url.startsWith('/interaction/')) return handle(request, response);
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId: 'alice', clientId: params.client_id });
    grant.addResourceScope(params.resource, params.scope);
    const result = { login: { accountId: 'alice' }, consent: { grantId: await grant.save() } };
    return provider.interactionFinished(request, response, result);
  });
  const { privateKey, kid } = new SigningKey('RS256');
  const provider = new Provider(url, {
    jwks: { keys: [{ ...privateKey.export({ format: 'jwk' }), kid }] },
    clients: [CLIENT],
    ttl: { AccessToken: 600, Grant: 600, Interaction: 600, Session: 600 },
    findAccount: (_context, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
    loadExistingGrant: ({ oidc }) => oidc.result && provider.Grant.find(oidc.result.consent.grantId),
    features: {
      devInteractions: { enabled: false },
      resourceIndicators: {
        getResourceServerInfo: () => ({ scope: 'orders.read orders.write', accessTokenFormat: 'jwt' }),
      },
    },
  });
  const handle = provider.callback();
  return url;
}

/** What an application keeps for the SDK, and the browser in which its user signs in. */
class Account {
  readonly redirectUrl = REDIRECT_URL;
  readonly clientMetadata = CLIENT;
  readonly scopesAsked: string[] = [];
  callback: URLSearchParams;
  readonly #kept = new Map();
  clientInformation = () => CLIENT;
  tokens = () => this.#kept.get('tokens');
  saveTokens = (tokens) => void this.#kept.set('tokens', tokens);
  codeVerifier = () => this.#kept.get('verifier');
  saveCodeVerifier = (verifier) => void this.#kept.set('verifier', verifier);
  discoveryState = () => this.#kept.get('discovery');
  saveDiscoveryState = (state) => void this.#kept.set('discovery', state);

  async redirectToAuthorization(start: URL): Promise<void> {
    this.scopesAsked.push(start.searchParams.get('scope'));
    const cookies = new Map<string, string>();
    let url = start;
    while (!url.href.startsWith(REDIRECT_URL)) {
      const reply = await send(url.origin, url.pathname + url.search, {
        headers: { cookie: [...cookies.values()].join('; ') },
      });
      expect(reply.status, reply.text).toBe(303);
      for (const cookie of reply.headers['set-cookie'] ?? [])
        cookies.set(cookie.split('=')[0], cookie.split(';')[0]);
      url = new URL(reply.headers.location, url);
    }
    this.callback = url.searchParams;
  }
}

const info = { name: 'agent', version: '1' };
const CLIENTS = {
  old: {
    client: () => new OldClient(info),
    transport: (url, authProvider) => new OldTransport(url, { authProvider }),
    finish: (transport, callback) => transport.finishAuth(callback.get('code')),
  },
  new: {
    client: () => new Client(info, { versionNegotiation: { mode: 'auto' } }),
    transport: (url, authProvider) => new StreamableHTTPClientTransport(url, { authProvider }),
    finish: (transport, callback) => transport.finishAuth(callback),
  },
};

describe.skipIf(lacksPod)("the official MCP SDK's clients and servers, through Envoy", () => {
  const runs: Run[] = [];
  let origin: string;
  let postern: Postern;
  let upstream: Upstream;

  beforeAll(async () => {
    const servers = mcpServers(runs);
    upstream = await startUpstream(async ({ method, path, headers, body }, response) => {
      const request = new Request(origin + path, {
        method,
        headers,
        body: body.length > 0 ? body : undefined,
      });
      const reply = await servers[path.split('/')[1]](request);
      response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(await reply.text());
    });
    const [issuer, plain, mtls] = [await startProvider(), await freePort(), await freePort()];
    origin = `http://127.0.0.1:${plain}`;
    const resourceOf = (name) => `${origin}/${name}/mcp`;
    const refund = { require: [{ scopes: 'orders.write' }, { when: 'mcp.arguments.amount <= 100' }] };
    postern = await startPostern({
      config: {
        authenticators: Object.fromEntries(
          ['old', 'new'].map((name) => [name, { type: 'jwt', issuer, audience: resourceOf(name) }]),
        ),
        routes: ['old', 'new'].map((name) => ({
          match: `/${name}/mcp`,
          authenticate: name,
          require: { scopes: 'orders.read' },
          mcp: { resource: resourceOf(name), tools: { search: {}, refund } },
        })),
      },
    });
    const with_request_body = { max_request_bytes: 65536, allow_partial_message: true, pack_as_bytes: true };
    const ports = { plain, mtls, postern: postern.grpcPort, upstream: upstream.port };
    await runEnvoy(sidecarBootstrap(ports, { extAuthz: { with_request_body } }), [plain]);
  });

  test.each([
    ['old', 'old', '2025-11-25'],
    ['old', 'new', '2025-11-25'],
    ['new', 'old', '2025-11-25'],
    ['new', 'new', '2026-07-28'],
  ])(
    'the %s client signs in to the %s server, is refused a tool, and steps up',
    async (generation, server, version) => {
      const sdk = CLIENTS[generation];
      const account = new Account();
      const url = new URL(`${origin}/${server}/mcp`);
      runs.length = 0;

      let transport = sdk.transport(url, account);
      await expect(sdk.client().connect(transport)).rejects.toThrow(/unauthorized/i);
      await sdk.finish(transport, account.callback);
      const client = sdk.client();
      transport = sdk.transport(url, account);
      await client.connect(transport);
      onCleanup(() => client.close());
      const call = (name, amount?) => client.callTool({ name, arguments: { amount } });

      expect((await client.listTools()).tools.map(({ name }) => name)).toContain('dropTables');
      expect((await call('search')).content[0].text).toBe('ran search');
      expect(
        upstream.requests.findLast(({ method }) => method === 'POST').headers['mcp-protocol-version'],
      ).toBe(version);
      await expect(call('dropTables')).rejects.toThrow('forbidden');

      await expect(call('refund', 5)).rejects.toThrow(/unauthorized/i);
      await sdk.finish(transport, account.callback);
      expect((await call('refund', 5)).content[0].text).toBe('ran refund');
      await expect(call('refund', 500)).rejects.toThrow('forbidden');

      expect(account.scopesAsked).toEqual(['orders.read', 'orders.read orders.write']);
      expect(runs).toEqual([{ name: 'search' }, { name: 'refund', amount: 5 }]);
    },
  );

  test('the log and the metrics name the tool, and show no argument', async () => {
    const line = await postern.logged({
      code: 'forbidden',
      reason: 'the tool "dropTables" is not in mcp.tools',
    });
    expect(line.mcp).toEqual({ method: 'tools/call', kind: 'tool', name: 'dropTables' });
    expect(postern.stdout).not.toContain('"amount"');
    const count = (name, code) => postern.metric('postern_mcp_calls_total', { kind: 'tool', name, code });
    expect([
      await count('refund', 'allowed'),
      await count('refund', 'forbidden'),
      await count('', 'forbidden'),
    ]).toEqual([4, 8, 4]);
  });
});
