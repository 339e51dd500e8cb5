import { describe, expect, it } from 'vitest';
import { SigningKey } from '../../support/tokens.js';
import { startUpstream } from '../../support/upstream.js';
import { harness, LocalIssuer, refusal, usualClaims } from './harness.js';

const local = new LocalIssuer();
const users = local.authenticator;

describe('what a token is for', () => {
  it.each([
    ['at+jwt', 'users'],
    ['Application/AT+JWT', 'users'],
    ['JWT', 'invalid_token'],
    [undefined, 'invalid_token'],
    [['at+jwt'], 'invalid_token'],
  ])('with typ: at+jwt, the typ %j gives %s', async (typ, outcome) => {
    const postern = await harness({ users: { ...users, typ: 'application/at+jwt' } });
    expect(await postern.outcome({ token: local.token({}, { typ }) })).toBe(outcome);
  });

  it('lets typ choose between authenticators, and signs development tokens with it', async () => {
    const postern = await harness({ access: { ...users, typ: 'at+jwt' }, users });
    const request = { subject: 'a', roles: [], scopes: [], claims: {}, now: postern.now, lifetimeMs: 9000 };
    const tokens = {
      access: await postern.authenticators.all.get('access').issueToken(request),
      users: local.token(),
    };
    for (const [name, token] of [...Object.entries(tokens), ...Object.entries(tokens)])
      expect(await postern.outcome({ token })).toBe(name);
  });

  it.each([
    { typ: 'Offline' },
    { token_type: 'refresh' },
    { type: 'refresh' },
    { events: { 'http://schemas.openid.net/event/backchannel-logout': {} } },
  ])('refuses a JWT with %j', async (claims) => {
    const denial = await (await harness({ users })).ask({ token: local.token(claims) });
    expect(denial).toEqual(refusal('invalid_token', /send the access token/));
  });

  it('says that JWE is not supported', async () => {
    expect(await (await harness({ users })).ask({ token: 'a..b.c.d' })).toEqual(
      refusal('invalid_token', /JWE/),
    );
  });

  const rolesIn = (project: string, role: string) => ({
    [`urn:zitadel:iam:org:project:${project}roles`]: { [role]: { 1: 'a' } },
  });

  it.each([
    [{ aud: ['wiki-web', 'wiki', 'shop-api'], client_id: 'wiki-web' }, []],
    [{ aud: ['wiki', 'shop-api'], ...rolesIn('shop-api:', 'Viewer') }, ['Viewer']],
    [{ aud: 'shop-api', ...rolesIn('wiki:', 'Admin') }, []],
    [{ aud: 'shop-api' }, ['Admin']],
    [{ aud: ['shop-api', 'shop'], azp: 'shop-api', ...rolesIn('shop:', 'Admin') }, ['Admin']],
  ])(
    "reads Zitadel's roles without a project id only if they are this project's: %j",
    async (claims, roles) => {
      const token = local.token({ ...rolesIn('', 'Admin'), ...claims });
      expect((await (await harness({ users })).ask({ token })).roles).toEqual(roles);
    },
  );

  it('with requireExpiry: false takes a token without exp, but no expired one', async () => {
    const postern = await harness({ users: { ...users, requireExpiry: false } });
    expect(await postern.outcome({ token: local.token({ exp: undefined }) })).toBe('users');
    expect(await postern.outcome({ token: local.token({ exp: 1 }) })).toBe('expired_token');
    expect(await postern.outcome({ token: local.token({ exp: null }) })).toBe('invalid_token');
  });
});

describe('two authenticators for one issuer', () => {
  const key = new SigningKey();
  const token = key.sign(usualClaims({ jti: 'j1' }));
  const inFile = { ...users, keys: { file: 'key.pem' } };

  async function beside(second: (url: string) => object, published?: object) {
    const { url, requests } = await startUpstream(({ path }, response) => {
      const body = path === '/keys' ? published : { active: true, ...usualClaims() };
      response.writeHead(body ? 200 : 503).end(JSON.stringify(body));
    });
    const section = { first: { ...users, keys: { url: `${url}/keys` } }, second: second(url) };
    return { postern: await harness(section, { 'key.pem': key.publicPem }), requests };
  }

  it.each([undefined, { keys: [] }, { keys: [new SigningKey().jwk] }])(
    'asks the second when the first has the keys %j',
    async (published) => {
      const { postern } = await beside(() => inFile, published);
      expect([await postern.outcome({ token }), await postern.outcome({ token })]).toEqual([
        'second',
        'second',
      ]);
    },
  );

  it('answers 503 when the keys that may fit are out of reach', async () => {
    const { postern } = await beside(() => inFile);
    expect(await postern.outcome({ token: new SigningKey().sign(usualClaims()) })).toBe('unavailable');
  });

  it('does not pass on a token that is revoked for the first', async () => {
    const { postern } = await beside(() => inFile);
    postern.revocations.add({ kind: 'token', value: 'j1', time: postern.now, authenticator: 'first' });
    expect(await postern.outcome({ token })).toBe('unavailable');
  });

  it.each([
    ['shop', 'second'],
    [undefined, 'unavailable'],
  ])('sends the token to introspection with the issuer %s: %s', async (issuer, outcome) => {
    const opaque = { type: 'introspection', issuer, audience: 'shop-api', clientId: 'a', clientSecret: 'b' };
    const { postern, requests } = await beside((url) => ({ ...opaque, url }));
    expect(await postern.outcome({ token })).toBe(outcome);
    expect(requests.some(({ method }) => method === 'POST')).toBe(issuer !== undefined);
  });
});
