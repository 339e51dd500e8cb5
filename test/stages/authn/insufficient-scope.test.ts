import { expect, test } from 'vitest';
import { compile, headerMap } from '../../support/compile.js';
import { LocalIssuer } from './harness.js';

const issuer = new LocalIssuer();
const asking = (scope: string) => `Bearer realm="shop", error="insufficient_scope", scope="${scope}"`;

test.each([
  [{ scopes: ['read', 'write'] }, asking('read write')],
  [[{ scopes: 'write' }, { roles: 'Staff' }, { scopes: { any: ['all', 'read'] } }], asking('write read')],
  [{ anyOf: [{ roles: 'Admin' }, { scopes: { any: ['write', 'all'] } }] }, asking('write')],
  [{ scopes: 'a"b' }, 'Bearer realm="shop", error="insufficient_scope"'],
  // No token with other scopes would get in.
  [{ scopes: 'write', roles: 'Admin' }, undefined],
  [{ not: { scopes: 'read' } }, undefined],
  [{ roles: 'Admin' }, undefined],
])('a 403 under %j says which scopes to ask for', async (require, challenge) => {
  const postern = await compile({
    authenticators: { users: issuer.authenticator },
    routes: [{ match: '/', authenticate: 'users', require }],
  });
  const decision = await postern.decide('/', { token: issuer.token({ scope: 'read', roles: 'Staff' }) });
  expect([decision.status, headerMap(decision.responseHeaders)['www-authenticate']]).toEqual([
    403,
    challenge,
  ]);
});
