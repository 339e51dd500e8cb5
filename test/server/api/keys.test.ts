import { describe, expect, it } from 'vitest';
import { API, startApi } from './harness.js';

const using = (key: string) => ({ headers: { 'x-api-key': key } });

describe('keys and revocations over the HTTP API', () => {
  it('creates, rotates and revokes a key, showing its secret once and saying who did it', async () => {
    const api = await startApi();
    const made = (await api.post('/v1/keys', { subject: 'acme', roles: ['Admin'], expiresIn: '1d' })).json;
    expect(Date.parse(made.expires) - Date.parse(made.created)).toBe(86_400_000);
    expect(await api.request('/admin', using(made.key))).toBe('allowed');
    for (const path of ['/v1/keys', `/v1/keys/${made.id}`]) {
      const { text } = await api.call(path);
      expect(text).toContain(made.id);
      expect(text).not.toMatch(/pst_|sha256/);
    }

    const next = (await api.post(`/v1/keys/${made.id}/rotate`, { overlap: '0s' })).json;
    expect(await api.request('/admin', using(made.key))).toBe('invalid_api_key');
    expect(await api.request('/admin', using(next.key))).toBe('allowed');
    expect((await api.call(`POST /v1/keys/${next.id}/revoke`)).json.status).toBe('revoked');
    expect(await api.request('/admin', using(next.key))).toBe('revoked');
    expect((await api.call(`POST /v1/keys/${next.id}/rotate`)).json.code).toBe('conflict');

    const changes = await api.events('type=configuration_change&subject=olga&order=oldest');
    expect(changes.map(({ metadata }) => metadata.action)).toEqual([
      'key.create',
      'key.rotate',
      'key.revoke',
    ]);
    expect(changes[0]).toMatchObject({ authenticator: 'users', address: '127.0.0.1' });
  });

  it('refuses a key or a revocation that would do nothing, and warns of one that may not', async () => {
    const api = await startApi();
    const token = api.token({ scope: 'postern:keys.write postern:*' });
    expect((await api.post('/v1/keys', { subject: 'x', scopes: ['postern:*'] }, { token })).status).toBe(400);
    expect((await api.post('/v1/revocations', { subject: 'ma***@example.com' })).status).toBe(400);
    expect((await api.post('/v1/keys', { subject: 'x', scopes: ['a b'] })).json.warnings).toEqual([
      expect.stringContaining('is one scope'),
    ]);
    expect((await api.post('/v1/revocations', { subject: 'X' })).json.warnings).toEqual([
      expect.stringContaining('spelling'),
    ]);
  });

  it('gives no key a postern: scope that its creator lacks, by creation or rotation', async () => {
    const api = await startApi();
    const token = api.token({ sub: 'kim', scope: 'postern:keys.write' });
    const create = (scopes: string[]) => api.post('/v1/keys', { subject: 'x', scopes }, { token });
    expect((await create(['postern:decrypt'])).json).toMatchObject({
      status: 403,
      detail: expect.stringContaining('postern:decrypt'),
    });
    expect((await create(['postern:keys.write', 'orders.read'])).status).toBe(201);

    const strong = (await api.post('/v1/keys', { subject: 'app', scopes: ['postern:decrypt'] })).json;
    expect((await api.post(`/v1/keys/${strong.id}/rotate`, {}, { token })).status).toBe(403);
    expect((await api.call('/v1/keys')).json.items).toHaveLength(2);
    expect(await api.events('subject=kim&type=authorization_failure')).toHaveLength(2);
  });

  it('gives no such key a role, claim or subject that api.require reads and its creator lacks', async () => {
    const ways = [
      { networks: '127.0.0.1' },
      { roles: 'Root' },
      { claims: { team: 'security' } },
      { when: 'identity.subject == "boss"' },
    ];
    const api = await startApi({ api: { ...API, require: { anyOf: ways } } });
    const token = api.token({ roles: ['Support'], team: 'support' });
    const statusOf = async (grant: object) =>
      (await api.post('/v1/keys', { subject: 'olga', scopes: ['postern:keys.read'], ...grant }, { token }))
        .status;
    for (const grant of [{ roles: ['Root'] }, { claims: { team: 'security' } }, { subject: 'boss' }])
      expect(await statusOf(grant)).toBe(403);
    expect(await statusOf({ roles: ['Support'], claims: { team: 'support', unread: 1 } })).toBe(201);
    expect(await statusOf({ roles: ['Root'], scopes: [] })).toBe(201);
  });

  it('pages through the keys of a file and of the database as one list', async () => {
    const api = await startApi(
      ({ authenticator }) => ({
        authenticators: {
          users: authenticator,
          partners: { type: 'apiKey' },
          staff: { type: 'apiKey', file: 'keys.yaml' },
        },
      }),
      { files: { 'keys.yaml': 'keys: []\n' } },
    );
    expect((await api.post('/v1/keys', { subject: 'x' })).json.detail).toMatch(/partners, staff/);
    const ids = [];
    for (const authenticator of ['staff', 'partners', 'partners', 'partners', 'staff']) {
      api.postern.clock.advance(1000);
      ids.push((await api.post('/v1/keys', { subject: 'x', authenticator })).json.id);
    }
    expect(api.postern.folder.read('keys.yaml')).toContain(ids[0]);
    for (const [order, expected] of [
      ['oldest', ids],
      ['newest', ids.toReversed()],
    ]) {
      const seen = [];
      for (let cursor = ''; cursor !== undefined; ) {
        const { items, next } = (await api.call(`/v1/keys?limit=2&order=${order}${cursor}`)).json;
        seen.push(items.map(({ id }) => id));
        cursor = next && `&cursor=${next}`;
      }
      expect(seen).toEqual([expected.slice(0, 2), expected.slice(2, 4), expected.slice(4)]);
    }
  });

  it('revokes a token, which then opens neither a route nor the API', async () => {
    const api = await startApi();
    const token = api.token({ jti: 'stolen' });
    expect((await api.call('/v1/session', { token })).status).toBe(200);
    expect((await api.post('/v1/revocations', { jti: 'stolen', reason: 'pasted in a chat' })).status).toBe(
      201,
    );
    expect(await api.request('/orders', { token })).toBe('revoked');
    expect((await api.call('/v1/session', { token })).json.code).toBe('revoked');
    expect((await api.call('/v1/revocations?kind=token')).json.items).toMatchObject([
      { value: 'stolen', actor: 'olga' },
    ]);
    expect((await api.call('/v1/revocations?kind=subject')).json.items).toEqual([]);
    expect((await api.post('/v1/revocations', { jti: 'a', subject: 'b' })).status).toBe(400);
  });
});
