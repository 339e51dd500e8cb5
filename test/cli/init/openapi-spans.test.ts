import fc from 'fast-check';
import { expect, test } from 'vitest';
import { runs } from '../../support/property.js';
import { ADMIN_KEY, api, imported, inPath, KEY, keyed, open, secured } from './importing.js';

const text = (pattern: string) => inPath('p', { type: 'string', pattern });
const flagged = (more: object) => ({ ...inPath('p', { type: 'string' }), ...more });

test.each([
  ['/v1/{p}/items', text('shops/[^/]+'), '/v1/shops/{shops_id}/items', '/v1/shops/1/items', '/v1/1/items'],
  ['/v1/{p=shops/*}:close', undefined, '/v1/shops/{shops_id}:close', '/v1/shops/1:close', '/v1/shops/1'],
  [
    '/v1/{+p}',
    text('^shops\\/[^/]+/files/.*$'),
    '/v1/shops/{shops_id}/files/{**files_id}',
    '/v1/shops/1/files/a/b',
    '/v1/shops/1',
  ],
  ['/v1/{p}', text('(shops|malls)/[0-9]+'), '/v1/{**p}', '/v1/malls/1', '/v1/malls/x'],
  ['/v1/{p}', text('^[a-z/]+$'), '/v1/{p}', '/v1/a', '/v1/a/b'],
  ['/v1/{p=**}:copy', undefined, '/v1/{**p}:copy', '/v1/a/b:copy', '/v1/a/b'],
  ['/v2/{p}/tags/{tag}', text('.+'), '/v2/{**p}', '/v2/a/b/tags/1', '/v2/a/tags/1/2'],
  ...['{p+}', '{*p}', '{p:path}', '{p:.*}'].map((name) => [
    `/f/${name}`,
    undefined,
    '/f/{**p}',
    '/f/a/b',
    '/f',
  ]),
  ...[
    { 'x-multi-segment': true },
    { 'x-ms-skip-url-encoding': true },
    { 'x-google-parameter': { pattern: '**' } },
  ].map((more) => ['/f/{p}', flagged(more), '/f/{**p}', '/f/a/b', '/f']),
])('%s with %j becomes %s', async (path, parameter, match, good, bad) => {
  const { configuration, outcome } = await imported(
    api({ [path]: { parameters: parameter && [parameter], get: open } }),
  );
  expect(configuration).toContain(`"GET ${match}"`);
  expect(await outcome(good)).toBe('allowed');
  expect(await outcome(bad)).toMatch(/no_route|forbidden/);
});

test('each verb has its own route, beside the plain one and under a catch-all', async () => {
  const { outcome, publicRoutes } = await imported(
    api({
      '/jobs/{id}': { post: secured({ adminKey: [] }) },
      '/jobs/{id}:status': { post: open },
      '/jobs/{id}:purge': { post: keyed },
      '/{proxy+}': { post: secured({ adminKey: [] }) },
    }),
  );
  expect(publicRoutes).toEqual(['POST /jobs/{id}:status']);
  expect(await outcome('POST /jobs/7:status')).toBe('allowed');
  expect(await outcome('POST /jobs/7:purge', KEY)).toBe('allowed');
  expect(await outcome('POST /jobs/7:purge', ADMIN_KEY)).toBe('missing_credentials');
  expect(await outcome('POST /jobs/7%3Astatus')).toBe('ambiguous_path');
  expect(await outcome('POST /jobs/7', ADMIN_KEY)).toBe('allowed');
});

test('property: with spans and verbs too, a request must satisfy every operation that it may be meant for', async () => {
  const regExps = { '{s}': '[^/]+', '{n}': '[0-9]+', '{r+}': '.+' };
  const operation = fc.record({
    segments: fc.array(fc.constantFrom('a', 'b', '{s}', '{n}', '{r+}'), { minLength: 1, maxLength: 3 }),
    verb: fc.constantFrom('', '', ':v', ':w'),
    isOpen: fc.boolean(),
  });
  const values = ['a', 'b', '7'];
  const longer = (paths: string[]) => paths.flatMap((path) => values.map((value) => `${path}/${value}`));
  const paths = [longer(['']), longer(longer([''])), longer(longer(longer([''])))].flat();
  const requests = paths.flatMap((path) => [path, `${path}:v`]);
  const lists = fc.uniqueArray(operation, {
    minLength: 2,
    maxLength: 5,
    selector: (each) => each.segments + each.verb,
  });

  const property = fc.asyncProperty(lists, async (list) => {
    const operations = list.map(({ segments, verb, isOpen }) => {
      const regExp = new RegExp(`^/${segments.map((each) => regExps[each] ?? each).join('/')}${verb}$`);
      const untyped = new RegExp(regExp.source.replaceAll('[0-9]', '[^/]'));
      return { path: `/${segments.join('/')}${verb}`, isOpen, regExp, untyped };
    });
    const items = operations.map(({ path, isOpen }) => [
      path,
      { parameters: [inPath('n', { type: 'integer' })], get: isOpen ? open : keyed },
    ]);
    const { outcome } = await imported(api(Object.fromEntries(items)));
    // One path is more concrete than another if it fits fewer requests, all of which the other fits too.
    const isWithin = (ours, theirs) =>
      requests.every((path) => !ours.untyped.test(path) || theirs.untyped.test(path));
    for (const path of requests) {
      if ((await outcome(path)) !== 'allowed') continue;
      const fitting = operations.filter(({ regExp }) => regExp.test(path));
      const meant = fitting.filter(
        (each) => !fitting.some((other) => isWithin(other, each) && !isWithin(each, other)),
      );
      expect(meant.length > 0 && meant.every(({ isOpen }) => isOpen), path).toBe(true);
    }
  });
  await fc.assert(property, runs(60));
});
