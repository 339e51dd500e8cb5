import { expect, test } from 'vitest';
import { compile, mistakesIn } from '../../support/compile.js';

const route = (settings) => ({ routes: [{ match: '/a', public: true, ...settings }] });
const origins = 'https://app.test';

test.each([
  ...['/a/<id>', '/a/<int:id>', '/a/[id]', '/a/[...slug]', '/a/file.:ext'].map((match) => [
    { match },
    '{name}',
  ]),
  ...['/a/.+', '/a/...'].map((match) => [{ match }, '{**name}']),
  ...['/a/[0-9]+', '/a$', '/v[12]/a'].map((match) => [{ match }, 'no regular expression']),
  ...['/(a|b)', '/a,/b'].map((match) => [{ match }, 'a route for each']),
  [{ match: 'GET|CONNECT /a' }, 'a CONNECT tunnel has no path'],
  [{ headers: { 'x-debug': '*' } }, 'to demand any value'],
  ...['Bearer *', '*.test', '^v2', 'v.+', '[0-9]+', '!beta'].map((v) => [
    { headers: { v } },
    'compared exactly',
  ]),
  [{ query: { format: ['json', 'csv|xml'] } }, 'as a list'],
  [{ query: { q: 'a%20b' } }, 'write it decoded'],
  [{ query: { '?q': 'a' } }, 'without "?"'],
  [{ headers: { 'x-*': 'a' } }, 'each name in full'],
  [{ headers: { Host: 'shop.test' } }, 'use `hosts`'],
  [{ cors: { origins: 'wss://app.test' } }, 'origin of its page'],
  ...['GET|POST', 'any'].map((methods) => [{ cors: { origins, methods } }, 'a list of methods']),
  [{ cors: { origins, headers: 'x-*' } }, 'whole names'],
  [{ cors: { origins, expose: ['etag', 'x-rate-*'] } }, 'whole names'],
])('%j loads, with a warning that names the fix', async (settings, fix) => {
  expect((await compile(route(settings))).warnings).toEqual([expect.stringContaining(fix)]);
});

test.each([
  ...[
    '/$metadata',
    '/Users(1)',
    '/a:batch',
    '/c++',
    '/@me',
    '/a,b',
    '/%5Bid%5D',
    '/a/{id:int}:run',
    '/a/',
  ].map((match) => ({ match })),
  {
    headers: { accept: ['*/*', 'application/vnd.shop.v2+json'], v: '2.0' },
    query: { 'filter[kind]': 'a b' },
  },
  { cors: { origins, methods: '*', headers: '*', expose: '*' } },
])('%j gets no warning', async (settings) => {
  expect((await compile(route(settings))).warnings).toEqual([]);
});

test.each([
  ...['/a/{*}', '/a/{**}', '/a/{*rest}', '/{proxy+}', '/{n=a/*}', '/{p:path}', '/{p:.*}', '/{p...}'].map(
    (match) => [{ match }, 'write {name} for one segment, or {**name} for the rest'],
  ),
  [{ match: '/a/{id:[0-9]+}' }, 'takes no regular expression'],
  [{ match: '/{a,b}' }, 'a route for each'],
  ...['* /a', 'ANY /a'].map((match) => [{ match }, 'leave the method out']),
  [{ match: 'GET,PUT /a' }, 'join methods with "|"'],
  [{ hosts: '*' }, 'leave `hosts` out'],
  [{ hosts: 'shop.test:*' }, 'without a scheme or port'],
  [{ cors: { origins: 'https://.*\\.test' } }, 'https://*.example.com'],
])('%j is a mistake that names the fix', async (settings, fix) => {
  expect(await mistakesIn(route(settings))).toEqual([expect.stringContaining(fix)]);
});

test('a path that looks like a prefix is warned of if those below it get a laxer route', async () => {
  const admin = (match) => ({ match, authenticate: 'anonymous', require: { roles: 'Admin' } });
  const warnings = async (...routes) =>
    (await compile({ routes: [{ match: '/app/{**rest}', public: true }, ...routes] })).warnings;
  expect(await warnings(admin('/app/admin/'))).toEqual([
    expect.stringContaining('write /app/admin/{**rest}'),
  ]);
  expect(await warnings(admin('/app/admin/'), admin('/app/admin/{**rest}'), admin('/other/'))).toEqual([]);
});
