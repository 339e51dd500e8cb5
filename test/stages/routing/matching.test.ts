import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compile, mistakesIn } from '../../support/compile.js';
import { runs } from '../../support/property.js';

const open = (match, more = {}) => ({ match, public: true, ...more });

async function routerFor(routes, more = {}) {
  const postern = await compile({ routes, ...more });
  return async (target, options?) => {
    const { code, route } = await postern.decide(target, options);
    return code ?? route;
  };
}

describe('precedence', () => {
  const routes = [
    open('/{**all}'),
    open('/shop/{**rest}'),
    open('/shop/{item}'),
    open('/shop/{id:int}'),
    open('/shop/sale'),
    open('POST /shop/sale'),
    open('/shop/{item}/reviews'),
    open('/shop/sale/{page:int}'),
    open('/shop/{item}', { name: 'exact host', hosts: 'eu.shop.test' }),
    open('/shop/{item}', { name: 'wildcard', hosts: '*.shop.test' }),
    open('/shop/{item}', { name: 'longer wildcard', hosts: '*.eu.shop.test' }),
  ];
  const expected = {
    '/': '/{**all}',
    '/shop': '/shop/{**rest}',
    '/shop/hat': '/shop/{item}',
    '/shop/-7': '/shop/{id:int}',
    '/shop/sale': '/shop/sale',
    'POST /shop/sale/': 'POST /shop/sale',
    '/shop/sale/2': '/shop/sale/{page:int}',
    '/shop/sale/reviews': '/shop/{item}/reviews',
    '/shop/hat/size/9': '/shop/{**rest}',
    'http://EU.shop.test.:8080/shop/hat': 'exact host',
    'http://a.b.shop.test/shop/hat': 'wildcard',
    'http://a.eu.shop.test/shop/hat': 'longer wildcard',
    'http://shop.test/shop/hat': '/shop/{item}',
    'http://myshop.test/shop/hat': '/shop/{item}',
    'http://[::1]:8080/shop/hat': '/shop/{item}',
    'http://eu.shop.test/shop/7': '/shop/{id:int}',
  };

  test('property: the most specific route wins, whatever the order in the file', async () => {
    const orders = fc.shuffledSubarray(routes, { minLength: routes.length });
    const holds = async (shuffled) => {
      const routeOf = await routerFor(shuffled);
      for (const [target, name] of Object.entries(expected)) expect(await routeOf(target), target).toBe(name);
    };
    await fc.assert(fc.asyncProperty(orders, holds), runs(15));
  });

  test('GET covers HEAD, unless HEAD has a route of its own', async () => {
    const routeOf = await routerFor([open('GET /a'), open('/a'), open('GET /b'), open('HEAD /b')]);
    expect(await routeOf('HEAD /a')).toBe('GET /a');
    expect(await routeOf('HEAD /b')).toBe('HEAD /b');
    expect(await routeOf('PUT /b')).toBe('no_route');
  });

  test('an optional parameter yields to an exact path and beats a catch-all', async () => {
    const routeOf = await routerFor([
      open('/a/{id?}'),
      open('/a/{**rest}'),
      open('/b'),
      open('/b/{id:int?}'),
    ]);
    expect(
      await Promise.all(['/a', '/a/1', '/a/1/2', '/b', '/b/1', '/b/x'].map((path) => routeOf(path))),
    ).toEqual(['/a/{id?}', '/a/{id?}', '/a/{**rest}', '/b', '/b/{id:int?}', 'no_route']);
  });

  test.each([
    ['int', ['0', '-12'], ['1.5', '1e3', '١']],
    ['alpha', ['Hat'], ['hat1', 'é']],
    ['uuid', ['0F8FAD5B-D9CB-469F-A165-70867728950E'], ['0f8fad5bd9cb469fa16570867728950e']],
    [
      'datetime',
      ['2028-02-29', '2027-01-31T23:59:59.5Z', '2027-01-31T08:00+02:00'],
      ['2027-02-29', '2027-01-01T24:00'],
    ],
  ])('{id:%s}', async (constraint, fitting, unfitting) => {
    const routeOf = await routerFor([open(`/{id:${constraint}}`, { name: 'hit' })]);
    for (const text of fitting) expect(await routeOf(`/${encodeURIComponent(text)}`), text).toBe('hit');
    for (const text of unfitting)
      expect(await routeOf(`/${encodeURIComponent(text)}`), text).toBe('no_route');
  });
});

describe('conditions', () => {
  const routes = [
    open('/r', { name: 'plain' }),
    open('/r', { name: 'v2', headers: { 'X-Version': ['2', '2.0'] } }),
    open('/r', { name: 'v2 csv', headers: { 'x-version': '2' }, query: { format: 'csv' } }),
    open('/other'),
  ];

  test('more conditions win, and values are decoded', async () => {
    const routeOf = await routerFor(routes);
    expect(await routeOf('/r?format=csv')).toBe('plain');
    expect(await routeOf('/r', { headers: { 'x-version': '2.0' } })).toBe('v2');
    expect(await routeOf('/r?%66ormat=%63sv', { headers: { 'x-version': '2' } })).toBe('v2 csv');
  });

  test('what an upstream could read otherwise is refused, on that path alone', async () => {
    const routeOf = await routerFor(routes);
    for (const query of ['format=a&format=csv', 'format=a,csv', 'format[]=csv', 'Format=csv']) {
      expect(await routeOf(`/r?${query}`), query).toBe('invalid_request');
      expect(await routeOf(`/other?${query}`), query).toBe('/other');
    }
    expect(await routeOf('/r', { headers: { 'x-version': '1,2' } })).toBe('invalid_request');
    expect(await routeOf('/r', { headers: { x_version: '2' } })).toBe('invalid_request');
  });

  test('a parameter is not slipped past in a spelling that only the upstream reads as its name', async () => {
    const routeOf = await routerFor([
      open('/r', { name: 'plain' }),
      open('/r', { name: 'all', query: { show_all: 'yes' } }),
      open('/f', { name: 'unfiltered' }),
      open('/f', { name: 'filtered', query: { 'filter[kind]': 'yes' } }),
    ]);
    for (const key of ['show.all', 'show+all', 'show[all', '+show_all', '[show_all]', 'show.all[]'])
      expect(await routeOf(`/r?${key}=yes`), key).toBe('invalid_request');
    for (const key of ['filter[kind][]', 'Filter[kind]', 'filter'])
      expect(await routeOf(`/f?${key}=yes`), key).toBe('invalid_request');
    expect(await routeOf('/r?show_all=yes&show.some=1&sort[show_all]=1')).toBe('all');
    expect(await routeOf('/f?filter[kind]=yes&filter[kinds]=1')).toBe('filtered');
  });
});

describe('preflights', () => {
  const asking = (method, more = {}) => ({
    headers: { origin: 'https://app.test', 'access-control-request-method': method, ...more },
  });

  test('one is routed by the method that it asks for, even to a route that waits for a header', async () => {
    const postern = await compile({
      defaults: { cors: { origins: 'https://app.test', methods: 'PUT', headers: 'x-version' } },
      routes: [open('PUT /a'), open('OPTIONS /a'), open('PUT /b', { headers: { 'x-version': '2' } })],
    });
    expect(await postern.decide('OPTIONS /a', asking('PUT'))).toMatchObject({ route: 'PUT /a', status: 204 });
    const announcing = asking('PUT', { 'access-control-request-headers': 'X-Version' });
    expect(await postern.decide('OPTIONS /b', announcing)).toMatchObject({ route: 'PUT /b', status: 204 });
    expect(await postern.outcome('OPTIONS /b', asking('PUT'))).toBe('no_route');
  });

  test('one that would reach the upstream cannot borrow a laxer route', async () => {
    const postern = await compile({
      routes: [open('GET /a'), { match: '/a', authenticate: 'anonymous', require: { roles: 'Admin' } }],
    });
    expect(await postern.outcome('OPTIONS /a', asking('GET'))).toBe('forbidden');
  });
});

describe('mistakes', () => {
  test.each([
    [open('/a/{x}'), open('/A/{y}')],
    [open('GET|PUT /a'), open('PUT|POST /a/')],
    [open('/a/{x}'), open('/a/{x?}')],
    [open('/a', { hosts: ['a.test', 'b.test'] }), open('/a', { hosts: 'B.test' })],
    [open('/a', { headers: { x: '1' } }), open('/a', { query: { y: '1' } })],
  ])('routes that tie: %j and %j', async (...routes) => {
    expect(await mistakesIn({ routes })).toEqual([expect.stringContaining('routes[1].match: ties with')]);
  });

  test.each([
    ['a/b', 'must look like'],
    ['GTE /a', 'did you mean "GET"?'],
    ['get /a', 'did you mean "GET"?'],
    ['/a/*', '{**name}'],
    ['/a/:id', 'write a parameter as {id}'],
    ['/a/{id:itn}', 'did you mean "int"?'],
    ['/a/{id}.json', 'whole segment'],
    ['/a/{**rest}/b', 'must come last'],
    ['/{id}/{id}', 'two parameters named "id"'],
    ['/a?x=1', 'use `query:`'],
    ['/a/../b', 'no request can match'],
    ['/100%', 'broken escape'],
  ])('%s', async (match, message) => {
    expect(await mistakesIn({ routes: [open(match)] })).toEqual([expect.stringContaining(message)]);
  });
});

test('an explanation names the routes that nearly matched', async () => {
  const postern = await compile({
    routes: [
      open('POST /orders/{id}'),
      open('GET /orders/{id:int}'),
      open('/order/{id}'),
      open('/users/{id}'),
    ],
  });
  const notes = (await postern.explain('/orders/x')).filter(({ outcome }) => outcome === 'note');
  expect(notes.map(({ name, text }) => `${name} ${text}`)).toEqual([
    'POST /orders/{id} not chosen: it takes POST',
    'GET /orders/{id:int} not chosen: {id} must be int',
    '/order/{id} not chosen: it has "order" in its path',
  ]);
});
