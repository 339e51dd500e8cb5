import { beforeAll, describe, expect, it } from 'vitest';
import { compile, type InProcess, mistakesIn } from '../../support/compile.js';

const order = {
  type: 'object',
  required: ['quantity'],
  'x-owner': 'shop',
  properties: {
    quantity: { type: 'integer', minimum: 1, example: 2 },
    price: { multipleOf: 0.01 },
    sku: { pattern: '^(a+)+$' },
    name: { pattern: '^[\\u00e5b]$' },
    mail: { format: 'email' },
    lines: { uniqueItems: true },
  },
};
let postern: InProcess;

beforeAll(async () => {
  const inputs = {
    size: { maxBody: '10B' },
    length: { maxBody: '10B', requireLength: true },
    types: { contentTypes: ['application/json', 'image/*', 'application/*+xml'] },
    deny: { suspicious: 'deny' },
    report: { suspicious: 'report' },
    order: { schema: 'order.json' },
    chunks: { schema: 'order.json', requireLength: false },
    pair: { schema: 'pair.yaml' },
  };
  const routes = Object.entries(inputs).map(([name, input]) => ({ match: `/${name}`, public: true, input }));
  const pair = '\ufeff$schema: "http://json-schema.org/draft-07/schema#"\r\nitems: [{ type: string }]\r\n';
  postern = await compile({ routes }, { files: { 'order.json': order, 'pair.yaml': pair } });
});

const CHUNKED = { 'transfer-encoding': 'chunked' };

describe('size and type', () => {
  it.each([
    ['POST /size', { 'content-length': '10' }, 'allowed'],
    ['POST /size', { 'content-length': '11' }, 'body_too_large'],
    ['POST /size', { 'content-length': '1,1' }, 'invalid_request'],
    ['POST /size', {}, 'allowed'],
    ['POST /length', {}, 'invalid_body'],
    ['GET /length', {}, 'allowed'],
    ['POST /types', { 'content-type': 'Application/JSON ; charset=utf-8' }, 'allowed'],
    ['POST /types', { 'content-type': 'image/png' }, 'allowed'],
    ['POST /types', { 'content-type': 'application/atom+xml' }, 'allowed'],
    ['POST /types', { 'content-type': 'application/jsonp' }, 'unsupported_media_type'],
    ['POST /types', { 'content-type': 'application/json;a=b,text/plain' }, 'unsupported_media_type'],
    ['POST /types', {}, 'unsupported_media_type'],
    ['POST /types', { 'content-length': '0' }, 'allowed'],
    ['GET /types', { 'content-type': 'text/plain' }, 'allowed'],
    ['GET /types', { 'content-type': 'text/plain', 'content-length': '1' }, 'unsupported_media_type'],
    ['DELETE /types', {}, 'allowed'],
  ])('%s with %j is %s', async (target, headers, expected) => {
    expect(await postern.outcome(target, { headers })).toBe(expected);
  });

  it('counts what the proxy sends of a chunked body', async () => {
    expect(await postern.outcome('POST /size', { headers: CHUNKED, body: 'x'.repeat(11) })).toBe(
      'body_too_large',
    );
  });
});

describe('script markers', () => {
  it.each(['q=%3CsCrIpT%3E', 'q=%253Cscript%253E%25', '<script>', 'q=1&q=javascript:x', 'q=%22+onerror%3Dx'])(
    'are found in ?%s',
    async (query) => {
      expect(await postern.outcome(`/deny?${query}`)).toBe('suspicious_input');
      expect(await postern.decide(`/report?${query}`)).toMatchObject({
        allowed: true,
        shadow: { code: 'suspicious_input' },
      });
    },
  );

  it.each(['q=JavaScript:+a+guide', 'q=a<b', 'onload=1', 'q=<scripture>', 'q=100%'])(
    'are not in ?%s',
    async (query) => {
      expect(await postern.outcome(`/deny?${query}`)).toBe('allowed');
    },
  );

  it('are found in headers, whose values stay out of the log', async () => {
    const { reason } = await postern.decide('/deny', { headers: { cookie: 'id=secret; a=%3Cscript%3E' } });
    expect(reason).toBe('the header "cookie" contains script markup');
  });
});

describe('a body schema', () => {
  const post = (body: string | Uint8Array | undefined, headers = {}, path = '/order') =>
    postern.outcome(`POST ${path}`, { body, headers: { 'content-type': 'application/json', ...headers } });
  const GOOD = '{"quantity":2}';

  it.each([
    [
      {
        price: 19.99,
        sku: 'aa',
        name: 'å',
        mail: 'a@b.example',
        lines: [{ a: 1 }, { a: '1' }],
        note: '":{\\',
      },
      'allowed',
    ],
    [{ quantity: '2' }, 'invalid_body'],
    [{ sku: `${'a'.repeat(5000)}!` }, 'invalid_body'],
    [{ name: 'a' }, 'invalid_body'],
    [{ mail: `${'a'.repeat(3000)}@b.example` }, 'invalid_body'],
    [
      {
        lines: [
          { a: 1, b: 2 },
          { b: 2, a: 1 },
        ],
      },
      'invalid_body',
    ],
  ])('judges body %#', async (fields, expected) => {
    expect(await post(JSON.stringify({ quantity: 2, ...fields }))).toBe(expected);
  });

  it('tells the caller the first fault', async () => {
    const { body } = await postern.decide('POST /order', { body: '{"quantity":0}' });
    expect(JSON.parse(body).detail).toBe('The body is not valid: /quantity must be >= 1.');
  });

  it('passes no body that is missing, cut, or open to another reading', async () => {
    expect(await post('')).toBe('invalid_body');
    expect(await post(undefined, { 'content-length': '14' })).toBe('invalid_body');
    expect(await post(GOOD, { 'x-envoy-auth-partial-body': 'true' })).toBe('body_too_large');
    expect(await post(GOOD, { 'content-length': '15' })).toBe('body_too_large');
    expect(await post(GOOD + ' '.repeat(2 ** 20))).toBe('body_too_large');
    expect(await post(GOOD, CHUNKED)).toBe('invalid_body');
    expect(await post('{"quantity":0,"quantit\\u0079":2}')).toBe('invalid_body');
    expect(await post(`{"quantity":2,"a":${'['.repeat(99)}${']'.repeat(99)}}`)).toBe('invalid_body');
    expect(await post(Buffer.from('{"quantity":2,"a":"\xff"}', 'latin1'))).toBe('invalid_body');
    for (const type of ['application/x-www-form-urlencoded', 'application/json; charset=utf-7'])
      expect(await post(GOOD, { 'content-type': type })).toBe('unsupported_media_type');
    expect(await post(GOOD, { 'content-encoding': 'gzip' })).toBe('unsupported_media_type');
  });

  it('passes a GET, and chunks where they are allowed', async () => {
    expect(await postern.outcome('/order')).toBe('allowed');
    expect(await post(GOOD, CHUNKED, '/chunks')).toBe('allowed');
  });

  it('reads YAML and older drafts', async () => {
    expect([await post('["a",1]', {}, '/pair'), await post('[1]', {}, '/pair')]).toEqual([
      'allowed',
      'invalid_body',
    ]);
  });

  it.each([
    [{ requird: ['a'] }, 'requird'],
    [{ pattern: '^(?=a)' }, 'RE2'],
    [{ $ref: 'other.json' }, 'other.json'],
    [{ $async: true }, '$async'],
    ['{\n"a": [}', 'at line 2'],
    [`default: ${'['.repeat(64)}${']'.repeat(64)}`, 'more than 64 levels'],
  ])('takes %j as a mistake', async (schema, message) => {
    const routes = [{ match: '/', public: true, input: { schema: 's.json' } }];
    expect((await mistakesIn({ routes }, { files: { 's.json': schema } })).join()).toContain(message);
  });
});
