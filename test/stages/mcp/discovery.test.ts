import { expect, test } from 'vitest';
import { compile, headerMap, mistakesIn } from '../../support/compile.js';
import { agents, call, ISSUER, RESOURCE, shop, shopConfig, tokenFor } from './shop.js';

const METADATA = '/.well-known/oauth-protected-resource/mcp';
const POINTER = `Bearer realm="shop", resource_metadata="https://shop.test${METADATA}"`;
const challengeOf = (decision) => headerMap(decision.responseHeaders)['www-authenticate'];

test('the metadata needs no route or credential, and names the issuer and the first scopes', async () => {
  const authenticators = { agents: { ...agents, issuer: [ISSUER, `${ISSUER}/`] } };
  const require = [
    { scopes: ['read', 'offline_access'] },
    { anyOf: [{ scopes: 'admin' }, { roles: 'Staff' }] },
  ];
  const tools = { refund: { require: { scopes: 'write' } } };
  const postern = await compile(shopConfig({ tools }, { require }, { authenticators }));
  expect(postern.warnings).toEqual([]);
  const answer = await postern.decide(METADATA, { headers: { origin: 'https://app.test' } });
  expect(answer).toMatchObject({ status: 200, code: undefined, allowed: false });
  expect(headerMap(answer.responseHeaders)['access-control-allow-origin']).toBe('*');
  expect(JSON.parse(answer.body)).toEqual({
    resource: RESOURCE,
    authorization_servers: [ISSUER],
    scopes_supported: ['read'],
    bearer_methods_supported: ['header'],
  });
  expect((await postern.decide(`OPTIONS ${METADATA}`)).status).toBe(204);
  for (const target of [`POST ${METADATA}`, `${METADATA}/x`])
    expect(await postern.outcome(target)).toBe('no_route');
});

test('resources with one path are told apart by the host', async () => {
  const route = (host) => ({
    match: '/',
    hosts: host,
    authenticate: 'agents',
    mcp: { resource: `https://${host}`, issuers: `https://id.${host}` },
  });
  const postern = await compile({ authenticators: { agents }, routes: [route('a.test'), route('b.test')] });
  const { body } = await postern.decide('https://b.test/.well-known/oauth-protected-resource');
  expect(JSON.parse(body)).toMatchObject({
    resource: 'https://b.test',
    authorization_servers: ['https://id.b.test'],
  });
});

test('each challenge points to the metadata, and names all the scopes that the call needs', async () => {
  const tools = { refund: { require: [{ scopes: 'write' }, { when: 'mcp.arguments.amount < 9' }] } };
  const { decide } = await shop(shopConfig({ tools }, { require: { scopes: 'read' } }));
  const refund = (amount, token) => decide(call('refund', { amount }), { token }).then(challengeOf);
  expect(await refund(1, undefined)).toBe(`${POINTER}, scope="read"`);
  expect(await refund(1, tokenFor({ aud: 'other' }))).toContain(
    `${POINTER}, scope="read", error="invalid_token"`,
  );
  expect(await refund(1, tokenFor({ scope: 'read' }))).toBe(
    `${POINTER}, error="insufficient_scope", scope="read write"`,
  );
  expect(await refund(10, tokenFor({ scope: 'read' }))).toBeUndefined();
});

test("only the resource's own origin passes, whatever the host says, unless cors lists more", async () => {
  const from = (postern, origin) =>
    postern.outcome(`${origin}/mcp`, { token: tokenFor(), headers: { origin } });
  const strict = await compile(shopConfig({}));
  expect([await from(strict, 'https://shop.test'), await from(strict, 'https://rebound.test')]).toEqual([
    'allowed',
    'origin_not_allowed',
  ]);
  expect(
    await from(await compile(shopConfig({}, { cors: { origins: 'https://app.test' } })), 'https://app.test'),
  ).toBe('allowed');
});

function besides(other, own = {}) {
  const config = shopConfig({ tools: {} }, own);
  return { ...config, routes: [...config.routes, { ...other, authenticate: 'agents' }] };
}

const withAgents = (changes) => shopConfig({}, {}, { authenticators: { agents: { ...agents, ...changes } } });

test.each([
  ...['shop', [RESOURCE, 'shop'], `${RESOURCE}/`].map((audience) => [
    `set \`audience: ${RESOURCE}\``,
    withAgents({ audience }),
  ]),
  ['MCP forbids', withAgents({ from: ['bearer', { query: 'token' }] })],
  ['`mcp.issuers`', withAgents({ issuer: 'postern-dev' })],
  ['has no `resource`', shopConfig({ resource: undefined })],
  ['no jwt or introspection', shopConfig({}, { authenticate: 'anonymous' })],
  ['may take calls there too', besides({ match: '/{**rest}' })],
  ['"/mcp", which demands less', besides({ match: '/mcp' }, { name: 'v2', headers: { v: '2' } })],
  ['there is none', shopConfig({ tools: { a: { mode: 'shadow' } } })],
  ['mcp.method', shopConfig({ tools: {} }, { require: { when: 'mcp.method != 7' } })],
])('warns: %s', async (message, config) => {
  expect((await compile(config)).warnings).toEqual([expect.stringContaining(message)]);
});

test.each([
  ['without a query', shopConfig({ resource: `${RESOURCE}?a` })],
  ['write {}', shopConfig({ tools: { search: null } })],
  ['did you mean "require"', shopConfig({ tools: { a: { requires: {} } } })],
  ['no limit is named', shopConfig({ tools: { a: { limits: 'absent' } } })],
  ['must not be empty', shopConfig({ tools: { a: { require: [] } } })],
  ...['*_admin', 'a|b', '^a', 'admin_.*', '.*'].map((key) => [
    'no other pattern',
    shopConfig({ tools: { [key]: {} } }),
  ]),
  ['no other pattern', shopConfig({ resources: { 'file:///{path}': {} } })],
  ['never inherited', shopConfig({}, { routes: [{ match: '/a' }] })],
  ['reads `mcp`', shopConfig({}, { require: { when: 'mcp.name != "a"' } })],
  ['did you mean "name"', shopConfig({ tools: { a: { require: { when: 'mcp.nmae != "a"' } } } })],
])('is a mistake: %s', async (message, config) => {
  expect(await mistakesIn(config)).toEqual([expect.stringContaining(message)]);
});
