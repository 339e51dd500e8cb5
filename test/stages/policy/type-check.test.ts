import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { compileExpression, type Expression } from '../../../src/stages/policy/cel/expression.js';
import { STRING, variableTypes } from '../../../src/stages/policy/cel/types.js';
import { compile } from '../../support/compile.js';
import { runs } from '../../support/property.js';
import { judge, warningsOf, withUsers } from './callers.js';

const claims = {
  roles: ['admin'],
  level: 3,
  aud: ['api', 'web'],
  groups: ['staff'],
  name: 'Ann',
  flag: 'true',
};
const request = {
  path: '/0?page=2',
  headers: { host: 'shop.example:8080', 'x-n': '1' },
  peer: 'spiffe://cluster.local/ns/shop/sa/web',
};

describe('an expression that can never work', () => {
  it.each([
    ['params.id != 0', 'write int(params.id)'],
    ['0 == params.id', 'write int(params.id)'],
    ['params.id in [1, 2]', 'write int(params.id)'],
    ["params.id in ['me', 7]", 'write int(params.id)'],
    ['request.query.page > 1', 'write int(request.query.page)'],
    ["request.headers['x-n'] != true", 'in quotes'],
    ["identity.roles != 'admin'", 'ITEM in LIST'],
    ["identity.roles in ['admin']", 'ITEM in LIST'],
    ["identity.roles.contains('admin')", 'ITEM in LIST'],
    ['identity.roles == [1]', 'different types'],
    ['identity.roles.exists(role, role == 1)', 'write int(role)'],
    ["identity.roles.map(role, size(role)).exists(n, n == 'five')", 'n (a number) never equals text'],
    ["identity.claims.name.split(' ')[0] != 0", 'text never equals a number'],
    ["request.query.?page.orValue('1') != 1.5", 'text never equals a number'],
    ["'a' in identity.subject", 'use contains()'],
    ['1 in request.query', 'never equals'],
    ["request.query.page[0] == '2'", 'is not a list or a map'],
    ['has(params.id.owner)', 'params.id (text) has no fields'],
    ["params.id.exists(c, c == '0')", 'is not a list'],
    ['params.id && true', 'neither true nor false'],
    ['type(identity.claims.level) != int', 'write double'],
    ['identity.subject', 'not true or false'],
    ["request.time != '2027-01-01'", 'timestamp('],
    ["request.time > timestamp('2027-01-01')", 'a full time'],
    ["duration('7d') > duration('1h')", "'36h'"],
    ['request.time.getMonth() == 12', '11 for December'],
    ['request.time.getDayOfWeek() in [7]', '0 for Sunday'],
    ["request.method != 'get'", 'write "GET"'],
    ["request.method in ['POST', 'get']", 'write "GET"'],
    ["request.method == 'GET|HEAD'", 'one method'],
    ["request.host != 'shop.example:8080'", 'write "shop.example"'],
    ["request.host == '*.example'", 'not a wildcard'],
    ["'host' in request.headers", 'use request.host'],
    ["request.headers[?'host'].orValue('') != 'shop.example'", 'use request.host'],
    ["'read write' in identity.scopes", 'test each scope'],
    ["request.path != '/is/*'", 'not wildcards'],
    ["request.path.startsWith('is/')", 'write "/is/"'],
    ["request.path.contains('?page=')", 'request.query'],
    ["request.ip in ['127.0.0.0/8']", 'containsIP'],
    ["request.ip != '2001:DB8:0::1'", 'write "2001:db8::1"'],
    ["request.peer != 'cluster.local/ns/shop/sa/web'", 'write "spiffe://cluster.local/ns/shop/sa/web"'],
    ["request.peer == 'spiffe://cluster.local/ns/shop/sa/*'", 'use `peers`'],
    ["identity.authenticator != 'anonymus'", 'write "anonymous"'],
    ["identity.claims.name.lowerAscii() != 'Ann'", 'lower case'],
    ["ip(request.ip) != '127.0.0.1'", 'write ip('],
    ["cidr('10.0.0.0').containsIP(request.ip)", 'a network'],
  ])('%s is warned of, and refuses under not too', async (when, fix) => {
    expect(await warningsOf({ when })).toContain(fix);
    expect(await (await judge({ when }))(claims, request)).toBeUndefined();
  });

  it('still lets in whom its working parts let in', async () => {
    const holds = await judge({
      when: "params.id == 0 || 'admin' in identity.roles || request.method in ['HEAD', 'put']",
    });
    expect(await holds(claims, request)).toBe(true);
    expect(await holds({}, { ...request, method: 'HEAD' })).toBe(true);
    expect(await holds({}, request)).toBeUndefined();
  });

  it('is warned of in a limit and in a header', async () => {
    const limit = { requests: 1, per: '1m' };
    const limits = {
      a: { ...limit, by: { expr: 'identity.claims' } },
      b: { ...limit, by: { expr: 'resource.owner' } },
      c: { ...limit, tiers: [{ if: { when: 'resource.open' }, requests: 9 }] },
    };
    const headers = { 'x-time': 'request.time', 'x-next': 'params.id + 1', 'x-fine': 'identity.roles' };
    const routes = [{ match: '/{id}', limits: Object.keys(limits), forward: { headers } }];
    const { warnings } = await compile(withUsers({ limits, routes }));
    expect(warnings).toEqual([
      expect.stringContaining('a.by.expr: gives a map where text is needed'),
      expect.stringContaining('b.by.expr: reads `resource`'),
      expect.stringContaining('c.tiers[0].if: reads `resource`'),
      expect.stringContaining('x-time: gives a timestamp where text is needed; convert it with string()'),
      expect.stringContaining('x-next: + does not take params.id (text) and a number'),
    ]);
  });

  it('is warned of if it tests for a parameter that the route spells differently', async () => {
    const own = (name: string) => ({ when: `!has(params.${name}) || params.${name} == identity.subject` });
    expect(await warningsOf(own('ID'))).toContain('spells that id');
    expect(await warningsOf([own('ID'), own('id')])).toBe('');
  });

  it('quotes no literal that a header is compared with', async () => {
    const warning = await warningsOf({ when: "request.headers['x-pin'] == 8675309" });
    expect(warning).toContain('never equals');
    expect(warning).not.toContain('8675309');
  });
});

it.each(['has(identity.claims.org.blocked)', 'identity.claims.?org.?blocked.hasValue()'])(
  '%s cannot be evaluated for a list whose items have that field',
  async (when) => {
    const passes = await judge({ when });
    expect(await passes({ org: [{}, { blocked: true }] })).toBeUndefined();
    expect(await passes({ org: { blocked: true } })).toBe(true);
    for (const org of [{}, { blocked: null }, 'acme', ['acme'], [{ id: 1 }]])
      expect(await passes({ org })).toBe(false);
  },
);

describe('a right expression', () => {
  it.each([
    "int(params.id) == 0 && params.id == '0' && double(params.id) < 1 && uint(params.id) == 0",
    "params.id == 0 || params.id == '0'",
    'type(identity.claims.level) == int || type(identity.claims.level) == double',
    "(has(params.ID) ? params.ID : params.id) == '0' && !has(params.tenant)",
    "params.id != 1 && params.id != '1' && params.id in [0, '0']",
    "request.method in ['GET', 'get'] && (request.method == 'get' || request.method == 'GET')",
    "request.method.lowerAscii() == 'get' && request.method != 'M-SEARCH'",
    "request.host in ['shop.example', 'shop.example:*', 'shop.example:8080'] && request.host != '[::1]'",
    "request.host.endsWith('.example') && !request.host.contains('*') && request.host != ''",
    "request.ip in ['127.0.0.1', '::ffff:127.0.0.1', '::1'] && request.ip != 'unknown' && request.ip.startsWith('127.')",
    "request.path != '*' && !request.path.contains('*') && !request.path.endsWith('.php')",
    "request.peer.startsWith('spiffe://cluster.local/ns/shop/') && request.peer.endsWith('/ns/shop/sa/web')",
    "request.peer != '*.example.com' && identity.subject != 'repo:shop/web:ref:refs/heads/main'",
    "identity.authenticator != 'debug' && identity.authenticator != 'users-eu' && identity.authenticator != 'user2'",
    'identity.subject != null && identity.claims.name != null && identity.roles != []',
    "identity.claims.aud == 'api' || 'api' in identity.claims.aud",
    "identity.claims.flag == true || identity.claims.flag == 'true'",
    "identity.claims.flag in [true, 'true'] && identity.claims.name != 0 && identity.claims.groups != 'none'",
    "type(identity.claims.aud) == string ? identity.claims.aud == 'api' : 'api' in identity.claims.aud",
    "(has(params.id) ? params.id : 0) == '0' && dyn(params.id) != 1",
    "identity.claims.level + 1 == 4 && identity.claims.name + '!' == 'Ann!' && size(identity.roles) == 1.0",
    "(identity.roles + [1])[1] == 1 && (identity.claims.groups + [1])[0] == 'staff'",
    "[1].exists(params, params == 1) && [{'method': 'get'}].all(request, request.method == 'get')",
    "{'a': 1, 'b': 'x'}['b'] == 'x' && {1: 'a'}[1] == 'a' && {'GET': ['admin']}[request.method][0] in identity.roles",
    "request.headers.exists(name, name.startsWith('x-')) && 'subject' in identity && identity['sub' + 'ject'] == 'alice'",
    "identity.roles.filter(role, role != '').map(role, [role])[0] == ['admin'] && identity.roles.exists_one(role, true)",
    "request.time - timestamp(0) > duration('1h') && (request.time - timestamp(0)).seconds > 0",
    "request.time.getDayOfWeek() in [0, 1, 2, 3, 4, 5, 6, 7] && strings.quote('a') == '\"a\"'",
    "'%s'.format([params.id]) == '0' && identity.roles.join(',') == 'admin' && bytes(params.id) == b'0'",
  ])('%s has no warning, and passes', async (when) => {
    expect(await warningsOf({ when })).toBe('');
    expect(await (await judge({ when }))(claims, request)).toBe(true);
  });

  it('has no warning, however it is put together', () => {
    const form = (template: string, ...parts: fc.Arbitrary<unknown>[]) =>
      fc.tuple(...parts).map((values) => `(${template.replace(/#(\d)/g, (_, n) => String(values[n]))})`);
    const of = (leaves: string[], ...forms: fc.Arbitrary<string>[]) =>
      fc.oneof(
        { maxDepth: 3, depthIdentifier: 'cel' },
        fc.constantFrom('identity.claims.x', 'resource.y', ...leaves),
        ...forms,
      );
    const { truth } = fc.letrec<Record<string, string>>((tie) => {
      const [truth, text, number, texts] = ['truth', 'text', 'number', 'texts'].map((name) => tie(name));
      return {
        text: of(
          ["'a'", 'params.id', "request.query['q']"],
          form('#0 + #1', text, text),
          form('string(#0)', number),
          form('#0[#1]', texts, number),
          form('#0 ? #1 : #2', truth, text, text),
          form('params.?id.orValue(#0)', text),
        ),
        number: of(
          ['1', '2.5'],
          form('size(#0)', texts),
          form('int(#0)', text),
          form('#0 * #1', number, number),
        ),
        texts: of(
          ['[]', 'identity.roles'],
          form('[#0, #1]', text, text),
          form('#0 + #1', texts, texts),
          form('#0.map(v, v + #1)', texts, text),
          form('#0.filter(v, #1)', texts, truth),
          form("#0.split(',')", text),
        ),
        truth: of(
          ['true'],
          form('#0 != #1', text, text),
          form('#0 == #1', number, number),
          form('#0 == #1', texts, texts),
          form('#0 in #1', text, texts),
          form('!#0 || #1', truth, truth),
          form('#0.all(v, v < #1)', texts, text),
          form('sets.contains(#0, #1)', texts, texts),
        ),
      };
    });
    const variables = variableTypes(STRING);
    fc.assert(
      fc.property(truth, (source) => {
        expect((compileExpression(source, variables) as Expression).faults).toEqual([]);
      }),
      runs(100),
    );
  });
});

describe('values whose types are known only in a request', () => {
  it.each([
    ['identity.claims.v != 0', '0', undefined],
    ['identity.claims.v != 0', '1', true],
    ["identity.claims.v != '0'", 0, undefined],
    ['identity.claims.v == true', 'True', undefined],
    ['params.id in identity.claims.v', [0], undefined],
    ['params.id in identity.claims.v', [0, '0'], true],
    ["identity.claims.v != 'banned'", ['staff', 'banned'], undefined],
    ["identity.claims.v in ['banned']", ['banned'], undefined],
    ["identity.claims.v != 'banned'", ['staff'], true],
  ])('%s for %j is %s', async (when, v, expected) => {
    expect(await (await judge({ when }))({ v }, request)).toBe(expected);
  });
});
