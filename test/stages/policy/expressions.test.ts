import { describe, expect, it } from 'vitest';
import { compile, headerMap } from '../../support/compile.js';
import { as, judge, withUsers } from './callers.js';

describe('expressions', () => {
  const claims = {
    level: 3,
    price: 2.5,
    big: 2 ** 60,
    at: 1_700_000_000,
    groups: ['staff/ops'],
    odd: { $typeName: 'x', constructor: 1 },
  };
  const request = {
    path: '/a%20b?one=1+2&twice=1&twice=2',
    headers: { 'x-tenant': 'acme', host: 'Shop.Example:8080' },
    peer: 'spiffe://mesh/web',
    now: Date.parse('2027-03-28T22:30:00Z'),
  };

  it.each([
    ['params.id == "a b" && identity.subject == "alice" && identity.authenticator == "users"', true],
    ['request.method == "GET" && request.host == "shop.example" && request.path.endsWith("/a%20b")', true],
    ['request.ip == "127.0.0.1" && request.peer == "spiffe://mesh/web"', true],
    ['request.headers["x-tenant"].upperAscii().matches("^AC") && request.query.one == "1 2"', true],
    ['request.query.twice != "3"', undefined],
    ['identity.claims.level == 3 && identity.claims.level in [3] && identity.claims.level > 2.5', true],
    [
      'identity.claims.level + 1 == 4 && identity.claims.level % 2 == 1 && 2 * identity.claims.price == 5',
      true,
    ],
    ['identity.claims.level / 0 > 1', undefined],
    ['identity.claims.big == 1152921504606846977', undefined],
    ['int("") == 0', undefined],
    ['double("abc") > 1.0', undefined],
    ['int("-12") == -12 && double("1.5e1") == 15', true],
    ['timestamp(identity.claims.at) == timestamp("2023-11-14T22:13:20Z")', true],
    ['request.time.getDayOfWeek("Europe/Stockholm") == 1 && request.time.getHours("+02:00") == 0', true],
    ['identity.claims.groups.exists(request, request.startsWith("staff/"))', true],
    ['identity.claims.odd.constructor == 1', true],
    ['has(identity.claims.absent) || has(identity.client) || "x" in request.headers', false],
    ['identity.claims.absent == 1', undefined],
    ['has(resource.locked)', undefined],
    ['identity.subject', undefined],
  ])('%s is %s', async (when, expected) => {
    expect(await (await judge({ when }))(claims, request)).toBe(expected);
  });

  it('tells an absent parameter from an ambiguous one', async () => {
    const holds = await judge({ when: '!has(params.id) || params.id == identity.subject' });
    expect(await holds()).toBe(true);
    expect(await holds({}, { path: '/bob' })).toBe(false);
    expect(await holds({}, { path: '/bob;x' })).toBeUndefined();
  });

  it('gives text and lists for headers, and nothing where it fails', async () => {
    const headers = {
      'x-level': 'identity.claims.level',
      'x-groups': 'identity.claims.groups + ["all"]',
      'x-absent': 'identity.claims.absent',
      'x-map': 'identity.claims.odd',
      'x-inexact': 'identity.claims.ids',
    };
    const postern = await compile(withUsers({ routes: [{ match: '/', forward: { headers } }] }));
    const decision = await postern.decide('/', as({ ...claims, ids: [2 ** 60] }));
    const sent = Object.entries(headerMap(decision.upstreamHeaders)).filter(([name]) => name in headers);
    expect(Object.fromEntries(sent)).toEqual({ 'x-level': '3', 'x-groups': 'staff/ops,all' });
  });
});

describe('the cost of an expression', () => {
  const g = Array.from({ length: 2000 }, (_, index) => `g${index}`);
  const decide = async (when: string) => {
    const postern = await compile(withUsers({ routes: [{ match: '/', require: { when } }] }));
    const ask = () => postern.decide('/', { ...as({ g }), headers: { 'x-long': 'a'.repeat(30_000) } });
    await ask();
    return ask();
  };

  it.each([
    'identity.claims.g.exists(each, each in ["x", "y", "g1999"])',
    'size(identity.claims.g.filter(each, each.startsWith("g1"))) == 1111',
    '!request.headers["x-long"].matches("^(a+)+b$")',
  ])('allows %s, each time', async (when) => {
    expect((await decide(when)).allowed).toBe(true);
  });

  it.each([
    'identity.claims.g.all(a, identity.claims.g.all(b, identity.claims.g.all(c, true)))',
    'identity.claims.g.all(a, identity.claims.g.exists(b, true)) || true',
    'identity.claims.g.all(a, a in identity.claims.g)',
    'identity.claims.g.all(a, identity.claims == identity.claims)',
    'request.headers["x-long"].replace("a", request.headers["x-long"]) != ""',
  ])('ends %s', async (when) => {
    expect(await decide(when)).toMatchObject({
      code: 'forbidden',
      reason: expect.stringContaining('50000 steps'),
    });
  });
});
