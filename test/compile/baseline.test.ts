import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runPolicyTests } from '../../src/cli/policy-tests/index.js';
import { ConfigurationError, loadConfiguration } from '../../src/compile/load.js';
import { compile, mistakesIn } from '../support/compile.js';
import { eventually } from '../support/eventually.js';
import { tempFolder } from '../support/folder.js';
import { startPostern, writeConfig } from '../support/postern.js';
import { orders, PLATFORM, STAFF, tokenOf, under } from './platform.js';

const OWN = { own: { type: 'mtls', peers: 'spiffe://a/b' } };
const variable = (name: string) => `\${${name}}`;

test("a service gets the baseline's rules beside its own, and is told whose rule refused", async () => {
  const routes = [{ match: 'GET /health', public: true }, orders({ require: { roles: 'Sales' } })];
  const postern = await compile({ routes }, under());
  const reasonFor = async (claims: object) =>
    (await postern.decide('/orders', { token: tokenOf(claims) })).reason;
  expect(postern.warnings.join()).not.toContain('not used');
  expect(await postern.outcome('/health')).toBe('allowed');
  expect(await reasonFor({ roles: ['Sales'] })).toMatch(/^baseline: policy "employee"/);
  expect(await reasonFor({ employee: true })).toMatch(/^require: roles/);
  expect(await reasonFor({ employee: true, roles: ['Sales'] })).toMatch(
    /over limit "abuse" .*from the baseline/,
  );

  const steps = await postern.explain('/orders', { token: tokenOf({ sub: 'bo' }) });
  const marked = steps.filter(({ text }) => text.includes('baseline'));
  expect(marked.map(({ stage, name }) => [stage, name])).toEqual([
    ['limit', 'abuse'],
    ['policy', 'employee'],
  ]);
});

test('its limits stay on a route that clears or skips them', async () => {
  const health = { match: 'GET /health', public: true, limits: false, skipLimits: 'abuse' };
  const postern = await compile({ routes: [health] }, under());
  const outcomes = [
    await postern.outcome('/health'),
    await postern.outcome('/health'),
    await postern.outcome('/health'),
  ];
  expect(outcomes).toEqual(['allowed', 'allowed', 'rate_limited']);
  expect(postern.warnings).toContainEqual(expect.stringMatching(/skipLimits: has no effect/));
});

test('every MCP message gets its rules, whatever the tool says', async () => {
  const tools = { search: { require: { roles: 'Sales' }, mode: 'shadow' } };
  const postern = await compile({ routes: [orders({ mcp: { tools } })] }, under());
  const send = (claims: object, method: string) => {
    const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: { name: 'search' } });
    const headers = { 'content-type': 'application/json', 'content-length': `${body.length}` };
    return postern.outcome('POST /orders', { token: tokenOf(claims), headers, body });
  };
  for (const method of ['ping', 'tools/call']) {
    const employee = { sub: method, employee: true };
    expect(await send({ sub: 'guest' }, method)).toBe('forbidden');
    const outcomes = [
      await send(employee, method),
      await send(employee, method),
      await send(employee, method),
    ];
    expect(outcomes).toEqual(['allowed', 'allowed', 'rate_limited']);
  }
});

const UNPINNED = { always: { require: { claims: { employee: true } }, public: 'GET /health' } };
const PDP = { pdp: { type: 'authzen', url: 'http://127.0.0.1/' } };
const ASKING = {
  always: {
    require: { ask: { authorizer: 'pdp', action: 'call', resource: { type: 'host', id: 'request.host' } } },
  },
};
const FIXED = { defaults: { https: 'require' } };

test.each<[string, object, object?]>([
  ['policies.employee: is defined by the baseline', { policies: { employee: { when: 'true' } } }],
  ['authenticators.staff: is defined by the baseline', { authenticators: { staff: { audience: 'other' } } }],
  ['limits: is set by the baseline', { limits: false }],
  ['log: is set by the baseline', { log: { decisions: 'none' } }, { log: { level: 'info' } }],
  ['always: belongs in the baseline', { always: { public: '/orders' } }],
  ['permit: belongs in the baseline', { permit: 'paths' }],
  ['permit: enforce', { enforce: false }],
  ['permit: trustedProxies', { trustedProxies: { networks: '0.0.0.0/0' } }],
  ['permit: peerFrom', { peerFrom: 'xfcc' }],
  ['permit: paths', { paths: { overrides: 'keep' } }],
  ['permit: api', { api: { authenticate: 'staff' } }],
  ['permit: counters', { counters: { url: 'memory' } }],
  [
    'permit: records',
    { records: { url: 'sqlite:own.db' } },
    { authenticators: { staff: STAFF, keys: { type: 'apiKey' } } },
  ],
  [
    'permit: counters',
    { counters: { url: 'memory' } },
    { limits: undefined, always: undefined, authenticators: { staff: { ...STAFF, binding: 'dpop' } } },
  ],
  ['authorizers.pdp: is defined by the baseline', { authorizers: PDP }, { authorizers: PDP }],
  ["names a service's authorizer", { authorizers: PDP }, ASKING],
  [
    'permit: authenticators',
    { authenticators: OWN, routes: [orders({ authenticate: 'own' })] },
    { ...ASKING, authorizers: PDP },
  ],
  ['does not list this route', { routes: [{ match: '/orders', public: true }] }],
  ['with all its methods', { routes: [{ match: '/health', public: true }] }],
  ['takes anonymous callers', { routes: [orders({ authenticate: ['staff', 'anonymous'] })] }, UNPINNED],
  ['permit: authenticators', { authenticators: OWN, routes: [orders({ authenticate: 'own' })] }, UNPINNED],
  [
    "names a service's policy",
    { policies: { mine: { when: 'true' } } },
    { always: { require: { anyOf: ['employee', 'mine'] } } },
  ],
  [
    "names a service's limit",
    { limits: { mine: { requests: 9, per: '1s' } } },
    { always: { limits: 'mine' } },
  ],
  [
    "names a service's authenticator",
    { authenticators: OWN },
    { always: { require: { authenticators: 'own' } } },
  ],
  [
    'reads `params`',
    { routes: [orders({ match: '/{id}' })] },
    { always: { require: { when: 'params.id == identity.subject' } } },
  ],
  [
    'always.limits: reads `params`',
    {},
    { limits: { abuse: { requests: 1, per: '1s', by: { expr: 'params.id' } } } },
  ],
  ['defaults.https: is defined by the baseline', { defaults: { https: false } }, FIXED],
  ["routes[0].https: is set by the baseline's `defaults`", { routes: [orders({ https: false })] }, FIXED],
  ['defaults.require: belongs under `always`', {}, { defaults: { require: 'employee' } }],
  ["routes: belongs in a service's file", {}, { routes: [] }],
  ['version: must be 1', {}, { version: 2 }],
  ['always.requires: is not a known key', {}, { always: { requires: 'employee' } }],
])('is an error: %s', async (words, service, baseline) => {
  expect(await mistakesIn({ routes: [orders()], ...service }, under(baseline))).toEqual([
    expect.stringContaining(words),
  ]);
});

test('`always` needs a baseline, and a baseline must exist', async () => {
  const routes = [{ match: '/', public: true }];
  expect((await mistakesIn({ routes, always: { public: '/' } })).join()).toContain('--baseline');
  expect((await mistakesIn({ routes }, { variables: { POSTERN_BASELINE: 'absent.yaml' } })).join()).toContain(
    'no such file',
  );
});

test("a service's plugin is not even imported, unless the baseline permits plugins", async () => {
  const source = `import { writeFileSync } from 'node:fs';
    writeFileSync(new URL('ran', import.meta.url), '');
    export default (context, next) => next();`;
  const service = { plugins: { own: { module: './own.mjs' } }, routes: [orders({ plugins: 'own' })] };
  const forbidding = under({}, { 'own.mjs': source });
  expect((await mistakesIn(service, forbidding)).join()).toContain('permit: plugins');
  expect(existsSync(forbidding.folder.path('ran'))).toBe(false);

  const permitting = under({ permit: 'plugins' }, { 'own.mjs': source });
  expect(await (await compile(service, permitting)).outcome('/orders', { token: tokenOf({}) })).toBe(
    'forbidden',
  );
  expect(existsSync(permitting.folder.path('ran'))).toBe(true);
});

test('a service keeps what cannot weaken the baseline, and what that permits', async () => {
  const own = { authenticators: OWN, routes: [orders({ authenticate: ['staff', 'own', 'anonymous'] })] };
  const pinned = await compile(
    { ...own, enforce: true, records: { url: 'sqlite:own.db' } },
    { ...under(), start: false },
  );
  expect(await pinned.outcome('/orders', { peer: 'spiffe://a/b' })).toBe('forbidden');
  const onboarding = await compile({ routes: [orders()], enforce: false }, under({ permit: 'enforce' }));
  expect(await onboarding.outcome('/orders')).toBe('allowed');
  const rehearsed = await compile(
    own,
    under({ always: { require: { claims: { employee: true }, mode: 'shadow' } } }),
  );
  expect((await rehearsed.decide('/orders', { peer: 'spiffe://a/b' })).shadow?.reason).toMatch(/^baseline: /);
});

test.each<[string | string[], string, boolean]>([
  ['GET|HEAD /docs/{**rest}', 'GET /docs/{page}/{part?}', true],
  ['/docs/{**rest}', 'POST /docs', true],
  ['/docs/{id:int}', '/docs/7', true],
  ['/docs/{id?}', '/docs', true],
  ['/docs/{id:int}', '/docs/{id}', false],
  ['/docs/{id}', '/docs/{id?}', false],
  ['/docs/{id}', '/docs/{**rest}', false],
  ['/docs', '/docs/{**rest}', false],
  ['GET /docs', 'GET|POST /docs', false],
  [[], 'GET /docs', false],
])('always.public %j and a public %s: %s', async (listed, match, loads) => {
  const loading = compile({ routes: [{ match, public: true }] }, under({ always: { public: listed } }));
  expect(
    await loading.then(
      () => true,
      (error) => !(error instanceof ConfigurationError) && Promise.reject(error),
    ),
  ).toBe(loads);
});

test('a variable in one of its rules gets a warning, and one in a store does not', async () => {
  const options = under({
    policies: { ...PLATFORM.policies, unused: { roles: variable('ROLE') } },
    counters: { url: variable('REDIS') },
  });
  const postern = await compile(
    { routes: [orders()] },
    { ...options, variables: { ...options.variables, ROLE: 'A', REDIS: 'memory' } },
  );
  expect(postern.warnings).toEqual([
    expect.stringMatching(/^policies\.unused\.roles: comes from a variable/),
  ]);
});

test('a running postern reloads it and reports its digest, also while a broken service keeps the old one', async () => {
  const { folder } = under();
  const digest = () => `sha256:${createHash('sha256').update(folder.read('platform.yaml')).digest('hex')}`;
  const config = { routes: [orders()], records: { url: 'sqlite:postern.db' } };
  const postern = await startPostern({
    config,
    folder,
    args: ['--baseline', 'platform.yaml'],
    env: { POSTERN_BASELINE: 'absent.yaml' },
  });
  const series = async () => (await postern.metrics()).match(/^postern_baseline_info.*/gm);
  const first = digest();
  expect(await series()).toEqual([`postern_baseline_info{digest="${first}"} 1`]);

  folder.write('platform.yaml', { ...PLATFORM, permit: 'paths' });
  await eventually(async () =>
    expect(await series()).toEqual([`postern_baseline_info{digest="${digest()}"} 1`]),
  );
  await eventually(async () => {
    const { json } = await postern.cli(
      '--baseline',
      'platform.yaml',
      'audit',
      '--json',
      '--type',
      'configuration_change',
    );
    expect(json.map(({ metadata }) => metadata.baseline)).toEqual([digest(), first]);
  });

  const second = digest();
  folder.writeAll({ 'postern.yaml': 'routes: 7', 'platform.yaml': PLATFORM });
  await eventually(() =>
    expect(postern.logs()).toContainEqual(
      expect.objectContaining({
        baseline: second,
        msg: expect.stringMatching(/not reloaded.*with its baseline/),
      }),
    ),
  );
  expect(await series()).toEqual([`postern_baseline_info{digest="${second}"} 1`]);
});

test('policy tests run under it, and need not reach the policies that the service leaves unused', async () => {
  const { folder, variables } = under();
  const identities = { clerk: { claims: { sub: 'a', employee: true } }, guest: { claims: { sub: 'b' } } };
  const cases = [
    { request: 'GET /orders', identity: 'clerk', expect: 'allow' },
    { request: 'GET /orders', identity: 'guest', expect: 'forbidden' },
  ];
  const files = [folder.write('shop.test.yaml', { version: 1, identities, cases })];
  const report = await runPolicyTests([writeConfig(folder, { routes: [orders()] })], { files, variables });
  expect(report).toMatchObject({ passed: 2, failed: 0, coverage: { policies: { total: 1, unreached: [] } } });
});

describe('a later file', () => {
  const route = (match: string, require?: unknown) => ({ match, authenticate: 'anonymous', require });
  const [A, B] = [{ roles: 'A' }, { scopes: 'b' }];
  const earlier = {
    version: 1,
    name: 'shop',
    defaults: { require: [A] },
    routes: [route('/a', B), route('/b')],
  };

  test.each<[object, RegExp?]>([
    [{ defaults: { require: [B] } }, /^defaults\.require: drops/],
    [{ defaults: { require: [B, { ...A, ...B }] } }],
    [{ routes: [route('/a'), route('/b', B)] }, /^routes: drops what an earlier file requires on "\/a"/],
    [{ routes: [route('/{**rest}')] }, /^routes: drops/],
    [{ routes: [route('/a', [A, B])] }],
    [{ defaults: { require: [A, B] }, routes: [route('/a')] }],
    [{ log: { level: 'warn' } }],
  ])('%j', async (later, words) => {
    const folder = tempFolder({ 'a.yaml': earlier, 'b.yaml': later });
    const { warnings } = await loadConfiguration([folder.path('a.yaml'), folder.path('b.yaml')], {
      variables: {},
    });
    const dropped = warnings.filter(({ message }) => message.includes('drops'));
    expect(dropped).toMatchObject(
      words ? [{ file: folder.path('b.yaml'), message: expect.stringMatching(words) }] : [],
    );
  });
});
