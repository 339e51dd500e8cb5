import { describe, expect, it } from 'vitest';
import { compile } from '../../support/compile.js';
import { mistakesOf, users, withUsers } from './callers.js';

describe('mistakes in policies', () => {
  it.each([
    [{}, 'must not be empty'],
    [false, 'cannot be cleared'],
    [{ mode: 'shadow' }, 'must not be empty'],
    [{ roles: [] }, 'must not be empty'],
    [{ roles: {} }, 'needs `any` or `all`'],
    [{ claims: {} }, 'must not be empty'],
    [{ anyOf: [] }, 'must not be empty'],
    [{ not: null }, "must be a policy's name or a policy"],
    [{ rols: 'A' }, 'did you mean "roles"'],
    [{ authenticators: 'user' }, 'did you mean "users"'],
    [{ networks: '10.0.0.0/33' }, 'must be an address or a network'],
    [{ hours: { from: '09:00', zone: 'Mars/Base' } }, 'must be a time zone'],
    [{ hours: { from: '09:00', to: '09:00' } }, 'leaves no time'],
    [{ hours: { to: '24:01' } }, 'must be a time of day'],
    [{ when: 'identty.subject == "a"' }, 'did you mean "identity"'],
    [{ when: 'claims.a == 1' }, 'did you mean "identity.claims"'],
    [{ when: '"a" in identity.role' }, 'did you mean "roles"'],
    [{ when: 'has(request.header.a)' }, 'did you mean "headers"'],
    [{ when: 'request.headers["X-A"] == ""' }, 'did you mean "x-a"'],
    [{ when: '[1].all(a, b > 0)' }, '"b" is not a CEL variable'],
    [{ when: 'params.id.startswith("a")' }, 'did you mean "startsWith"'],
    [{ when: 'startsWith(params.id, "a")' }, 'is written as string.startsWith(string)'],
    [{ when: 'params.id.matches("(?=a)")' }, 'RE2'],
    [{ when: 'params.id ==' }, 'is not valid CEL'],
    [{ when: `"${'a'.repeat(9000)}" == ""` }, 'longer than 8192'],
    [{ when: 'params.idd == "a"' }, 'no such parameter; did you mean "id"'],
    [{ not: { when: 'resource.locked' } }, 'reads `resource`'],
    [{ anyOf: [{ when: 'resource.open' }, { when: 'params.x == ""' }] }, 'reads `resource`'],
    [{ anyOf: [{ roles: 'A', mode: 'shadow' }] }, 'only directly in `require`'],
  ])('case %#: %j', async (require, message) => {
    expect(await mistakesOf({ require })).toContain(message);
  });

  it('reports unknown names, circles and unused policies all at once', async () => {
    const policies = {
      admin: { roles: 'A' },
      a: { not: 'b' },
      b: { not: 'a' },
      idle: { rols: 1, when: 'x' },
    };
    const mistakes = await mistakesOf({ require: 'admn' }, { policies });
    for (const part of ['did you mean "admin"', 'a → b → a', 'idle.rols', 'idle.when'])
      expect(mistakes).toContain(part);
  });

  it('refuses policies that double at each level', async () => {
    const levels = Array.from({ length: 40 }, (_, n) => [`p${n + 1}`, { allOf: [`p${n}`, `p${n}`] }]);
    const policies = { p0: { roles: 'A' }, ...Object.fromEntries(levels) };
    expect(await mistakesOf({ require: 'p40' }, { policies })).toContain('more than 1000 rules');
  });
});

describe('warnings about policies', () => {
  const own = { when: 'params.id == identity.subject' };
  const warningsOf = async (require: unknown, authenticate: string[], policies = {}) => {
    const authenticators = { users, staff: { ...users, issuer: 'staff' } };
    const routes = [{ match: '/{id}', authenticate, require }];
    const { warnings } = await compile(withUsers({ authenticators, policies, routes }));
    return warnings.filter((warning) => /require|policies/.test(warning)).join('\n');
  };

  it('warns of a subject check across authenticators, unless it is pinned', async () => {
    const both = ['users', 'staff'];
    expect(await warningsOf(own, both)).toContain('can collide');
    expect(await warningsOf({ anyOf: [own, { authenticators: 'staff' }] }, both)).toContain('can collide');
    expect(await warningsOf({ ...own, authenticators: 'users' }, both)).toBe('');
    expect(await warningsOf([{ authenticators: 'users' }, own], both)).toBe('');
    expect(await warningsOf(own, ['users', 'anonymous'])).toBe('');
  });

  it('lets routes share a policy of which they suit one branch', async () => {
    const owner = { anyOf: [{ roles: 'Admin' }, { when: 'resource.open' }] };
    expect(await warningsOf('owner', ['users'], { owner })).toBe('');
    expect(await warningsOf({ when: 'params.x == "" || "A" in identity.roles' }, ['users'])).toBe('');
    expect(await warningsOf(owner, ['users'])).toContain('can never pass');
  });

  it('warns of an unused policy', async () => {
    expect(await warningsOf(own, ['users'], { idle: { roles: 'A' } })).toContain(
      'policies.idle: this policy is not used',
    );
  });
});
