// Chromium → a gateway that takes turns → two Envoys with a postern each → the upstream.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { createServer } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { beforeAll, describe, expect, it } from 'vitest';
import { startBrowser } from '../support/browser.js';
import { onCleanup } from '../support/cleanup.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { send } from '../support/http-client.js';
import { startLoginProvider } from '../support/login-provider.js';
import { pki } from '../support/pki.js';
import { freePort } from '../support/ports.js';
import { startPostern } from '../support/postern.js';
import { lacks } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { SigningKey } from '../support/tokens.js';
import { startUpstream } from '../support/upstream.js';

/** Less than the slow issuer takes, and enough for a busy machine. */
const ENVOY_TIMEOUT = '1.5s';

async function startGateway(envoys): Promise<string> {
  let turn = 0;
  const server = createServer(pki().server(), (incoming, response) => {
    const { method, headers, url } = incoming;
    const onward = request(
      envoys[turn++ % envoys.length].plainUrl + url,
      { method, headers, agent: false },
      (reply) => reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    incoming.pipe(onward.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close().closeAllConnections());
  return `https://shop.localhost:${server.address().port}`;
}

describe.skipIf(lacks('envoy', 'openssl', 'redis-server', 'chromium'))('a browser login', () => {
  const [envoys, posterns] = [[], []];
  let [site, provider, upstream, context, page] = [];

  const shown = (tab = page) => tab.locator('#user').textContent();
  const forgetSite = () => context.clearCookies({ domain: 'shop.localhost' });
  const cookie = async () =>
    (await context.cookies(site)).map(({ name, value }) => `${name}=${value}`).join('; ');
  const statuses = (cookie) =>
    Promise.all(
      envoys.map(async ({ plainUrl }) => (await send(plainUrl, '/', { headers: { cookie } })).status),
    );

  beforeAll(async () => {
    const [redis, browser] = await Promise.all([startRedis(), startBrowser()]);
    [site, provider] = [await startGateway(envoys), await startLoginProvider()];
    upstream = await startUpstream(({ headers }, response) =>
      response
        .setHeader('content-type', 'text/html')
        .end(`<link rel="icon" href="data:,"><p id="user">${headers['x-postern-subject']}</p>`),
    );
    const clientKey = new SigningKey('ES256');
    const web = {
      type: 'oidc',
      issuer: provider.url,
      clientId: 'shop',
      privateKey: clientKey.privateKey.export({ type: 'pkcs8', format: 'pem' }),
      privateKeyId: clientKey.kid,
      redirectUrl: `${site}/oauth2/callback`,
      afterLogoutUrl: `${site}/bye`,
      sessionKeys: randomBytes(32).toString('base64'),
      claims: { roles: 'groups' },
    };
    const config = {
      authenticators: { web },
      counters: { url: redis.url, timeout: '5s' },
      records: {},
      server: { drain: '0s' },
      log: { replay: true },
      routes: [
        {
          match: '/{**rest}',
          authenticate: 'web',
          require: { roles: 'Staff' },
          forward: { accessToken: 'authorization' },
        },
        { match: '/bye', public: true },
      ],
    };
    const [folder, with_request_body] = [
      tempFolder(),
      { max_request_bytes: 65536, allow_partial_message: true },
    ];
    const ports = [await freePort(), await freePort()];
    const options = { plainHttp: true, timeout: ENVOY_TIMEOUT, extAuthz: { with_request_body } };
    envoys.push(
      ...(await Promise.all(
        ports.map((postern) => startEnvoy({ postern, upstream: upstream.port }, options)),
      )),
    );
    provider.register({
      token_endpoint_auth_method: 'private_key_jwt',
      jwks: { keys: [clientKey.jwk] },
      redirect_uris: [web.redirectUrl],
      post_logout_redirect_uris: [web.afterLogoutUrl],
      backchannel_logout_uri: `${envoys[0].plainUrl}/oauth2/backchannel-logout`,
      backchannel_logout_session_required: true,
    });
    for (const grpcPort of ports) posterns.push(await startPostern({ config, folder, grpcPort }));
    context = await browser.newContext({ ignoreHTTPSErrors: true });
    page = await context.newPage();
  }, 180_000);

  it('signs in with 500 groups, returns to the page, and shows the upstream a token but no cookie', async () => {
    provider.account.groups = [...Array.from({ length: 499 }, () => crypto.randomUUID()), 'Staff'];
    await page.goto(`${site}/orders?page=2`);
    expect([await shown(), page.url()]).toEqual(['alice', `${site}/orders?page=2`]);
    expect(await context.cookies(site)).toMatchObject([
      { name: '__Host-postern-shop-web', httpOnly: true, secure: true, sameSite: 'Lax' },
    ]);
    const { cookie, authorization } = upstream.requests.at(-1).headers;
    expect(cookie).toBeUndefined();
    expect((await send(provider.url, '/me', { headers: { authorization } })).json.sub).toBe('alice');
    provider.account.groups = ['Staff'];
  });

  it('signs ten tabs in at once', async () => {
    await forgetSite();
    const tabs = await Promise.all(Array.from({ length: 10 }, () => context.newPage()));
    await Promise.all(tabs.map((tab, index) => tab.goto(`${site}/tab/${index}`)));
    for (const [index, tab] of tabs.entries())
      expect([await shown(tab), tab.url()]).toEqual(['alice', `${site}/tab/${index}`]);
    expect(await cookie()).not.toContain('~a');
    await Promise.all(tabs.map((tab) => tab.close()));
  }, 120_000);

  it('waits for an issuer that takes 2 s', async () => {
    await forgetSite();
    Object.assign(provider, { tokenDelayMs: 2000, tokenSeconds: 2 });
    await page.goto(`${site}/slow`);
    expect(await page.title()).toBe('Signing you in');
    expect([await shown(), page.url()]).toEqual(['alice', `${site}/slow`]);
  });

  it('refreshes expired tokens once for parallel requests on two replicas', async () => {
    Object.assign(provider, { tokenDelayMs: 0, tokenSeconds: 1 });
    await forgetSite();
    await page.goto(site);
    await shown();
    await sleep(1100);
    provider.tokenSeconds = 600;
    const before = provider.counts.refreshes;
    const fetchAll = () =>
      Promise.all(
        Array.from({ length: 20 }, (_, index) => fetch(`/data/${index}`).then(({ status }) => status)),
      );
    expect(new Set(await page.evaluate(fetchAll))).toEqual(new Set([200]));
    expect(provider.counts).toMatchObject({ refreshes: before + 1, refusals: 0 });
  });

  it('signs out here and at the issuer', async () => {
    const [stolen, prompts] = [await cookie(), provider.counts.prompts];
    await page.goto(`${site}/oauth2/logout`);
    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByRole('button', { name: 'Leave the provider' }).click();
    await page.waitForURL(`${site}/bye`);
    await eventually(async () => expect(await statuses(stolen)).toEqual([401, 401]));
    expect(await page.evaluate(() => fetch('/data').then(({ status }) => status))).toBe(401);
    await page.goto(site);
    expect([await shown(), provider.counts.prompts]).toEqual(['alice', prompts + 1]);
  });

  it('is ended by a logout at the issuer', async () => {
    const signedIn = await cookie();
    expect(await statuses(signedIn)).toEqual([200, 200]);
    await page.goto(`${provider.url}/session/end`);
    await page.getByRole('button', { name: 'Leave the provider' }).click();
    await eventually(async () => expect(await statuses(signedIn)).toEqual([401, 401]));
    await page.goto(site);
    await shown();
  });

  it('outlasts a restart, but not `postern revoke --subject`', async () => {
    const { folder, grpcPort } = posterns[1];
    await posterns[1].stop();
    posterns[1] = await startPostern({ folder, grpcPort });
    const signedIn = await cookie();
    await eventually(async () => expect(await statuses(signedIn)).toEqual([200, 200]));
    expect((await posterns[0].cli('revoke', '--subject', 'alice')).code).toBe(0);
    await eventually(async () => expect(await statuses(signedIn)).toEqual([401, 401]));
  });

  it('logs no code or token, replays unchanged, and is tested like any other authenticator', async () => {
    const [{ folder, stdout }] = posterns;
    expect(stdout).not.toMatch(/eyJ|code=|pse1/);
    folder.write('decisions.log', stdout.slice(0, stdout.lastIndexOf('\n') + 1));
    const caller = (groups) => ({ authenticator: 'web', claims: { sub: 'bob', groups } });
    const cases = [
      { request: 'GET /', identity: caller(['Staff']), expect: 'allow' },
      { request: 'GET /', identity: caller([]), expect: 'forbidden' },
      { request: 'GET /', headers: { 'sec-fetch-mode': 'navigate' }, expect: { status: 302 } },
    ];
    folder.write('postern.test.yaml', { version: 1, cases });
    const [replay, test] = await Promise.all([
      posterns[0].cli('replay', 'decisions.log', '--json'),
      posterns[0].cli('test', 'postern.test.yaml'),
    ]);
    expect(test.stdout + test.stderr).toMatch(/3 passed, 0 failed/);
    expect(replay.json).toMatchObject({ changed: 0 });
    expect(replay.json.unchanged).toBeGreaterThan(10);
  });
});
