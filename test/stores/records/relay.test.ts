// Replicas that share their polls through Redis. The tests say when each one polls, and end leases by hand.
import { Redis } from 'ioredis';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { silentLog } from '../../../src/core/environment.js';
import { Retention } from '../../../src/observers/audit/retention.js';
import { Poller } from '../../../src/stores/records/poller.js';
import { Relay } from '../../../src/stores/records/relay/index.js';
import { onCleanup } from '../../support/cleanup.js';
import { compile } from '../../support/compile.js';
import { eventually } from '../../support/eventually.js';
import { queryPostgres, startPostgres } from '../../support/postgres.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { cableTo } from './cable.js';
import { release } from './release.js';
import { OPERATOR, replica, START } from './replica.js';

/** As the manual has had them since the first release. */
const RIGHTS =
  '~postern:* +eval +evalsha +time +get +set +del +pttl +pexpire +zadd +zcard +zrem +zremrangebyscore';

describe.skipIf(lacks('redis-server'))('replicas with Redis', () => {
  let url: string;
  let redis: string;
  let admin: Redis;
  let services = 0;
  beforeAll(async () => {
    const server = await startRedis({ config: `save ""\nuser postern on >only-for-tests ${RIGHTS}\n` });
    redis = `redis://postern:only-for-tests@127.0.0.1:${server.port}`;
    admin = new Redis(server.url);
    onCleanup(() => admin.disconnect());
    url = await (await startPostgres()).newDatabase();
  });

  async function member(name: string, database = 'main') {
    const cable = await cableTo(url);
    const one = await replica({ url: cable.url, name, redis });
    const scripts = one.counters.scripts ?? expect.unreachable();
    const clock = () => one.time.now;
    // On a busy machine the real lease could end in mid-test.
    const run: typeof scripts.run = (lua, ...rest) =>
      scripts.run(lua.replaceAll("'900'", "'900000'"), ...rest);
    const relay = new Relay({ ...scripts, run }, database, clock);
    one.records.feed.relay = relay;
    const poller = new Poller(one.records.feed, relay, clock);
    await one.sync();
    return { ...one, cable, relay, poller };
  }

  async function fleet() {
    const name = `service${++services}`;
    const [leader, follower] = [await member(name), await member(name)];
    const pass = (ms: number) => {
      for (const { time } of [leader, follower]) time.now += ms;
    };
    const key = async (kind: string) => (await admin.keys(`postern:{${name}}:*:${kind}`))[0];
    /** Gives the number of the follower's queries. */
    async function round() {
      pass(500);
      await leader.poller.poll();
      follower.cable.selects = 0;
      await follower.poller.poll();
      return follower.cable.selects;
    }
    expect([await round(), leader.relay.role, follower.relay.role]).toEqual([0, 'leader', 'follower']);
    return { name, leader, follower, pass, key, round, operator: await replica({ url, name }) };
  }

  it("learn of changes from the one that polls, the release's too, and show Redis no subject", async () => {
    const { name, follower, key, round, operator } = await fleet();
    const made = await operator.keys.create({ subject: 'acme' }, OPERATOR);
    await operator.revoke({ tokenId: 'stolen' });
    expect([await round(), follower.check({ tokenId: 'stolen' })]).toEqual([0, 'revoked']);
    expect(await follower.outcome(made.key)).toBe('acme');

    await (await release(url, name)).revoke('subject', 'acme', START);
    await round();
    expect([follower.check({ subject: 'acme' }), await follower.outcome(made.key)]).toEqual([
      'revoked',
      'revoked',
    ]);
    const report = (await admin.get(await key('report'))) ?? '';
    expect(report + Buffer.from(report, 'base64')).not.toMatch(/acme|stolen/);
    for (let rounds = 0; rounds < 5; rounds++) expect(await round()).toBe(0);
    expect(follower.logged).toEqual([]);
  });

  it('read the database when they have missed reports, or a failover has lost what they saw', async () => {
    const { name, leader, follower, pass, round, operator } = await fleet();
    await operator.revoke({ tokenId: 'missed' });
    await leader.poller.poll();
    pass(4000);
    expect(await round()).toBeGreaterThan(0);
    expect([follower.check({ tokenId: 'missed' }), await round()]).toEqual(['revoked', 0]);

    await queryPostgres(
      url,
      `delete from postern_revocations where service = '${name}';
      update postern_services set revision = 0 where service = '${name}'`,
    );
    await operator.revoke({ tokenId: 'same revision' });
    for (let rounds = 0; rounds < 3; rounds++) await round();
    expect(follower.check({ tokenId: 'same revision' })).toBe('revoked');
  });

  it.each(['stops', 'loses the database', 'loses the lease with all of Redis'])(
    'take over from a leader that %s',
    async (event) => {
      const { leader, follower, pass, operator } = await fleet();
      await operator.revoke({ tokenId: 'stolen' });
      pass(500);
      if (event === 'stops') await leader.poller.close();
      else if (event === 'loses the database') {
        leader.cable.cut();
        await leader.poller.poll();
      } else await admin.flushall();
      await follower.poller.poll();
      expect([follower.relay.role, follower.check({ tokenId: 'stolen' })]).toEqual(['leader', 'revoked']);
      await leader.poller.poll();
      expect(leader.relay.role).not.toBe('leader');
    },
  );

  it.each([
    { what: 'is old', lifeMs: 3500, afterMs: 1500, edit: '' },
    { what: 'is forged', lifeMs: 5000, afterMs: 1500, edit: 'AAAA' },
    { what: 'is played again after 30 s', lifeMs: 5000, afterMs: 30_001, edit: '' },
  ])('read the database if the report $what', async ({ lifeMs, afterMs, edit }) => {
    const { follower, pass, key, operator } = await fleet();
    await operator.revoke({ tokenId: 'stolen' });
    pass(afterMs);
    await admin.setrange(await key('report'), 50, edit);
    await admin.pexpire(await key('report'), lifeMs);
    await follower.poller.poll();
    expect(follower.check({ tokenId: 'stolen' })).toBe('revoked');
  });

  it('read the database while Redis is silent', async () => {
    const { follower, pass, operator } = await fleet();
    await operator.revoke({ tokenId: 'stolen' });
    pass(1300);
    vi.spyOn(follower.counters.scripts ?? expect.unreachable(), 'run').mockReturnValue(new Promise(() => {}));
    await follower.poller.poll();
    expect([follower.relay.role, follower.check({ tokenId: 'stolen' })]).toEqual(['alone', 'revoked']);
  });

  it('do not follow a replica of the same name that uses another database', async () => {
    const { name } = await fleet();
    const elsewhere = await member(name, 'a copy');
    await elsewhere.poller.poll();
    expect(elsewhere.relay.role).toBe('leader');
  });

  it('leave sweeping to the leader', async () => {
    const { leader, follower } = await fleet();
    for (const each of [leader, follower]) {
      each.cable.selects = 0;
      await new Retention(each.records, 1000, () => START, silentLog).sweep();
      expect(each.cable.selects > 0).toBe(each === leader);
    }
  });

  it('as configured, hold no connection but for the leader, which stores the counts of all', async () => {
    const name = 'configured';
    const cable = await cableTo(url);
    const config = {
      name,
      records: { url: cable.url },
      counters: { url: redis, timeout: '20s' },
      routes: [{ match: '/', public: true }],
    };
    // Only the writing of counts runs on an interval.
    vi.useFakeTimers({ toFake: ['setInterval'] });
    onCleanup(() => vi.useRealTimers());
    const pods = [await compile(config), await compile(config), await compile(config)];
    const roles = () => pods.map(({ configuration }) => configuration.records?.feed.relay?.role).sort();
    await eventually(() => expect(roles()).toEqual(['follower', 'follower', 'leader']));
    for (const pod of pods) pod.configuration.audit.observe?.(await pod.decide('/'), undefined);
    await eventually(async () => {
      vi.advanceTimersByTime(5000);
      const sql = `select sum(count)::int from postern_event_counts where service = '${name}' and span = 60000`;
      expect(await queryPostgres(url, sql)).toEqual([{ sum: 3 }]);
    });
    await eventually(() => expect(cable.connections()).toBeLessThanOrEqual(2));
  });
});
