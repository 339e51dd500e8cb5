import { expect, test } from 'vitest';
import { compile, headerMap } from '../support/compile.js';

const having = (name) => ({ when: `"${name}" in request.headers` });
const showing = (...names) => ({ headers: Object.fromEntries(names.map((name) => [name, '1'])) });

test('`require` adds up from defaults through groups, and a public route ignores the default', async () => {
  const postern = await compile({
    defaults: { authenticate: 'anonymous', require: having('a') },
    routes: [
      { match: '/open', public: true },
      {
        match: 'GET /g/{tenant}',
        require: having('b'),
        routes: [{ match: '/h', routes: [{ match: '/', require: having('c') }] }],
      },
    ],
  });
  expect(await postern.decide('/g/1/h', showing('a', 'b', 'c'))).toMatchObject({
    allowed: true,
    route: 'GET /g/{tenant}/h',
  });
  for (const names of ['ab', 'ac', 'bc'])
    expect(await postern.outcome('/g/1/h', showing(...names))).toBe('forbidden');
  expect(await postern.outcome('POST /g/1/h', showing('a', 'b', 'c'))).toBe('no_route');
  expect(await postern.outcome('/open')).toBe('allowed');
});

test('maps merge by key, and `false` clears', async () => {
  const responding = (match, responseHeaders) => ({ match, public: true, forward: { responseHeaders } });
  const postern = await compile({
    defaults: { forward: { responseHeaders: { 'x-a': '1', 'x-b': '1' } } },
    routes: [
      responding('/merged', { 'x-b': '2' }),
      responding('/less', { 'x-a': false }),
      { match: '/none', public: true, forward: false },
    ],
  });
  const headersOn = async (path) => headerMap((await postern.decide(path)).responseHeaders);
  expect(await headersOn('/merged')).toEqual({ 'x-a': '1', 'x-b': '2' });
  expect(await headersOn('/less')).toEqual({ 'x-b': '1' });
  expect(await headersOn('/none')).toEqual({});
});

test("`mode: shadow` covers only the route's own `require`, and is never inherited", async () => {
  const postern = await compile({
    defaults: { authenticate: 'anonymous' },
    routes: [
      {
        match: '/g',
        mode: 'shadow',
        require: having('a'),
        routes: [{ match: '/r', mode: 'shadow', require: having('b') }],
      },
    ],
  });
  expect(await postern.outcome('/g/r', showing('b'))).toBe('forbidden');
  expect(await postern.decide('/g/r', showing('a'))).toMatchObject({
    allowed: true,
    shadow: { code: 'forbidden' },
  });
  expect(postern.warnings).toEqual([expect.stringContaining('routes[0].mode: is never inherited')]);
});
