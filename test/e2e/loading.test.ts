// Code that loads at its first use makes the first Checks late, and Envoy answers those with 503.
import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { LocalIssuer } from '../stages/authn/harness.js';
import { callRaw } from '../support/grpc.js';
import { lacksPod, startPod } from '../support/pod.js';
import { nowInSeconds } from '../support/tokens.js';
import { startHttpServer } from '../support/upstream.js';

/** Names each file of code on stderr as V8 parses it. */
const WATCHER = `
const session = new (require('node:inspector').Session)();
session.connect();
session.on('Debugger.scriptParsed', ({ params: { url } }) => {
  if (/^(file:|\\/)/.test(url)) process.stderr.write(url + '\\n');
});
process.on('SIGUSR2', () => process.stderr.write('mark\\n'));
if (require('node:worker_threads').isMainThread) session.post('Debugger.enable');`;

test.skipIf(lacksPod)('no code is loaded once the sidecar is ready', async () => {
  const issuer = new LocalIssuer();
  const things = await startHttpServer((_request, response) =>
    response.setHeader('content-type', 'application/json').end('{"open":true}'),
  );
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const pod = await startPod({
    env: { NODE_OPTIONS: '--require ./watcher.cjs' },
    files: { 'watcher.cjs': WATCHER },
    envoy: { accessLog: { buffer_size_bytes: 0 } },
    config: {
      log: { decisions: 'all', replay: true },
      records: { url: 'sqlite:postern.db' },
      audit: { store: 'failures' },
      signing: {
        issuer: 'shop',
        audiences: 'billing',
        keys: privateKey.export({ type: 'pkcs8', format: 'pem' }),
      },
      authenticators: { users: issuer.authenticator, partners: { type: 'apiKey' } },
      limits: { api: { requests: 100, per: '1m' } },
      routes: [
        {
          match: '/things/{id}',
          authenticate: ['users', 'partners'],
          limits: 'api',
          resource: { url: `${things.url}/{id}`, timeout: '20s' },
          require: { when: 'resource.open && params.id.matches("^[0-9]+$")' },
          forward: { token: { header: 'x-service-token', audience: 'billing' } },
        },
      ],
    },
  });
  const { postern } = pod;
  postern.signal('SIGUSR2');
  await postern.ready(() => expect(postern.stderr).toContain('mark\n'));

  await pod.allowed('/things/1', { token: issuer.token({ iat: undefined, exp: nowInSeconds() + 600 }) });
  await pod.denied(401, '/things/1', { headers: { 'x-api-key': 'pst_unknown_0123456789abcdef' } });
  await postern.logged({ msg: 'completed' });
  await callRaw(postern.grpcAddress, '/grpc.health.v1.Health/Check', Buffer.alloc(0));
  await postern.metrics();
  const [before, after] = (await postern.stop()).stderr.split('mark\n');
  expect(before).toContain('grpc-server.js');
  expect(after).toBe('');
});
