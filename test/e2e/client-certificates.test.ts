import { createHash, X509Certificate } from 'node:crypto';
import { beforeAll, describe, expect, it } from 'vitest';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { pki, spiffeId } from '../support/pki.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';

describe.skipIf(lacksPod)('client certificates, through Envoy', () => {
  const till = () => pki().issue('/O=Shop/CN=till-7');
  let issuer: Issuer;
  let pod: Pod;

  beforeAll(async () => {
    issuer = await startIssuer();
    const authenticators = {
      mesh: { type: 'mtls', peers: spiffeId('shop/*') },
      tills: {
        type: 'mtls',
        peers: 'CN=till-*,O=Shop',
        thumbprints: new X509Certificate(till().cert).fingerprint256,
      },
      bound: { ...issuer.authenticator, binding: 'certificate' },
      users: issuer.authenticator,
    };
    pod = await startPod({
      config: {
        authenticators,
        routes: Object.keys(authenticators).map((name) => ({ match: `/${name}`, authenticate: name })),
      },
      envoy: { extAuthz: { include_peer_certificate: true } },
    });
  });

  it('knows a workload by its SPIFFE id, and not by a header', async () => {
    const { upstream } = await pod.allowed('/mesh', { peer: 'billing' });
    expect(upstream.headers['x-postern-subject']).toBe(spiffeId('billing'));
    const headers = { 'x-forwarded-client-cert': `URI=${spiffeId('billing')}` };
    await pod.denied('missing_credentials', '/mesh', { peer: 'other/billing', headers });
  });

  it('knows a device by its subject and thumbprint', async () => {
    const { upstream } = await pod.allowed('/tills', { peer: till() });
    expect(upstream.headers['x-postern-subject']).toBe('CN=till-7,O=Shop');
    await pod.denied('missing_credentials', '/tills', { peer: pki().issue('/O=Shop/CN=till-8') });
  });

  it('accepts a bound token only over its certificate', async () => {
    const { raw } = new X509Certificate(pki().peer('billing').cert);
    const token = issuer.token({ cnf: { 'x5t#S256': createHash('sha256').update(raw).digest('base64url') } });
    await pod.allowed('/bound', { token, peer: 'billing' });
    await pod.denied('invalid_token', '/bound', { token, peer: 'web' });
    await pod.denied('invalid_token', '/users', { token, peer: 'billing' });
    await pod.denied('invalid_token', '/bound', { token: issuer.token(), peer: 'billing' });
  });

  it('lets a 32 KB token through', async () => {
    await pod.allowed('/users', { token: issuer.token({ padding: 'x'.repeat(24 * 1024) }) });
  });
});
