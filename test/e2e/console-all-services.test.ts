import { execFileSync } from 'node:child_process';
import type { Browser, Page } from 'playwright-core';
import { afterEach, beforeAll, describe, expect, it } from 'vitest';
import { consoleConfig, type Platform, startPlatform } from '../server/api/platform.js';
import { startBrowser } from '../support/browser.js';
import { Child } from '../support/child.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { POSTERN_BIN, runCli, startPostern, writeConfig } from '../support/postern.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';

const DAY_MS = 86_400_000;

describe.skipIf(lacks('chromium', 'redis-server'))(
  '`postern console` with three services, in Chromium',
  () => {
    let [platform, browser, server, page]: [Platform?, Browser?, Child?, Page?] = [];
    let listening: Record<string, string>;
    let admin: string;
    let loads = 0;
    const faults: string[] = [];
    /** With which the tab has signed in, by origin. */
    const tokens = new Map<string, string>();

    beforeAll(async () => {
      const folder = tempFolder();
      const counters = { url: (await startRedis()).url, timeout: '10s' };
      const stores = { records: { url: `sqlite:${folder.path('all.db')}` }, counters };
      [platform, browser] = await Promise.all([startPlatform(stores), startBrowser()]);
      const file = writeConfig(folder, consoleConfig(stores, platform.issuer));
      server = new Child(process.execPath, [POSTERN_BIN, 'console', '-c', file, '--health', '127.0.0.1:0']);
      await server.ready(async () => expect(server.stdout).toContain('"msg":"ready"'));
      listening = JSON.parse(server.stdout.split('\n').find((line) => line.includes('"listening"')));
      platform.url = `http://${listening.api}`;
      admin = platform.operator('platform');
      page = await browser.newPage({ timezoneId: 'Asia/Kolkata' });
      page.on('pageerror', (error) => faults.push(error.message));
      page.on('console', (message) => faults.push(message.text()));
    });

    afterEach(() => {
      expect(faults.splice(0)).toEqual([]);
    });

    const press = (name: string) => page.getByRole('button', { name, exact: true }).click();
    const visit = (name: string) => page.getByRole('navigation').getByRole('link', { name }).click();
    const pick = (service: string) => page.getByLabel('Service', { exact: true }).selectOption(service);
    const row = (hasText: string) => page.getByRole('row').filter({ hasText });
    const region = (name: string) => page.getByRole('region', { name });

    /** The tests share a tab, since a new one is slow. The query makes each call load the page anew. */
    async function open(token: string, hash = '', url = platform.url): Promise<void> {
      const isSignedIn = tokens.get(url) === token;
      await page.goto(`${url}/?${++loads}#/${hash}`);
      if (!isSignedIn) {
        if (tokens.has(url)) await press('Sign out');
        await page.getByLabel('API key or token').fill(token);
        await page.keyboard.press('Enter');
        tokens.set(url, token);
      }
      await page.getByRole('navigation').waitFor();
    }

    it('goes from all services to one, and from its routes to their refusals and shadow denials', async () => {
      await open(admin);
      expect(
        await region('By service')
          .getByRole('row', { name: /^billing/ })
          .innerText(),
      ).toMatch(/3\s+1\s+4\s+0/);
      await region('By service').getByRole('link', { name: 'billing' }).click();
      await region('By route')
        .getByRole('row', { name: '/billing/admin' })
        .getByRole('link', { name: '4' })
        .click();
      await page.getByText('4 in all').waitFor();

      await visit('Routes');
      expect(await row('/billing/admin').innerText()).toMatch(
        /billingStaff\s+scopes \[manage\]\s+billingPlan/,
      );
      await pick('orders');
      expect(await row('/orders/reports').innerText()).toMatch(/verified shadow\s+ordersPlan\s+trial shadow/);

      await visit('Shadow denials');
      await pick('All services');
      await row('/search/reports').getByRole('link', { name: 'Events' }).click();
      await page.getByText('2 in all').waitFor();
      expect(await row('bob').innerText()).toMatch(/Shadow denial.*GET \/search\/reports/s);
    });

    it('finds a decision or a subject in any service', async () => {
      const [{ decisionId }] = await platform.items('/v1/events?service=search&code=invalid_token');
      await open(admin);
      await page.getByRole('searchbox').fill(decisionId);
      await page.keyboard.press('Enter');
      await page.getByText('1 in all').waitFor();
      expect(await row('invalid_token').innerText()).toContain('search');
      await visit('Overview');
      await page.getByRole('searchbox', { name: 'Search all services' }).fill('alice@example.com');
      await page.keyboard.press('Enter');
      await page.getByText('6 in all').waitFor();
      expect(await page.getByRole('searchbox', { name: 'Subject' }).inputValue()).toBe('alice@example.com');
    });

    it("opens on a range that has data, and takes a custom range in the browser's zone", async () => {
      const idle = await platform.addService('idle');
      const time = Date.now() - 10 * DAY_MS;
      idle.postern.configuration.audit.record({
        type: 'authorization_failure',
        code: 'no_route',
        time,
        actor: {},
        details: '',
      });
      await idle.flush();
      await open(admin, 'overview?service=idle');
      await region('Reasons').getByText('no_route').waitFor();
      expect(await page.getByLabel('Time range').inputValue()).toBe('30d');
      await pick('orders');
      await region('Reasons').getByText('forbidden').waitFor();
      expect(await page.getByLabel('Time range').inputValue()).toBe('1h');

      await page.getByLabel('Time range').selectOption('Custom range');
      const [from, until] = [60, 50].map((days) =>
        new Date(Date.now() - days * DAY_MS).toISOString().slice(0, 10),
      );
      await page.getByLabel('From').fill(`${from}T05:30`);
      await page.getByLabel('Until').fill(`${until}T05:30`);
      await page.getByText('No requests in this time').waitFor();
      expect(decodeURIComponent(page.url())).toContain(
        `since=${from}T00:00:00.000Z&until=${until}T00:00:00.000Z`,
      );
    });

    it('shows a limited operator only its services, and only the buttons that it may press', async () => {
      await open(platform.operator('shop'), 'alerts');
      const choices = await page.getByLabel('Service', { exact: true }).getByRole('option').allInnerTexts();
      expect(choices).toEqual(['All services', 'orders', 'search']);
      await row('/orders/admin').getByRole('button', { name: 'Resolve' }).waitFor();
      expect(await row('/search/admin').getByRole('button').count()).toBe(0);
      await visit('Revocations');
      await press('Revoke credentials');
      expect(await page.getByLabel('Where').getByRole('option').allInnerTexts()).toEqual(['Only orders']);
      expect(await page.content()).not.toContain('billing');
      await page.goto(`${platform.url}/#/events?service=billing`);
      await page.getByText('No such service').waitFor();
    });

    it("hands a request over to the service's own console, which keeps the caller and says what was lost", async () => {
      const { orders } = platform.services;
      await open(admin, 'events?service=orders&search=payroll');
      await row('payroll').getByRole('button').click();
      await page.getByRole('link', { name: 'Explain this request' }).click();
      const [, hash] = (
        await page.getByRole('link', { name: 'Explain in orders' }).getAttribute('href')
      ).split('#/');

      await open(orders.token(), hash, orders.url);
      expect(await page.getByRole('note').innerText()).toMatch(
        /was forbidden.*The query.*claims.*real subject/s,
      );
      expect(await page.getByRole('note').innerText()).not.toMatch(/roles|address|scheme/);
      expect(await page.getByLabel('Headers').inputValue()).toBe('User-Agent: curl/8');
      await press('Explain');
      await page.getByText('identity.roles = ["Guest"]').waitFor();
    });

    it('revokes the masked subject of an alert in its service, and of an event in all', async () => {
      const outcome = (name: string, sub: string, code: string) =>
        eventually(async () =>
          expect(await platform.services[name].request(`/${name}`, { token: platform.token({ sub }) })).toBe(
            code,
          ),
        );
      await open(admin, 'alerts');
      await row('/billing/admin').getByRole('button', { name: 'Revoke' }).click();
      await press('Revoke the subject');
      await outcome('billing', 'prober@billing.example', 'revoked');
      await outcome('orders', 'prober@billing.example', 'allowed');

      await page.goto(`${platform.url}/#/events?service=orders&shadow=true`);
      await row('al***@example.com').getByRole('button').click();
      await press('Revoke');
      await page.getByLabel('Where').selectOption('All services, also those that start later');
      await press('Revoke the subject');
      await outcome('search', 'alice@example.com', 'revoked');
      await page.goto(`${platform.url}/#/revocations`);
      await row('al***@example.com').getByText('all services').waitFor();
      expect(await page.content()).not.toMatch(/alice|prober/);
    });

    it('quotes a path in the command that it offers', async () => {
      const url = "http://shop/a b/it's/$(echo no)/`echo no`";
      await open(admin, `explain?${new URLSearchParams({ service: 'orders', url: `${url}\n` })}`);
      const [, word] = (await page.getByText('kubectl exec').textContent()).split('$TOKEN" -- ');
      expect(execFileSync('sh', ['-c', `printf %s ${word}`], { encoding: 'utf8' })).toBe(`${url}%0A`);
    });

    it('learns the routes of a sidecar that starts later, and of its reloads', async () => {
      const config = (match: string) => ({
        name: 'later',
        records: platform.stores.records,
        routes: [{ match, public: true }],
      });
      const shows = (path: string) =>
        eventually(async () =>
          expect(await platform.items('/v1/routes?service=later')).toMatchObject([{ path }]),
        );
      const sidecar = await startPostern({ config: config('/first') });
      await shows('/first');
      sidecar.reconfigure(config('/second'));
      await shows('/second');
    });

    it("resets a caller's count, and edits a key", async () => {
      await open(admin, 'usage?service=search');
      await page.getByLabel('Limit', { exact: true }).selectOption('trial');
      await page.getByLabel('Whose count').fill('bob');
      await press('Search');
      await page.getByText('1 of 1,000 used').waitFor();
      await press('Reset');
      await press('Reset the count');
      await page.getByText('0 of 1,000 used').waitFor();

      const claims = { tenant: 'a', plan: 'free' };
      const json = { subject: 'globex', name: 'Old', roles: ['A'], claims, expiresIn: '1d' };
      const { id } = (await platform.call('POST /v1/keys?service=search', { json })).json;
      await visit('API keys');
      await row('globex').getByRole('button', { name: 'Edit' }).click();
      await platform.call(`PATCH /v1/keys/${id}?service=search`, { json: { roles: ['Meanwhile'] } });
      await page.getByLabel('Rate limit').fill('7');
      await page.getByLabel('Claims').fill('{"tenant": "a"}');
      await page.getByLabel('Expires').selectOption('Never');
      await press('Save');
      await page.getByText('The key is saved.').waitFor();
      const saved = (await platform.call(`/v1/keys/${id}?service=search`)).json;
      expect(saved).toMatchObject({ name: 'Old', roles: ['Meanwhile'], rateLimit: 7 });
      expect([saved.claims, saved.expires]).toEqual([{ tenant: 'a' }, undefined]);
    });

    it('serves probes but no gRPC, and stops cleanly', async () => {
      expect(listening.grpc).toBeUndefined();
      expect((await send(`http://${listening.health}`, '/readyz')).status).toBe(200);
      await page.close();
      server.process.kill('SIGINT');
      expect((await server.finished).code).toBe(0);
      expect(server.stdout).not.toMatch(/"level":"(?:warn|error)"/);
    });
  },
);

it('`postern console` says what its configuration lacks', async () => {
  const file = writeConfig(tempFolder(), { routes: [{ match: '/', public: true }] });
  expect(await runCli(['console', '-c', file])).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/needs `records`.* and `api`/),
  });
});
