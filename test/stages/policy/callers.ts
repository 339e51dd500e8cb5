// Callers with any claims, for tests of what follows authentication.
import { compile, mistakesIn } from '../../support/compile.js';
import { SigningKey } from '../../support/tokens.js';

const key = new SigningKey('HS256');

export const users = { type: 'jwt', issuer: 'shop', audience: 'api', keys: { secret: key.secret } };

export function tokenFor(claims: object = {}): string {
  return key.sign({ iss: 'shop', aud: 'api', sub: 'alice', exp: 4e9, ...claims });
}

export const as = (claims?: object) => ({ token: tokenFor(claims) });

export const withUsers = (config: object) => ({
  authenticators: { users },
  defaults: { authenticate: 'users' },
  ...config,
});

/** Tells a policy that is false from one that cannot be evaluated, by asking for its negation too. */
export async function judge(policy: unknown, config: object = {}) {
  const routes = [
    { match: '/is/{id?}', require: [policy] },
    { match: '/not/{id?}', require: { not: policy } },
  ];
  const postern = await compile(withUsers({ routes, ...config }));
  return async (claims: object = {}, { path = '', ...options }: Record<string, unknown> = {}) => {
    if ((await postern.decide(`/is${path}`, { ...as(claims), ...options })).allowed) return true;
    return (await postern.decide(`/not${path}`, { ...as(claims), ...options })).allowed ? false : undefined;
  };
}

export async function mistakesOf(route: object, config: object = {}): Promise<string> {
  return (await mistakesIn(withUsers({ routes: [{ match: '/{id}', ...route }], ...config }))).join('\n');
}

export async function warningsOf(require: unknown): Promise<string> {
  return (await compile(withUsers({ routes: [{ match: '/{id}', require }] }))).warnings.join('\n');
}
