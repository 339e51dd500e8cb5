import { expect, test } from 'vitest';
import { compile } from '../../support/compile.js';
import { credentialOf, FILES } from '../simulation/generated.js';
import { as, logOf, record, shop, users } from './recording.js';

const anything = [{ match: '/{**rest}' }];

test('a line has inputs only under log.replay, and they have a version', async () => {
  expect(JSON.parse(await logOf(await compile(shop(anything)), ['/']))).not.toHaveProperty('replay');
  expect(JSON.parse(await record(shop(anything), ['/'])).replay).toMatchObject({ v: 1, headers: [] });
});

test('no credential is logged, even where a policy reads it or log.replay names it', async () => {
  const { token } = as({
    refresh_token: 'SECRET-1',
    nested: { password: 'SECRET-2' },
    list: [{ jwt: 'SECRET-3' }],
  });
  const from = ['bearer', { cookie: 'c' }, { query: 't' }, { header: 'x-t' }];
  const config = {
    authenticators: { users: { ...users, from }, partners: { type: 'apiKey', file: 'keys.yaml' } },
    defaults: { authenticate: ['users', 'partners'] },
    routes: [{ match: '/', require: { when: 'has(request.query.t) || "x-t" in request.headers || true' } }],
    log: {
      replay: {
        headers: ['authorization', 'cookie', 'x-t', 'x-api-key', 'x-note'],
        query: ['t', 'access_token'],
      },
    },
  };
  const log = await record(
    config,
    [
      ['/', { token }],
      ['/', { headers: { cookie: `app=SECRET-4; c=${token}` } }],
      `/?t=${token}&access_token=SECRET-5&unread=SECRET-6`,
      [
        '/',
        {
          headers: { 'x-t': 'SECRET-7', 'x-unread': 'SECRET-8', referer: 'https://u:SECRET@a.test/SECRET-9' },
        },
      ],
      ['/', { headers: { 'x-note': token, ...credentialOf('acme') } }],
      `/?${token}`,
    ],
    FILES,
  );
  expect(log.match(/"replay"/g)).toHaveLength(6);
  expect(log).not.toMatch(/SECRET|eyJ|pst_/);
});

test('a claim that repeats the credential is withheld', async () => {
  const { token } = as({ jti: 'opaque-session-id' });
  const config = shop(anything, { authenticators: { users: { ...users, from: { cookie: 'c' } } } });
  const log = await record(config, [['/', { headers: { cookie: `id=opaque-session-id; c=${token}` } }]]);
  expect(JSON.parse(log).replay.caller.claims).toMatchObject({ sub: 'u1', jti: '***' });
});

test('nothing that is masked elsewhere is logged among the inputs', async () => {
  const claims = {
    sub: 'PRIVATE-1',
    email: 'PRIVATE@example.com',
    ssn: 'PRIVATE-2',
    by: { 'PRIVATE@example.com': 1 },
  };
  const headers = { 'x-forwarded-for': '198.51.100.7', 'x-user': 'PRIVATE@example.com' };
  const config = shop(anything, {
    log: { mask: ['ssn', 'ip', 'subject'], replay: { headers: 'x-user', query: 'ssn' } },
  });
  const log = await record(config, [['/?ssn=PRIVATE-3', as(claims, { headers, address: '198.51.100.8' })]]);
  expect(JSON.parse(log).replay.caller.claims.iss).toBe('test');
  expect(log).not.toMatch(/PRIVATE|198\.51/);
});
