import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { checker } from '../support/grpc.js';
import { startIssuer } from '../support/issuer.js';
import { lacksPod, startPod } from '../support/pod.js';
import { startPostern } from '../support/postern.js';

const open = (match, more = {}) => ({ match, public: true, ...more });

test('a reload follows every named file, keeps counts, and leaves the last good configuration', async () => {
  const config = {
    limits: { once: { requests: 1, per: '7d', algorithm: 'tokenBucket' } },
    routes: [open('${file:path}'), open('/once', { limits: 'once' })],
  };
  const postern = await startPostern({ config, files: { path: '/one' } });
  const ask = checker(postern.grpcAddress);
  const statuses = (...paths) => Promise.all(paths.map(async (path) => (await ask(path)).status));
  expect(await statuses('/one', '/two', '/once')).toEqual([200, 403, 200]);

  postern.folder.write('path', '/two');
  await eventually(async () => expect(await statuses('/one', '/two', '/once')).toEqual([403, 200, 429]));

  postern.reconfigure({ routes: [open('${file:later}')] });
  expect((await postern.logged({ level: 'error' })).mistakes).toEqual([
    expect.stringMatching(/^postern.yaml:\d+:\d+: .*no such file/),
  ]);
  expect(await statuses('/two')).toEqual([200]);
  expect(await postern.metrics()).toMatch(/^postern_config_up_to_date 0$/m);

  postern.folder.write('later', '/three');
  await eventually(async () => expect(await statuses('/two', '/three')).toEqual([403, 200]));

  postern.signal('SIGHUP');
  await eventually(async () =>
    expect(await postern.metric('postern_config_reloads_total', { result: 'success' })).toBe(3),
  );
  expect(await postern.metric('postern_config_reloads_total', { result: 'failure' })).toBe(1);
});

test('a large file reloads too, and its mistakes still have lines', async () => {
  const large = (last) =>
    `version: 1\nname: shop\nroutes:\n${Array.from({ length: 1500 }, (_, n) => `  - { match: /r${n}, public: true }\n`).join('')}  - ${last}\n`;
  const postern = await startPostern({ config: { routes: [] } });
  postern.reconfigure(large('{ match: /last, pubic: true }'));
  expect((await postern.logged({ level: 'error' })).mistakes).toContainEqual(
    expect.stringMatching(/^postern.yaml:1504:21: /),
  );
  postern.reconfigure(large('{ match: /last, public: true }'));
  await postern.logged({ msg: 'configuration reloaded' });
  expect((await checker(postern.grpcAddress)('/last')).allowed).toBe(true);
});

test('readiness waits for the first attempt at a key set, whichever way that ends', async () => {
  const issuer = await startIssuer();
  issuer.outage = 'hang';
  const config = {
    authenticators: { users: issuer.authenticator },
    routes: [{ match: '/', authenticate: 'users' }],
  };
  const postern = await startPostern({ config, waitUntilReady: false });
  await postern.logged({ msg: 'listening' });
  expect([(await postern.get('/healthz')).status, (await postern.get('/readyz')).status]).toEqual([200, 503]);
  await eventually(async () => expect((await postern.get('/readyz')).status).toBe(200));
  expect((await checker(postern.grpcAddress)('/')).status).toBe(401);
});

test('`log.decisions: denied` leaves out what is allowed', async () => {
  const postern = await startPostern({ config: { log: { decisions: 'denied' }, routes: [open('/')] } });
  for (const path of ['/', '/refused']) await checker(postern.grpcAddress)(path);
  postern.signal('SIGINT');
  expect((await postern.finished).code).toBe(0);
  expect(postern.decisions().map(({ path }) => path)).toEqual(['/refused']);
});

describe.skipIf(lacksPod)('SIGTERM', () => {
  test('fails readiness, answers while Checks come, ends the access-log stream and loses no line', async () => {
    const pod = await startPod({
      config: { server: { drain: '1m' }, routes: [open('/')] },
      envoy: { accessLog: { buffer_size_bytes: 0 } },
    });
    await pod.allowed('/');
    await pod.postern.logged({ msg: 'completed' });
    const stopped = pod.postern.stop();
    await pod.postern.logged({ msg: 'draining' });
    let sent = 1;
    // Longer than the quiet second after which an idle server stops.
    for (const end = performance.now() + 1500; performance.now() < end; sent++) await pod.allowed('/');
    expect((await pod.postern.get('/readyz')).status).toBe(503);
    expect((await stopped).code).toBe(0);
    expect(pod.postern.decisions()).toHaveLength(sent);
  });

  test('stops after `drain` although Checks still come, and Envoy then fails closed', async () => {
    const pod = await startPod({ config: { server: { drain: '200ms' }, routes: [open('/')] } });
    const stopped = pod.postern.stop();
    while (pod.postern.running) await pod.request('/');
    expect((await stopped).code).toBe(0);
    await pod.denied(503, '/');
  });
});
