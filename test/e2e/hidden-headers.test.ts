import { expect, test } from 'vitest';
import { LocalIssuer } from '../stages/authn/harness.js';
import { lacksPod, startPod } from '../support/pod.js';

test.skipIf(lacksPod)(
  "what Envoy's allowed_headers hides from postern does not reach the upstream unchecked",
  async () => {
    const issuer = new LocalIssuer();
    const pod = await startPod({
      config: {
        authenticators: { users: { ...issuer.authenticator, from: ['bearer', { header: 'x-token' }] } },
        routes: [
          {
            match: '/',
            authenticate: 'users',
            forward: { headers: { 'x-tenant': 'identity.claims.tenant' } },
          },
          { match: '/open', public: true },
        ],
      },
      envoy: { extAuthz: { allowed_headers: { patterns: [{ exact: 'authorization' }] } } },
    });
    const forged = [
      'x-postern-subject',
      'x-postern-roles',
      'x_postern-scopes',
      'x-tenant',
      'x_tenant',
      'x-token',
      'x_token',
    ];
    const headers = Object.fromEntries([...forged, 'x-other'].map((name) => [name, 'forged']));
    const passed = async (path) => {
      const { upstream } = await pod.allowed(path, {
        headers: { ...headers, authorization: `Bearer ${issuer.token()}` },
      });
      expect(upstream.headers.authorization).toBeDefined();
      return Object.keys(headers).filter((name) => upstream.headers[name] === 'forged');
    };
    expect(await passed('/')).toEqual(['x-other']);
    expect(await passed('/open')).toEqual(['x-token', 'x-other']);
  },
);
