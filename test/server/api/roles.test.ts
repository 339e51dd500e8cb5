import { beforeAll, describe, expect, it } from 'vitest';
import { mistakesIn } from '../../support/compile.js';
import { API, type Api, startApi } from './harness.js';

const READS = ['events', 'alerts', 'blocks', 'keys', 'revocations', 'usage', 'routes'].map(
  (kind) => `${kind}.read`,
);
const RESPONSES = ['alerts.write', 'blocks.write', 'revocations.write', 'explain'];

describe("roles on a sidecar's own API", () => {
  let api: Api;
  beforeAll(async () => {
    const grants = [
      { role: 'responder', services: ['shop', 'billing'], to: { roles: 'OnCall' } },
      { role: 'admin', services: 'billing', to: { roles: 'Billing' } },
      { role: 'viewer', to: { not: { claims: { contractor: true } } } },
    ];
    api = await startApi({ api: { ...API, authenticate: ['users', 'partners'], grants } });
  });

  async function scopesOf(claims: object): Promise<string[] | undefined> {
    const { json } = await api.call('/v1/session', { token: api.token({ scope: '', ...claims }) });
    return json.scopes?.map((scope: string) => scope.replace('postern:', ''));
  }

  it.each([
    [{ scope: 'postern:viewer' }, READS],
    [{ scope: 'postern:responder' }, [...READS, ...RESPONSES]],
    [{ scope: 'postern:admin' }, [...READS, ...RESPONSES, 'keys.write', 'usage.write']],
    [{ scope: 'postern:viewer postern:mask' }, [...READS, 'mask']],
    [{ roles: ['OnCall'] }, [...READS, ...RESPONSES]],
    [{ contractor: false }, READS],
  ])('gives %j its scopes', async (claims, scopes) => {
    expect(await scopesOf(claims)).toEqual(expect.arrayContaining(scopes));
    expect(
      (await scopesOf(claims)).filter((scope) => !scope.endsWith('.read') && !scopes.includes(scope)),
    ).toEqual([]);
  });

  it.each([
    ["the application's own role", { roles: ['admin', 'postern:admin'] }],
    ['a grant for another service', { roles: ['Billing'] }],
    ['a grant that cannot be evaluated', {}],
  ])('gives nothing for %s', async (_case, claims) => {
    expect(await scopesOf(claims)).toBeUndefined();
  });

  it('serves no other service', async () => {
    expect((await api.call('/v1/events?service=shop')).status).toBe(200);
    expect((await api.call('/v1/events?service=billing')).json.detail).toMatch(/serves only shop/);
    const token = api.token({ scope: '', roles: ['Billing'] });
    for (const target of ['/v1/events', '/v1/session', '/v1/services', 'POST /v1/explain'])
      expect([target, (await api.call(`${target}?service=billing`, { token })).status]).toEqual([
        target,
        404,
      ]);
  });

  it('lets nobody make a key that a grant could give more than they have', async () => {
    const token = api.token({ scope: 'postern:keys.write' });
    const reply = await api.post('/v1/keys', { subject: 'me', roles: ['OnCall'] }, { token });
    expect(reply.json.detail).toMatch(/lacks the scope "postern:events.read"/);
    expect((await api.post('/v1/keys', { subject: 'me', roles: ['OnCall'] })).status).toBe(201);
  });
});

it('reports each mistake in a grant', async () => {
  const grants = [
    { role: 'owner', to: { roles: 'A' } },
    { role: 'admin' },
    { role: 'admin', services: [], to: { roles: 'A' } },
    { role: 'admin', to: 'nobody' },
  ];
  const authenticators = { users: { type: 'apiKey' } };
  const mistakes = await mistakesIn({ records: {}, authenticators, api: { ...API, grants } });
  expect(mistakes.map((mistake) => /api\.grants\S+(?=:)/.exec(mistake)?.[0])).toEqual(
    ['[0].role', '[1].to', '[2].services', '[3].to'].map((place) => `api.grants${place}`),
  );
});
