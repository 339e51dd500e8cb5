import { beforeAll, describe, expect, it } from 'vitest';
import { OPERATIONS } from '../../../src/server/api/operations/index.js';
import { eventually } from '../../support/eventually.js';
import { send } from '../../support/http-client.js';
import { queryPostgres, startPostgres } from '../../support/postgres.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { type Platform, SERVICES, startPlatform } from './platform.js';

describe.skipIf(lacks('redis-server'))('the API of `postern console`, on PostgreSQL and Redis', () => {
  let platform: Platform;
  const servicesIn = (items: { service: string }[]) =>
    [...new Set(items.map(({ service }) => service))].sort();
  const sql = (text: string) => queryPostgres(platform.stores.records.url, text);

  beforeAll(async () => {
    const [postgres, redis] = await Promise.all([startPostgres(), startRedis()]);
    const records = { url: await postgres.newDatabase() };
    platform = await startPlatform({ records, counters: { url: redis.url, timeout: '10s' } });
    const url = new URL(records.url);
    url.searchParams.set('application_name', 'console');
    platform.url = await platform.startConsole({ records: { url: url.href } });
  });

  describe('reading', () => {
    it('lists each kind of record for all services, or for one, over two connections', async () => {
      expect((await platform.items('/v1/services')).map(({ name }) => name)).toEqual([
        'billing',
        'console',
        'orders',
        'search',
      ]);
      for (const list of ['events', 'alerts', 'blocks', 'keys', 'revocations']) {
        expect(servicesIn(await platform.items(`/v1/${list}`)), list).toEqual(SERVICES);
        expect(servicesIn(await platform.items(`/v1/${list}?service=orders`)), list).toEqual(['orders']);
      }
      const open = await sql("select 1 from pg_stat_activity where application_name = 'console'");
      expect([1, 2]).toContain(open.length);
    });

    it.each(['newest', 'oldest'])('pages through all services in one order, %s first', async (order) => {
      const all = await platform.items(`/v1/events?order=${order}`);
      const paged = [];
      for (let cursor = ''; cursor !== undefined; ) {
        const { json } = await platform.call(`/v1/events?order=${order}&limit=4${cursor}`);
        paged.push(...json.items);
        cursor = json.next && `&cursor=${json.next}`;
      }
      const times = all.map(({ time }) => time);
      expect(paged).toEqual(all);
      expect(all.length).toBe((await sql('select 1 from postern_events')).length);
      expect(order === 'oldest' ? times : times.toReversed()).toEqual(times.toSorted());
    });

    it('finds a subject in every service, though each has another hash of it', async () => {
      for (const filter of ['subject', 'search']) {
        const found = await platform.items(
          `/v1/events?${filter}=alice@example.com&type=authorization_failure`,
        );
        expect(found.map(({ subject }) => subject)).toEqual(Array(3).fill('al***@example.com'));
        expect(new Set(found.map(({ subjectHash }) => subjectHash)).size).toBe(3);
      }
    });

    it('counts by service, by route and by shadow reason', async () => {
      const traffic = (await platform.call('/v1/traffic')).json;
      const counts = { authorization_success: 3, authorization_failure: 4, token_validation_failure: 1 };
      expect(traffic.services).toMatchObject([
        { service: 'billing', counts },
        { service: 'console' },
        { counts },
        { counts },
      ]);
      expect(traffic.codes).toContainEqual({ code: 'invalid_token', count: 3 });
      expect(traffic.steps.reduce((sum, step) => sum + (step.counts.authorization_success ?? 0), 0)).toBe(9);

      const none = { unauthenticated: 0, unauthorized: 0, limited: 0, shadow: 0 };
      expect((await platform.call('/v1/refusals?service=orders')).json.routes).toEqual([
        { ...none, route: '/orders/admin/{**rest}', unauthorized: 4 },
        { ...none, route: '/orders/reports', shadow: 2 },
        { ...none, route: 'GET /orders', unauthenticated: 1 },
      ]);
      expect((await platform.call('/v1/shadow-denials?service=orders')).json.denials).toMatchObject([
        {
          route: '/orders/reports',
          details: expect.stringContaining('policy "verified"'),
          count: 2,
          callers: 2,
        },
      ]);
      expect(await platform.items('/v1/events?shadow=true')).toMatchObject(
        Array(6).fill({ metadata: { shadow: 'forbidden' } }),
      );
    });

    it("names each route's policies and limits, as the service's own API does", async () => {
      const routes = await platform.items('/v1/routes?service=orders');
      expect(routes).toEqual((await platform.services.orders.call('/v1/routes')).json.items);
      const [enforced, shadow] = [false, true].map((flag) => (name: string) => ({
        name,
        shadow: flag,
        baseline: false,
      }));
      expect(routes).toMatchObject([
        { policies: [], limits: [enforced('ordersPlan')] },
        { policies: [enforced('ordersStaff'), enforced('scopes [manage]')] },
        { policies: [shadow('verified')], limits: [enforced('ordersPlan'), shadow('trial')] },
      ]);
      expect(await platform.items('/v1/routes?service=orders&search=TRIAL')).toHaveLength(1);
    });

    it("reads and resets a count in the service's Redis, and records the reset in its trail", async () => {
      const usage = async (service: string) =>
        (await platform.call(`/v1/limits/trial/usage?service=${service}&who=bob`)).json;
      expect(await usage('orders')).toMatchObject({ used: 1, remaining: 999, authenticator: 'ordersUsers' });
      await platform.call('POST /v1/limits/trial/reset?service=orders', { json: { who: 'bob' } });
      expect([(await usage('orders')).used, (await usage('billing')).used]).toEqual([0, 1]);
      await eventually(async () =>
        expect(await platform.items('/v1/events?search=usage.reset')).toMatchObject([
          { service: 'orders', subject: 'olga' },
        ]),
      );
    });

    it('says in a CSV file which service each event is of', async () => {
      const [header, ...lines] = (await platform.call('/v1/events.csv?code=invalid_token')).text
        .trim()
        .split('\r\n');
      expect(header).toMatch(/^service,id,time,/);
      expect(lines.map((line) => line.split(',')[0]).sort()).toEqual(SERVICES);
      expect((await platform.services.orders.call('/v1/events.csv')).text).toMatch(/^id,time,/);
    });

    it.each([
      ['/v1/routes', 400, /say which service/],
      ['POST /v1/revocations', 400, /say which service/, { jti: 'x' }],
      ['/v1/events?service=orders&service=billing', 400, /one `service` at most/],
      ['/v1/events?service=ordrs', 404, /no service named "ordrs"/],
      ['/v1/events?service=', 404, /no service named ""/],
      ['/v1/events?service=%00', 404, /no service named/],
      ['POST /v1/explain?service=orders', 501, /the service's own API/, { url: '/' }],
    ])('refuses %s', async (target, status, detail, json = undefined) => {
      expect((await platform.call(target, { json })).json).toMatchObject({
        status,
        detail: expect.stringMatching(detail),
      });
    });
  });

  describe('an operator with rights in some services', () => {
    let calls = 0;
    // A subject of its own each time, or the limit on refusals would answer first.
    const asShop = (target: string, json?: object) =>
      platform.call(target, { json, token: platform.operator('shop', `sam${++calls}`) });

    /** All that is stored about a service. */
    async function stateOf(service: string): Promise<unknown> {
      const tables = await sql(
        "select table_name from information_schema.columns where column_name = 'service' order by 1",
      );
      const rows = tables.map(
        ({ table_name: table }) =>
          `select '${table}' || t::text from ${table} t where service in ('${service}', '*')`,
      );
      return [
        await sql(`${rows.join(' union all ')} order by 1`),
        await platform.items(`/v1/blocks?service=${service}`),
      ];
    }

    /** Each operation, aimed at the records of `service`. */
    async function attemptsOn(service: string) {
      const first = async (list: string) => (await platform.items(`/v1/${list}?service=${service}`))[0].id;
      const ids = {
        alerts: await first('alerts'),
        blocks: await first('blocks'),
        keys: await first('keys'),
        limits: `${service}Plan`,
      };
      const [event] = await platform.items(`/v1/events?service=${service}&code=forbidden`);
      const bodies = {
        createKey: [{ subject: 'intruder', authenticator: `${service}Keys` }],
        createRevocation: [
          { subject: `${service}-partner`, authenticator: `${service}Keys` },
          { subject: `${service}-partner`, allServices: true },
          { event: event.id },
          { event: event.id, allServices: true },
          { alert: ids.alerts },
        ],
        updateKey: [{ name: 'taken' }],
        resetUsage: [{ who: 'bob' }],
        explain: [{ url: `/${service}` }],
      };
      return OPERATIONS.flatMap(({ name, method, path, scope }) =>
        (bodies[name] ?? [undefined]).map((json) => ({
          target: `${method} ${path.replace('{id}', ids[path.split('/')[2]] ?? 'x')}`,
          isRead: Array.isArray(scope) || `${scope}`.endsWith('.read'),
          json,
        })),
      );
    }

    it('learns nothing of another service and changes nothing in it, by any operation', async () => {
      const before = await stateOf('billing');
      for (const { target, json } of await attemptsOn('billing')) {
        const refusalFor = async (service: string) => {
          const { status, code, detail } = (await asShop(`${target}?service=${service}`, json)).json;
          return [target, status, code, detail.replace(service, 'NAME')];
        };
        expect((await refusalFor('billing')).slice(0, 3)).toEqual([target, 403, 'forbidden']);
        expect(await refusalFor('billing')).toEqual(await refusalFor('unheard-of'));
        expect(await refusalFor('console')).toEqual(await refusalFor('unheard-of'));
        for (const query of ['', '?service=orders', '?service=orders&service=billing']) {
          const { status, text } = await asShop(target + query, json);
          // It may repeat a name that the caller sent.
          const learnt = text.replace(/\\"billing(?:Keys|Plan)\\"/g, '');
          expect(learnt, target + query).not.toMatch(/billing|operators/);
          if (!target.startsWith('GET')) expect(status, target + query).toBeGreaterThanOrEqual(400);
        }
      }
      expect(await stateOf('billing')).toEqual(before);
    });

    it('finds no event of another service by its ids, and counts none', async () => {
      const [{ decisionId, subjectHash }] = await platform.items('/v1/events?service=billing&code=forbidden');
      for (const query of [
        `search=${decisionId}`,
        `decisionId=${decisionId}`,
        `subjectHash=${subjectHash}`,
      ]) {
        expect(await platform.items(`/v1/events?${query}`)).not.toEqual([]);
        expect((await asShop(`/v1/events?${query}`)).json).toEqual({ items: [] });
      }
      expect((await asShop('/v1/traffic')).json.codes).toContainEqual({ code: 'invalid_token', count: 2 });
      expect((await asShop('/v1/session')).json).toMatchObject({
        scopes: [],
        authenticators: [],
        console: true,
      });
    });

    it('only reads where it is a viewer', async () => {
      const before = await stateOf('search');
      for (const { target, json, isRead } of await attemptsOn('search'))
        expect([target, (await asShop(`${target}?service=search`, json)).status !== 403]).toEqual([
          target,
          isRead,
        ]);
      expect(await stateOf('search')).toEqual(before);
    });

    it('makes keys with no more rights than its own', async () => {
      const create = (scopes: string[]) => asShop('POST /v1/keys?service=orders', { subject: 'ci', scopes });
      expect((await create(['postern:admin'])).status).toBe(201);
      expect((await create(['postern:decrypt'])).json.detail).toMatch(/lacks the scope "postern:decrypt"/);
    });

    it("makes no key that opens a console, even with rights in the console's own service", async () => {
      const grants = [{ role: 'admin', services: ['console', 'second'], to: { claims: { groups: 'shop' } } }];
      const url = await platform.startConsole({
        name: 'second',
        api: { listen: '127.0.0.1:0', authenticate: ['staff', 'operators'], grants },
      });
      const token = platform.operator('shop');
      for (const service of ['console', 'second']) {
        for (const rights of [{ scopes: ['postern:viewer'] }, { claims: { groups: 'platform' } }]) {
          const reply = await send(url, `/v1/keys?service=${service}`, {
            token,
            json: { subject: 'sam', ...rights },
          });
          expect(reply.json.detail).toMatch(/who lacks .* in all services/);
        }
      }
      const { key } = (
        await platform.call('POST /v1/keys?service=console', {
          json: { subject: 'ci', scopes: ['postern:viewer'] },
        })
      ).json;
      expect(servicesIn(await platform.items('/v1/alerts', { token: key }))).toEqual(SERVICES);
    });
  });

  describe('changing', () => {
    it("acts on a service's keys, blocks and alerts, and records each change in that service's trail", async () => {
      const { billing } = platform.services;
      const change = async (target: string, json?: object) =>
        (await platform.call(`${target}?service=billing`, { json })).json;
      const outcome = (options: object, code: string) =>
        eventually(async () => expect(await billing.request('/billing', options)).toBe(code));

      const made = await change('POST /v1/keys', { subject: 'acme' });
      await outcome({ headers: { 'x-api-key': made.key } }, 'allowed');
      const next = await change(`POST /v1/keys/${made.id}/rotate`);
      await outcome({ headers: { 'x-api-key': next.key } }, 'allowed');
      await change(`POST /v1/keys/${next.id}/revoke`);
      await outcome({ headers: { 'x-api-key': next.key } }, 'revoked');

      const prober = { token: platform.token({ sub: 'prober@billing.example' }) };
      const [[block], [alert]] = [
        await platform.items('/v1/blocks?service=billing'),
        await platform.items('/v1/alerts?service=billing'),
      ];
      await outcome(prober, 'blocked');
      await change(`DELETE /v1/blocks/${block.id}`);
      await outcome(prober, 'allowed');
      expect(await change(`POST /v1/alerts/${alert.id}/resolve`)).toMatchObject({
        service: 'billing',
        resolvedBy: 'olga',
      });

      await eventually(async () => {
        const events = await billing.events('type=configuration_change&authenticator=staff');
        expect(events.map(({ metadata }) => metadata.action).sort()).toEqual([
          'alert.resolve',
          'block.lift',
          'key.create',
          'key.revoke',
          'key.rotate',
        ]);
      });
    });

    it('masks its events as the service does', async () => {
      await platform.addService('clinic', { log: { mask: 'subject' } });
      await platform.call('POST /v1/keys?service=clinic', { json: { subject: 'patient-7' } });
      expect(await platform.items('/v1/events?service=clinic')).toMatchObject([
        { subject: '***', metadata: { subject: '***' } },
      ]);
    });
  });

  describe('revoking', () => {
    const revoke = (json: object, query = '') => platform.call(`POST /v1/revocations${query}`, { json });
    const outcomes = (sub: string, expected: string[]) =>
      eventually(async () => {
        const token = platform.token({ sub });
        const requests = SERVICES.map((name) => platform.services[name].request(`/${name}`, { token }));
        expect(await Promise.all(requests)).toEqual(expected);
      });

    it("reaches a masked subject by its event: in that event's service, or in all", async () => {
      const [{ id }] = await platform.items('/v1/events?service=orders&subject=alice@example.com');
      const reply = await revoke({ event: id }, '?service=orders');
      expect(reply.json).toMatchObject({ value: 'al***@example.com', masked: true, allServices: false });
      await outcomes('alice@example.com', ['allowed', 'revoked', 'allowed']);
      await revoke({ event: id, allServices: true }, '?service=orders');
      await outcomes('alice@example.com', ['revoked', 'revoked', 'revoked']);
      await outcomes('alan@example.com', ['allowed', 'allowed', 'allowed']);
      expect((await platform.call('/v1/revocations')).text).not.toContain('alice');
    });

    it('lists a revocation for all services once, and warns only if no service knows the subject', async () => {
      expect((await revoke({ subject: 'bob', allServices: true })).json).toMatchObject({
        service: 'console',
        warnings: [],
      });
      await outcomes('bob', ['revoked', 'revoked', 'revoked']);
      expect(await platform.items('/v1/revocations?value=bob')).toMatchObject([{ allServices: true }]);
      expect((await revoke({ subject: 'bbo', allServices: true })).json.warnings).toEqual([
        expect.stringMatching(/of any service/),
      ]);
    });

    it('can be narrowed to an issuer, and warns of one that no service names', async () => {
      const warningsFor = async (issuer: string) =>
        (await revoke({ jti: 'leaked', issuer, allServices: true })).json.warnings;
      expect(await warningsFor(platform.issuer.url)).toEqual([]);
      expect(await warningsFor(`${platform.issuer.url}/other`)).toEqual([
        expect.stringMatching(/check its spelling/),
      ]);
      expect(await platform.items('/v1/revocations?value=leaked')).toMatchObject(
        Array(2).fill({ issuer: expect.stringContaining(platform.issuer.url) }),
      );
    });

    it("is refused for all services on a sidecar's API", async () => {
      expect(
        (await platform.services.orders.post('/v1/revocations', { jti: 'x', allServices: true })).status,
      ).toBe(403);
    });
  });

  describe('with other kinds of service', () => {
    it.each(['older', 'newer'])(
      'manages one whose description is missing or unreadable: %s',
      async (name) => {
        await platform.addService(name, {}, { described: name === 'newer' });
        await sql(`update postern_descriptions set summary = '{"format":2}' where service = '${name}'`);
        await platform.addPast(name);
        for (const list of ['events', 'alerts', 'blocks', 'keys'])
          expect(await platform.items(`/v1/${list}?service=${name}`), list).not.toEqual([]);
        expect((await platform.call(`/v1/routes?service=${name}`)).json.detail).toMatch(
          /has described its routes/,
        );
        const revoked = await platform.call(`POST /v1/revocations?service=${name}`, { json: { jti: 'one' } });
        expect(revoked.json).toMatchObject({ service: name, warnings: [] });
      },
    );

    it('says why it cannot show blocks, rather than show none', async () => {
      await platform.addService('alone', { counters: undefined });
      expect((await platform.call('/v1/blocks?service=alone')).json.detail).toMatch(/alone has no Redis/);
      const withoutRedis = await platform.startConsole({ counters: undefined });
      const reply = await send(withoutRedis, '/v1/blocks?service=orders', {
        token: platform.operator('platform'),
      });
      expect(reply.json.detail).toMatch(/needs the services' Redis/);
    });

    it('finds an old decision or trace at once, however busy the other services are', async () => {
      await sql(`insert into postern_events (service, id, time, type, details, metadata)
        select 'search', 'noise' || n, ${platform.clock.now()} + n, 'authorization_failure', '', '{}' from generate_series(1, 6000) n`);
      await sql(
        "update postern_events set trace_id = repeat('ab', 16) where code = 'invalid_token' and service in ('billing', 'orders')",
      );
      const [{ decisionId }] = await platform.items('/v1/events?service=orders&code=forbidden');
      expect(servicesIn(await platform.items(`/v1/events?search=${decisionId}`))).toEqual(['orders']);
      expect(servicesIn(await platform.items(`/v1/events?search=${'ab'.repeat(16)}`))).toEqual([
        'billing',
        'orders',
      ]);
    });

    it("misses no match where one service's page ends before another's", async () => {
      const found = [];
      for (let cursor = ''; cursor !== undefined; ) {
        const { json } = await platform.call(`/v1/events?search=payroll${cursor}`);
        found.push(...json.items.map(({ service }) => service));
        cursor = json.next && `&cursor=${json.next}`;
      }
      expect(found).toEqual(['newer', 'older', 'search', 'orders', 'billing']);
    });
  });
});
