import { describe, expect, it } from 'vitest';
import { Context } from '../../../src/core/context.js';
import { requestFromUrl } from '../../../src/core/request-from-url.js';
import { readsOf } from '../../../src/stages/policy/index.js';
import { compile } from '../../support/compile.js';
import { as, tokenFor, users, withUsers } from './callers.js';

const policies = {
  admin: { roles: 'Admin' },
  own: { when: 'params.id == identity.subject' },
  either: { anyOf: ['admin', 'own'] },
  tenant: { when: 'request.headers["x-tenant"] == identity.claims.tenant' },
};

describe('explanations', () => {
  it('show each policy, nested, with the values it saw', async () => {
    const postern = await compile(
      withUsers({ policies, routes: [{ match: '/{id}', require: ['either', 'tenant'] }] }),
    );
    const steps = await postern.explain('/bob', {
      ...as({ tenant: 'acme' }),
      headers: { 'x-tenant': 'acme' },
    });
    expect(steps.filter(({ stage }) => stage === 'policy')).toMatchObject([
      { name: 'either', depth: 0, outcome: 'fail' },
      { name: 'admin', depth: 1, outcome: 'fail', values: { 'identity.roles': [] } },
      { name: 'own', depth: 1, outcome: 'fail', values: { 'params.id': 'bob', 'identity.subject': 'alice' } },
      { name: 'tenant', depth: 0, outcome: 'pass', values: { "request.headers['x-tenant']": 'acme' } },
    ]);
  });

  it.each([
    'int(request.headers.authorization) > 0',
    'request.headers.cookie == "hunter2-configured"',
    'size(request.headers) + size(request.query) == 0',
    'request.headers["x-pass"] != request.query.p',
    'identity.claims[request.headers["x-pass"]] == 1',
    'timestamp(request.query.p) < request.time',
    'identity.claims.upstream == ""',
    'request == {}',
  ])('show no credential for %s', async (when) => {
    const from = ['bearer', { header: 'x-pass' }, { query: 'p' }];
    const postern = await compile({
      authenticators: { users, others: { ...users, issuer: 'others', from } },
      routes: [{ match: '/', authenticate: 'users', require: { when } }],
    });
    const steps: unknown[] = [];
    const { reason, code } = await postern.decide('/?p=hunter2', {
      ...as({ upstream: tokenFor() }),
      headers: { cookie: 'a=hunter2', 'x-pass': 'hunter2' },
      explain: (step) => steps.push(step),
    });
    expect(code).toBe('forbidden');
    expect(JSON.stringify([steps, reason])).not.toMatch(/hunter2|eyJ/);
  });
});

describe('what other parts can ask', () => {
  const routes = [
    { match: '/a', require: ['tenant', { networks: '10.0.0.0/8' }] },
    { match: '/b', require: { when: 'identity.claims[request.query.k] == 1' } },
    { match: '/c', forward: { headers: { 'x-a': 'request.headers.other' } } },
  ];

  it('lists what a route, and the whole configuration, may read', async () => {
    const { configuration } = await compile(withUsers({ policies, routes }));
    const [a, b, c] = configuration.routes.map(({ route }) => readsOf(route.policy));
    expect(a).toMatchObject({ headers: new Set(['x-tenant']), time: false });
    expect(a.paths).toEqual(
      expect.arrayContaining([
        ['identity', 'claims', 'tenant'],
        ['request', 'ip'],
      ]),
    );
    expect(b.query).toEqual(new Set(['k']));
    expect(b.paths.map(String).sort()).toEqual(['identity,claims', 'request,query,k']);
    expect(c.paths).toEqual([]);
    expect(configuration.policies.reads.headers).toEqual(new Set(['x-tenant', 'other']));
    expect(configuration.policies.reads.paths).toContainEqual(['identity', 'claims']);
  });

  it('evaluates one policy by its name', async () => {
    const { configuration } = await compile(withUsers({ policies, routes }));
    const request = requestFromUrl('/');
    const context = new Context(request, configuration.identifyClient(request), 0, {});
    const { names, evaluate } = configuration.policies;
    expect(names).toEqual(Object.keys(policies));
    expect(evaluate('admin', context)).toMatchObject({ holds: undefined });
    context.identity = { authenticator: 'users', subject: 'a', roles: ['Admin'], scopes: [], claims: {} };
    expect(evaluate('either', context)).toMatchObject({ holds: true, reason: undefined });
    expect(evaluate('nobody', context)).toBeUndefined();
  });
});
