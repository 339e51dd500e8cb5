import { randomBytes } from 'node:crypto';
import { describe, expect, it, vi } from 'vitest';
import { ALGORITHMS } from '../../../src/stores/counters/index.js';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { pki } from '../../support/pki.js';
import { freePort } from '../../support/ports.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { ask, startCluster, startSentinel, startTlsRedis } from '../../support/redis-topologies.js';
import { admitted, charge, HOUR, open } from './stores.js';

const strict = charge(10, { onError: 'deny' });
const timeout = '5s';
const RIGHTS =
  '~postern:* +eval +evalsha +time +get +set +del +pttl +pexpire +zadd +zcard +zrem +zremrangebyscore';
const newPassword = () => randomBytes(8).toString('hex');

describe.skipIf(lacks('redis-server'))('ACL users', () => {
  it('needs only the documented commands and keys, and never logs a password', async () => {
    const password = `${newPassword()}@/:%`;
    const { port } = await startRedis({
      config: `save ""\nuser default off\nuser postern on >${password} ${RIGHTS}\n`,
    });
    const address = `127.0.0.1:${port}`;
    const inUrl = await open({ url: `redis://postern:${encodeURIComponent(password)}@${address}`, timeout });
    const beside = await open({ url: `redis://${address}`, username: 'postern', password, timeout });
    const all = ALGORITHMS.map((algorithm) => charge(1, { algorithm }));
    expect(await admitted(inUrl.counters, 2, ...all)).toBe(1);
    expect(await admitted(beside.counters, 2, ...all)).toBe(0);
    inUrl.counters.release('api:slots', 'ada', 0);
    expect(await inUrl.counters.claimOnce('proof', HOUR)).toBe(true);
    expect([...inUrl.logged, ...beside.logged]).toEqual([]);

    const wrong = await open({ url: `redis://postern:mistaken@${address}`, timeout });
    expect(await admitted(wrong.counters, 1, strict)).toBe(0);
    expect(wrong.logged.join()).toMatch(/WRONGPASS/);
    expect(wrong.logged.join()).not.toContain('mistaken');
  });

  it('keeps the password out of the log when the server quotes it', async () => {
    const { port } = await startRedis({ config: 'save ""\nrename-command AUTH ""\n' });
    const { logged } = await open({ url: `redis://:mistaken@127.0.0.1:${port}`, timeout });
    expect(logged.join()).toMatch(/unknown command/);
    expect(logged.join()).not.toContain('mistaken');
  });
});

describe.skipIf(lacks('redis-tls', 'openssl'))('TLS', () => {
  it('shows a client certificate, and trusts only the named authority and host', async () => {
    const url = `rediss://127.0.0.1:${(await startTlsRedis()).port}`;
    const { certFile: cert, keyFile: key } = pki().peer('web');
    const tls = { ca: pki().root.certFile, cert, key };
    expect(await admitted((await open({ url, tls, timeout })).counters, 20, strict)).toBe(10);
    expect((await open({ url, tls: { cert, key }, timeout })).logged.join()).toMatch(/certificate/);
    onCleanup(() => vi.unstubAllEnvs());
    vi.stubEnv('SSL_CERT_FILE', tls.ca);
    expect((await open({ url, tls: { cert, key }, timeout })).logged).toEqual([]);
    expect((await open({ url, tls: { ...tls, serverName: 'other.test' }, timeout })).logged.join()).toMatch(
      /altnames/,
    );
  });
});

describe.skipIf(lacks('redis-tls', 'openssl'))('TLS with ACL users', () => {
  const password = newPassword();
  const access = () => {
    const { certFile: cert, keyFile: key } = pki().peer('web');
    return { username: 'postern', password, timeout, tls: { ca: pki().root.certFile, cert, key } };
  };

  it('reaches a master through a sentinel that has its own password', async () => {
    const master = await startTlsRedis({
      config: `save ""\nuser postern on >${password} ${RIGHTS} +select\n`,
    });
    const own = newPassword();
    const { port } = await startTlsRedis({
      config: `sentinel monitor main 127.0.0.1 ${master.port} 1\nrequirepass ${own}\n`,
      args: ['--tls-replication', 'yes', '--sentinel'],
    });
    const sentinel = { master: 'main', nodes: `127.0.0.1:${port}`, password: own, database: 2 };
    const { counters, logged } = await open({ ...access(), sentinel });
    expect([await admitted(counters, 20, strict), logged]).toEqual([10, []]);
  });

  it('reaches a cluster', async () => {
    const { port } = await startTlsRedis({
      // A lone node does not learn its own address.
      config: `cluster-announce-ip 127.0.0.1\nuser postern on >${password} ${RIGHTS} +cluster|slots +asking\n`,
      args: ['--cluster-enabled', 'yes', '--tls-cluster', 'yes', '--cluster-port', String(await freePort())],
    });
    const { cert, key } = pki().peer('web');
    await ask(port, ['cluster', 'addslotsrange', 0, 16_383], { tls: { ca: pki().root.cert, cert, key } });
    const { counters, untilUp } = await open({ ...access(), cluster: `rediss://127.0.0.1:${port}` });
    await untilUp();
    expect(await admitted(counters, 20, strict)).toBe(10);
  });
});

describe.skipIf(lacks('redis-server'))('Sentinel', () => {
  it('follows a failover with its counts, past a sentinel that is down', async () => {
    const { master, replica, sentinel } = await startSentinel();
    const nodes = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${sentinel.port}`];
    const { counters, untilUp } = await open({ sentinel: { master: 'main', nodes }, timeout });
    expect(await admitted(counters, 4, strict)).toBe(4);
    await eventually(async () => expect(await ask(replica.port, ['dbsize'])).toBe(1));
    await master.kill();
    expect(await counters.charge([strict])).toMatchObject({ admitted: false, storeDown: true });
    await untilUp();
    expect(await admitted(counters, 20, strict)).toBe(6);
  });

  it('leaves a master that was replaced while it still runs', async () => {
    const { replica, sentinel } = await startSentinel();
    const { counters } = await open({
      sentinel: { master: 'main', nodes: `127.0.0.1:${sentinel.port}` },
      timeout,
    });
    await ask(sentinel.port, ['sentinel', 'failover', 'main']);
    await eventually(async () =>
      expect(await ask(replica.port, ['client', 'list'])).toContain('name=postern'),
    );
    expect(await admitted(counters, 1, strict)).toBe(1);
    expect(await ask(replica.port, ['dbsize'])).toBe(1);
  });
});

describe.skipIf(lacks('redis-server'))('Cluster', () => {
  it('charges a caller limit and a global limit as one, across replicas, a moved slot and a frozen node', async () => {
    const nodes = await startCluster();
    const settings = { cluster: nodes.map(({ url }) => url), timeout: '1s' };
    const [one, other] = [await open(settings), await open(settings)];
    const own = (key: string) => charge(10, { key, onError: 'deny' });
    const shared = charge(25, { name: 'all', key: 'global', algorithm: 'slidingWindow', onError: 'deny' });
    const sum = (counts: number[]) => counts.reduce((total, count) => total + count);
    const callers = ['ada', 'bob', 'cy', 'dee'];
    await Promise.all([one.untilUp(), other.untilUp()]);

    const both = [one, other].flatMap(({ counters }) =>
      callers.map((key) => admitted(counters, 20, own(key), shared)),
    );
    expect(sum(await Promise.all(both))).toBe(25);

    const sizes = await Promise.all(nodes.map(({ port }) => ask(port, ['dbsize'])));
    const from = nodes[sizes.findIndex(Boolean)];
    const to = nodes[sizes.indexOf(0)];
    if (!from || !to) throw new Error(`the keys should be on one node: ${sizes}`);
    const slot = Number(await ask(from.port, ['cluster', 'keyslot', '{shop}']));
    const [fromId, toId] = [
      String(await ask(from.port, ['cluster', 'myid'])),
      String(await ask(to.port, ['cluster', 'myid'])),
    ];
    await ask(to.port, ['cluster', 'setslot', slot, 'importing', fromId]);
    await ask(from.port, ['cluster', 'setslot', slot, 'migrating', toId]);
    // Some of these keys exist and some do not, so Redis says TRYAGAIN.
    await expect(
      one.counters.scripts?.run('return 1', [`${shared.meter.id}:global`, 'b'], ''),
    ).rejects.toThrow(/redirections/);
    expect(one.counters.scripts?.isUp).toBe(true);
    const keys = (await ask(from.port, ['keys', '*'])) as string[];
    await ask(from.port, ['migrate', '127.0.0.1', to.port, '', 0, 5000, 'keys', ...keys]);
    for (const { port } of [to, from]) await ask(port, ['cluster', 'setslot', slot, 'node', toId]);

    // What the global limit refused was taken from no caller.
    expect(sum(await Promise.all(callers.map((key) => admitted(one.counters, 20, own(key)))))).toBe(40 - 25);

    to.freeze();
    expect(await one.counters.charge([own('eve')])).toMatchObject({ admitted: false, storeDown: true });
    to.thaw();
    await one.untilUp();
    expect(await admitted(one.counters, 20, own('fay'))).toBe(10);
  });
});
