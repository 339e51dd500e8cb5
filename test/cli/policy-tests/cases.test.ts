import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { runPolicyTests } from '../../../src/cli/policy-tests/index.js';
import { tempFolder } from '../../support/folder.js';
import { writeConfig } from '../../support/postern.js';
import { AUTHENTICATORS, failures, runTests, shop } from './harness.js';

const ann = { claims: { sub: 'ann', roles: ['Admin'] } };
const config = shop([
  { match: '/open', public: true },
  { match: '/admin', name: 'admin', require: { roles: 'Admin' }, forward: { responseHeaders: { v: '1' } } },
  { match: '/day', require: { hours: { from: '09:00', to: '17:00', zone: 'UTC' } } },
  {
    match: '/docs/{id}',
    resource: { url: 'http://app.invalid/{id}' },
    require: { when: 'resource.owner == identity.subject' },
  },
]);
const one = async (testCase: object): Promise<string[]> =>
  (await runTests(config, { cases: [{ request: '/admin', identity: ann, ...testCase }] })).cases[0]
    .problems as string[];

test.each([
  [{ expect: 'deny' }, 'expected deny, got allow'],
  [{ expect: 403 }, 'expected 403, got allow'],
  [
    { expect: 'forbidden', identity: 'anonymous' },
    'expected forbidden, got 401 missing_credentials: no credential',
  ],
  [{ expect: { route: '/open' } }, 'expected the route "/open", got "admin"'],
  [{ expect: { shadow: 'forbidden' } }, 'expected the shadow denial "forbidden", got none'],
  [{ expect: { responseHeaders: { V: '2' } } }, `expected the client's v "2", got "1"`],
  [{ expect: { upstreamHeaders: { 'x-postern-subject': null } } }, 'x-postern-subject none, got "ann"'],
  [{ expect: { upstreamHeaders: { own: null } }, headers: { own: 'kept' } }, 'own none, got "kept"'],
  [{ expect: { upstreamHeaders: { own: null } }, identity: {} }, 'expected allow, got 401'],
  [{ expect: 'deny', request: '/day' }, 'give `time`'],
  [{ expect: 'deny', request: '/docs/1' }, 'give `resource`'],
  [{ expect: 'deny', headers: { authorization: 'Bearer x' } }, 'give `identity` in place of Authorization'],
])('fails %j', async (testCase, problem) => {
  expect(await one(testCase)).toEqual([expect.stringContaining(problem)]);
});

test.each([
  {
    expect: {
      allowed: true,
      status: 200,
      route: 'admin',
      shadow: null,
      responseHeaders: { v: '1', w: null },
    },
  },
  { expect: 'missing_credentials', identity: { authenticator: 'partners', ...ann } },
  { expect: 'allow', request: '/day', time: '2027-03-29T16:59Z' },
  { expect: 'forbidden', request: '/day', time: '2027-03-29T17:00Z' },
  { expect: 'allow', request: '/docs/1', resource: { owner: 'ann' } },
  { expect: 'forbidden', request: '/docs/1', resource: null },
  { expect: 'forbidden', request: '/docs/1;x', resource: { owner: 'ann' } },
])('passes %j', async (testCase) => {
  expect(await one(testCase)).toEqual([]);
});

test('a limit is never used up, so cases do not depend on each other', async () => {
  const limited = shop([{ match: '/', limits: 'one' }], { limits: { one: { requests: 1, per: '1d' } } });
  const cases = Array(3).fill({ request: '/', identity: ann, expect: 'allow' });
  expect(await runTests(limited, { cases })).toMatchObject({ passed: 3, failed: 0 });
});

test("a configuration's plugins run, and `enforce: false` can be overruled", async () => {
  const plugins = { own: { module: 'own.mjs', timeout: '30s', options: { code: 'csrf' } } };
  const files = { 'own.mjs': 'export default (context) => context.deny(context.options.code);' };
  const onboarding = shop([{ match: '/', public: true, plugins: 'own' }], { plugins, enforce: false });
  const tests = { cases: [{ request: '/', expect: 'csrf' }] };
  expect(await runTests(onboarding, tests, {}, files)).toMatchObject({ failed: 1, enforce: false });
  expect(await runTests(onboarding, tests, { enforce: true }, files)).toMatchObject({ failed: 0 });
});

test('no secret, key file or store is needed, and nothing is written', async () => {
  const folder = tempFolder({
    'a.test.yaml': { version: 1, cases: [{ request: '/1', identity: ann, resource: {}, expect: 'allow' }] },
  });
  const file = writeConfig(folder, {
    server: { tls: { cert: 'gone.crt', key: 'gone.key' } },
    counters: { url: '${REDIS_URL}' },
    records: { url: '${DATABASE_URL}' },
    anomalies: { webhook: { url: '${ALERT_URL}', secret: '${ALERT_SECRET}' } },
    encryption: { keys: '${file:gone}' },
    signing: { issuer: 'shop', keys: '${file:gone.pem}', audiences: 'billing' },
    authenticators: {
      users: { ...AUTHENTICATORS.users, keys: { secret: '${SECRET}' }, algorithms: 'HS256' },
      opaque: {
        type: 'introspection',
        url: '${URL}',
        clientId: 'a',
        clientSecret: '${SECRET}',
        audience: 'shop',
      },
      partners: AUTHENTICATORS.partners,
    },
    routes: {
      match: '/{id}',
      authenticate: ['users', 'opaque', 'partners'],
      resource: { url: '${APP}/{id}', headers: { authorization: '${SECRET}' } },
      forward: { token: { header: 'x-token', audience: 'billing' } },
    },
  });
  expect(failures(await runPolicyTests([file], { variables: {} }))).toEqual([]);
  expect(readdirSync(folder.dir).sort()).toEqual(['a.test.yaml', 'postern.yaml']);
});

test('a variable that sways decisions is still needed, and a misspelt section is still a mistake', async () => {
  const broken = shop([{ match: '/', require: { roles: '${ROLE}' } }], { polices: {} });
  await expect(runTests(broken, { matrix: { allow: {} } })).rejects.toThrow(/"ROLE" is not set.*polices/s);
});

test('every mistake in a test file is reported with its line', async () => {
  const text = `version: 2
identities:
  ann: { claims: { name: ann } }
  bob: { authenticator: user, claims: { sub: bob } }
cases:
  - { request: get /admin, identity: anne, expect: forbiden }
  - { request: shop.test/admin, expect: { route: admn }, tme: 1 }
  - { request: /admin, expect: {} }
matrix:
  allow: { admn: ann }
`;
  const error = await runTests(config, text).catch((thrown) => thrown);
  expect(error.findings.map(({ line, message }) => `${line} ${message}`)).toEqual(
    [
      /^1 version: must be 1/,
      /^3 .*has no subject/,
      /^4 .*did you mean "users"/,
      /^6 .*did you mean "GET"/,
      /^6 .*did you mean "ann"/,
      /^6 .*did you mean "forbidden"/,
      /^7 .*must look like https/,
      /^7 .*did you mean "admin"/,
      /^7 .*did you mean "time"/,
      /^8 .*must not be empty/,
      /^10 .*did you mean "admin"/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('a run with nothing to test fails', async () => {
  await expect(runTests(config, { cases: [] })).rejects.toThrow('nothing to test');
  await expect(runTests(config, '')).rejects.toThrow('must be a map');
  await expect(runPolicyTests([writeConfig(tempFolder(), config)])).rejects.toThrow('no *.test.yaml');
});

test('coverage names the routes and policies that no case reached', async () => {
  const role = { roles: 'A' };
  const covered = shop(
    [
      { match: '/a', require: { anyOf: ['outer', role] }, limits: 'api' },
      { match: '/b', require: 'behindSignIn' },
      { match: '/c' },
    ],
    {
      policies: { outer: { not: 'inner' }, inner: role, tier: role, behindSignIn: role, operator: role },
      limits: { api: { requests: 1, per: '1s', tiers: { if: { not: 'tier' }, requests: 2 } } },
      api: { listen: '127.0.0.1:0', authenticate: 'users', require: 'operator' },
    },
  );
  const cases = [
    { request: '/a', identity: ann, expect: 'allow' },
    { request: '/b', expect: 401 },
  ];
  expect((await runTests(covered, { cases })).coverage).toEqual({
    routes: { total: 3, unreached: ['/c'] },
    policies: { total: 4, unreached: ['behindSignIn'] },
  });
});
