import { expect, it } from 'vitest';
import { API, startApi } from './harness.js';

it('a sidecar reads and resets a count in its own memory', async () => {
  const api = await startApi({
    limits: { plan: { algorithm: 'calendar', per: 'day', requests: 1 } },
    routes: [{ match: '/orders', limits: 'plan' }],
  });
  const request = () => api.request('/orders', { token: api.token({ sub: 'ann' }) });
  expect([await request(), await request()]).toEqual(['allowed', 'rate_limited']);
  expect((await api.call('/v1/limits/plan/usage?who=ann')).json).toMatchObject({
    used: 1,
    remaining: 0,
    warnings: [expect.stringContaining('one replica only')],
  });
  expect((await api.post('/v1/limits/plan/reset', { who: 'Ann' })).status).toBe(404);
  expect((await api.post('/v1/limits/plan/reset', { who: 'ann' })).json).toMatchObject({
    cleared: 1,
    used: 0,
  });
  expect(await request()).toBe('allowed');
});

it('an update gives no key more rights on the API than its author has', async () => {
  const api = await startApi({ api: { ...API, authenticate: ['users', 'partners'] } });
  const token = api.token({ sub: 'kim', scope: 'postern:keys.write' });
  const create = async (scopes: string[]) =>
    (await api.post('/v1/keys', { subject: 'x', scopes, expiresIn: '1d' })).json.id;
  const update = (id: string, json: object) => api.call(`PATCH /v1/keys/${id}`, { token, json });
  const [plain, strong] = [await create([]), await create(['postern:decrypt'])];
  expect((await update(plain, { scopes: ['postern:admin'] })).status).toBe(403);
  expect((await update(strong, { expiresIn: null })).status).toBe(403);
  expect((await update(plain, { subject: 'root' })).status).toBe(422);
  expect((await update(plain, {})).status).toBe(400);
  expect((await api.call(`/v1/keys/${plain}`)).json.scopes).toEqual([]);
  expect((await update(plain, { scopes: ['orders.read'] })).json).toMatchObject({
    scopes: ['orders.read'],
    warnings: [],
  });
});
