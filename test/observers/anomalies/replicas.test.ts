import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MAX_BLOCKS } from '../../../src/observers/anomalies/block-list.js';
import { StoreError } from '../../../src/stores/records/errors.js';
import { FakeClock } from '../../support/clock.js';
import { eventually } from '../../support/eventually.js';
import { tempFolder } from '../../support/folder.js';
import { freePort } from '../../support/ports.js';
import { inProject, lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { ask, startCluster, startSentinel } from '../../support/redis-topologies.js';
import { GUESSER, OPERATOR, replica } from './replica.js';

type Replica = Awaited<ReturnType<typeof replica>>;

async function fleet(counters: object, more: object = {}): Promise<Replica[]> {
  const clock = new FakeClock();
  const start = () =>
    replica({ block: '15m' }, { counters: { ...counters, timeout: '10s' }, ...more }, clock);
  return [await start(), await start()];
}

const becomes = (pod: Replica, outcome: string, options = GUESSER) =>
  eventually(async () => expect(await pod.postern.outcome('/', options)).toBe(outcome));

const isUp = ({ postern }: Replica, up: boolean) =>
  eventually(() => expect(postern.configuration.counters.scripts?.isUp).toBe(up));

async function sharesCountsAndBlocks([a, b]: Replica[]): Promise<void> {
  await Promise.all([a.counted(3, '/', GUESSER), b.counted(2, '/', GUESSER)]);
  expect([...a.raised(), ...b.raised()]).toEqual([]);
  await Promise.all([a.send(2, '/', GUESSER), b.send(2, '/', GUESSER)]);
  await Promise.all([a.anomalies.flush(), b.anomalies.flush()]);
  expect([...a.raised(), ...b.raised()]).toHaveLength(1);
  for (const pod of [a, b]) await becomes(pod, 'blocked');
  const [{ id }] = await b.anomalies.listBlocks();
  await b.anomalies.liftBlock(id, OPERATOR);
  for (const pod of [a, b]) await becomes(pod, 'invalid_api_key');
}

describe.skipIf(lacks('redis-server'))('replicas', () => {
  test('share counts and blocks as the documented ACL user, and every key expires', async () => {
    const redis = await startRedis();
    const page = readFileSync(inProject('docs/guides/limits.md'), 'utf8');
    const rules = [/^~postern:.*$/m.exec(page)?.[0], /Anomalies.* also need `(.*?)`/.exec(page)?.[1]].join(
      ' ',
    );
    await ask(redis.port, ['acl', 'setuser', 'postern', 'on', '>only-for-tests', ...rules.split(' ')]);
    await sharesCountsAndBlocks(
      await fleet({ url: redis.url, username: 'postern', password: 'only-for-tests' }),
    );
    const keys = (await ask(redis.port, ['keys', '*'])) as string[];
    expect(keys).toHaveLength(6);
    for (const key of keys) expect(await ask(redis.port, ['pttl', key]), key).toBeGreaterThan(0);
  });

  test('share them on a Cluster', async () => {
    await sharesCountsAndBlocks(await fleet({ cluster: (await startCluster())[0].url }));
  });

  test('share them through Sentinel', async () => {
    const { sentinel } = await startSentinel();
    await sharesCountsAndBlocks(await fleet({ sentinel: { master: 'main', nodes: sentinel.url } }));
  });

  test("send Redis one entry for a caller's flood", async () => {
    const redis = await startRedis();
    const pod = await replica({}, { counters: { url: redis.url, timeout: '10s' } });
    const decision = await pod.postern.decide('/', GUESSER);
    await ask(redis.port, ['config', 'resetstat']);
    for (let sent = 0; sent < 10_000; sent++) pod.anomalies.observe?.(decision, undefined);
    await pod.anomalies.flush();
    expect(pod.raised()).toMatchObject([{ count: 10_000, severity: 'critical' }]);
    expect(await ask(redis.port, ['info', 'commandstats'])).toContain('cmdstat_evalsha:calls=1,');
  });

  test('learn of every block when they start, and make none past the bound', async () => {
    const redis = await startRedis();
    const counters = { url: redis.url, timeout: '10s' };
    const first = await replica({ block: '15m' }, { counters });
    const decision = await first.postern.decide('/', GUESSER);
    for (let index = 0; index <= MAX_BLOCKS; index++) {
      const refusal = { ...decision, client: { ...decision.client, bucket: `${index}` } };
      for (let sent = 0; sent < 6; sent++) first.anomalies.observe?.(refusal, undefined);
      if (index % 1000 === 0) await first.anomalies.flush();
    }
    expect(first.raised()).toHaveLength(MAX_BLOCKS + 1);
    const { postern } = await replica({ block: '15m' }, { counters });
    expect(postern.metrics.render()).toContain(`postern_blocks ${MAX_BLOCKS}\n`);
  });

  test('follow blocks that a new master numbers below one that it lost, and leave a former master', async () => {
    const { port, url } = await startRedis();
    const [a, b] = await fleet({ url });
    await a.counted(6, '/', GUESSER);
    await becomes(b, 'blocked');
    // What a master with a slower clock holds, after a failover that lost the first block.
    const id = 'later';
    const [blocks, changes] = await Promise.all(
      ['blocks', 'block-changes'].map(async (name) => String(await ask(port, ['keys', `*:${name}`]))),
    );
    const [lost] = (await ask(port, ['hvals', blocks])) as string[];
    await ask(port, ['hset', blocks, id, JSON.stringify({ ...JSON.parse(lost), id })]);
    await ask(port, ['zadd', changes, 1, id]);
    await ask(port, ['zrem', changes, JSON.parse(lost).id]);
    await eventually(async () => expect(await b.anomalies.listBlocks()).toHaveLength(2));

    await ask(port, ['replicaof', '127.0.0.1', await freePort()]);
    await isUp(b, false);
  });

  test('without Redis keep their blocks, count alone, and share what they did once it is back', async () => {
    const redis = await startRedis();
    const [a, b] = await fleet(
      { url: redis.url },
      { records: { url: `sqlite:${tempFolder().path('shared.db')}` } },
    );
    await a.counted(6, '/', GUESSER);
    await becomes(b, 'blocked');
    await redis.kill();
    for (const pod of [a, b]) await isUp(pod, false);
    const [{ id }] = await b.anomalies.listBlocks();
    await expect(b.anomalies.liftBlock(id, OPERATOR)).rejects.toThrow(StoreError);
    expect(await b.send(1, '/', GUESSER)).toBe('blocked');

    const [second, third] = ['203.0.113.2', '203.0.113.3'].map((address) => ({ ...GUESSER, address }));
    await Promise.all([a.counted(6, '/', second), b.counted(6, '/', second)]);
    await a.counted(6, '/', third);
    await eventually(async () => expect(await a.events('suspicious_activity')).toHaveLength(3));
    expect([...a.raised(), ...b.raised()]).toHaveLength(3);

    await redis.start();
    await becomes(b, 'blocked', third);
    await b.anomalies.liftBlock(id, OPERATOR);
    await becomes(a, 'invalid_api_key');
  });
});
