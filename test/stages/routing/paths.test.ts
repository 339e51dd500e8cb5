import { unescape as decodeLeniently } from 'node:querystring';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parseTemplate, TemplateError } from '../../../src/stages/routing/template.js';
import { compile } from '../../support/compile.js';
import { runs } from '../../support/property.js';

const closed = (match) => ({ match, authenticate: 'anonymous', require: { roles: 'Admin' } });
const site = (paths = {}) =>
  compile({ paths, routes: [{ match: '/{**rest}', public: true }, closed('/ask/{**rest}')] });

test.each([
  ...['/a/../ask', '/a/%2E%2e/ask', '/./ask', '/a/..;x/ask', '/a/..%3Bx/ask', '/a/..%20/ask', '/a/..'],
  ...['/ask%2fx', '/a%5Cb', '/a\\b', '/a%00', '/a%', '/a%zz', '/a%ff', '/a%c0%ae', '/a b', '/a\tb'],
  ...['/ASK', '/a%C5%BFk', '/as%E2%84%AA', '//ask', '/ask;x', '/;x/ask'],
])('%j is ambiguous', async (path) => {
  expect(await (await site()).outcome(path)).toBe('ambiguous_path');
});

test.each([
  '/.well-known/x',
  '/a/...',
  '/a..b',
  '/%252e%252e/ask',
  '/Docs//a;v=1/',
  '/caf%C3%A9',
  '/asking',
  '/a?to=/../ask',
])('%j is not', async (path) => {
  expect(await (await site()).outcome(path)).toBe('allowed');
});

test('a spelling that would match no route taken literally goes to the route that it is meant for', async () => {
  const postern = await compile({ routes: [{ match: '/v1/[id]/Page', public: true }] });
  for (const path of ['/V1/%5bid%5D/page', '//v1//[id]/Page/', '/v1;x=1/[id]/Page']) {
    expect(await postern.outcome(path), path).toBe('allowed');
  }
});

test('a capital in a route makes the lower-case path ambiguous', async () => {
  const postern = await compile({ routes: [{ match: '/Open', public: true }, closed('/{**rest}')] });
  expect([await postern.outcome('/Open'), await postern.outcome('/open')]).toEqual([
    'allowed',
    'ambiguous_path',
  ]);
});

test('`paths` settles how the upstream reads case and slashes', async () => {
  expect(await (await site({ case: 'insensitive' })).outcome('/ASK')).toBe('forbidden');
  expect(await (await site({ case: 'sensitive' })).outcome('/ASK')).toBe('allowed');
  const keeping = await site({ encodedSlashes: 'keep' });
  expect(await keeping.outcome('/group%2Fproject')).toBe('allowed');
  expect(await keeping.outcome('/a%2F..%2Fask')).toBe('ambiguous_path');

  const routes = [{ match: '/a', public: true }, { match: '/b', public: true }, closed('/a/{**rest}')];
  expect(await (await compile({ routes })).outcome('/a/')).toBe('allowed');
  const minding = await compile({ paths: { trailingSlash: 'either' }, routes });
  expect([await minding.outcome('/a/'), await minding.outcome('/b/')]).toEqual(['ambiguous_path', 'allowed']);
});

test('no policy can rely on a parameter that has ;params', async () => {
  const postern = await compile({
    routes: [{ match: '/u/{id}', authenticate: 'anonymous', require: { when: 'params.id != "root"' } }],
  });
  expect(await postern.outcome('/u/root%3Bx')).toBe('allowed');
  expect(await postern.outcome('/u/root;x')).toBe('forbidden');
});

test('overrides of the method or URL are refused in every spelling, unless kept', async () => {
  const [rejecting, keeping] = [await site(), await site({ overrides: 'keep' })];
  const requests = [
    ...['x-http-method', 'x_http-method_override', 'X-Original-URL'].map((name) => [
      '/',
      { headers: { [name]: 'PUT' } },
    ]),
    ...['_method', '%5F%6dethod', '_METHOD', '_method[]', '.method'].map((name) => [`/?a&${name}=PUT`]),
  ];
  for (const request of requests) {
    expect(await rejecting.outcome(...request), JSON.stringify(request)).toBe('invalid_request');
    expect(await keeping.outcome(...request)).toBe('allowed');
  }
  expect(await rejecting.outcome('/?method=card&payment_method=card')).toBe('allowed');
});

test('a path past its bound is refused by name', async () => {
  const postern = await site();
  expect(await postern.outcome(`/${'%41/'.repeat(45_000)}`)).toBe('allowed');
  expect((await postern.decide(`/${'a'.repeat(200_000)}`)).reason).toContain('longer than 192KiB');
});

test.each(['reject', 'keep'])(
  'property: no path that some server would resolve into a closed route is allowed (%s)',
  async (oddCharacters) => {
    const postern = await site({ oddCharacters });
    const pieces = [
      '/',
      '/',
      '/',
      'ask',
      'ASK',
      '%61sk',
      'x',
      '.',
      '..',
      '%2e',
      ';',
      '%3b',
      '%2f',
      '%5c',
      '\\',
      '%',
      ' ',
      '%00',
      '%ff',
      'é',
    ];
    const paths = fc.array(fc.constantFrom(...pieces), { maxLength: 9 }).map((parts) => `/${parts.join('')}`);
    const leniently = (path) => {
      const resolved = [];
      for (const segment of decodeLeniently(path.replaceAll('é', '%C3%A9').replace(/;[^/]*/g, ''))
        .replaceAll('\ufffd', '')
        .toLowerCase()
        .split(/[/\\]/)) {
        if (segment === '..') resolved.pop();
        else if (segment && segment !== '.') resolved.push(segment);
      }
      return resolved;
    };
    const holds = async (path) => {
      const outcome = await postern.outcome(path);
      expect(outcome).not.toBe('internal_error');
      if (outcome === 'allowed') expect(leniently(path)[0]).not.toBe('ask');
    };
    await fc.assert(fc.asyncProperty(paths, holds), runs(3000));
  },
);

test('property: any route template is read, or refused with a message', () => {
  const pieces = fc.oneof(
    fc.constantFrom('/', '/', '{', '}', '**', 'id', ':int', '?', 'GET ', '|', '%', '{id}'),
    fc.string(),
  );
  const holds = (parts) => {
    try {
      expect(parseTemplate(parts.join('')).segments).not.toContainEqual({ kind: 'literal', text: '' });
    } catch (error) {
      expect(error).toBeInstanceOf(TemplateError);
    }
  };
  fc.assert(fc.property(fc.array(pieces), holds), runs(2000));
});

test('a method is refused if, read in capitals as some frameworks do, it has another route', async () => {
  const postern = await compile({ routes: [{ match: '/{**rest}', public: true }, closed('DELETE /users')] });
  expect(await postern.outcome('/users', { method: 'delete' })).toBe('invalid_request');
  expect(await postern.outcome('/users', { method: 'patch' })).toBe('allowed');
});

test('a route whose accent was saved apart from its letter gets a warning', async () => {
  const routes = ['/cafe\u0301', '/caf\u00e9', '/the%CC%81'].map(closed);
  expect((await compile({ routes })).warnings).toEqual([
    expect.stringMatching(/^routes\[0\].match: has an accent/),
  ]);
});

describe('paths.oddCharacters: keep', () => {
  const paths = { oddCharacters: 'keep' };

  test('lets them through where no reading leads to another route', async () => {
    const postern = await site(paths);
    for (const path of ['/users/CORP%5Ckim', '/sale/50%', '/a%zz/b', '/caf%E9', '/%5C%ff'])
      expect(await postern.outcome(path), path).toBe('allowed');
    for (const path of [
      ...['/ask%5Cx', '/%5cask', '/x/..%5Cask', '/x%5C..', '/x%5C.%ff./ask', '/a%ffsk', '/%ff/ask', '/x\\y'],
      ...['/%c0%ae%c0%ae/ask', '/%e0%80%af', '/%u0061sk', '/x%00%', '/x%2f%', '/x;%5Cy'],
    ])
      expect(await postern.outcome(path), path).toBe('ambiguous_path');
    const accented = await compile({ paths, routes: [{ match: '/{x}', public: true }, closed('/café')] });
    expect(await accented.outcome('/caf%E9')).toBe('ambiguous_path');
  });

  test('gives policies no parameter that upstreams would read differently', async () => {
    const postern = await compile({
      paths,
      routes: ['/u/{id}', '/f/{a}/{**rest}'].map((match) => ({ match, public: true })),
    });
    const paramsOf = async (path) => (await postern.explain(path))[0].values;
    expect(await paramsOf('/u/CORP%5Ckim')).toStrictEqual({ id: 'CORP\\kim' });
    expect(await paramsOf('/u/root%5C')).toStrictEqual({ id: undefined });
    expect(await paramsOf('/u/ro%ffot')).toStrictEqual({ id: undefined });
    expect(await paramsOf('/f/a/secret%5Cb')).toStrictEqual({ a: 'a', rest: undefined });
    expect(await paramsOf('/f/a%5Cb/c')).toStrictEqual({ a: undefined, rest: undefined });
  });
});
