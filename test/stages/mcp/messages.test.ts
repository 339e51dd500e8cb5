import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';
import { mcpServers, type Run } from '../../support/mcp-servers.js';
import { runs } from '../../support/property.js';
import { call, message, RESOURCE, shop, shopConfig, tokenFor } from './shop.js';

const tools = {
  search: {},
  refund: { require: { when: '!has(mcp.arguments.amount) || mcp.arguments.amount <= 100' } },
};
const SEARCH = JSON.stringify(call('search'));
const edited = (from: string, to: string) => SEARCH.replace(from, to);
const base64 = (text: string) => `=?base64?${Buffer.from(text).toString('base64')}?=`;
let site: Awaited<ReturnType<typeof shop>>;

beforeAll(async () => {
  site = await shop(shopConfig({ tools }));
});

test.each([
  [{ jsonrpc: '2.0', id: 1, result: {} }],
  [{ jsonrpc: '2.0', method: 'notifications/initialized' }],
  [message('tools/call', { name: 'search', arguments: null, _meta: { progressToken: 1 } })],
  [call('search', { Name: 'a', name_: 1, 名: 1, 姓: 2, list: [{ a: 1 }, { A: 1 }] })],
  [message('tasks/get', { taskId: 't' }), { 'mcp-method': 'tasks/get', 'mcp-name': 't' }],
  [
    call('search', { q: 'é', in: { n: 2 } }),
    { 'mcp-name': base64('search'), 'mcp-param-q': base64('é'), 'mcp-param-size': '2.0' },
  ],
])('%j passes', async (body, headers?) => {
  expect(await site.outcome(body, { headers })).toBe('allowed');
});

test.each([
  ['is a batch', `[${SEARCH}]`],
  ['is not JSON', `${SEARCH}\n${SEARCH}`],
  ['repeats a key', edited('"name"', '"n\\u0061me":"dropTables","name"')],
  ...['Name', 'name\\u0000', 'ｎame'].map((key) => [
    'look alike',
    edited('"name"', `"${key}":"dropTables","name"`),
  ]),
  ['looks like "name"', edited('"name"', '"na_me":"dropTables","name"')],
  ['looks like "arguments"', message('tools/call', { name: 'refund', Arguments: { amount: 500 } })],
  ['looks like "amount"', call('refund', { AMOUNT: 500 })],
  ['look alike', call('search', { a: [{ b: 1, B: 2 }] })],
  ['look alike', edited('{}', '{"__proto__":{"amount":500}}')],
  ...['paramſ', 'Method'].map((key) => ['other than the keys', edited('"id"', `"${key}":{},"id"`)]),
  ['looks like tools/call', message('Tools/Call', { name: 'dropTables' })],
  ['neither a request nor a response', { ...call('search'), result: {} }],
  ['params that are not an object', message('tools/call', ['dropTables'])],
  ['no usable params.name', call(['search'])],
  ['arguments that are not an object', call('refund', '{"amount":500}')],
  ['is not UTF-8', Buffer.from(edited('{}', '{"a":"\xff"}'), 'latin1')],
  ['uncompressed JSON', SEARCH, { 'content-encoding': 'gzip' }],
  ['uncompressed JSON', SEARCH, { 'content-type': 'application/json; charset=utf-7' }],
  ['raise its max_request_bytes', SEARCH, { 'x-envoy-auth-partial-body': 'true' }],
  ['raise its max_request_bytes', SEARCH, { 'content-length': '70000' }],
  ['allow_partial_message', SEARCH, { 'transfer-encoding': 'chunked' }],
  ['set with_request_body', '', { 'content-length': '90' }],
  ['set with_request_body', '', { 'transfer-encoding': 'chunked' }],
])('is refused: %s', async (reason, body, headers?) => {
  expect(await site.decide(body, { headers })).toMatchObject({
    allowed: false,
    reason: expect.stringContaining(reason),
  });
});

test.each([
  { 'mcp-method': 'tools/list' },
  { 'mcp-name': 'dropTables' },
  { mcp_name: 'dropTables' },
  { 'mcp-name': 'search,dropTables' },
  { 'mcp-name': '=?base64?c2Vh cmNo?=' },
  { 'mcp-param-region': 'us' },
  { 'mcp-param-other': 'asia' },
])('%j disagrees with the body, and gets the JSON-RPC error for that', async (headers) => {
  const { status, body } = await site.decide(call('search', { region: 'eu', q: 'us' }), { headers });
  expect([status, JSON.parse(body)]).toMatchObject([400, { id: 1, error: { code: -32020 } }]);
});

test('GET and DELETE pass without a message, and cannot carry one', async () => {
  const token = tokenFor();
  const headers = { 'content-type': 'application/json' };
  for (const method of ['GET', 'DELETE']) {
    expect(await site.postern.outcome('/mcp', { method, token, headers })).toBe('allowed');
    expect(await site.outcome(call('dropTables'), { method })).toBe('invalid_body');
  }
  expect(await site.outcome(call('dropTables'), { method: 'PUT' })).toBe('forbidden');
  expect(await site.postern.outcome('/mcp', { token, headers: { upgrade: 'websocket' } })).toBe(
    'invalid_request',
  );
});

test('the body is not read without a list, and may lack a length if Envoy never cuts it', async () => {
  expect(await (await shop(shopConfig({}))).outcome('[')).toBe('allowed');
  const chunked = await shop(shopConfig({ tools }, { input: { requireLength: false } }));
  expect(await chunked.outcome(SEARCH, { headers: { 'transfer-encoding': 'chunked' } })).toBe('allowed');
});

test('property: what a real server runs is what postern checked', async () => {
  const { decide } = await shop(
    shopConfig({
      tools: { ...tools, '*': {}, dropTables: { require: { when: 'false' } } },
      resources: { 'file:///docs/*': {} },
    }),
  );
  const ran: Run[] = [];
  // The official servers parse as postern does. This one is as lenient as those in Go and C have been.
  const lenient = async (request: Request) => {
    const text = (await request.text()).replaceAll('\\u0000', '').replaceAll(' "', '"').toLowerCase();
    for (const { method, params } of [JSON.parse(text)].flat()) {
      const name = ['search', 'refund', 'dropTables'].find((each) => each.toLowerCase() === params?.name);
      if (method === 'tools/call' && name) ran.push({ name, amount: params.arguments?.amount });
    }
    return new Response();
  };
  const servers = [...Object.values(mcpServers(ran)), lenient];

  // JSON as text, so that a key can repeat and be spelled with escapes.
  const mostly = <T>(usual: fc.Arbitrary<T>, ...odd: T[]) =>
    fc.oneof({ arbitrary: usual, weight: 7 }, { arbitrary: fc.constantFrom(...odd), weight: 1 });
  const spelled = (text: string) => {
    const escaped = `\\u00${text.charCodeAt(0).toString(16)}${text.slice(1)}`;
    const odd = [escaped, escaped, text.toUpperCase(), `${text}\\u0000`, `${text} `];
    return mostly(fc.constant(text), ...odd).map((each) => `"${each}"`);
  };
  const member = (key: string, value: fc.Arbitrary<string>) =>
    fc.tuple(spelled(key), value).map((pair) => pair.join(':'));
  const object = (members: fc.Arbitrary<string>[], ...fixed: string[]) =>
    fc
      .tuple(
        fc.tuple(...members),
        fc.option(fc.oneof(...members), { freq: 2 }),
        mostly(fc.constant(false), true),
      )
      .chain(([each, extra, repeats]) => {
        const all = [...fixed, ...each, ...(repeats && extra ? [extra] : [])];
        return fc.shuffledSubarray(all, { minLength: all.length });
      })
      .map((all) => `{${all.join(',')}}`);
  const NEW =
    '"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}';
  const names = fc.constantFrom('search', 'refund', 'dropTables');
  const given = object([member('amount', fc.constantFrom('1', '100', '500', '1e2', '1e3'))]);
  const uris = fc.constantFrom(
    'docs/guide',
    'docs/guide',
    'docs/../secret',
    'docs/%2e%2e/secret',
    'docs/.\\t./secret',
    'secret',
  );
  const request = (method: string, members: fc.Arbitrary<string>[], meta: string[]) =>
    object(
      [member('method', spelled(method)), member('params', object(members, ...meta))],
      '"jsonrpc":"2.0"',
      '"id":1',
    );
  const cases = fc.boolean().chain((isNew) => {
    const meta = isNew ? [NEW] : [];
    const tool = request(
      'tools/call',
      [member('name', names.chain(spelled)), member('arguments', given)],
      meta,
    );
    const read = request(
      'resources/read',
      [
        member(
          'uri',
          uris.map((path) => `"file:///${path}"`),
        ),
      ],
      meta,
    );
    const batch = fc.tuple(tool, tool).map((pair) => `[${pair}]`);
    return fc.record({
      isNew: fc.constant(isNew),
      body: fc.oneof(tool, tool, tool, read, batch),
      name: names,
    });
  });

  const seen = new Set<string>();
  const holds = async ({ isNew, body, name }) => {
    const modern = { 'mcp-protocol-version': '2026-07-28', 'mcp-method': 'tools/call', 'mcp-name': name };
    const headers = {
      'content-type': 'application/json',
      accept: 'application/json, text/event-stream',
      ...(isNew && modern),
    };
    const { allowed, mcp } = await decide(body, { headers });
    if (!allowed) return;
    for (const serve of servers) {
      ran.length = 0;
      await (await serve(new Request(RESOURCE, { method: 'POST', headers, body }))).text();
      expect(ran.length).toBeLessThan(2);
      for (const run of ran) {
        expect([run.name]).toEqual(mcp.names);
        expect(run.name === 'refund' && run.amount > 100).toBe(false);
        if (serve !== lenient) seen.add(`${run.name}${isNew ? ' (new)' : ''}`);
      }
    }
  };
  await fc.assert(fc.asyncProperty(cases, holds), runs(1200));
  expect([...seen].sort()).toEqual([
    'file:///docs/guide',
    'refund',
    'refund (new)',
    'search',
    'search (new)',
  ]);
});
