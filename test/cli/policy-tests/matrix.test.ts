import { expect, test } from 'vitest';
import { failures, runTests, shop } from './harness.js';

const identities = { admin: { claims: { sub: 'ada', roles: ['Admin'] } }, user: { claims: { sub: 'uma' } } };

test('a cell that is not listed must be denied, also on a route that the matrix does not name', async () => {
  const config = shop([
    { match: '/admin', require: { roles: 'Admin' } },
    { match: '/new', public: true },
  ]);
  const report = await runTests(config, { identities, matrix: { allow: { '/admin': 'user' } } });
  expect(failures(report)).toEqual([
    'matrix: /admin as admin: expected deny, got allow',
    expect.stringMatching(/^matrix: \/admin as user: expected allow, got 403 forbidden/),
    ...['admin', 'user', 'anonymous'].map((name) => `matrix: /new as ${name}: expected deny, got allow`),
  ]);
  expect(report.passed).toBe(1);
});

test('a request is made up for every kind of route, past the more specific ones', async () => {
  const routes = [
    { match: '/' },
    ...['{id:int}', '{id:uuid}', '{id:alpha}', '{id:datetime}', '{id}', '1', 'sample-1', '{**rest}'].map(
      (last) => ({ match: `/a/${last}` }),
    ),
    { match: '/b/{id?}' },
    { match: '/c%20d', hosts: '*.shop.test', headers: { v: ['2', '3'] }, query: { view: 'a b' } },
    { match: '/e' },
    { match: '/e', hosts: 'localhost' },
    { match: 'GET /f' },
    { match: '/f', https: 'require', input: { contentTypes: 'application/json' } },
  ].map((route, index) => ({ name: `r${index}`, ...route }));
  const allow = Object.fromEntries(routes.map(({ name }) => [name, 'user']));
  const report = await runTests(shop(routes), {
    identities,
    matrix: { identities: ['user', 'anonymous'], allow },
  });
  expect(failures(report)).toEqual([]);
  expect([report.passed, report.coverage.routes.unreached]).toEqual([2 * routes.length, []]);
});

test('each method of a route is tried', async () => {
  const config = shop([{ name: 'r', match: 'GET|PUT /', require: { when: 'request.method == "PUT"' } }]);
  const report = await runTests(config, { identities, matrix: { identities: 'user', allow: {} } });
  expect(failures(report)).toEqual(['matrix: r (PUT) as user: expected deny, got allow']);
});

test.each([
  [
    'no request was found',
    [
      { match: 'GET /{id?}', name: 'r' },
      { match: 'GET /{id}', hosts: ['localhost', '*.invalid'] },
      { match: 'GET /' },
    ],
    {},
  ],
  ['reaches "/other" instead', [{ match: '/', name: 'r' }, { match: '/other' }], { r: '/other' }],
  ['whoever makes it', [{ match: 'POST /', name: 'r', input: { schema: 'order.json' } }], {}],
  ['give `resource`', [{ match: '/', name: 'r', resource: { url: 'http://app.invalid/' } }], {}],
])('a denial that proves nothing fails, and says: %s', async (problem, routes, requests) => {
  const tests = { identities, matrix: { identities: 'user', allow: {}, requests } };
  const report = await runTests(shop(routes), tests, {}, { 'order.json': { type: 'object' } });
  expect(failures(report).filter((line) => /^matrix: r\b/.test(line))).toEqual([
    expect.stringContaining(problem),
  ]);
});

const OWN_DATA = shop([
  {
    name: 'profile',
    match: 'GET|PUT /{tenant}/users/{id}',
    require: { when: 'params.id == identity.subject && params.tenant == "a b"' },
  },
  {
    name: 'file',
    match: 'GET /{tenant}/files/{n:int}/{**path}',
    require: { when: 'params.path == "x/y" && params.n == "7"' },
  },
]);

test("params fill in the path for every method, and a route's own outrank the shared ones", async () => {
  const matrix = {
    params: { tenant: 'a b', id: 'ada', n: 7, path: 'x/y' },
    requests: { profile: { params: { id: 'uma' } } },
    allow: { profile: 'user', file: ['user', 'admin'] },
  };
  expect(await runTests(OWN_DATA, { identities, matrix })).toMatchObject({
    passed: 9,
    failed: 0,
    warnings: [],
  });
});

test.each([
  [{ params: { tennant: 'a' } }, /did you mean "tenant"/],
  [{ params: { n: 'seven' } }, /does not fit \{n:int\} of the route file/],
  [{ params: { id: ['a'] } }, /params.id/],
  [{ requests: { file: { params: { id: 'a' } } } }, /no path parameter is named "id"/],
  [{ requests: { profile: { request: '/a/users/b', params: { id: 'a' } } } }, /does not go with `request`/],
])('params that would be ignored are an error: %j', async (matrix, message) => {
  await expect(runTests(OWN_DATA, { matrix: { allow: {}, ...matrix } })).rejects.toThrow(message);
});

test('the report warns of methods that are left out, and of a denial that no rule gave', async () => {
  const config = shop([
    { name: 'given', match: 'GET|PUT /a/{id}' },
    { name: 'taken', match: 'GET|PUT /b/{id}' },
    { match: 'PUT /b/me' },
  ]);
  const { warnings, failed } = await runTests(config, {
    cases: ['deny', 403, 'no_route'].map((each) => ({ request: '/typo', expect: each })),
    matrix: { allow: {}, requests: { given: 'PUT /a/1', taken: { params: { id: 'me' } } } },
  });
  expect([failed, ...warnings]).toEqual([
    0,
    expect.stringMatching(/^matrix: given is not tested with GET.*`params`/),
    expect.stringMatching(/^matrix: taken is not tested with PUT, because other routes/),
    ...Array(2).fill(expect.stringMatching(/^GET \/typo as anonymous passes only because of no_route/)),
  ]);
});
