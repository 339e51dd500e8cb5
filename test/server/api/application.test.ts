import { createLocalJWKSet, jwtVerify } from 'jose';
import { beforeAll, describe, expect, it } from 'vitest';
import { type Api, newDataKey, startApi } from './harness.js';

describe("the application's operations", () => {
  let api: Api;
  beforeAll(async () => {
    api = await startApi({
      log: { mask: ['ssn'] },
      policies: {
        owner: { authenticators: 'users', when: 'resource.ownerId == identity.subject' },
        office: { networks: '127.0.0.0/8' },
        trial: { roles: 'Admin', mode: 'shadow' },
      },
    });
  });

  it('issues a service token for a listed audience only', async () => {
    const { token, expires, expiresIn } = (await api.post('/v1/tokens', { audience: 'billing' })).json;
    const keys = createLocalJWKSet(JSON.parse(api.postern.configuration.signing.jwks));
    const { payload } = await jwtVerify(token, keys, { audience: 'billing', issuer: 'shop' });
    expect(payload).toMatchObject({ sub: 'shop', client_id: 'shop', exp: Date.parse(expires) / 1000 });
    expect([3599, 3600]).toContain(expiresIn);
    expect((await api.post('/v1/tokens', { audience: 'payroll' })).status).toBe(403);
  });

  it('authorizes against a named policy, and refuses what cannot be evaluated', async () => {
    const identity = { subject: 'bob', authenticator: 'users' };
    const ask = async (question: object) =>
      (await api.post('/v1/authorize', { policy: 'owner', identity, ...question })).json;
    expect((await ask({ resource: { ownerId: 'bob' } })).allowed).toBe(true);
    expect((await ask({ resource: { ownerId: 'bob' }, identity: { subject: 'bob' } })).allowed).toBe(false);
    expect((await ask({})).allowed).toBe(false);
    expect((await ask({ policy: 'trial' })).allowed).toBe(false);
    // The application's own address, on loopback, must not stand in for its user's.
    expect((await ask({ policy: 'office' })).allowed).toBe(false);
    expect((await ask({ policy: 'office', request: { address: '127.0.0.5' } })).allowed).toBe(true);
    expect(await ask({ policy: 'ownr' })).toMatchObject({
      status: 422,
      detail: expect.stringContaining('owner'),
    });

    const { allowed, decisionId, explanation } = await ask({ resource: { ownerId: 'eve' }, explain: true });
    expect([allowed, explanation.at(-1).values]).toEqual([
      false,
      { 'resource.ownerId': 'eve', 'identity.subject': 'bob' },
    ]);
    expect(await api.events(`decisionId=${decisionId}`)).toMatchObject([
      { type: 'authorization_failure', subject: 'bob', metadata: { policy: 'owner', reportedBy: 'olga' } },
    ]);
  });

  it('records a masked data_access event that says who reported it', async () => {
    const metadata = { ssn: '078-05-1120', reportedBy: 'someone else' };
    const access = { subject: 'alice@example.com', action: 'export', resource: 'customers/42', metadata };
    const { id } = (await api.post('/v1/events', access)).json;
    expect(await api.events('subject=alice@example.com&type=data_access')).toMatchObject([
      {
        id,
        subject: 'al***@example.com',
        details: 'export customers/42',
        metadata: { reportedBy: 'olga', data: { ssn: '***' } },
      },
    ]);
    expect((await api.post('/v1/events', { ...access, type: 'configuration_change' })).status).toBe(422);
  });

  it('masks an object', async () => {
    const value = {
      people: [{ email: 'alice@example.com', ssn: 1, pin: '1234', age: 30 }],
      card: '4111111111111111',
      none: null,
    };
    expect((await api.post('/v1/mask', { value, fields: ['pin'] })).json.value).toEqual({
      people: [{ email: 'al***@example.com', ssn: '***', pin: '***', age: 30 }],
      card: '****-****-****-1111',
      none: null,
    });
  });

  it('encrypts a field, and carries it through a rotation of the key', async () => {
    const [old, fresh, context] = [newDataKey(), newDataKey(), 'customers/42/ssn'];
    const decrypt = async (ciphertext: string) =>
      (await api.post('/v1/decrypt', { ciphertext, context })).json;
    await api.reload({ encryption: { keys: old } });
    const first = (await api.post('/v1/encrypt', { plaintext: '078-05-1120', context })).json;
    expect((await api.post('/v1/decrypt', { ciphertext: first.ciphertext })).json.code).toBe(
      'invalid_ciphertext',
    );

    await api.reload({ encryption: { keys: [fresh, old] } });
    expect(await decrypt(first.ciphertext)).toEqual({
      plaintext: '078-05-1120',
      keyId: first.keyId,
      stale: true,
    });
    const second = (await api.post('/v1/reencrypt', { ciphertext: first.ciphertext, context })).json;

    await api.reload({ encryption: { keys: fresh } });
    expect(await decrypt(second.ciphertext)).toEqual({
      plaintext: '078-05-1120',
      keyId: second.keyId,
      stale: false,
    });
    expect((await decrypt(first.ciphertext)).detail).toContain(first.keyId);
  });

  it('encrypts nothing that it could not give back', async () => {
    const [plaintext, context] = ['x'.repeat(128 * 1024), '\u0001'.repeat(1024)];
    const { ciphertext } = (await api.post('/v1/encrypt', { plaintext, context })).json;
    expect((await api.post('/v1/decrypt', { ciphertext, context })).json.plaintext).toBe(plaintext);
    for (const refused of [`${plaintext}x`, '\ud800'])
      expect((await api.post('/v1/encrypt', { plaintext: refused })).status).toBe(422);
  });
});
