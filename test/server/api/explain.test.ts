import { describe, expect, it } from 'vitest';
import { DpopClient } from '../../stages/authn/dpop-client.js';
import { type Api, startApi } from './harness.js';

const explain = async (api: Api, request: object) => (await api.post('/v1/explain', request)).json;

describe('explaining a request over the HTTP API', () => {
  it('assumes a caller, and names the stage that refuses', async () => {
    const api = await startApi();
    const refused = await explain(api, { url: '/admin/x', identity: { subject: 'bob' } });
    expect(refused).toMatchObject({ allowed: false, status: 403, code: 'forbidden', subject: 'bob' });
    expect(refused.explanation.at(-1)).toMatchObject({ stage: 'policy', outcome: 'fail' });
    expect(
      (await explain(api, { url: '/admin/x', identity: { subject: 'bob', roles: ['Admin'] } })).allowed,
    ).toBe(true);
    expect((await explain(api, { url: '/admin/x' })).code).toBe('missing_credentials');
    expect(
      (await explain(api, { url: '/', identity: { subject: 'a', authenticator: 'user' } })).detail,
    ).toMatch(/users/);

    await api.reload({ defaults: { authenticate: 'users' } });
    const elsewhere = { subject: 'bob', authenticator: 'partners' };
    expect((await explain(api, { url: '/orders', identity: elsewhere })).code).toBe('missing_credentials');
    // The operator's look is on record, and the made-up refusals are not.
    expect(new Set((await api.events()).map(({ type, subject }) => `${type} ${subject}`))).toEqual(
      new Set(['data_access olga']),
    );
  });

  it.each([
    { requests: 1, per: '1d' },
    { algorithm: 'concurrency', requests: 1 },
    { algorithm: 'tokenBucket', requests: 1, per: '1d', queue: { size: 5, maxWait: '100ms' } },
  ])('reads the limit %j as it stands, and uses none of it', async (limit) => {
    const api = await startApi({ limits: { one: limit }, routes: [{ match: '/', limits: 'one' }] });
    const token = api.token({ sub: 'bob' });
    const request = { url: '/', headers: { authorization: `Bearer ${token}` } };
    for (let time = 0; time < 2; time++) {
      expect((await explain(api, request)).allowed).toBe(true);
      expect((await explain(api, { url: '/', address: '203.0.113.9' })).status).toBe(401);
    }
    expect(await api.request('/', { address: '203.0.113.9' })).toBe('missing_credentials');
    expect(await api.request('/', { token })).toBe('allowed');
    expect((await explain(api, request)).code).toBe('rate_limited');
  });

  it("takes the address and scheme as the client's, unless the gateway's headers are given", async () => {
    const peer = 'spiffe://cluster.local/ns/istio-system/sa/gateway';
    const api = await startApi({
      trustedProxies: { peers: peer },
      routes: [{ match: '/', https: 'require', require: { networks: '192.0.2.0/24' } }],
    });
    const request = { url: 'https://shop/', identity: { subject: 'bob' }, peer, address: '192.0.2.1' };
    expect((await explain(api, request)).allowed).toBe(true);
    expect((await explain(api, { ...request, url: 'http://shop/' })).code).toBe('https_required');
    expect((await explain(api, { ...request, headers: { 'x-forwarded-for': '203.0.113.9' } })).code).toBe(
      'forbidden',
    );
  });

  it('spends no DPoP proof', async () => {
    const api = await startApi(({ authenticator }) => ({
      authenticators: { users: authenticator, bound: { ...authenticator, binding: 'dpop' } },
      defaults: { authenticate: 'bound' },
    }));
    const [holder, url] = [new DpopClient(), 'https://shop.example.com/orders'];
    const iat = Math.floor(api.postern.clock.now() / 1000);
    const headers = holder.headers(api.token({ cnf: holder.cnf }), { htu: url, iat });
    expect((await explain(api, { url, headers })).allowed).toBe(true);
    expect(await api.request(url, { headers })).toBe('allowed');
    expect(await api.request(url, { headers })).toBe('invalid_token');
  });

  it("shows no credential: not the caller's, a token signed for them, or a secret for the upstream", async () => {
    const forward = {
      token: { header: 'x-service-token', audience: 'billing' },
      headers: { 'x-backend-key': '"hunter2"' },
    };
    const api = await startApi({
      routes: [{ match: '/', forward, require: { when: 'request.headers["x-api-key"] != ""' } }],
    });
    const { key } = (await api.post('/v1/keys', { subject: 'acme' })).json;
    const report = await explain(api, { url: '/', headers: { 'x-api-key': key } });
    expect(report.upstreamHeaders).toMatchObject({
      'x-service-token': '(a token)',
      'x-backend-key': '(hidden)',
    });
    expect(JSON.stringify([report, await api.events(), api.postern.logs])).not.toMatch(/pst_|eyJ|hunter2/);
  });
});

it('does not repeat a credential in the query of a redirect to HTTPS', async () => {
  const api = await startApi({ routes: [{ match: '/orders', https: 'redirect' }] });
  const { json } = await api.post('/v1/explain', { url: 'http://shop.test/orders?key=pst_a_secret' });
  expect(json.responseHeaders.location).toBe('https://shop.test/orders?(hidden)');
});
