import { text } from 'node:stream/consumers';
import type { Browser, Page } from 'playwright-core';
import { afterEach, beforeAll, describe, expect, it } from 'vitest';
import { SCOPES } from '../../src/server/api/scopes.js';
import { startBrowser } from '../support/browser.js';
import { eventually } from '../support/eventually.js';
import { checker } from '../support/grpc.js';
import { send } from '../support/http-client.js';
import { type Issuer, startIssuer } from '../support/issuer.js';
import { lacksPod, type Pod, startPod } from '../support/pod.js';
import { lacks } from '../support/programs.js';

describe.skipIf(lacksPod || lacks('chromium'))('the console, in Chromium', () => {
  let [issuer, pod, browser, url]: [Issuer?, Pod?, Browser?, string?] = [];
  let page: Page;
  /** Script errors, breaches of the content security policy, and requests to other origins. */
  let faults: string[];

  beforeAll(async () => {
    issuer = await startIssuer();
    const config = {
      records: { url: 'sqlite:postern.db' },
      authenticators: {
        users: issuer.authenticator,
        partners: { type: 'apiKey' },
        operators: { type: 'apiKey', from: 'bearer' },
      },
      anomalies: { window: '7d', thresholds: { authorization_failure: 2 }, block: '1h' },
      api: { listen: '127.0.0.1:0', authenticate: ['users', 'operators'] },
      defaults: { authenticate: ['users', 'partners'] },
      routes: [{ match: '/orders' }, { match: '/admin/{**rest}', require: { roles: 'Admin' } }],
    };
    [pod, browser] = await Promise.all([startPod({ config }), startBrowser()]);
    url = `http://${(await pod.postern.logged({ msg: 'listening' })).api}/`;
  });

  afterEach(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });

  const operator = (claims = {}) => issuer.token({ sub: 'olga', scope: SCOPES.join(' '), ...claims });
  const press = (name: string) => page.getByRole('button', { name, exact: true }).click();
  const visit = (name: string) => page.getByRole('navigation').getByRole('link', { name }).click();
  const row = (hasText: string) => page.getByRole('row').filter({ hasText });
  const stored = (path: string, count: number) =>
    eventually(async () =>
      expect((await send(url, path, { token: operator() })).json.items).toHaveLength(count),
    );

  async function signIn(token: string): Promise<void> {
    await page.getByLabel('API key or token').fill(token);
    await page.keyboard.press('Enter');
  }

  async function open(token: string): Promise<void> {
    [page, faults] = [await browser.newPage(), []];
    page.on('pageerror', (error) => faults.push(error.message));
    page.on(
      'console',
      (message) => message.text().startsWith('Failed to load') || faults.push(message.text()),
    );
    page.on(
      'request',
      (request) =>
        request
          .url()
          .replace(/^blob:/, '')
          .startsWith(url) || faults.push(request.url()),
    );
    await page.goto(url);
    await signIn(token);
  }

  it('finds a refused request, handles its alert, and makes a key that works through Envoy until it is revoked', async () => {
    const token = issuer.token({ sub: 'mallory' });
    await pod.allowed('/orders', { token });
    for (const path of ['/admin/users', '/admin/payroll', '/admin/logs'])
      await pod.denied(403, path, { token });
    await stored('/v1/events?subject=mallory&type=authorization_failure', 3);
    await stored('/v1/alerts', 1);

    await open(operator());
    await page.getByRole('region', { name: 'Most refused callers' }).getByText('mallory').click();
    await page.getByRole('searchbox', { name: 'Search' }).fill('payroll');
    await page.keyboard.press('Enter');
    await row('/admin/users').waitFor({ state: 'detached' });
    await row('GET /admin/payroll').getByRole('button').press('Enter');
    expect(await page.getByRole('dialog').innerText()).toMatch(/roles \[Admin\] does not pass/);
    await page.getByRole('link', { name: 'Explain this request' }).click();
    await press('Explain');
    await page.getByText('Refused with 403 blocked').waitFor();

    await visit('Alerts');
    await press('Acknowledge');
    await row('acknowledged').getByText('by olga').waitFor();
    await press('Lift');
    await press('Lift the block');
    await page.getByText('Nobody is blocked.').waitFor();
    await pod.allowed('/orders', { token });

    await visit('API keys');
    await press('Create a key');
    await page.getByRole('dialog').getByLabel('Subject').fill('acme');
    await page.getByLabel('Roles').fill('Admin');
    await page.keyboard.press('Enter');
    const key = await page.getByRole('textbox', { name: 'API key' }).inputValue();
    const headers = { 'x-api-key': key };
    expect((await pod.allowed('/admin/users', { headers })).upstream.headers['x-postern-subject']).toBe(
      'acme',
    );
    await press('Done');
    await press('Revoke');
    await press('Revoke the key');
    await row('acme').getByText('revoked').waitFor();
    await pod.denied('revoked', '/admin/users', { headers });
    expect(await page.content()).not.toContain(key);
    expect(pod.postern.output).not.toContain(key);
  });

  it('shows markup as text, and exports a formula as text', async () => {
    const [sub, agent, path] = [
      '<img src=x onerror=alert(1)>',
      '=cmd|<script>alert(2)</script>',
      '/admin/<svg/onload=alert(3)>',
    ];
    // Asked directly, since Envoy would escape the path.
    const headers = { authorization: `Bearer ${issuer.token({ sub })}`, 'user-agent': agent };
    expect((await checker(pod.postern.grpcAddress)(path, { headers })).status).toBe(403);
    await stored('/v1/events?search=onload', 1);

    await open(operator());
    await page.getByText(sub).click();
    await row(path).getByText(sub).click();
    const details = await page.getByRole('dialog').innerText();
    for (const markup of [sub, agent, path]) expect(details).toContain(markup);
    expect(await page.locator('img[src=x], body script, [onload]').count()).toBe(0);
    await page.keyboard.press('Escape');

    const [download] = await Promise.all([page.waitForEvent('download'), press('Export CSV')]);
    const lines = (await text(await download.createReadStream())).trimEnd().split('\r\n');
    expect(lines).toHaveLength(2);
    expect(lines[1]).toContain(`,'${agent},`);
  });

  it('says what is wrong: a bad credential, a missing scope, a failed call, a session that ended', async () => {
    await open(operator({ aud: 'another-api' }));
    await page.getByRole('alert').getByText('The token is not valid.').waitFor();
    await signIn(operator({ sub: 'reader', jti: 'short-lived', scope: 'postern:routes.read' }));
    await row('/admin/{**rest}').waitFor();
    await page.reload();
    await visit('API keys');
    await page.getByText('It needs the scope postern:keys.read').waitFor();

    await page.route('**/v1/routes*', (route) => route.abort(), { times: 1 });
    await visit('Routes');
    await page.getByRole('alert').getByText('postern cannot be reached.').waitFor();
    await press('Try again');
    await row('/orders').waitFor();

    await send(url, '/v1/revocations', { token: operator(), json: { jti: 'short-lived' } });
    await press('Search');
    await page.getByText('The credential has been revoked. Sign in again.').waitFor();
    expect(await page.evaluate('sessionStorage.length')).toBe(0);
  });

  it("still shows the new key when rotating one's own ends the session", async () => {
    const json = {
      authenticator: 'operators',
      subject: 'rita',
      scopes: ['postern:keys.read', 'postern:keys.write'],
    };
    await open((await send(url, '/v1/keys', { token: operator(), json })).json.key);
    await row('rita').getByRole('button', { name: 'Rotate' }).click();
    await page.getByLabel('The old key stops working').selectOption('At once');
    await page.getByRole('dialog').getByRole('button', { name: 'Rotate' }).click();
    await page.getByText('Sign in again.').waitFor();
    const key = await page.getByRole('dialog').getByRole('textbox').inputValue();
    await press('Done');
    await signIn(key);
    await row('rita').getByText('expired').waitFor();
  });
});
