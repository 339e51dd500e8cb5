import { beforeAll, describe, expect, it } from 'vitest';
import { DpopClient } from '../stages/authn/dpop-client.js';
import { eventually } from '../support/eventually.js';
import { CLIENT, type OidcProvider, startOidcProvider } from '../support/oidc-provider.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';

describe.skipIf(lacksPod)('a real OpenID provider, through Envoy', () => {
  let provider: OidcProvider;
  let pod: Pod;

  beforeAll(async () => {
    provider = await startOidcProvider();
    const jwt = { type: 'jwt', issuer: provider.url, audience: provider.audience };
    const opaque = {
      ...jwt,
      type: 'introspection',
      url: `${provider.url}/token/introspection`,
      clientId: CLIENT.id,
      clientSecret: CLIENT.secret,
      timeout: '20s',
      claims: { subject: ['sub', 'client_id'] },
    };
    const authenticators = {
      jwt,
      opaque,
      boundJwt: { ...jwt, binding: 'dpop' },
      boundOpaque: { ...opaque, binding: 'dpop' },
      eager: { ...jwt, keys: { refresh: '1s' } },
      uncached: { ...opaque, cache: '0s' },
    };
    const routes = [
      {
        match: '/orders',
        authenticate: ['jwt', 'opaque', 'boundJwt', 'boundOpaque'],
        require: { scopes: 'orders.read' },
      },
      { match: '/eager', authenticate: 'eager' },
      { match: '/uncached', authenticate: 'uncached' },
    ];
    pod = await startPod({ config: { authenticators, routes } });
  });

  it.each(['jwt', 'opaque'] as const)('accepts a client-credentials token (%s)', async (format) => {
    const { upstream } = await pod.allowed('/orders', { token: await provider.token(format) });
    expect(upstream.headers).toMatchObject({
      'x-postern-authenticator': format,
      'x-postern-subject': CLIENT.id,
      'x-postern-client': CLIENT.id,
      'x-postern-scopes': 'orders.read',
    });
  });

  it('refuses an opaque token once the provider has revoked it', async () => {
    const token = await provider.token('opaque');
    await pod.allowed('/uncached', { token });
    await provider.revoke(token);
    const { headers } = await pod.denied('invalid_token', '/uncached', { token });
    expect(headers['www-authenticate']).toMatch(/^Bearer realm="shop", error="invalid_token"/);
  });

  it.each(['jwt', 'opaque'] as const)(
    'accepts a DPoP token (%s) only with a new proof from its key',
    async (format) => {
      const holder = new DpopClient();
      const token = await provider.token(format, {
        dpop: holder.proof({ htm: 'POST', htu: `${provider.url}/token` }),
      });
      const from = (client: DpopClient) => ({
        headers: {
          host: 'shop.example.com',
          ...client.headers(token, { htu: 'https://shop.example.com/orders' }),
        },
      });
      const first = from(holder);
      await pod.allowed('/orders?page=2', first);
      await pod.denied('invalid_token', '/orders', first);
      await pod.denied('invalid_token', '/orders', from(new DpopClient()));
      await pod.denied('invalid_token', '/orders', { token });
      await pod.allowed('/orders', from(holder));
    },
  );

  it('refuses nobody while the key rotates', async () => {
    const some = () => Promise.all(Array.from({ length: 10 }, () => provider.token('jwt')));
    const before = await some();
    provider.rotate();
    const after = await some();
    expect(after[0].split('.')[0]).not.toBe(before[0].split('.')[0]);
    await Promise.all([...after, ...before].map((token) => pod.allowed('/orders', { token })));
  });

  it('refuses nobody while the provider is down', async () => {
    const [seen, unseen, opaque] = await Promise.all(
      ['jwt', 'jwt', 'opaque'].map((format) => provider.token(format)),
    );
    await pod.allowed('/eager', { token: seen });
    await pod.allowed('/orders', { token: opaque });
    provider.down = true;
    const failed = { authenticator: 'eager', result: 'error' };
    await eventually(async () =>
      expect(await pod.postern.metric('postern_key_fetches_total', failed)).toBeGreaterThan(0),
    );
    for (const token of [seen, unseen]) await pod.allowed('/eager', { token });
    await pod.allowed('/orders', { token: opaque });
    for (const secret of [opaque, seen.split('.')[2], CLIENT.secret])
      expect(pod.postern.output).not.toContain(secret);
  });
});
