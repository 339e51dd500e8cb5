import { expect, test } from 'vitest';
import { startUpstream } from '../../support/upstream.js';
import { call, message, posting, shop, shopConfig, tokenFor } from './shop.js';

const admins = { require: { roles: 'Admin' } };
const asAdmin = { token: tokenFor({ roles: ['Admin'] }) };

test("a tool's rules and limits add to the route's", async () => {
  const limits = { all: { requests: 7, per: '1d' }, refunds: { requests: 2, per: '1d' } };
  const tools = {
    search: {},
    refund: { require: { when: 'mcp.arguments.amount <= 100' }, limits: 'refunds' },
  };
  const { outcome } = await shop(
    shopConfig({ tools }, { limits: 'all', require: { not: { roles: 'Banned' } } }, { limits }),
  );
  const outcomes = [];
  for (const body of [101, 100, 1].map((amount) => call('refund', { amount })))
    outcomes.push(await outcome(body));
  for (const body of [
    call('search'),
    call('dropTables'),
    '[]',
    message('tools/list'),
    message('ping'),
    call('search'),
  ])
    outcomes.push(await outcome(body));
  expect(outcomes.join(' ')).toBe(
    'forbidden allowed rate_limited allowed forbidden invalid_body allowed allowed rate_limited',
  );
  expect(await outcome(call('search'), { token: tokenFor({ sub: 'bob', roles: ['Banned'] }) })).toBe(
    'forbidden',
  );
});

test('the name wins, then the longest prefix, and a look-alike does not slip under a laxer key', async () => {
  const { outcome } = await shop(
    shopConfig({ tools: { '*': {}, 'admin_*': admins, admin_help: {}, refund: admins } }),
  );
  for (const name of ['search', 'admin_help', 'administer', 'constructor', 'refunds'])
    expect(await outcome(call(name)), name).toBe('allowed');
  for (const name of ['refund', 'admin_drop'])
    expect([await outcome(call(name)), await outcome(call(name), asAdmin)]).toEqual(['forbidden', 'allowed']);
  for (const name of ['Refund', 'refund ', 'refund\0x', 'ｒefund', 're!fund', 'Admin-drop'])
    expect(await outcome(call(name)), name).toBe('forbidden');
});

test('prompts and resources are checked wherever a method names one, if they are listed', async () => {
  const resources = { 'file:///docs/*': {}, 'file:///docs/pay': admins, 'file:///docs/hr/*': admins };
  const { outcome } = await shop(shopConfig({ prompts: { hello: {} }, resources }));
  const listen = (...resourceSubscriptions) =>
    message('subscriptions/listen', { notifications: { resourceSubscriptions } });
  const uses = (name, uri) => [
    message('prompts/get', { name }),
    message('completion/complete', { ref: { type: 'ref/prompt', name } }),
    message('resources/read', { uri }),
    message('resources/subscribe', { uri }),
    message('completion/complete', { ref: { type: 'ref/resource', uri } }),
    listen('file:///docs/a b', uri),
  ];
  for (const body of [...uses('hello', 'file:///docs/{path}'), listen(), call('any')])
    expect(await outcome(body), body.method).toBe('allowed');
  for (const body of uses('other', 'file:///docs/pay'))
    expect(await outcome(body), body.method).toBe('forbidden');
  for (const path of [
    '../x',
    '%2e%2e/x',
    '..%2fx',
    '..\\x',
    '.\t./x',
    'p%61y',
    'PAY',
    'pay/',
    'pay?x',
    '/hr/a',
    'hr%2Fa',
  ])
    expect(await outcome(message('resources/read', { uri: `file:///docs/${path}` })), path).toBe('forbidden');
});

test("a route's own rules and limits can read the call, which is empty where there is none", async () => {
  const limits = { each: { requests: 1, per: '1d', by: { expr: 'mcp.method + mcp.name' } } };
  const require = { when: 'mcp.method != "logging/setLevel" && mcp.name != "b:"' };
  const { postern, outcome } = await shop(
    shopConfig({ tools: { '*': {} } }, { limits: 'each', require }, { limits }),
  );
  expect([await outcome(call('a')), await outcome(call('c')), await outcome(call('a'))]).toEqual([
    'allowed',
    'allowed',
    'rate_limited',
  ]);
  expect(await outcome(message('logging/setLevel'))).toBe('forbidden');
  expect(
    await outcome(
      message('subscriptions/listen', { notifications: { resourceSubscriptions: ['a:', 'b:'] } }),
    ),
  ).toBe('forbidden');
  expect(await postern.outcome('/mcp', { token: tokenFor() })).toBe('allowed');
});

test('a shadow rule only reports, and an anonymous caller is asked to sign in for a tool', async () => {
  const tools = { search: {}, refund: admins, trial: { ...admins, mode: 'shadow' } };
  const { decide, outcome } = await shop(shopConfig({ tools }, { authenticate: ['agents', 'anonymous'] }));
  expect(await decide(call('trial'))).toMatchObject({ allowed: true, shadow: { code: 'forbidden' } });
  expect(await outcome(call('search'), { token: undefined })).toBe('allowed');
  expect(await outcome(call('refund'), { token: undefined })).toBe('missing_credentials');
});

test('an explanation names the tool, and shows only the arguments that are asked for', async () => {
  const refund = {
    require: { when: 'mcp.arguments.amount < 9 && mcp.arguments.note != mcp.name' },
    logArguments: 'amount',
  };
  const { postern } = await shop(shopConfig({ tools: { refund } }));
  const steps = await postern.explain('/mcp', posting(call('refund', { amount: 5, note: 'private' })));
  expect(steps.find(({ stage }) => stage === 'mcp').text).toBe(
    'tools/call refund gets the rules of the route and of tool "refund"',
  );
  expect(steps.find(({ stage }) => stage === 'policy').values).toEqual({
    'mcp.arguments.amount': 5,
    'mcp.arguments.note': '(hidden)',
    'mcp.name': 'refund',
  });
  expect(JSON.stringify(steps)).not.toContain('private');
});

test('a tool can ask an authorizer about an argument', async () => {
  const { url } = await startUpstream(({ body }, response) =>
    response.end(JSON.stringify({ decision: JSON.parse(String(body)).resource.id === 'mine' })),
  );
  const ask = { authorizer: 'pdp', action: 'edit', resource: { type: 'document', id: 'mcp.arguments.id' } };
  const authorizers = { pdp: { type: 'authzen', url, timeout: '10s' } };
  const { outcome, postern } = await shop(
    shopConfig({ tools: { edit: { require: { ask } } } }, {}, { authorizers }),
  );
  expect(await outcome(call('edit', { id: 'mine' }))).toBe('allowed');
  expect(await outcome(call('edit', { id: 'theirs' }))).toBe('forbidden');
  expect(await outcome(call('edit', { id: 'mine', i_d: 'theirs' }))).toBe('invalid_body');
  expect(
    JSON.stringify(await postern.explain('/mcp', posting(call('edit', { id: 'theirs' })))),
  ).not.toContain('theirs');
});
