import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { runs } from '../../support/property.js';
import { ADMIN_KEY, api, imported, inPath, KEY, keyed, open, secured } from './importing.js';

const integer = { type: 'integer' };
const admin = secured({ adminKey: [] });

describe('base paths', () => {
  test('come from the nearest servers, with each value of a variable', async () => {
    const variables = {
      region: { default: 'eu', enum: ['eu', 'us'] },
      v: { default: 'v1', enum: ['v1', 'v2'] },
      t: { default: 'main' },
    };
    const { outcome, warnings } = await imported(
      api(
        {
          '/a': { get: open },
          '/b': {
            servers: [{ url: './files/' }],
            get: open,
            put: { ...open, servers: [{ url: '//up.example.com/up' }] },
          },
        },
        {
          servers: [
            { url: 'https://{region}.example.com/{v}', variables },
            { url: 'shop.example.com/t/{t}', variables },
          ],
        },
      ),
    );
    for (const target of ['/v1/a', '/v2/a', '/t/main/a', '/files/b', 'PUT /up/b'])
      expect(await outcome(target)).toBe('allowed');
    for (const target of ['/a', '/v3/a', '/t/other/a', '/v1/b', 'PUT /files/b'])
      expect(await outcome(target)).toBe('no_route');
    expect(warnings).toEqual([
      expect.stringContaining('PUT /b: the document serves it from "up.example.com"'),
    ]);
  });

  test('Swagger 2.0 has its own words for them, for types and for schemes', async () => {
    const { outcome } = await imported(`
swagger: 2.0
basePath: /api/
securityDefinitions: { key: { type: apiKey, in: query, name: k }, login: { type: basic } }
security: [{ key: [] }]
paths:
  /pets/{id}:
    get: { parameters: [{ name: id, in: path, type: integer }] }
    put: { security: [{ login: [] }] }
`);
    expect(await outcome('/api/pets/1?k=the+key+of+key')).toBe('allowed');
    expect(await outcome('/api/pets/1')).toBe('missing_credentials');
    expect(await outcome('/api/pets/rex?k=the+key+of+key')).toBe('no_route');
    expect(await outcome('PUT /api/pets/1')).toBe('forbidden');
  });
});

describe('parameters', () => {
  test.each([
    [{ type: ['integer', 'null'] }, '7', 'x'],
    [{ allOf: [{ type: 'string', format: 'uuid' }] }, '123e4567-e89b-12d3-a456-426614174000', '7'],
    [{ type: 'string', format: 'date' }, '2030-01-31', '2030-02-31'],
    [{ type: 'string', pattern: '^[a-zA-Z]+$' }, 'abc', 'a1'],
    [{ type: 'string', enum: ['a.b', 'c'] }, 'a.b', 'axb'],
  ])('%j takes %s and not %s', async (schema, good, bad) => {
    const { outcome } = await imported(api({ '/x/{v}': { parameters: [inPath('v', schema)], get: open } }));
    expect(await outcome(`/x/${good}`)).toBe('allowed');
    expect(await outcome(`/x/${bad}`)).toMatch(/no_route|forbidden/);
  });

  test('names that postern does not allow are changed', async () => {
    const { outcome, configuration } = await imported(
      api({ '/{user.id}/{1st}/{user-id}/{in}.x/{名}/{a/b}': { get: open } }),
    );
    expect(configuration).toContain('GET /{user_id}/{st}/{user_id_2}/{in_2}/{param}/{a_b}');
    expect(await outcome('/a/b/c/d.x/e/f')).toBe('allowed');
  });

  test('a template inside a segment matches only what it spells', async () => {
    const { outcome } = await imported(
      api({
        '/files/{name}.json': { get: open },
        '/files/{name}.key': { get: keyed },
        '/v{n}:run': { parameters: [inPath('n', integer)], post: keyed },
      }),
    );
    expect(await outcome('/files/a.json')).toBe('allowed');
    expect(await outcome('/files/a.key', KEY)).toBe('allowed');
    expect(await outcome('POST /v2:run', KEY)).toBe('allowed');
    for (const target of [
      '/files/a.key',
      '/files/a.KEY',
      '/files/ajson',
      '/files/a.key;.json',
      '/files/a.json%0A',
    ])
      expect(await outcome(target), target).not.toBe('allowed');
    expect(await outcome('/files/a.txt', KEY)).toBe('forbidden');
    expect(await outcome('POST /vx:run', KEY)).toBe('forbidden');
  });
});

test('a template too long for a policy refuses its own requests, and the rest still loads', async () => {
  const long = 'x'.repeat(2000);
  const { outcome } = await imported(api({ [`/a/{id}${long}`]: { get: open }, '/b': { get: open } }));
  expect(await outcome(`/a/1${long}`)).toBe('forbidden');
  expect(await outcome('/b')).toBe('allowed');
});

describe('references', () => {
  test('are followed through chains, escapes and other files', async () => {
    const { outcome } = await imported(api({ '/a/{id}': { $ref: 'parts/paths.yaml#/~1a~1%7Bid%7D' } }), {
      'parts/paths.yaml': {
        '/a/{id}': { parameters: [{ $ref: '#/id' }], get: { $ref: 'get.yaml' } },
        id: { $ref: '../id.json' },
      },
      'parts/get.yaml': keyed,
      'id.json': { ...inPath('id', { $ref: '#/x-type' }), 'x-type': integer },
    });
    expect(await outcome('/a/1', KEY)).toBe('allowed');
    expect(await outcome('/a/1')).toBe('missing_credentials');
    expect(await outcome('/a/x', KEY)).toBe('no_route');
  });

  test.each([
    [{ $ref: '#/paths/~1a' }, 'is circular'],
    [{ $ref: '#/constructor' }, 'has no target'],
    [{ $ref: 'https://example.invalid/a.yaml' }, 'nothing is fetched'],
    [{ get: { $ref: 'absent.yaml' } }, 'there is no such file'],
    [{ $ref: '#/paths/~1{x}', get: keyed }, 'is defined both'],
  ])('%j refuses the path, which a wider route would let in', async (item, why) => {
    const { outcome, configuration } = await imported(api({ '/a': item, '/{x}': { get: open } }));
    expect(await outcome('/a')).toBe('forbidden');
    expect(await outcome('/b')).toBe('allowed');
    expect(configuration).toMatch(new RegExp(`# refused: .*${why}`));
  });
});

describe('paths that fit one request', () => {
  test('a concrete one wins, also for the methods that it lacks', async () => {
    const { outcome } = await imported(
      api({ '/users/me': { get: open }, '/users/{id}': { get: keyed, delete: keyed } }),
    );
    expect(await outcome('/users/me')).toBe('allowed');
    expect(await outcome('DELETE /users/me', KEY)).toBe('forbidden');
    expect(await outcome('DELETE /users/you', KEY)).toBe('allowed');
  });

  test.each([
    ['/a/{x}', '/a/{y}', '/a/1'],
    ['/a/b', '/A/b/', '/a/b'],
    ['/store/{id}', '/{entity}/me', '/store/me'],
  ])('%s and %s must both be satisfied', async (lax, strict, target) => {
    const { outcome, warnings } = await imported(api({ [lax]: { get: open }, [strict]: { get: keyed } }));
    expect(await outcome(target)).toBe('missing_credentials');
    expect(await outcome(target, KEY)).toBe('allowed');
    expect(warnings).toEqual([expect.stringContaining('overlaps')]);
  });

  test('a value of the wrong type does not fall through to a laxer route', async () => {
    const { outcome } = await imported(
      api({ '/orders/{id}': { parameters: [inPath('id', integer)], get: keyed }, '/{a}/{b}': { get: open } }),
    );
    expect(await outcome('/orders/7x')).toBe('missing_credentials');
    expect(await outcome('/pages/7x')).toBe('allowed');
  });

  test('property: a request is let in only if every operation that it may be meant for allows it', async () => {
    const demands = { open, keyed, admin, nobody: secured({ basic: [] }) };
    const operation = fc.record({
      segments: fc.array(fc.constantFrom('a', 'b', '{s}', '{n}', '{p}.j'), { minLength: 2, maxLength: 2 }),
      demand: fc.constantFrom(...(Object.keys(demands) as (keyof typeof demands)[])),
    });
    const values = ['a', 'b', '7', 'x.j', 'z'];
    const callers = [
      ['open', {}],
      ['keyed', KEY],
      ['admin', ADMIN_KEY],
    ] as const;
    const fits = (segment: string, value: string): boolean =>
      ({ '{s}': true, '{n}': value === '7', '{p}.j': value === 'x.j' })[segment] ?? segment === value;
    const literals = (segments: string[]) => segments.map((segment) => !segment.includes('{'));
    const isMoreConcrete = (ours: boolean[], theirs: boolean[]) =>
      `${ours}` !== `${theirs}` && theirs.every((literal, index) => !literal || ours[index]);
    const lists = fc.uniqueArray(operation, {
      minLength: 1,
      maxLength: 6,
      selector: ({ segments }) => `${segments}`,
    });
    const property = fc.asyncProperty(lists, async (operations) => {
      const items = operations.map(({ segments, demand }) => [
        `/${segments.join('/')}`,
        { parameters: [inPath('n', integer)], get: demands[demand] },
      ]);
      const { outcome } = await imported(api(Object.fromEntries(items)));
      for (const path of values.flatMap((first) => values.map((second) => [first, second]))) {
        const fitting = operations.filter(({ segments }) =>
          segments.every((each, index) => fits(each, path[index])),
        );
        const meant = fitting.filter(
          (each) =>
            !fitting.some((other) => isMoreConcrete(literals(other.segments), literals(each.segments))),
        );
        for (const [held, options] of callers) {
          const permitted =
            meant.length > 0 && meant.every(({ demand }) => demand === 'open' || demand === held);
          const allowed = (await outcome(`/${path.join('/')}`, options)) === 'allowed';
          if (allowed || operations.length === 1) expect(allowed, `${path} as ${held}`).toBe(permitted);
        }
      }
    });
    await fc.assert(property, runs(50));
  });
});
