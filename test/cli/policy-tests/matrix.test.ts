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
