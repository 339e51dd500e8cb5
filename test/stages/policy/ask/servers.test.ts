import { once } from 'node:events';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { blockIn } from '../../../docs/manual.js';
import { startApi } from '../../../server/api/harness.js';
import { startCerbos } from '../../../support/cerbos.js';
import { onCleanup } from '../../../support/cleanup.js';
import { compile } from '../../../support/compile.js';
import { startOpenFga } from '../../../support/openfga.js';
import { pki } from '../../../support/pki.js';
import { lacksPod, startPod } from '../../../support/pod.js';
import { lacks } from '../../../support/programs.js';
import { as, tokenFor, withUsers } from '../callers.js';

const INVOICES = `
apiVersion: api.cerbos.dev/v1
resourcePolicy:
  resource: invoice
  version: default
  rules:
    - { actions: [delete], effect: EFFECT_ALLOW, roles: [accountant] }
    - actions: [get]
      effect: EFFECT_ALLOW
      roles: [user]
      condition: { match: { expr: "R.attr.region == 'eu' && R.id.startsWith(P.id + '-')" } }
`;

const viewer = { ask: { authorizer: 'pdp', action: 'viewer', resource: { type: 'doc', id: 'params.id' } } };

describe.skipIf(lacksPod || lacks('cerbos'))('Cerbos, behind Envoy', () => {
  it("decides the manual's example, and its absence refuses", async () => {
    const { url, child } = await startCerbos(INVOICES);
    const example = parse(blockIn('docs/guides/authorizers.md', 'yaml', 'cerbos.roles'));
    Object.assign(example.authorizers.pdp, { url, timeout: '10s' });
    example.routes.push({ match: 'GET /others/{id}', require: { not: example.routes[0].require } });
    const pod = await startPod({ config: withUsers(example) });
    const caller = (roles: string[], method = 'GET') => ({
      method,
      headers: { authorization: `Bearer ${tokenFor({ roles })}` },
    });

    await pod.allowed('/invoices/alice-1', caller([]));
    await pod.denied('forbidden', '/invoices/bob-1', caller([]));
    await pod.denied('forbidden', '/invoices/alice-1?region=us', caller([]));
    await pod.denied('forbidden', '/invoices/alice-1', caller([], 'DELETE'));
    await pod.allowed('/invoices/bob-1', caller(['accountant'], 'DELETE'));
    await pod.allowed('/others/bob-1', caller([]));

    await child.kill();
    await pod.denied('unavailable', '/invoices/alice-1', caller([]));
    await pod.denied('unavailable', '/others/bob-1', caller([]));
  });
});

describe.skipIf(lacks('openssl'))('an authorizer that asks for a client certificate', () => {
  it('gets it', async () => {
    const ca = pki().root.cert;
    const server = https.createServer({ ...pki().server(), ca, requestCert: true }, (_, response) =>
      response.end('{"decision":true}'),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => server.close().closeAllConnections());
    const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}/access/v1/evaluation`;
    const outcome = async (tls: object) => {
      const authorizers = { pdp: { type: 'authzen', url, timeout: '20s', ...tls } };
      return (
        await compile(withUsers({ authorizers, routes: [{ match: '/{id}', require: viewer }] }))
      ).outcome('/7', as());
    };
    const { cert, key } = pki().peer('web');
    expect([await outcome({ ca, cert, key }), await outcome({ ca }), await outcome({ cert, key })]).toEqual([
      'allowed',
      'unavailable',
      'unavailable',
    ]);
  });
});

it('/v1/authorize asks too, and tells a failed call from a no', async () => {
  const fga = await startOpenFga('user:bob viewer doc:7');
  fga.failsOn = 'doc:9';
  const api = await startApi({
    authorizers: { pdp: { type: 'openfga', url: fga.checkUrl, timeout: '20s' } },
    policies: { viewer },
  });
  const about = async (id: string) =>
    (await api.post('/v1/authorize', { policy: 'viewer', identity: { subject: 'bob' }, params: { id } }))
      .json;
  expect([await about('7'), await about('8'), await about('9')]).toMatchObject([
    { allowed: true },
    { allowed: false },
    { status: 503 },
  ]);
});
