import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { Services } from '../../../src/compile/services.js';
import { silentLog } from '../../../src/core/environment.js';
import { ALGORITHMS, warnOfEviction } from '../../../src/stores/counters/index.js';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { freePort } from '../../support/ports.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { ask, startReplicaOf } from '../../support/redis-topologies.js';
import { admitted, charge, HOUR, open } from './stores.js';

const strict = charge(100, { onError: 'deny' });
const DOWN = { admitted: false, storeDown: true };

async function scriptCalls(port: number): Promise<number> {
  const stats = String(await ask(port, ['info', 'commandstats']));
  return [...stats.matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)].reduce(
    (sum, [, calls]) => sum + Number(calls),
    0,
  );
}

/** Passes connections on to `port`. Once `silence` is called, those that are open carry nothing more. */
async function startRelay(port: number) {
  const sockets: Socket[] = [];
  const server = createServer((client) => {
    const redis = connect(port, '127.0.0.1');
    for (const socket of [client, redis]) sockets.push(socket.on('error', () => {}));
    client.pipe(redis).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    server,
    url: `redis://127.0.0.1:${(server.address() as AddressInfo).port}`,
    silence() {
      for (const socket of sockets) socket.unpipe();
    },
  };
}

describe.skipIf(lacks('redis-server'))('a healthy Redis', () => {
  it("gets one call for a turn's requests, and none from a caller who is known to be over", async () => {
    const redis = await startRedis();
    const { counters } = await open({ url: redis.url, timeout: '20s' });
    const before = await scriptCalls(redis.port);
    expect(await admitted(counters, 200, strict)).toBe(100);
    for (let count = 0; count < 50; count++) expect(await admitted(counters, 1, strict)).toBe(0);
    expect(await scriptCalls(redis.port)).toBe(before + 1);
  });

  it('holds only keys that expire, apart for each service', async () => {
    const redis = await startRedis();
    for (const name of ['shop', 'billing']) {
      const { counters } = await open({ url: `${redis.url}/3`, timeout: '20s' }, name);
      expect(await admitted(counters, 1, ...ALGORITHMS.map((algorithm) => charge(1, { algorithm })))).toBe(1);
      expect(await counters.claimOnce('proof', HOUR)).toBe(true);
    }
    expect(await ask(redis.port, ['info', 'keyspace'])).toMatch(/db3:keys=12,expires=12/);
  });

  it('may lose its scripts', async () => {
    const redis = await startRedis();
    const { counters, logged } = await open({ url: redis.url, timeout: '20s' });
    await ask(redis.port, ['script', 'flush']);
    expect(await admitted(counters, 150, strict)).toBe(100);
    expect(logged).toEqual([]);
  });

  it('may close an idle connection, and a request that comes meanwhile waits for the next', async () => {
    const redis = await startRedis();
    const relay = await startRelay(redis.port);
    const { counters, logged } = await open({ url: relay.url, timeout: '20s' });
    await sleep(600);
    const reconnecting = once(relay.server, 'connection');
    await ask(redis.port, ['client', 'kill', 'type', 'normal']);
    await reconnecting;
    expect([await admitted(counters, 1, strict), logged]).toEqual([1, []]);
  });

  it('that lacks one ACL right fails only the limits that need it', async () => {
    const redis = await startRedis({ config: 'save ""\nuser default on nopass ~* +@all -zadd -del\n' });
    const { counters, logged, metrics } = await open({ url: redis.url, timeout: '20s' });
    const uploads = charge(1, { name: 'uploads', algorithm: 'concurrency', onError: 'deny' });
    for (const remaining of [99, 98]) {
      const outcomes = await Promise.all([counters.charge([uploads, strict]), counters.charge([strict])]);
      expect(outcomes).toMatchObject([DOWN, { storeDown: false, readings: [{ remaining }] }]);
    }
    expect(logged).toEqual([expect.stringMatching(/^Redis refused a script: .*(command|ACL)/)]);
    expect(metrics.render()).toContain('postern_counters_up 1');
  });

  it('is warned of if it may evict, or does not say', async () => {
    const { port, url } = await startRedis({ args: ['--maxmemory-policy', 'volatile-lru'] });
    async function warnings(...command: string[]) {
      await ask(port, command);
      const { counters } = await open({ url, timeout: '20s' });
      const warned: string[] = [];
      const log = { ...silentLog, warn: (_: object, message: string) => void warned.push(message) };
      const services = new Services(log);
      warnOfEviction(counters, { keep: services.keep.bind(services), log }, 'proofs are lost');
      await services.start();
      await services.close();
      return warned.join();
    }
    expect(await warnings('config', 'set', 'maxmemory', '0')).toBe('');
    expect(await warnings('config', 'set', 'maxmemory', '64mb')).toMatch(/volatile-lru.*proofs are lost/);
    expect(await warnings('config', 'set', 'maxmemory-policy', 'noeviction')).toBe('');
    expect(await warnings('acl', 'setuser', 'default', '-info')).toMatch(/cannot tell.*\+info/);
  });

  it('is not blamed when this process stalls for longer than the timeout', async () => {
    const redis = await startRedis();
    const { counters, untilUp } = await open({ url: redis.url, timeout: '400ms' });
    await untilUp();
    // The call then takes two round trips, and the second cannot begin during the stall.
    await ask(redis.port, ['script', 'flush']);
    const outcome = counters.charge([strict]);
    await nextTurn();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 900);
    expect(await outcome).toMatchObject({ admitted: true, storeDown: false, readings: [{ remaining: 99 }] });
  });
});

describe.skipIf(lacks('redis-server'))('a failing Redis', () => {
  it('absent at the start, then killed: onError decides at once, and nothing is replayed', async () => {
    const port = await freePort();
    const { counters, logged, metrics, untilUp } = await open({
      url: `redis://127.0.0.1:${port}`,
      timeout: '5s',
    });
    for (let round = 0; round < 2; round++) {
      expect(await counters.charge([strict])).toMatchObject(DOWN);
      expect(counters.charge([strict])).toMatchObject(DOWN);
      await expect(counters.claimOnce('proof', HOUR)).rejects.toThrow(/out of reach/);
      const redis = await startRedis({ port });
      await untilUp();
      expect(await admitted(counters, 99, strict)).toBe(99);
      expect(logged).toHaveLength(2 * round + 2);
      await redis.kill();
    }
    expect(logged[0]).toMatch(/out of reach.*ECONNREFUSED/);
    expect(logged[1]).toMatch(/Redis is back/);
    expect(metrics.render()).toMatch(/postern_store_errors_total\{store="counters"\} [1-9]/);
  });

  it('applies the onError of each limit', async () => {
    const { counters } = await open({ url: `redis://127.0.0.1:${await freePort()}` });
    const [local, lenient] = [charge(3, { name: 'local' }), charge(1, { name: 'lenient', onError: 'allow' })];
    expect(await admitted(counters, 9, lenient)).toBe(9);
    expect(await admitted(counters, 9, local, strict)).toBe(0);
    expect(await admitted(counters, 9, lenient, local, charge(1, { onError: 'deny', shadow: true }))).toBe(3);
  });

  it('frozen: only the first call waits, and it is not counted when Redis wakes', async () => {
    const redis = await startRedis();
    const { counters, logged, untilUp } = await open({ url: redis.url, timeout: '300ms' });
    const uploads = charge(1, { name: 'uploads', algorithm: 'concurrency' });
    await untilUp();
    await counters.charge([uploads], { slot: 1 });
    const before = await scriptCalls(redis.port);

    redis.freeze();
    expect(await admitted(counters, 20, strict)).toBe(0);
    expect(counters.charge([strict])).toMatchObject(DOWN);
    expect(logged.at(-1)).toMatch(/no reply within 300ms/);
    counters.release(uploads.meter.id, uploads.key, 1);
    await new Promise((resolve) => setTimeout(resolve, 400));
    redis.thaw();

    await untilUp();
    expect(await scriptCalls(redis.port)).toBeGreaterThan(before);
    expect(await counters.charge([strict, uploads], { slot: 2 })).toMatchObject({
      admitted: true,
      readings: [{ remaining: 99 }, { remaining: 0 }],
    });
  });

  it('behind a connection that died silently: makes a new one', async () => {
    const relay = await startRelay((await startRedis()).port);
    const { counters, untilUp } = await open({ url: relay.url, timeout: '300ms' });
    await untilUp();
    relay.silence();
    expect(await counters.charge([strict])).toMatchObject(DOWN);
    await untilUp();
    expect(await admitted(counters, 1, strict)).toBe(1);
  });

  it('restarted empty: stops refusing from memory, but takes no claim of its own twice', async () => {
    const redis = await startRedis();
    const { counters } = await open({ url: redis.url, timeout: '5s' });
    expect(await admitted(counters, 101, strict)).toBe(100);
    expect(await counters.claimOnce('proof', HOUR)).toBe(true);
    await redis.restart();
    await eventually(async () => expect(await admitted(counters, 1, strict)).toBe(1));
    expect(await counters.claimOnce('proof', HOUR)).toBe(false);
  });

  it('read-only: counts as down until it takes writes', async () => {
    const replica = await startReplicaOf(await startRedis());
    const { counters, logged, untilUp } = await open({ url: replica.url, timeout: '5s' });
    expect(await counters.charge([strict])).toMatchObject(DOWN);
    expect(logged).toEqual([expect.stringMatching(/READONLY/)]);
    await ask(replica.port, ['replicaof', 'no', 'one']);
    await untilUp();
    expect(await admitted(counters, 1, strict)).toBe(1);
  });

  it('made a replica while in use: counts as down', async () => {
    const { port, url } = await startRedis();
    const { counters, logged } = await open({ url, timeout: '5s' });
    await ask(port, ['replicaof', '127.0.0.1', await freePort()]);
    expect(await counters.charge([strict])).toMatchObject(DOWN);
    expect(logged).toEqual([expect.stringMatching(/out of reach.*READONLY/)]);
  });

  it('without the database asked for: does not fall back to another', async () => {
    const { counters, logged } = await open({ url: `${(await startRedis()).url}/99`, timeout: '5s' });
    expect(await counters.charge([strict])).toMatchObject(DOWN);
    expect(logged[0]).toMatch(/DB index is out of range/);
  });
});
