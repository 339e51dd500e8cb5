import { randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MAX_ATTEMPTS, returnPath } from '../../../../src/stages/authn/oidc/cookies.js';
import { MAX_LOST_LOGINS } from '../../../../src/stages/authn/oidc/sign-in.js';
import { headerMap, mistakesIn } from '../../../support/compile.js';
import { eventually } from '../../../support/eventually.js';
import { runs } from '../../../support/property.js';
import { SigningKey } from '../../../support/tokens.js';
import { LocalIssuer } from '../harness.js';
import { LoginIssuer, login, PAGE, SCRIPT, SITE } from './harness.js';

const SESSION = '__Host-postern-shop-web';

describe('signing in', () => {
  it('uses PKCE, state and a nonce, returns to the page, and leaves only a random id', async () => {
    const { browser } = await login({ scopes: 'groups', parameters: { prompt: 'consent' } });
    const { status, headers } = await browser.copy().visit('/');
    expect(status).toBe(302);
    expect(Object.fromEntries(new URL(headers.location).searchParams)).toMatchObject({
      response_type: 'code',
      scope: 'openid groups',
      prompt: 'consent',
      code_challenge_method: 'S256',
      nonce: expect.any(String),
    });
    const done = await browser.signIn('/orders?page=2&q=a%20b');
    expect(done.headers.location).toBe(`${SITE}/orders?page=2&q=a%20b`);
    expect(done.headers['set-cookie']).toMatch(
      /^__Host-[\w-]+=[\w-]{43}; Max-Age=43200; Path=\/; HttpOnly; SameSite=Lax; Secure,/,
    );
    expect([[...browser.jar.keys()], await browser.who()]).toEqual([[SESSION], 'alice']);
  });

  it.each([
    { listed: undefined, setting: undefined, sent: 'basic' },
    { listed: ['client_secret_post'], setting: undefined, sent: 'post' },
    { listed: ['client_secret_post'], setting: 'basic', sent: 'basic' },
  ])('sends its secret by $sent if the issuer lists $listed', async ({ listed, setting, sent }) => {
    const { issuer, browser, replica } = await login({ clientAuthentication: setting });
    issuer.metadata = { token_endpoint_auth_methods_supported: listed };
    browser.postern = await replica();
    await browser.signIn();
    const { headers, body } = issuer.requests.find(({ path }) => path === '/token');
    expect([headers.authorization, new URLSearchParams(String(body)).get('client_secret')]).toEqual(
      sent === 'basic' ? [`Basic ${btoa('shop:s')}`, null] : [undefined, 's'],
    );
  });

  it('redirects only a page navigation', async () => {
    const { browser } = await login();
    const statusOf = async (target, headers) => (await browser.visit(target, headers)).status;
    expect(await statusOf('/', { accept: 'text/html' })).toBe(302);
    for (const headers of [
      SCRIPT,
      {},
      { ...PAGE, 'sec-fetch-mode': 'cors' },
      { accept: 'text/html', 'x-requested-with': 'x' },
      { ...PAGE, 'content-type': 'application/grpc' },
    ])
      expect(await statusOf('/', headers)).toBe(401);
    expect(await statusOf('POST /', PAGE)).toBe(401);
  });

  it('keeps the cookies of abandoned attempts within bounds, and the latest can still finish', async () => {
    const { browser, clock } = await login();
    for (const path of ['/', `/${'x'.repeat(2000)}`]) {
      const callbacks = [];
      for (let tab = 0; tab < 30; tab++, clock.advance(1)) callbacks.push(await browser.begin(path));
      expect(browser.jar.size).toBeLessThanOrEqual(MAX_ATTEMPTS);
      expect(browser.cookie.length).toBeLessThan(6300);
      for (const callback of callbacks.slice(path === '/' ? -MAX_ATTEMPTS : -2))
        expect((await browser.copy().visit(callback)).headers.location).toBe(SITE + path);
    }
  });

  it('property: the return address stays on the site', () => {
    const piece = fc.oneof(
      fc.constantFrom('/', '//', '\\', '@', ':', '?', '#', '\t', '\n', '..', '%2f', 'evil.example', 'https:'),
      fc.string({ unit: 'binary', maxLength: 2 }),
    );
    const holds = (pieces: string[]) => {
      const path = returnPath(pieces.join(''));
      expect(path).toMatch(/^\/[!-~]*$/);
      expect([new URL(SITE + path).origin, new URL(path, SITE).origin]).toEqual([SITE, SITE]);
    };
    fc.assert(fc.property(fc.array(piece), holds), runs(2000));
    expect(returnPath(`/a?${'b'.repeat(3000)}`)).toBe('/a');
  });

  it('shows a waiting page while the exchange outlasts the Check, and exchanges once', async () => {
    const { browser, issuer } = await login();
    const callback = await browser.begin('/slow');
    const release = issuer.hold();
    for (const _ of [1, 2]) {
      const { status, headers } = await browser.visit(callback, PAGE, { timeLeftMs: 30 });
      expect([status, headers.refresh]).toEqual([200, '1']);
    }
    release();
    expect((await browser.visit(callback, PAGE, { cancellation: { cancelled: true } })).status).toBe(200);
    expect((await browser.visit(callback)).headers.location).toBe(`${SITE}/slow`);
    expect(issuer.calls.authorization_code).toBe(1);
  });

  it('stops a browser whose logins never last', async () => {
    const { browser } = await login();
    const lose = () => browser.jar.set(SESSION, randomBytes(32).toString('base64url'));
    for (let round = 0; round <= MAX_LOST_LOGINS; round++, lose())
      expect((await browser.signIn()).status).toBe(302);
    expect((await browser.visit('/')).status).toBe(401);
    expect((await browser.visit('/')).status).toBe(302);
  });

  it('names the setting to correct when the issuer spells itself with a trailing slash', async () => {
    const { issuer, replica } = await login();
    issuer.metadata = { issuer: `${issuer.url}/` };
    const { logs } = await replica();
    await eventually(() => expect(JSON.stringify(logs)).toContain('; set issuer to exactly that'));
  });

  it('answers 503 until the issuer is discovered, and sends its secret to no plain-http host', async () => {
    const { issuer, replica, browser } = await login();
    issuer.metadata = { token_endpoint: 'http://elsewhere.invalid/token' };
    const postern = await replica();
    expect((await browser.copy(postern).visit('/')).status).toBe(503);
    expect(postern.logs).toContainEqual(
      expect.objectContaining({ error: expect.stringMatching(/token_endpoint/) }),
    );
  });
});

describe('a callback is refused', () => {
  async function refused(browser, callback: string, reason: RegExp, status = 401) {
    const decision = await browser.visit(callback);
    expect(decision).toMatchObject({
      status,
      reason: expect.stringMatching(reason),
      body: expect.stringContaining(decision.id),
    });
    expect([decision.headers.location, decision.headers.refresh, await browser.who()]).toEqual([
      undefined,
      undefined,
      'missing_credentials',
    ]);
  }

  it.each([
    [{ nonce: 'other' }, /nonce/],
    [{ nonce: undefined }, /nonce/],
    [{ iss: 'https://other.invalid' }, /iss/],
    [{ aud: 'other' }, /aud/],
    [{ aud: ['shop', 'other'], azp: 'other' }, /azp/],
    [{ exp: 1 }, /exp/],
    [{ hd: 'other' }, /requiredClaims/],
  ])('for an ID token with %j', async (claims, reason) => {
    const { browser, issuer } = await login({ requiredClaims: { hd: 'shop' } });
    issuer.claims = { hd: 'shop', ...claims };
    await refused(browser, await browser.begin(), reason);
  });

  it("for a foreign signature, the issuer's error or outage, and another issuer's response", async () => {
    const { browser, issuer } = await login();
    await refused(browser, `${await browser.begin()}&iss=https://other.invalid`, /iss/);
    await refused(browser, `${await browser.begin()}&error=access_denied`, /access_denied/);
    issuer.signer = new SigningKey('RS256', { kid: issuer.signer.kid });
    await refused(browser, await browser.begin(), /signature is wrong/);
    issuer.before = () => [502, {}];
    await refused(browser, await browser.begin(), /answered 502/, 503);
  });

  it('with a wrong state, in another browser, with the code of another attempt, and too late', async () => {
    const { browser, clock, issuer } = await login();
    const stranger = browser.copy();
    const [first, second] = [await browser.begin(), await browser.begin()];
    await refused(browser, first.replace(/.$/, '!'), /no cookie for this state/);
    await refused(stranger, first, /no cookie for this state/);
    expect(issuer.calls.authorization_code).toBe(0);
    await refused(browser, `${first.split('&')[0]}&${second.split('&')[1]}`, /invalid_grant/);
    const late = await browser.begin();
    clock.advance(901_000);
    await refused(browser, late, /too old/);
  });

  it('a second time, without the issuer hearing of it', async () => {
    const { browser, issuer } = await login();
    const callback = await browser.begin();
    const thief = browser.copy();
    await browser.visit(callback);
    await refused(thief, callback, /used before/);
    expect([issuer.calls.authorization_code, await browser.who()]).toEqual([1, 'alice']);
  });

  it('and a cookie that was fixed beforehand never becomes a login', async () => {
    const { browser } = await login();
    browser.jar.set(SESSION, 'A'.repeat(43));
    const planter = browser.copy();
    await browser.signIn();
    expect([await browser.who(), await planter.who()]).toEqual(['alice', 'missing_credentials']);
  });

  it('with a page that shows the return address only as text', async () => {
    const { browser } = await login();
    const { body } = await browser.visit(`${await browser.begin(`/?a='><b>`)}&error=x`);
    expect(body).not.toContain('<b>');
  });
});

describe('on a route', () => {
  const api = new LocalIssuer();
  const routes = [
    {
      match: '/',
      authenticate: ['web', 'api'],
      forward: { accessToken: 'authorization', credentials: 'keep' },
    },
    { match: '/optional', authenticate: ['web', 'anonymous'] },
    { match: '/admin', authenticate: ['web', 'anonymous'], require: { roles: 'Admin' } },
    { match: '/open', public: true },
  ];
  const shop = () => login({}, { authenticators: { api: api.authenticator }, routes });

  it('stands beside a token, which comes first and is never answered with a redirect', async () => {
    const { browser } = await shop();
    expect((await browser.visit('/', { ...PAGE, authorization: 'Bearer bad' })).status).toBe(401);
    await browser.signIn();
    const { identity, upstreamHeaders } = await browser.visit('/', {
      authorization: `Bearer ${api.token({ sub: 'bob' })}`,
    });
    expect([identity.subject, headerMap(upstreamHeaders).authorization]).toEqual(['bob', undefined]);
  });

  it('asks an anonymous visitor to sign in only where a policy needs it, and never a forbidden user', async () => {
    const { browser } = await shop();
    browser.jar.set(SESSION, 'A'.repeat(43));
    expect((await browser.visit('/optional')).identity.authenticator).toBe('anonymous');
    await browser.signIn('/admin');
    expect((await browser.visit('/admin')).status).toBe(403);
  });

  it('keeps its cookies from every upstream, and gives the access token only where asked', async () => {
    const { browser, issuer } = await shop();
    issuer.response = { access_token: 'for-the-api' };
    await browser.begin();
    await browser.signIn();
    browser.jar.set('theme', 'dark');
    const seen = async (path, options?) => {
      const { cookie, authorization } = headerMap((await browser.visit(path, PAGE, options)).upstreamHeaders);
      return [cookie, authorization];
    };
    expect(await seen('/')).toEqual(['theme=dark', 'Bearer for-the-api']);
    for (const asked of [['/optional'], ['/open'], ['/', { rehearsal: true }]])
      expect(await seen(...asked)).toEqual(['theme=dark', undefined]);
  });

  it('removes an unverified Authorization header where the upstream expects the access token', async () => {
    const forward = { accessToken: 'authorization' };
    const routes = [
      { match: '/optional', authenticate: ['web', 'anonymous'], forward },
      { match: '/api', authenticate: ['web', 'api'], forward },
    ];
    const { browser } = await login({}, { authenticators: { api: api.authenticator }, routes });
    const headers = { authorization: `Bearer ${api.token({ sub: 'bob' })}` };
    expect((await browser.visit('/optional', headers)).removedHeaders).toEqual(['authorization']);
    expect((await browser.visit('/optional')).trustedHeaders).toContain('authorization');
    expect((await browser.visit('/api', headers)).removedHeaders).toEqual([]);
  });

  it('has the CSRF guard', async () => {
    const { browser } = await shop();
    await browser.signIn();
    expect((await browser.visit('POST /', { origin: 'https://evil.example.com' })).code).toBe('csrf');
    expect((await browser.visit('POST /', { origin: SITE })).allowed).toBe(true);
  });
});

// Compiled only: no URL here is ever called.
it.each([
  [{ redirectUrl: 'http://shop.example.com/callback' }, 'must be https'],
  [{ redirectUrl: `${SITE}/` }, 'a path of its own'],
  [{ clientSecret: undefined }, 'one of clientSecret and privateKey'],
  [{ clientSecret: undefined, privateKey: new SigningKey().publicPem }, 'contains no private key'],
  [{ privateKeyId: 'k' }, 'applies only with privateKey'],
  [{ sessionKeys: 'c2hvcnQ=' }, 'must be 32 bytes'],
  [{ parameters: { state: 'x' } }, 'is set by postern'],
  [{ redirectUrl: `${SITE}/other/second` }, 'shares its logout path'],
])('%j is a mistake', async (change, message) => {
  const web = { ...new LoginIssuer().authenticator, issuer: 'https://login.invalid' };
  const authenticators = {
    other: { ...web, redirectUrl: `${SITE}/other/callback` },
    web: { ...web, ...change },
  };
  expect(await mistakesIn({ authenticators, routes: [{ match: '/', authenticate: 'web' }] })).toEqual([
    expect.stringContaining(message),
  ]);
});
