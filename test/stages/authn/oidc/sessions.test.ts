import { randomBytes } from 'node:crypto';
import { Redis } from 'ioredis';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { RETRY_AFTER_MS } from '../../../../src/stages/authn/oidc/refresh.js';
import { MAX_LOGINS_PER_USER, TRUSTED_FOR_MS } from '../../../../src/stages/authn/oidc/sessions.js';
import { sharedValues, UNCHANGED } from '../../../../src/stores/counters/shared-values.js';
import { revoke } from '../../../../src/stores/records/revoke.js';
import { OPERATOR, sqliteUrl } from '../../../stores/records/replica.js';
import { onCleanup } from '../../../support/cleanup.js';
import { eventually } from '../../../support/eventually.js';
import { lacks } from '../../../support/programs.js';
import { type RedisServer, startRedis } from '../../../support/redis.js';
import { nowInSeconds, SigningKey } from '../../../support/tokens.js';
import { login, PAGE, SCRIPT, SITE, TOKEN_LIFETIME_MS } from './harness.js';

const GONE = 'missing_credentials';
const logout = (browser, headers: object = { origin: SITE }) => browser.visit('POST /oauth2/logout', headers);

async function signedIn(...options: Parameters<typeof login>) {
  const parts = await login(...options);
  await parts.browser.signIn();
  return parts;
}

describe('a login', () => {
  it('ends when it is idle, and at its lifetime however much it is used', async () => {
    const { browser, clock } = await signedIn({ idleTimeout: '1m', lifetime: '3m' });
    const after = (seconds: number) => {
      clock.advance(seconds * 1000);
      return browser.who();
    };
    for (const expected of ['alice', 'alice', 'alice', GONE]) expect(await after(59)).toBe(expected);
    await browser.signIn();
    expect(await after(61)).toBe(GONE);
  });

  it('is refreshed ahead of expiry without a wait, and takes the new roles', async () => {
    const { browser, clock, issuer } = await signedIn();
    const release = issuer.hold();
    issuer.claims = { roles: ['Staff'] };
    clock.advance(TOKEN_LIFETIME_MS * 0.8);
    expect([await browser.who(), await browser.who()]).toEqual(['alice', 'alice']);
    release();
    await eventually(async () => expect((await browser.visit('/')).identity.roles).toEqual(['Staff']));
    expect(issuer.calls.refresh_token).toBe(1);
  });

  it('keeps a refresh that outlasted its Check', async () => {
    const { browser, clock, issuer } = await signedIn();
    const release = issuer.hold();
    clock.advance(TOKEN_LIFETIME_MS);
    const hurried = { timeLeftMs: 30 };
    expect(await browser.visit('/', SCRIPT, hurried)).toMatchObject({
      status: 503,
      headers: { 'retry-after': '1' },
    });
    expect(await browser.visit('/', PAGE, hurried)).toMatchObject({ status: 503, headers: { refresh: '1' } });
    release();
    expect([await browser.who(), issuer.calls.refresh_token]).toEqual(['alice', 1]);
  });

  it.each([
    [503, {}],
    [401, { error: 'invalid_client' }],
  ])('outlasts an issuer that answers %i %j', async (...reply) => {
    const { browser, clock, issuer, postern } = await signedIn();
    issuer.before = () => reply;
    clock.advance(TOKEN_LIFETIME_MS - 1);
    expect(await browser.who()).toBe('alice');
    await eventually(() => expect(postern.logs.at(-1).msg).toBe('cannot refresh a login'));
    clock.advance(1);
    expect(await browser.visit('/')).toMatchObject({
      status: 503,
      headers: expect.not.objectContaining({ refresh: '1' }),
    });
    expect(issuer.calls.refresh_token).toBe(1);
    issuer.before = undefined;
    clock.advance(RETRY_AFTER_MS);
    expect(await browser.who()).toBe('alice');
  });

  it.each([
    ['invalid_grant', (issuer) => issuer.refreshTokens.clear()],
    ["another user's ID token", (issuer) => Object.assign(issuer.claims, { sub: 'bob' })],
  ])('ends when a refresh gives %s', async (_name, change) => {
    const { browser, clock, issuer } = await signedIn();
    change(issuer);
    clock.advance(TOKEN_LIFETIME_MS);
    expect([await browser.who(), await browser.who(), issuer.calls.refresh_token]).toEqual([GONE, GONE, 1]);
  });

  it('goes on when a refresh gives no ID token, and ends with its tokens when it cannot be refreshed', async () => {
    const { browser, clock, issuer } = await signedIn();
    issuer.response = { id_token: undefined };
    clock.advance(TOKEN_LIFETIME_MS);
    expect(await browser.who()).toBe('alice');
    issuer.response = { refresh_token: undefined };
    browser.jar.clear();
    await browser.signIn();
    clock.advance(TOKEN_LIFETIME_MS);
    expect(await browser.who()).toBe(GONE);
  });

  it('outlasts a reload with a new first key, and faces the new settings', async () => {
    const { browser, config, postern } = await signedIn();
    const { web } = config.authenticators;
    const reload = (change) => postern.reload({ ...config, authenticators: { web: { ...web, ...change } } });
    await reload({ sessionKeys: [randomBytes(32).toString('base64'), web.sessionKeys] });
    expect(await browser.who()).toBe('alice');
    await reload({ requiredClaims: { hd: 'shop' } });
    expect(await browser.who()).toBe(GONE);
  });

  it('stays revoked though its tokens are newer than the revocation', async () => {
    const { browser, clock, postern, issuer } = await signedIn({}, { records: {} });
    issuer.claims = { iat: nowInSeconds() + 20 };
    clock.advance(TOKEN_LIFETIME_MS);
    expect(await browser.who()).toBe('alice');
    postern.configuration.records.feed.revocations.add({
      kind: 'subject',
      value: 'alice',
      time: clock.time - TOKEN_LIFETIME_MS,
    });
    expect(await browser.who()).toBe('revoked');
    await browser.signIn();
    expect(await browser.who()).toBe('alice');
  });

  it("makes room for a user's later logins", async () => {
    const { browser } = await signedIn();
    for (let count = 1; count <= MAX_LOGINS_PER_USER; count++) {
      if (count === MAX_LOGINS_PER_USER) expect(await browser.who()).toBe('alice');
      await Object.assign(browser.copy(), { jar: new Map() }).signIn();
    }
    expect(await browser.who()).toBe(GONE);
  });
});

describe('logout', () => {
  it("is not another site's to trigger, nor a rehearsal's", async () => {
    const { browser } = await signedIn();
    expect((await browser.visit('/oauth2/logout')).body).toContain('<form method="post">');
    for (const headers of [
      {},
      { origin: 'https://evil.example.com', 'sec-fetch-site': 'same-site' },
      { origin: 'null' },
    ])
      expect((await logout(browser, headers)).code).toBe('csrf');
    await browser.visit('POST /oauth2/logout', { origin: SITE }, { rehearsal: true });
    expect(await browser.who()).toBe('alice');
  });

  it("ends the login and its tabs' logins, and goes on to the issuer", async () => {
    const { browser, issuer } = await login({ afterLogoutUrl: `${SITE}/bye` });
    const [first, second] = [await browser.begin(), await browser.begin()];
    await browser.visit(first);
    const earlier = browser.copy();
    await browser.visit(second);
    const later = browser.copy();
    const location = new URL((await logout(browser)).headers.location);
    expect(location.href).toMatch(`${issuer.url}/logout?id_token_hint=ey`);
    expect(location.searchParams.get('post_logout_redirect_uri')).toBe(`${SITE}/bye`);
    expect([browser.jar.size, await earlier.who(), await later.who()]).toEqual([0, GONE, GONE]);
  });

  it('is not undone by a refresh that was under way', async () => {
    const { browser, clock, issuer } = await signedIn();
    const release = issuer.hold();
    clock.advance(TOKEN_LIFETIME_MS);
    const waiting = browser.copy().who();
    await eventually(() => expect(issuer.calls.refresh_token).toBe(1));
    await logout(browser);
    release();
    expect(await waiting).toBe(GONE);
  });

  it('by the back channel needs a true logout token, and ends only the logins that it names', async () => {
    const { browser, issuer, postern } = await signedIn();
    const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
    const send = async (claims, header = { typ: 'logout+jwt' }) => {
      const body = Buffer.from(`logout_token=${issuer.sign({ events, jti: 'j', ...claims }, header)}`);
      return (await postern.decide('POST /oauth2/backchannel-logout', { body })).status;
    };
    const bad = [
      { events: undefined },
      { nonce: 'n' },
      { aud: 'other' },
      { iss: 'other' },
      { exp: 1 },
      { jti: undefined },
      { sid: undefined, sub: undefined },
    ];
    for (const claims of bad) expect(await send(claims)).toBe(400);
    expect(await send({}, { typ: 'at+jwt' })).toBe(400);
    expect((await postern.decide('POST /oauth2/backchannel-logout')).reason).toMatch(
      /includeRequestBodyInCheck/,
    );
    for (const claims of [{ sid: 'other' }, { iat: nowInSeconds() - 100 }])
      expect(await send(claims)).toBe(200);
    expect(await browser.who()).toBe('alice');
    for (const claims of [{ sub: undefined }, { sid: undefined }]) {
      expect([await send(claims), await browser.who()]).toEqual([200, GONE]);
      await browser.signIn();
    }
    issuer.signer = new SigningKey('RS256', { kid: issuer.signer.kid });
    expect([await send({}), await browser.who()]).toEqual([400, 'alice']);
  });
});

describe.skipIf(lacks('redis-server'))('with Redis', () => {
  let redis: RedisServer;
  beforeAll(async () => {
    // The rights that the manual lists.
    const rights =
      '+eval +evalsha +time +get +set +del +pttl +pexpire +zadd +zcard +zrem +zremrangebyscore +zrangebyscore';
    redis = await startRedis({ config: `save ""\nuser postern on >secret ~postern:* ${rights}\n` });
  });
  const counters = () => ({ counters: { url: redis.url.replace('//', '//postern:secret@'), timeout: '5s' } });

  it.each(['memory', 'Redis'])('values in %s change only from the version that was read', async (kind) => {
    const { configuration, clock } = await login({}, kind === 'Redis' ? counters() : {}).then(
      ({ postern }) => postern,
    );
    const values = sharedValues('test', 10_000, configuration.counters, {
      clock: clock.now,
      keep: (_key, create) => create(),
    });
    const writes = [['a', 'old'], ['a'], ['b'], ['b', 'other'], ['b', 'a']];
    const results = [];
    for (const [value, version] of writes) results.push(await values.write('k', value, 60_000, version));
    expect(results).toEqual([false, true, false, false, true]);
    await values.remove('k', 'a');
    expect([await values.read('k'), await values.read('k', { ttlMs: 60_000, version: 'b' })]).toEqual([
      'b',
      UNCHANGED,
    ]);
    await values.remove('k', 'b');
    expect(await values.read('k', { ttlMs: 60_000 })).toBeUndefined();
    const join = (key, rank) => values.join('g', { key, rank }, { max: 2, ttlMs: 60_000 });
    expect([
      await join('y', 2),
      await join('x', 1),
      await join('z', 3),
      await values.members('g', 2),
    ]).toEqual([[], [], ['x'], ['y']]);
  });

  it('replicas share a login, refresh it once, and learn of its end', async () => {
    const { browser, replica, clock, issuer } = await login({}, counters());
    const callback = await browser.begin();
    browser.postern = await replica();
    await browser.visit(callback);
    const browsers = [browser.copy(), browser.copy(await replica())];
    for (const round of [1, 2]) {
      clock.advance(TOKEN_LIFETIME_MS);
      const answers = await Promise.all(Array.from({ length: 20 }, (_, index) => browsers[index % 2].who()));
      expect([new Set(answers), issuer.calls]).toMatchObject([
        new Set(['alice']),
        { refresh_token: round, reused: 0 },
      ]);
    }
    await logout(browser);
    clock.advance(TRUSTED_FOR_MS);
    expect(await browsers[1].who()).toBe(GONE);
  });

  it('`revoke --subject` ends a cached login on every replica at its next poll', async () => {
    const { browser, replica, clock } = await signedIn({}, { ...counters(), records: { url: sqliteUrl() } });
    const browsers = [browser, browser.copy(await replica())];
    const subjects = () => Promise.all(browsers.map((each) => each.who()));
    expect(await subjects()).toEqual(['alice', 'alice']);
    const { records, audit } = (await replica()).configuration;
    const parts = { records, trail: audit, clock: clock.now, authenticators: new Map() };
    await revoke({ subject: 'alice' }, OPERATOR, parts);
    for (const { postern } of browsers) await postern.configuration.records.feed.sync();
    expect(await subjects()).toEqual(['revoked', 'revoked']);
  });

  it('stores nothing for an attempt, nothing readable for a login, and asks once at most for a request', async () => {
    const client = new Redis(redis.url);
    onCleanup(() => client.disconnect());
    await client.flushall();
    const { browser, issuer, postern, clock } = await login({}, counters());
    issuer.response = { access_token: 'the-access-token' };
    const callback = await browser.begin();
    expect(await client.keys('*login*')).toEqual([]);
    await browser.visit(callback);
    const keys = await client.keys('*login*');
    const stored = [keys, await client.mget(keys)].join();
    expect(stored).toContain('pse1.');
    for (const secret of [...browser.jar.values(), 'alice', 'the-access-token'])
      expect(stored).not.toContain(secret);
    for (const key of keys) expect(await client.pttl(key)).toBeGreaterThan(0);

    const run = vi.spyOn(postern.configuration.counters.scripts, 'run');
    const calls = () => run.mock.calls.filter(([, [key]]) => key.startsWith('login')).length;
    for (const expected of [1, 2]) {
      await Promise.all([browser.who(), browser.who()]);
      expect([await browser.who(), calls()]).toEqual(['alice', expected]);
      clock.advance(TRUSTED_FOR_MS);
    }
  });

  it('answers 503 without it, and redirects nobody who has come back from the issuer', async () => {
    const { browser, clock } = await login({}, counters());
    const [first, second] = [await browser.begin(), await browser.begin()];
    await browser.visit(first);
    await redis.kill();
    clock.advance(TRUSTED_FOR_MS);
    for (const target of ['/', second, 'POST /oauth2/logout']) {
      const { status, headers } = await browser.visit(target, { ...PAGE, origin: SITE });
      expect([status, headers.location]).toEqual([503, undefined]);
    }
    expect(await browser.who()).toBe('unavailable');
  });
});
