import { beforeAll, describe, expect, it } from 'vitest';
import { eventually } from '../support/eventually.js';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { SigningKey } from '../support/tokens.js';

const newPem = () => new SigningKey().privateKey.export({ type: 'pkcs8', format: 'pem' });

describe.skipIf(lacksPod)('service tokens between two pods', () => {
  const [oldKey, newKey] = [newPem(), newPem()];
  let issuer: Issuer;
  let shop: Pod;
  let billing: Pod;

  const shopConfig = (keys: unknown[]) => ({
    authenticators: { users: issuer.authenticator },
    signing: { issuer: 'shop', keys, audiences: ['billing', 'inventory'] },
    routes: ['billing', 'inventory'].map((audience) => ({
      match: `/${audience}`,
      authenticate: 'users',
      forward: { token: { header: 'x-service-token', audience } },
    })),
  });

  async function tokenFor(path: string): Promise<string> {
    const { upstream } = await shop.allowed(path, {
      token: issuer.token(),
      headers: { 'x-service-token': 'own' },
    });
    return String(upstream.headers['x-service-token']);
  }

  beforeAll(async () => {
    issuer = await startIssuer();
    shop = await startPod({ config: shopConfig([oldKey]) });
    const keys = { url: `${shop.postern.healthUrl}/.well-known/jwks.json` };
    billing = await startPod({
      config: {
        name: 'billing',
        authenticators: { services: { type: 'jwt', issuer: 'shop', audience: 'billing', keys } },
        routes: [{ match: '/', authenticate: 'services' }],
      },
    });
  });

  it('tells the next service who called, and through which service', async () => {
    const { upstream } = await billing.allowed('/', { token: await tokenFor('/billing') });
    expect(upstream.headers).toMatchObject({ 'x-postern-subject': 'alice', 'x-postern-client': 'shop' });
  });

  it("refuses a token for another service, and the caller's own", async () => {
    await billing.denied('invalid_token', '/', { token: await tokenFor('/inventory') });
    await billing.denied('invalid_token', '/', { token: issuer.token() });
  });

  it('accepts both old and new tokens after a key rotation', async () => {
    const old = await tokenFor('/billing');
    shop.postern.reconfigure(shopConfig([newKey, oldKey]));
    await eventually(async () =>
      expect((await tokenFor('/billing')).split('.')[0]).not.toBe(old.split('.')[0]),
    );
    for (const token of [await tokenFor('/billing'), old]) await billing.allowed('/', { token });
  });
});
