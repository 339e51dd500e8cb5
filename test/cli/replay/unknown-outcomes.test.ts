import { expect, test } from 'vitest';
import { as, record, replay, type Sent, shop, users } from './recording.js';

const files = {
  'order.json': { type: 'object' },
  'pass.mjs': 'export default (context, next) => next();',
  'refuse.mjs': "export default (context) => context.deny('forbidden');",
};
const plain = shop([{ match: '/{**rest}' }]);
const route = (settings: object, more?: object) => shop([{ match: '/{**rest}', ...settings }], more);
const when = (expression: string) => route({ require: { when: expression } });
const plugin = (module: string) =>
  route({ plugins: 'own' }, { plugins: { own: { module, timeout: '30s' } } });
const limited = (mode: string) =>
  route({ limits: 'one' }, { limits: { one: { requests: 1, per: '1d', mode } } });
const user: Sent = ['/', as({})];
const masking = (mask: string) => ({ ...plain, log: { mask } });
const withHeaders = (headers): Sent => ['/', as({}, { headers })];

test.each<[string, string, object, object, Sent[]]>([
  [
    'withheld',
    'identity.claims.email',
    plain,
    when('identity.claims.email == "a"'),
    [['/', as({ email: 'ann@example.com' })]],
  ],
  [
    'withheld',
    'identity.subject',
    plain,
    when('identity.subject == "a"'),
    [['/', as({ sub: 'ann@example.com' })]],
  ],
  [
    'withheld',
    'identity.claims.ssn.area',
    masking('ssn'),
    when('identity.claims.ssn.area == 1'),
    [['/', as({ ssn: { area: 1 } })]],
  ],
  [
    'withheld',
    'identity.roles',
    plain,
    route({ require: { roles: 'A' } }),
    [['/', as({ roles: ['A', 'team@example.com'] })]],
  ],
  [
    'withheld',
    'a nested claim',
    masking('realm_access'),
    plain,
    [['/', as({ realm_access: { roles: ['A'] } })]],
  ],
  ['withheld', 'the claim iss', masking('iss'), plain, [user]],
  [
    'withheld',
    'identity.claims.groups',
    plain,
    route({ require: { claims: { groups: 'g' } } }),
    [['/', as({ groups: Array(3000).fill('g') })]],
  ],
  [
    'withheld',
    'x-tenant',
    plain,
    when('request.headers["x-tenant"] == "a"'),
    [withHeaders({ 'x-tenant': 'a' })],
  ],
  ['withheld', 'request.query', plain, when('size(request.query) > 0'), [['/?a=1', as({})]]],
  ['withheld', "a route's condition", plain, route({ headers: { v: '2' } }), [withHeaders({ v: '2' })]],
  [
    'withheld',
    'the header origin',
    masking('origin'),
    route({ cors: { origins: 'https://a.test' } }),
    [withHeaders({ origin: 'https://a.test' })],
  ],
  ['withheld', "the client's address", masking('ip'), route({ require: { networks: '127.0.0.1' } }), [user]],
  ['withheld', 'the path', plain, plain, [['/users/ann@example.com', as({})]]],
  ['withheld', 'the path', plain, plain, [[`/${'a'.repeat(3000)}`, as({})]]],
  ['not_logged', 'could be personal', plain, plain, [['/?0f9a8b7c6d5e4f3a2b1c0d9e', as({})]]],
  ['not_logged', 'too large', plain, plain, [[`/?${'a=1&'.repeat(200)}`, as({})]]],
  ['unverified', 'never verified', route({ public: true }), plain, [user]],
  ['refused_credential', 'was refused', plain, plain, [['/', as({ exp: 1 })]]],
  [
    'authenticator',
    'another authenticator',
    plain,
    route({ authenticate: 'others' }, { authenticators: { users, others: users } }),
    [user],
  ],
  [
    'authenticator',
    'another authenticator',
    plain,
    route({ authenticate: ['others', 'users'] }, { authenticators: { users, others: users } }),
    [user],
  ],
  [
    'authenticator',
    'another binding',
    plain,
    route({}, { authenticators: { users: { ...users, binding: 'dpop' } } }),
    [user],
  ],
  ['limit', 'over a limit', limited('enforce'), limited('enforce'), [user, user]],
  ['limit', 'over a limit', limited('shadow'), limited('enforce'), [user, user]],
  ['plugin', 'runs a plugin', plain, plugin('pass.mjs'), [user]],
  [
    'body',
    'input.schema',
    plain,
    route({ input: { schema: 'order.json' } }),
    [['POST /', as({}, { body: '{}' })]],
  ],
  ['resource', 'fetches a resource', plain, route({ resource: { url: '${UNSET}/x' } }), [user]],
])('counts as %s, for %s', async (cause, detail, before, after, requests) => {
  const report = await replay(after, await record(before, requests, files), { files });
  expect(report.notReplayedCauses).toMatchObject([
    { cause, detail: expect.stringContaining(detail), count: 1 },
  ]);
  expect(report).toMatchObject({ changed: 0, notReplayed: 1, unchanged: requests.length - 1 });
});

test.each([
  ['blocked', 'block'],
  ['unavailable', 'unavailable'],
  ['internal_error', 'unavailable'],
])('a logged %s is counted as %s', async (code, cause) => {
  const line = JSON.parse(await record(plain, [user]));
  const report = await replay(plain, JSON.stringify({ ...line, allowed: false, code }));
  expect(report.notReplayedCauses).toMatchObject([{ cause }]);
});

test.each<[string, string, object, object, Sent[]]>([
  [
    'a masked subject that no policy reads',
    '403 forbidden',
    plain,
    route({ require: { roles: 'A' } }),
    [['/', as({ sub: 'ann@example.com' })]],
  ],
  [
    'a header that was not sent',
    '403 forbidden',
    plain,
    when('"x-tenant" in request.headers'),
    [withHeaders({ other: '1' })],
  ],
  [
    'a header named in log.replay',
    '403 forbidden',
    { ...plain, log: { replay: { headers: 'v' } } },
    when('request.headers.v == "2"'),
    [withHeaders({ v: '1' })],
  ],
  [
    'a public route asked without a credential',
    '401 missing_credentials',
    route({ public: true }),
    plain,
    ['/'],
  ],
  [
    'a refused credential, on a route that is now public',
    'allow',
    plain,
    route({ public: true }),
    [['/', as({ exp: 1 })]],
  ],
  ['a limit that is gone', 'allow', limited('enforce'), plain, [user, user]],
  ['a plugin that is gone', 'allow', plugin('refuse.mjs'), plain, [user]],
  [
    "a body's size",
    '413 body_too_large',
    plain,
    route({ input: { maxBody: 1 } }),
    [['POST /', as({}, { body: '{}' })]],
  ],
])('replays %s', async (_what, after, before, candidate, requests) => {
  const report = await replay(candidate, await record(before, requests, files), { files });
  expect(report).toMatchObject({ notReplayed: 0, changes: [{ after, count: 1 }] });
});

test("skipping plugins replays their routes, but not the plugins' own refusals", async () => {
  const log =
    (await record(plugin('pass.mjs'), [user], files)) + (await record(plugin('refuse.mjs'), [user], files));
  const report = await replay(plugin('refuse.mjs'), log, { files, skipPlugins: true });
  expect(report).toMatchObject({
    unchanged: 1,
    changed: 0,
    notReplayedCauses: [{ cause: 'plugin', count: 1 }],
  });
  expect(report.assumptions).toContainEqual(expect.stringContaining('plugins'));
});
