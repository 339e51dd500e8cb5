import { Ajv2020 } from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';
import { beforeAll, describe, expect, it } from 'vitest';
import { SCOPES } from '../../../src/server/api/scopes.js';
import { type Api, startApi } from './harness.js';

async function describedBy(api: Api) {
  const document = (await api.call('/v1/openapi.json', { token: undefined })).json;
  const operations = Object.entries(document.paths).flatMap(([path, item]) =>
    Object.entries(item).map(([method, operation]) => ({
      ...operation,
      pointer: `#/paths/${encodeURIComponent(path.replaceAll('/', '~1'))}/${method}`,
      target: (id = '1') => `${method.toUpperCase()} ${path.replace('{id}', id)}`,
      scopes: operation.security.flatMap(({ bearer }) => bearer),
    })),
  );
  return { document, operations };
}

describe('the OpenAPI document', () => {
  let api: Api;
  beforeAll(async () => {
    api = await startApi({ enforce: false, anomalies: { thresholds: { authorization_failure: 1000 } } });
  });

  it('lists only operations that refuse a caller with no credential or the wrong scope, even under enforce: false', async () => {
    const { operations } = await describedBy(api);
    expect(new Set(operations.flatMap(({ scopes }) => scopes))).toEqual(new Set(SCOPES));
    for (const [index, { target, scopes }] of operations.entries()) {
      // A caller of its own each time, or the limit on failures would answer first.
      const from = `127.0.1.${index + 1}`;
      const stranger = await api.call(target(), { token: undefined, from });
      expect([target(), stranger.status, stranger.json.code]).toEqual([target(), 401, 'missing_credentials']);
      expect(stranger.headers['www-authenticate']).toMatch(/^Bearer/);
      expect(stranger.headers['content-type']).toBe('application/problem+json');

      const others = [...SCOPES.filter((scope) => !scopes.includes(scope)), 'postern:*', 'postern', '*'];
      const wrong = await api.call(target(), { token: api.token({ sub: from, scope: others.join(' ') }) });
      expect([target(), wrong.status, wrong.json.code]).toEqual([target(), 403, 'forbidden']);

      const right = await api.call(target(), { token: api.token({ scope: scopes[0] }) });
      expect([200, 400, 404, 422], target()).toContain(right.status);
    }
  });

  it('describes what every operation takes and gives', async () => {
    const live = await startApi({ anomalies: { thresholds: { authentication_failure: 1 }, block: '1h' } });
    for (let attempt = 0; attempt < 3; attempt++)
      await live.request('/orders', { token: 'bad', address: '203.0.113.9' });
    await live.flush();
    const firstOf = async (path: string) => (await live.call(path)).json.items[0].id;
    const ids = {
      alerts: await firstOf('/v1/alerts'),
      blocks: await firstOf('/v1/blocks'),
      limits: 'all',
      keys: (await live.post('/v1/keys', { subject: 'acme' })).json.id,
    };
    await live.reload({
      policies: { admin: { roles: 'Admin' } },
      limits: { all: { requests: 9, per: '1h', by: 'global' } },
      routes: [{ match: '/orders', public: true, limits: 'all' }],
    });
    await live.request('/orders');
    const { ciphertext } = (await live.post('/v1/encrypt', { plaintext: 'x' })).json;
    const bodies = {
      createKey: { subject: 'globex', expiresIn: '1d', scopes: ['a'] },
      updateKey: { name: null, roles: ['A'], expiresIn: null },
      createRevocation: { jti: 't1', expiresIn: '1h' },
      explain: { url: '/orders', identity: { subject: 'bob' } },
      issueToken: { audience: 'billing' },
      authorize: { policy: 'admin', identity: { subject: 'bob' }, explain: true },
      recordDataAccess: { subject: 'bob', action: 'read', resource: 'orders/1' },
      mask: { value: ['a'] },
      encrypt: { plaintext: 'x' },
      decrypt: { ciphertext },
      reencrypt: { ciphertext },
    };

    const { document, operations } = await describedBy(live);
    const ajv = addFormats(new Ajv2020({ strict: false })).addSchema(document, 'api');
    const expectFit = (pointer: string, value: unknown) => {
      const validate = ajv.getSchema(`api${pointer}/content/application~1json/schema`);
      expect([pointer, validate(value) || validate.errors]).toEqual([pointer, true]);
    };
    for (const { operationId, target, pointer, responses } of operations) {
      const json = bodies[operationId];
      const reply = await live.call(target(ids[target().split('/')[2]]), { json });
      expect(`${reply.status}`, `${operationId}: ${reply.text}`).toBe(Object.keys(responses)[0]);
      if (json) expectFit(`${pointer}/requestBody`, json);
      if (operationId !== 'exportEvents') expectFit(`${pointer}/responses/${reply.status}`, reply.json);
    }
  });

  it('says where credentials go', async () => {
    await api.reload({ api: { listen: '127.0.0.1:0', authenticate: ['users', 'partners'] } });
    expect((await describedBy(api)).document.components.securitySchemes).toEqual({
      bearer: { type: 'http', scheme: 'bearer' },
      'header.x-api-key': { type: 'apiKey', in: 'header', name: 'x-api-key' },
    });
  });
});
