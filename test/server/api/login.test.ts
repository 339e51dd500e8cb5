import { randomBytes } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { startBrowser } from '../../support/browser.js';
import { send } from '../../support/http-client.js';
import { startLoginProvider } from '../../support/login-provider.js';
import { freePort } from '../../support/ports.js';
import { startPostern } from '../../support/postern.js';
import { lacks } from '../../support/programs.js';

describe.skipIf(lacks('chromium'))('the console with a browser login', () => {
  it('signs operators in over http://localhost, with roles from their claims, and out again', async () => {
    const [provider, browser, port] = await Promise.all([startLoginProvider(), startBrowser(), freePort()]);
    const site = `http://localhost:${port}`;
    const staff = {
      type: 'oidc',
      issuer: provider.url,
      clientId: 'shop',
      clientSecret: 'a secret: with+signs',
      redirectUrl: `${site}/oauth2/callback`,
      sessionKeys: randomBytes(32).toString('base64'),
    };
    provider.register({ client_secret: staff.clientSecret, redirect_uris: [staff.redirectUrl] });
    const postern = await startPostern({
      config: {
        records: {},
        server: { drain: '0s' },
        authenticators: { staff, keys: { type: 'apiKey', from: { scheme: 'ApiKey' } } },
        api: {
          listen: `127.0.0.1:${port}`,
          authenticate: ['staff', 'keys'],
          grants: [{ role: 'viewer', to: { claims: { groups: 'ops' } } }],
        },
        routes: [{ match: '/', public: true }],
      },
    });
    const page = await browser.newPage();
    const press = (name: string) => page.getByRole('button', { name, exact: true }).click();
    const signOut = async () => {
      await page.waitForURL(`${site}/oauth2/logout`);
      await press('Sign out');
      await press('Leave the provider');
      await page.getByText('Left the provider').waitFor();
    };

    await page.goto(site);
    await press('Sign in with your organization');
    expect(await page.getByRole('alert').textContent()).toMatch(/needs a postern: scope/);
    await page.getByRole('link', { name: 'Sign out of your organization' }).click();
    await signOut();

    provider.account = { sub: 'olga', groups: ['ops'] };
    await page.goto(`${site}/#/routes`);
    await press('Sign in with your organization');
    expect(await page.locator('.who').textContent()).toContain('olga');
    expect(await page.locator('h1').textContent()).toBe('Routes');
    const [{ name, value }] = await page.context().cookies(site);
    const call = async (path, options = {}) =>
      (
        await send(`http://127.0.0.1:${port}`, path, {
          ...options,
          headers: { cookie: `${name}=${value}`, ...options.headers },
        })
      ).json.code;
    expect(await call('/v1/routes')).toBeUndefined();
    expect(await call('/v1/revocations', { body: '{}', headers: { origin: 'http://evil.example' } })).toBe(
      'csrf',
    );
    expect(await call('/v1/revocations', { body: '{}', headers: { 'sec-fetch-site': 'same-origin' } })).toBe(
      'forbidden',
    );
    await press('Sign out');
    await signOut();
    expect(await call('/v1/routes')).toBe('missing_credentials');

    const created = await postern.cli(
      'keys',
      'create',
      '--subject',
      'kim',
      '--scope',
      'postern:viewer',
      '--json',
    );
    await page.goto(site);
    await page.getByLabel('API key or token').fill(created.json.key);
    await press('Sign in');
    expect(await page.locator('.who').textContent()).toContain('kim');
  }, 120_000);
});
