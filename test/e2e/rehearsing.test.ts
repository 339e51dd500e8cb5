// Shadow mode, `enforce: false`, check and replay, against a running server.
import { expect, test } from 'vitest';
import { as, shop } from '../cli/replay/recording.js';
import { headerMap } from '../support/compile.js';
import { checker } from '../support/grpc.js';
import { startPostern } from '../support/postern.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';

const bearer = (claims: object) => ({ headers: { authorization: `Bearer ${as(claims).token}` } });

test('shadow denials are logged and counted, all else is enforced, and the log replays', async () => {
  const routes = (mode: string) => [
    { match: '/route', require: { roles: 'Admin' }, mode },
    { match: '/policy', require: ['draft', { roles: 'Staff' }] },
    { match: '/limit', limits: 'trial' },
  ];
  const more = {
    policies: { draft: { roles: 'Admin', mode: 'shadow' } },
    limits: { trial: { requests: 1, per: '1d', mode: 'shadow' } },
    log: { replay: true },
  };
  const postern = await startPostern({ config: shop(routes('shadow'), more) });
  const ask = checker(postern.grpcAddress);
  for (const path of ['/route', '/policy', '/limit', '/limit'])
    expect((await ask(path, bearer({ sub: 'sam', roles: ['Staff'] }))).allowed).toBe(true);
  expect([(await ask('/policy', bearer({}))).status, (await ask('/route')).status]).toEqual([403, 401]);
  await postern.logged({ status: 401 });

  const shadows = postern
    .decisions()
    .slice(0, 4)
    .map(({ shadow }) => shadow);
  expect(shadows).toEqual(['forbidden', 'forbidden', undefined, 'rate_limited']);
  expect(await postern.metric('postern_shadow_denials_total', { route: '/route', code: 'forbidden' })).toBe(
    1,
  );
  expect(
    await postern.metric('postern_shadow_denials_total', { route: '/limit', code: 'rate_limited' }),
  ).toBe(1);
  expect(await postern.metric('postern_enforcing')).toBe(1);

  postern.folder.writeAll({ 'pod.log': postern.stdout, 'next.yaml': { routes: routes('enforce') } });
  expect(await postern.cli('replay', 'pod.log', '--json')).toMatchObject({
    code: 0,
    json: { unchanged: 5, notReplayed: 1 },
  });
  expect(
    await postern.cli('replay', 'pod.log', '--json', '-c', 'postern.yaml', '-c', 'next.yaml'),
  ).toMatchObject({
    code: 1,
    json: { changes: [{ route: '/route', count: 1, callers: ['sam'], after: '403 forbidden' }] },
  });
});

test('`enforce: false` announces itself, allows everything, and still removes forged headers', async () => {
  const postern = await startPostern({ config: shop([{ match: '/' }], { enforce: false }) });
  const reply = await checker(postern.grpcAddress)('/', { headers: { 'x-postern-subject': 'forged' } });
  expect([reply.allowed, reply.removedHeaders, headerMap(reply.upstreamHeaders)]).toEqual([
    true,
    ['x-postern-subject'],
    {},
  ]);
  await postern.logged({ allowed: true, shadow: 'missing_credentials' });
  expect(
    postern
      .logs()
      .filter(({ level }) => level === 'warn')
      .map((line) => JSON.stringify(line)),
  ).toContainEqual(expect.stringContaining('every request is allowed'));
  expect(await postern.metrics()).toContain('\npostern_enforcing 0\n');
});

test.skipIf(lacks('redis-server'))(
  'check uses up no shared limit, and takes a body from a file',
  async () => {
    const postern = await startPostern({
      config: {
        counters: { url: (await startRedis()).url, timeout: '5s' },
        limits: { once: { requests: 1, per: '1d', by: 'global' } },
        routes: [{ match: 'POST /', public: true, limits: 'once', input: { schema: 'schema.json' } }],
      },
      files: { 'schema.json': { required: ['sku'], type: 'object' }, 'order.json': { sku: 'tea' } },
    });
    const { code, stdout } = await postern.cli('check', '-d', '@order.json', '/');
    expect([code, stdout]).toEqual([0, expect.stringMatching(/once: 0 left.*was not counted/s)]);
    const ask = checker(postern.grpcAddress);
    const order = { method: 'POST', body: '{"sku":1}' };
    expect([(await ask('/', order)).status, (await ask('/', order)).status]).toEqual([200, 429]);
  },
);
