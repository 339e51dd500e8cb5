import { expect, test } from 'vitest';
import { compile, mistakesIn } from '../support/compile.js';

const HEAD = 'version: 1\nname: shop\n';

test('every mistake is reported at once, with its place and the nearest name', async () => {
  const mistakes = await mistakesIn(`${HEAD}sever: {}
paths: { case: insensitve }
policies:
  admin: { roles: Admin }
  broken: { roles: [] }
defaults:
  forward: { responseHeaders: { x-version: 2.0 } }
routes:
  - { match: /a, authenticate: anonymous, require: [admn, broken], limts: [] }
  - { match: /b, public: maybe }
  - match: /c
  - { public: true }
  - just text
`);
  expect(mistakes).toEqual([
    'postern.yaml:3:1: error: sever: is not a known key; did you mean "server"?',
    'postern.yaml:4:16: error: paths.case: is not a valid choice; did you mean "insensitive"?',
    'postern.yaml:7:20: error: policies.broken.roles: must not be empty',
    'postern.yaml:9:44: error: defaults.forward.responseHeaders.x-version: must be false or text, not a number; put it in quotes',
    'postern.yaml:11:53: error: routes[0].require[0]: no policy is named "admn"; did you mean "admin"?',
    'postern.yaml:11:68: error: routes[0].limts: is not a known key; did you mean "limits"?',
    'postern.yaml:12:26: error: routes[1].public: must be true or false',
    'postern.yaml:13:5: error: routes[2]: needs `authenticate` (here, on its group or in `defaults`) or `public: true`',
    'postern.yaml:14:5: error: routes[3].match: is required',
    'postern.yaml:15:5: error: routes[4]: must be a map, not text',
  ]);
});

test.each([
  ['', /version: is required.*name: is required.*routes: is required/s],
  ['- a', /must be a map/],
  ['version: 2\nname: shop\nroutes: []', /must be 1/],
  [`${HEAD}routes: [\n`, /^postern.yaml:4:1: /],
  [`${HEAD}name: again\nroutes: []`, /^postern.yaml:3:1: .*unique/],
  [`${HEAD}routes:\n\t- match: /`, /^postern.yaml:4:1: .*Tabs/],
  [`${HEAD}routes: []\n---\nroutes: []`, /one YAML document/],
  [`${HEAD}routes: *missing`, /^postern.yaml:3:9: .*needs quotes/],
  [`${HEAD}policies: [a]\nroutes: []`, /policies: must be a map, not a list/],
  [`${HEAD}routes:\n  - match: /a\n    authenticate: anonymous\n    require:\n`, /routes\[0\].require: /],
  [`${HEAD}routes: [{ match: /a, authenticate: anonymous, require: [] }]`, /must not be empty/],
  [`${HEAD}routes: [{ match: /a, authenticate: anonymous, require: false }]`, /routes\[0\].require: /],
  [`${HEAD}routes: [{ match: /a, routes: [] }]`, /must not be empty/],
  [
    `${HEAD}routes: [{ match: /a, name: x, public: true }, { match: /b, name: x, public: true }]`,
    /has this name/,
  ],
  [`${HEAD}routes: [{ match: /a, public: true, hosts: "a.test:80" }]`, /without a scheme or port/],
  [`${HEAD}defaults: { public: true }\nroutes: []`, /cannot be on `defaults`/],
  [`${HEAD}server: { grpc: 9191 }\nroutes: []`, /HOST:PORT/],
  [`${HEAD}server: { drain: 10 }\nroutes: []`, /a duration such as/],
  [`${HEAD}server: { tls: { cert: a.pem, key: b.pem } }\nroutes: []`, /cannot read .*a.pem: no such file/],
  [`${HEAD}__proto__: { enforce: false }\nroutes: []`, /__proto__: is not a known key/],
])('%j', async (text, expected) => {
  expect((await mistakesIn(text)).join('\n')).toMatch(expected);
});

test('a mistake in a group is found even if every route overrides it', async () => {
  const routes = [
    { match: '/g', authenticate: 'nobody', routes: [{ match: '/a', authenticate: 'anonymous' }] },
  ];
  expect(await mistakesIn({ routes })).toEqual([expect.stringContaining('routes[0].authenticate')]);
});

test('nesting and aliases are bounded, but an anchor can be used by every route', async () => {
  const bomb = Array.from(
    { length: 12 },
    (_, n) => `l${n}: &l${n} [${Array(9).fill(n ? `*l${n - 1}` : 'x')}]`,
  );
  expect((await mistakesIn(bomb.join('\n')))[0]).toMatch(/alias/i);
  expect((await mistakesIn('a: &a [*a]'))[0]).toMatch(/64 levels/);
  expect((await mistakesIn(`a: ${'['.repeat(100)}${']'.repeat(100)}`))[0]).toMatch(/64 levels/);
  expect((await mistakesIn(`a: ${'['.repeat(20_000)}`))[0]).toMatch(/64 levels/);

  const uses = Array.from({ length: 300 }, (_, n) => `  - { <<: *open, match: /r${n} }`);
  const postern = await compile(`${HEAD}routes:\n  - &open { match: /, public: true }\n${uses.join('\n')}`);
  expect(await postern.outcome('/r299')).toBe('allowed');
});
