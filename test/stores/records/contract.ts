// What the store must do on every database.
import { randomUUID } from 'node:crypto';
import { sql } from 'kysely';
import { beforeAll, describe, expect, it } from 'vitest';
import { endsWithin } from '../../../src/common/maybe-promise.js';
import { silentLog } from '../../../src/core/environment.js';
import { Retention } from '../../../src/observers/audit/retention.js';
import { generateKey, hashOf } from '../../../src/stores/api-keys/api-key.js';
import type { NewAlert } from '../../../src/stores/records/alert.js';
import type { AuditEvent, EventFilter, Occurrence } from '../../../src/stores/records/event.js';
import { type PageRequest, pagesOf } from '../../../src/stores/records/paging.js';
import { listRevocations } from '../../../src/stores/records/revoke.js';
import { MAX_EVENTS_SCANNED } from '../../../src/stores/records/sql/event-queries.js';
import { release } from './release.js';
import { OPERATOR, type Replica, type ReplicaOptions, replica, START } from './replica.js';

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

async function write({ audit }: Replica, occurrences: Partial<Occurrence>[]): Promise<void> {
  for (const each of occurrences)
    audit.record({ type: 'authorization_failure', actor: {}, details: '', ...each });
  expect(await audit.flush()).toBe(true);
}

async function find(
  { audit }: Replica,
  filter: EventFilter,
  request: PageRequest = {},
): Promise<AuditEvent[]> {
  const found: AuditEvent[] = [];
  for await (const page of pagesOf((next) => audit.events(filter, { ...next, ...request })))
    found.push(...page);
  return found;
}

const detailsOf = (events: AuditEvent[]): string[] => events.map(({ details }) => details);

function alertFor(callerKey: string, more: Partial<NewAlert> = {}): NewAlert {
  return {
    ...{
      id: randomUUID(),
      time: START,
      severity: 'high',
      kind: 'authentication_failure',
      caller: 'x',
      callerKey,
    },
    ...{ count: 6, windowStart: START, windowEnd: START + HOUR, metadata: { threshold: 5 }, ...more },
  };
}

export function recordsContract(newDatabase: () => string | Promise<string>): void {
  let url: string;
  beforeAll(async () => {
    url = await newDatabase();
  });

  /** Two replicas of a service that no other test uses. */
  async function fleet(options: ReplicaOptions = {}): Promise<[Replica, Replica]> {
    const shared = { url, name: randomUUID(), ...options };
    const pair = await Promise.all([replica(shared), replica(shared)]);
    await Promise.all(pair.map(({ sync }) => sync()));
    expect(pair.map(({ records }) => records.feed.failure)).toEqual([undefined, undefined]);
    return pair;
  }
  async function alone(): Promise<Replica> {
    const one = await replica({ url, name: randomUUID() });
    await one.sync();
    return one;
  }

  describe('migrations', () => {
    it('let many replicas start at once on an empty database, and agree on the hash key', async () => {
      const empty = await newDatabase();
      const replicas = await Promise.all(Array.from({ length: 6 }, () => replica({ url: empty })));
      const opened = await Promise.all(replicas.map(({ queries }) => queries()));
      expect(new Set(opened.map(({ database }) => database.keyedHash('u1'))).size).toBe(1);
    });

    it('keep what the release stored, and let it go on reading and writing', async () => {
      const url = await newDatabase();
      const old = await release(url);
      await old.createSchema();
      await old.start();
      const { id, key } = generateKey();
      await old.putKey(id, hashOf(key), 'acme', true);
      await old.revoke('token', 'before', START);
      await old.count(MINUTE, START, 'data_access', 2);

      const one = await replica({ url });
      await one.sync();
      expect([one.check({ tokenId: 'before' }), await one.outcome(key)]).toEqual(['revoked', 'acme']);
      await one.revoke({ tokenId: 'after' });
      await old.revoke('subject', 'acme', START);
      await one.sync();
      expect([one.check({ subject: 'acme' }), await one.outcome(key)]).toEqual(['revoked', 'revoked']);
      expect(await old.poll()).toEqual(['before', 'after', 'acme']);
      expect(await old.isActive(hashOf((await one.keys.create({ subject: 'b' }, OPERATOR)).key))).toBe(true);
      await write(one, [{ type: 'data_access' }]);
      await old.count(MINUTE, START, 'data_access', 4);
      const { steps } = await one.audit.traffic({ since: START, until: START + 1 });
      expect(steps[0].counts.data_access).toBe(7);
      expect(one.logged).toEqual([]);
    });

    it('accept a newer schema that only adds, and refuse one that needs a newer postern', async () => {
      const shared = { url: await newDatabase() };
      const running = await replica(shared);
      const { database } = await running.queries();
      await database.write((tx) => sql`insert into postern_migrations values (98, 1)`.execute(tx));
      await expect((await replica(shared)).queries()).resolves.toBeDefined();
      await database.write((tx) => sql`insert into postern_migrations values (99, 99)`.execute(tx));
      await expect((await replica(shared)).queries()).rejects.toThrow(/schema version 99.*upgrade/);
      await running.sync();
      expect(running.records.feed.failure).toMatch(/schema version 99/);
    });
  });

  describe('stored keys', () => {
    it('work at once on another replica, and then from memory as one identity', async () => {
      const [here, there] = await fleet();
      const grant = {
        subject: 'acme',
        roles: ['Partner'],
        scopes: ['a'],
        claims: { tier: { n: 1 } },
        rateLimit: 7,
      };
      const { key } = await here.keys.create(grant, OPERATOR);
      const identity = await there.verify(key);
      expect(identity).toMatchObject({ authenticator: 'partners', subject: 'acme', roles: ['Partner'] });
      expect(identity).toMatchObject({ scopes: ['a'], claims: { tier: { n: 1 }, rate_limit: 7 } });
      expect(there.verify(key)).toBe(identity);
    });

    it('work only for the service and the authenticator that they were made for', async () => {
      const [own, other] = [await alone(), await alone()];
      const { id, key } = await own.keys.create({ subject: 'acme' }, OPERATOR);
      expect(await other.outcome(key)).toBe('invalid_api_key');
      await expect(other.keys.revoke(id, OPERATOR)).rejects.toThrow(/no key has the id/);
      await expect(own.staffKeys.revoke(id, OPERATOR)).rejects.toThrow(/no key has the id/);
      const staff = await own.staffKeys.create({ subject: 'root' }, OPERATOR);
      expect([await own.outcome(staff.key), await own.outcome(key)]).toEqual(['invalid_api_key', 'acme']);
    });

    it('stop when revoked, though cached, and when expired', async () => {
      const [here, there] = await fleet();
      const stolen = await here.keys.create({ subject: 'a' }, OPERATOR);
      const brief = await here.keys.create({ subject: 'b', expiresInMs: HOUR / 2 }, OPERATOR);
      expect([await there.outcome(stolen.key), await there.outcome(brief.key)]).toEqual(['a', 'b']);
      await here.keys.revoke(stolen.id, OPERATOR);
      there.time.now += HOUR / 2;
      await there.sync();
      expect([await there.outcome(stolen.key), await there.outcome(brief.key)]).toEqual([
        'revoked',
        'invalid_api_key',
      ]);
    });

    it('rotate once, with an overlap, into a key of the same rights and lifetime', async () => {
      const [here, there] = await fleet({ maxStale: '30d' });
      const old = await here.keys.create({ subject: 'a', roles: ['R'], expiresInMs: 10 * DAY }, OPERATOR);
      expect(await there.outcome(old.key)).toBe('a');
      here.time.now = there.time.now = START + DAY;
      const tries = await Promise.allSettled(
        [here, there].map(({ keys }) => keys.rotate(old.id, { overlapMs: HOUR }, OPERATOR)),
      );
      const won = tries.flatMap((each) => (each.status === 'fulfilled' ? [each.value.issued] : []));
      expect(won).toMatchObject([{ roles: ['R'], expires: START + 11 * DAY }]);
      await there.sync();
      const outcomes = async () => [await there.outcome(old.key), await there.outcome(won[0]?.key ?? '')];
      expect(await outcomes()).toEqual(['a', 'a']);
      there.time.now += HOUR;
      expect(await outcomes()).toEqual(['invalid_api_key', 'a']);
    });

    it('are listed in pages with their last use, and without their hash', async () => {
      const [here, there] = await fleet();
      const made = [];
      for (const subject of ['a', 'b', 'a']) {
        made.push(await here.keys.create({ subject }, OPERATOR));
        here.time.now++;
      }
      there.time.now += 5000;
      await there.verify(made[0]?.key ?? '');
      there.time.now++;
      // A rehearsal is no use of the key.
      await there.verify(made[0]?.key ?? '', true, true);
      await there.close();
      const first = await here.keys.list({}, { limit: 2 });
      const second = await here.keys.list({}, { limit: 2, cursor: first.next });
      expect([...first.items, ...second.items].map(({ id }) => id)).toEqual(
        made.map(({ id }) => id).reverse(),
      );
      expect(second).toMatchObject({ items: [{ lastUsed: START + 5000 }], next: undefined });
      expect(JSON.stringify(first)).not.toMatch(/sha256|pst_/);
      expect((await here.keys.list({ subject: 'a' })).items).toHaveLength(2);
    });

    it('say who changed them, and are not changed if that cannot be written', async () => {
      const one = await replica({ url: await newDatabase() });
      const { id, key } = await one.keys.create({ subject: 'acme' }, OPERATOR);
      const events = await find(one, { subject: OPERATOR.subject });
      expect(events).toMatchObject([
        { subject: 'ol***@example.com', metadata: { action: 'key.create', keyId: id } },
      ]);
      expect(JSON.stringify([events, one.emitted])).not.toContain(key.slice(-20));
      await (await one.queries()).database.write((tx) => sql`drop table postern_events`.execute(tx));
      await expect(one.keys.revoke(id, OPERATOR)).rejects.toThrow(/postern_events/);
      expect(await one.keys.find(id)).toMatchObject({ status: 'active' });
      expect(one.emitted).toHaveLength(1);
    });
  });

  describe('revocations', () => {
    it('refuse a token by its id, for one authenticator or all, until they expire', async () => {
      const [here, there] = await fleet();
      await here.revoke({ tokenId: 't1' });
      await here.revoke({ tokenId: 't2', authenticator: 'staff' });
      await here.revoke({ tokenId: 't3', expiresInMs: MINUTE });
      await there.sync();
      const codes = () => ['t1', 't2', 't3', 't4'].map((tokenId) => there.check({ tokenId }));
      expect(codes()).toEqual(['revoked', undefined, 'revoked', undefined]);
      expect(there.check({ tokenId: 't2', authenticator: 'staff' })).toBe('revoked');
      there.time.now += 2 * HOUR;
      await there.sync();
      expect(codes()).toEqual(['revoked', undefined, undefined, undefined]);
      expect((await listRevocations(there.records, { value: 't1' })).items).toMatchObject([
        { kind: 'token', actor: 'ol***@example.com' },
      ]);
    });

    it("refuse a subject's earlier and undated tokens, and its keys whatever the clocks say", async () => {
      const [here, there] = await fleet();
      there.time.now += HOUR / 2;
      const earlier = await there.keys.create({ subject: 'u1' }, OPERATOR);
      expect(await there.outcome(earlier.key)).toBe('u1');
      await here.revoke({ subject: 'u1' });
      const later = await here.keys.create({ subject: 'u1' }, OPERATOR);
      await there.sync();
      const codes = [START, undefined, START + 1].map((issuedAt) => there.check({ issuedAt }));
      expect(codes).toEqual(['revoked', 'revoked', undefined]);
      expect(there.check({ subject: 'u2' })).toBeUndefined();
      expect([await there.outcome(earlier.key), await there.outcome(later.key)]).toEqual(['revoked', 'u1']);
    });

    it('are refused, and not stored, where they could stop nobody', async () => {
      const one = await alone();
      const { key } = await one.keys.create({ subject: 'acme' }, OPERATOR);
      const slips = [
        [{ subject: 'ma***@example.com' }, /is masked/],
        [{ subject: '+491****4567' }, /is masked/],
        [{ subject: `${'a'.repeat(255)}…` }, /is masked/],
        [{ subject: 'acme ' }, /white space/],
        [{ subject: key }, /whole credential/],
        [{ tokenId: 'Bearer eyJhbGciOiJIUzI1NiJ9.e30.c2ln' }, /whole credential/],
        [{ tokenId: '***' }, /is masked/],
        [{ subject: 'acme', authenticator: 'mesh' }, /remove the peer/],
        [{ tokenId: 't1', authenticator: 'partners' }, /revoke the key by its id/],
      ] as const;
      for (const [request, message] of slips) await expect(one.revoke(request)).rejects.toThrow(message);
      expect((await listRevocations(one.records)).items).toEqual([]);
    });

    it('warn of a subject that is not on record, and take one that only looks masked', async () => {
      const one = await alone();
      await one.keys.create({ subject: 'acme' }, OPERATOR);
      await write(one, [{ actor: { subject: 'ma***@example.com' } }]);
      const warnings = async (subject: string) => (await one.revoke({ subject })).warnings.join();
      expect([await warnings('acme'), await warnings('ma***@example.com')]).toEqual(['', '']);
      expect(await warnings('Acme')).toMatch(/check its spelling/);
      expect(await warnings('spiffe://cluster.local/ns/a/sa/b')).toMatch(/does not stop an mTLS peer/);
    });

    it('refuse a token that is dated after them, if the replica saw it before', async () => {
      const [here, there] = await fleet();
      expect(there.check({ issuedAt: START + 4000 })).toBeUndefined();
      here.time.now += 1000;
      await here.revoke({ subject: 'u1' });
      there.time.now += 2000;
      await there.sync();
      for (const _ of ['while they are ahead', 'afterwards']) {
        expect([4000, 5000].map((ms) => there.check({ issuedAt: START + ms }))).toEqual([
          'revoked',
          undefined,
        ]);
        there.time.now += MINUTE;
      }
    });

    it('are not missed when one commits after a later one has begun', async () => {
      const name = randomUUID();
      const [slow, quick] = await fleet({ name });
      const reader = await replica({ url, name });
      let second: Promise<unknown> | undefined;
      await (await slow.queries()).database.change(async (tx, revision) => {
        const row = { service: name, id: 'r', time: 0, revision, kind: 'token', value: 'late' } as const;
        await tx.insertInto('postern_revocations').values(row).execute();
        second = quick.revoke({ tokenId: 'prompt' });
        for (let poll = 0; poll < 20; poll++) await reader.sync();
        expect(reader.check({ tokenId: 'late' })).toBeUndefined();
      });
      await second;
      await reader.sync();
      expect(['late', 'prompt'].map((tokenId) => reader.check({ tokenId }))).toEqual(['revoked', 'revoked']);
    });

    it('all load at a start, over several pages, and nothing passes before', async () => {
      const name = randomUUID();
      const { database } = await (await replica({ url, name })).queries();
      const rows = Array.from({ length: 2100 }, (_, n) => ({
        ...({ service: name, id: `${n}`, time: n, revision: n + 1, kind: 'token', value: `t${n}` } as const),
      }));
      await database.write(async (tx) => {
        await tx.insertInto('postern_revocations').values(rows).execute();
        await tx
          .updateTable('postern_services')
          .set({ revision: 2100 })
          .where('service', '=', name)
          .execute();
      });
      const fresh = await replica({ url, name });
      expect([fresh.check({}), await fresh.outcome('any')]).toEqual(['unavailable', 'unavailable']);
      await fresh.sync();
      expect(rows.filter(({ value }) => fresh.check({ tokenId: value }) !== 'revoked')).toEqual([]);
    });

    it('are still followed after the database is restored from a backup', async () => {
      const name = randomUUID();
      const [here, there] = await fleet({ name });
      for (const tokenId of ['t1', 't2', 't3']) await here.revoke({ tokenId });
      await there.sync();
      await (await here.queries()).database.write(async (tx) => {
        await tx.deleteFrom('postern_revocations').where('service', '=', name).execute();
        await tx.updateTable('postern_services').set({ revision: 0 }).where('service', '=', name).execute();
      });
      // As many as were lost, so the revision is the same again.
      for (const tokenId of ['t4', 't5', 't6']) await here.revoke({ tokenId });
      await there.sync();
      expect(['t1', 't4'].map((tokenId) => there.check({ tokenId }))).toEqual(['revoked', 'revoked']);
    });
  });

  describe('a revocation for all services', () => {
    it('reaches each, its keys, its replicas of the release, and services that start later', async () => {
      const url = await newDatabase();
      const [orders, billing] = [
        await replica({ url, name: 'orders' }),
        await replica({ url, name: 'billing' }),
      ];
      const keys = [
        await billing.keys.create({ subject: 'u1' }, OPERATOR),
        await billing.keys.create({ subject: 'u2' }, OPERATOR),
      ];
      const outcomes = () => Promise.all(keys.map(({ key }) => billing.outcome(key)));
      await billing.sync();
      expect(await outcomes()).toEqual(['u1', 'u2']);
      await orders.revoke({ subject: 'u2' });
      const { services } = await orders.revoke({ subject: 'u1', allServices: true });
      expect(services).toEqual(['billing', 'orders']);
      orders.time.now++;
      await orders.revoke({ tokenId: 'stolen', allServices: true });

      for (const each of [billing, await replica({ url, name: 'later' })]) {
        await each.sync();
        const codes = [{}, { subject: 'u2', tokenId: 'stolen' }, { subject: 'u2' }].map(each.check);
        expect(codes).toEqual(['revoked', 'revoked', undefined]);
        expect((await listRevocations(each.records)).items).toMatchObject([
          { allServices: true },
          { value: 'u1' },
        ]);
      }
      expect(await outcomes()).toEqual(['revoked', 'u2']);
      for (const old of [await release(url, 'billing'), await release(url, 'later, on the release')]) {
        await old.start();
        expect(await old.poll()).toEqual(['u1', 'stolen']);
      }
    });

    it('is not missed by a service that starts while it is being written', async () => {
      const url = await newDatabase();
      const [orders, late] = [await replica({ url }), await replica({ url, name: 'late' })];
      let starting: Promise<void> | undefined;
      await (await orders.queries()).database.changeAll(async (tx) => {
        const row = { service: '*', id: 'r', time: 0, revision: 0, kind: 'token', value: 'stolen' } as const;
        await tx.insertInto('postern_revocations').values(row).execute();
        starting = late.sync();
        await endsWithin(starting, 200);
      });
      await starting;
      expect(late.check({ tokenId: 'stolen' })).toBe('revoked');
    });

    it('can be narrowed to an issuer, which spares API keys', async () => {
      const one = await replica({ url: await newDatabase() });
      const { key } = await one.keys.create({ subject: 'u1' }, OPERATOR);
      await one.revoke({ subject: 'u1', issuer: 'https://a.example/', allServices: true });
      await one.sync();
      const issuers = ['https://a.example/', 'a.example', '', 'https://b.example/', undefined];
      expect(issuers.map((issuer) => one.check({ issuer }))).toEqual([
        'revoked',
        'revoked',
        'revoked',
        undefined,
        undefined,
      ]);
      expect(await one.outcome(key)).toBe('u1');
      await expect(one.revoke({ subject: 'u1', authenticator: 'users', allServices: true })).rejects.toThrow(
        /by issuer/,
      );
    });

    it("can take an event's masked subject, which it stops without showing", async () => {
      const url = await newDatabase();
      const [orders, billing] = [
        await replica({ url, name: 'orders' }),
        await replica({ url, name: 'billing' }),
      ];
      const subjects = ['mallory@example.com', 'mary@example.com'];
      const keys = await Promise.all(subjects.map((subject) => billing.keys.create({ subject }, OPERATOR)));
      await write(orders, [{ actor: { subject: subjects[0], authenticator: 'users' } }]);
      const [{ id: eventId }] = await find(orders, {});
      await billing.sync();
      await billing.revoke({ eventId: (await find(billing, {}))[0].id });
      expect(subjects.map((subject) => billing.check({ subject }))).toEqual([undefined, undefined]);

      const result = await orders.revoke({ eventId, allServices: true });
      expect(result).toMatchObject({ value: 'ma***@example.com', masked: true, warnings: [] });
      for (const each of [orders, billing, await replica({ url, name: 'later' })]) {
        await each.sync();
        expect(subjects.map((subject) => each.check({ subject }))).toEqual(['revoked', undefined]);
      }
      expect(await Promise.all(keys.map(({ key }) => billing.outcome(key)))).toEqual([
        'revoked',
        subjects[1],
      ]);
      const { items } = await listRevocations(orders.records, { value: subjects[0] });
      expect(items).toHaveLength(1);
      const shown = JSON.stringify([result, items, await find(orders, {}), orders.emitted]);
      for (const secret of ['mallory', (await orders.queries()).database.hashKey])
        expect(shown).not.toContain(secret);
    });
  });

  describe('a revocation by event or alert', () => {
    it('names a subject that was not masked, and refuses a caller that has none', async () => {
      const one = await alone();
      await write(one, [{ actor: { subject: 'u1', authenticator: 'users' } }, { actor: { address: '::1' } }]);
      const [stranger, known] = await find(one, {});
      expect(await one.revoke({ eventId: known.id })).toMatchObject({ value: 'u1', masked: false });
      await expect(one.revoke({ eventId: stranger.id })).rejects.toThrow(/has no subject/);
      for (const eventId of ['nonsense', randomUUID()])
        await expect(one.revoke({ eventId })).rejects.toThrow(/no event/);
      await expect((await alone()).revoke({ eventId: known.id })).rejects.toThrow(/no event/);

      const { alerts, database } = await one.queries();
      const metadata = { authenticator: 'users', subjectHash: database.keyedHash('ivan@example.com') };
      const [ofCaller, ofAddress] = ['identity', 'address'].map((callerType) =>
        alertFor(callerType, { metadata: { ...metadata, callerType } }),
      );
      for (const alert of [ofCaller, ofAddress]) await alerts.raise(alert);
      await expect(one.revoke({ alertId: ofAddress.id })).rejects.toThrow(/has no subject/);
      await one.revoke({ alertId: ofCaller.id });
      expect(one.check({ subject: 'ivan@example.com' })).toBe('revoked');
    });
  });

  describe('events', () => {
    it('are found by each filter, by the unmasked subject too, and only by their own service', async () => {
      const one = await alone();
      await write(one, [
        {
          details: 'a',
          time: START,
          actor: { subject: 'alice@example.com', address: '::1' },
          code: 'forbidden',
        },
        { details: 'b', time: START + 1, actor: { subject: 'albert@example.com', authenticator: 'users' } },
        {
          details: 'c',
          time: START + 2,
          type: 'data_access',
          route: 'r',
          decisionId: 'd-41',
          traceId: 't-42',
        },
        { details: 'd 100% Sure', time: START + 3, type: 'rate_limit_exceeded', actor: { address: '::1' } },
      ]);
      const [{ subjectHash } = {}] = await find(one, { subject: 'albert@example.com' });
      const cases: [EventFilter, string][] = [
        [{}, 'dcba'],
        [{ subject: 'alice@example.com' }, 'a'],
        [{ subjectHash }, 'b'],
        [{ since: START + 1, until: START + 3 }, 'cb'],
        [{ types: ['data_access'] }, 'c'],
        [{ types: ['data_access', 'rate_limit_exceeded'] }, 'dc'],
        [{ address: '0:0::1' }, 'da'],
        [{ address: '::1', code: 'forbidden' }, 'a'],
        [{ authenticator: 'users' }, 'b'],
        [{ route: 'r', decisionId: 'd-41', traceId: 't-42' }, 'c'],
        [{ search: ' D-41 ' }, 'c'],
        [{ search: '-42' }, 'c'],
        [{ search: 'd-41', address: '::1' }, ''],
        [{ search: 'alice@example.com' }, 'a'],
        [{ search: 'al***@example.com' }, 'ba'],
        [{ search: '0% sure' }, 'd'],
        [{ search: '1_0' }, ''],
        [{ search: "' or 1=1 --\0" }, ''],
      ];
      for (const [filter, expected] of cases) {
        const found = await find(one, filter, { limit: 1 });
        expect(found.map(({ details }) => details[0]).join(''), JSON.stringify(filter)).toBe(expected);
      }
      await expect(find(one, { subject: 'al***@example.com' })).rejects.toThrow(/masked.*subjectHash/);
      expect(await find(await alone(), {})).toEqual([]);
    });

    it('take any text, and a batch that is sent twice is stored once', async () => {
      const one = await alone();
      const actor = { userAgent: 'a\0b\ud800 żółć 🙂' };
      const event = one.audit.prepare({ type: 'data_access', actor, details: '', metadata: { x: '\0' } });
      const { events } = await one.queries();
      await events.add([event]);
      await events.add([event]);
      expect(await find(one, {})).toMatchObject([
        { userAgent: 'a\ufffdb\ufffd żółć 🙂', metadata: { x: '\0' } },
      ]);
    });

    it('page through rare matches with a bounded scan, in both orders, and age out', async () => {
      const one = await alone();
      const total = MAX_EVENTS_SCANNED + 300;
      const rare = [0, 299, 300, MAX_EVENTS_SCANNED - 1, MAX_EVENTS_SCANNED, total - 1];
      await write(
        one,
        Array.from({ length: total }, (_, n) => ({
          time: START + n,
          details: `${n}`,
          route: rare.includes(n) ? 'rare' : 'x',
          decisionId: `decision-${n}`,
          traceId: `trace-${n}`,
        })),
      );
      expect(await one.audit.events({ route: 'none' })).toEqual({ items: [], next: expect.any(String) });
      for (const search of ['decision-0', 'trace-0'])
        expect(await one.audit.events({ search })).toMatchObject({
          items: [{ details: '0' }],
          next: undefined,
        });
      const filter = { route: 'rare', since: START, until: START + total };
      expect(detailsOf(await find(one, filter, { order: 'oldest' }))).toEqual(rare.map(String));
      expect(detailsOf(await find(one, filter))).toEqual(rare.map(String).reverse());
      await expect(one.audit.events({}, { cursor: 'nonsense' })).rejects.toThrow(/cursor/);

      await new Retention(one.records, DAY, () => START + DAY + total - 2, silentLog).sweep();
      expect(detailsOf(await find(one, {}))).toEqual([`${total - 1}`, `${total - 2}`]);
    });

    it('are counted in several rows by many replicas, which the charts add up', async () => {
      const { database, forService, summaries } = await (await alone()).queries();
      const { service, bulk } = database;
      for (let replicas = 0; replicas < 16; replicas++)
        await forService(service).summaries.add([{ time: START, type: 'data_access', code: '', count: 1 }]);
      const rows = bulk.selectFrom('postern_event_counts').selectAll().where('service', '=', service);
      expect((await rows.where('span', '=', MINUTE).execute()).length).toBeGreaterThan(1);
      const { steps } = await summaries.traffic({ since: START - MINUTE, until: START + 1 });
      expect(steps.map(({ counts }) => counts)).toEqual([{}, { data_access: 16 }]);
    });

    it('are summed up over time and across replicas, by code and by caller', async () => {
      const [here, there] = await fleet();
      const alice = { actor: { subject: 'alice@example.com', address: '::1' }, code: 'forbidden' };
      const stranger = {
        type: 'authentication_failure',
        actor: { address: '::2' },
        code: 'invalid_api_key',
      } as const;
      await Promise.all([
        write(here, [alice, stranger, { ...alice, time: START + MINUTE }]),
        write(there, [alice, { type: 'configuration_change', actor: OPERATOR }]),
      ]);
      expect(await here.audit.traffic({ since: START, until: START + 3 * MINUTE })).toEqual({
        stepMs: MINUTE,
        steps: [
          {
            time: START,
            counts: { authorization_failure: 2, authentication_failure: 1, configuration_change: 1 },
          },
          { time: START + MINUTE, counts: { authorization_failure: 1 } },
          { time: START + 2 * MINUTE, counts: {} },
        ],
        codes: [
          { code: 'forbidden', count: 3 },
          { code: 'invalid_api_key', count: 1 },
        ],
      });
      const week = { since: START - 7 * DAY, until: START + HOUR };
      expect((await here.audit.traffic(week)).steps.at(-1)?.counts.authorization_failure).toBe(3);
      expect((await here.audit.topCallers(week)).callers).toMatchObject([
        { subject: 'al***@example.com', address: undefined, refused: 3 },
        { subject: undefined, address: '::2', refused: 1 },
      ]);
    });
  });

  describe('alerts', () => {
    it('are raised by one replica for each caller, kind and window, with one event', async () => {
      const [here, there] = await fleet();
      const raise = async ({ queries, audit }: Replica, alert: NewAlert) =>
        (await queries()).alerts.raise(
          alert,
          audit.prepare({ type: 'suspicious_activity', actor: {}, details: '' }),
        );
      expect((await Promise.all([raise(here, alertFor('a')), raise(there, alertFor('a'))])).sort()).toEqual([
        false,
        true,
      ]);
      expect(await find(here, {})).toHaveLength(1);
      for (const other of [alertFor('b'), alertFor('a', { kind: 'x' }), alertFor('a', { windowStart: 0 })])
        expect(await raise(here, other)).toBe(true);
      expect((await (await here.queries()).alerts.list({ callerKey: 'a' }, {})).items).toHaveLength(3);
    });

    it('only move forward, and remember who moved them', async () => {
      const { alerts } = await (await alone()).queries();
      const alert = alertFor('a');
      await alerts.raise(alert);
      const advance = (status: 'acknowledged' | 'resolved', by: string) =>
        alerts.advance(alert.id, { status, by, time: START + 1 });
      await advance('acknowledged', 'olga');
      expect(await advance('acknowledged', 'ivan')).toMatchObject({ changed: false });
      await advance('resolved', 'ivan');
      await expect(advance('acknowledged', 'olga')).rejects.toThrow(/already resolved/);
      await expect(alerts.get('other')).rejects.toThrow(/no alert/);
      expect((await alerts.list({ status: 'new' }, {})).items).toEqual([]);
      expect((await alerts.list({ status: 'resolved' }, {})).items).toMatchObject([
        {
          acknowledgedBy: 'olga',
          resolvedBy: 'ivan',
          resolvedAt: START + 1,
          count: 6,
          metadata: { threshold: 5 },
        },
      ]);
    });
  });
}
