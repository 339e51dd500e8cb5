import { describe, expect, it } from 'vitest';
import { harness, LocalIssuer } from './harness.js';

const users = new LocalIssuer().authenticator;

// Compiled only: no URL here is ever called.
describe('authenticator settings', () => {
  it.each([
    [{ type: 'jwy' }, /^mistake: users.type.*did you mean "jwt"/],
    [{ audience: undefined }, /^mistake: users.audience: is required/],
    [{ issuer: undefined }, /^mistake: users.issuer: is required/],
    [{ keys: undefined }, /^mistake: users.issuer: is not a URL/],
    [{ keys: { secrett: 'x' } }, /^mistake: users.keys.secrett.*did you mean "secret"/],
    [{ keys: { secret: 'x', file: 'y' } }, /^mistake: .*choose one/],
    [{ keys: { secret: 'x', refresh: '1m' } }, /^mistake: .*only to keys that are fetched/],
    [{ keys: { secret: '-----BEGIN PUBLIC KEY-----' } }, /^mistake: .*keys.file/],
    [{ keys: { file: 'missing.pem' } }, /^mistake: .*no such file/],
    [{ keys: { file: 'odd.json' } }, /^mistake: .*no usable key/],
    [{ keys: { url: 'https://keys.invalid', ca: 'odd.json' } }, /^mistake: .*no PEM certificate/],
    [{ algorithms: 'RS256' }, /^mistake: .*none fits the keys/],
    [{ algorithms: 'none' }, /^mistake: users.algorithms/],
    [{ from: { cookei: 'a' } }, /^mistake: users.from.*cookie/],
    [{ from: { cookie: 'a', query: 'b' } }, /^mistake: users.from: must have one of/],
    [{ binding: 'dpop', from: { cookie: 'a' } }, /^mistake: .*only in the Authorization header/],
    [{ keys: { secret: 'changeme' } }, /^warning: .*weak/],
    [{ keys: { secret: 'ab'.repeat(32) } }, /^warning: .*weak/],
    [{ from: { scheme: 'Token', cookie: 'a' } }, /^mistake: users.from: must have one of/],
    [{ audience: 'account' }, /^warning: .*every client/],
    [{ audienceClaim: 'azp' }, /^warning: .*ID tokens/],
    [{ claims: { subject: ['oid', 'email'] } }, /^warning: .*a user can change email/],
    [{ claims: { roles: { path: ['user_metadata', 'roles'] } } }, /^warning: .*a user can change/],
    [{ claims: { roles: 'urn:zitadel:iam:org:project:roles' } }, /^warning: .*whichever client/],
    [{ audience: false }, /^warning: .*no audience is checked/],
    [{ keys: { url: 'http://keys.invalid/jwks' } }, /^warning: .*plain http/],
    [{ issuer: 'http://login.invalid', keys: undefined }, /^warning: .*plain http/],
  ])('reports %j', async (change, finding) => {
    const postern = await harness({ users: { ...users, ...change } }, { 'odd.json': { keys: [{}] } });
    expect(await postern.findings()).toContainEqual(expect.stringMatching(finding));
  });

  it('keeps the name anonymous for itself', async () => {
    expect(await (await harness({ anonymous: users })).findings()).toEqual([
      expect.stringMatching(/is built in/),
    ]);
  });

  it('suggests the nearest name', async () => {
    const postern = await harness({ users });
    postern.route(['user']);
    expect(await postern.findings()).toEqual([expect.stringMatching(/^mistake: .*did you mean "users"/)]);
  });

  it('warns of wildcard peers only beside other credentials', async () => {
    const postern = await harness({
      users,
      any: { type: 'mtls', peers: 'spiffe://a/*' },
      one: { type: 'mtls', peers: 'spiffe://a/b' },
    });
    for (const via of ['any', ['users', 'one']]) postern.route(via);
    expect(await postern.findings()).toEqual([]);
    postern.route(['users', 'any']);
    expect(await postern.findings()).toEqual([
      expect.stringMatching(/^warning: "any" has wildcard peers beside "users"/),
    ]);
  });
});
