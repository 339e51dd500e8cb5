import { type CompileOptions, compile, type DecideOptions, type InProcess } from '../../support/compile.js';
import { SigningKey } from '../../support/tokens.js';

const key = new SigningKey('HS256');
const jwt = (issuer: string) => ({ type: 'jwt', issuer, audience: 'shop', keys: { secret: key.secret } });

/** Two authenticators, `users` and `staff`, and one route that has every limit, unless `more` says otherwise. */
export function shopConfig(limits: object, more: object = {}): object {
  return {
    authenticators: { users: jwt('users'), staff: jwt('staff') },
    limits,
    defaults: { authenticate: ['users', 'staff'] },
    routes: [{ match: '/', limits: Object.keys(limits) }],
    ...more,
  };
}

export function shop(limits: object, more?: object, options?: CompileOptions): Promise<InProcess> {
  return compile(shopConfig(limits, more), options);
}

export function as(sub: string, claims: object = {}): DecideOptions {
  return { token: key.sign({ iss: 'users', aud: 'shop', exp: 2 ** 33, sub, ...claims }) };
}

export async function statuses(
  postern: InProcess,
  times: number,
  target: string,
  options?: DecideOptions,
): Promise<number[]> {
  const seen: number[] = [];
  while (seen.length < times) seen.push((await postern.decide(target, options)).status);
  return seen;
}
