import { createSecretKey } from 'node:crypto';
import { type CompileOptions, compile, type DecideOptions } from '../../support/compile.js';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

export const RESOURCE = 'https://shop.test/mcp';
export const ISSUER = 'https://login.test';
const SECRET = 'a secret of at least thirty-two bytes';
const key = new SigningKey('HS256', { key: createSecretKey(SECRET, 'utf8') });

export const agents = { type: 'jwt', issuer: ISSUER, audience: RESOURCE, keys: { secret: SECRET } };

export const tokenFor = (claims: object = {}) =>
  key.sign(
    { iss: ISSUER, aud: RESOURCE, sub: 'alice', exp: nowInSeconds() + 3600, ...claims },
    { kid: undefined },
  );

export const message = (method: string, params?: unknown) => ({ jsonrpc: '2.0', id: 1, method, params });
export const call = (name: unknown, given: unknown = {}) => message('tools/call', { name, arguments: given });

export const shopConfig = (mcp: object, route: object = {}, more: object = {}) => ({
  authenticators: { agents },
  routes: [{ match: '/mcp', authenticate: 'agents', mcp: { resource: RESOURCE, ...mcp }, ...route }],
  ...more,
});

export const posting = (body: unknown, options: DecideOptions = {}): DecideOptions => ({
  method: 'POST',
  token: tokenFor(),
  body: typeof body === 'string' || body instanceof Uint8Array ? body : JSON.stringify(body),
  ...options,
});

export async function shop(config: object, options?: CompileOptions) {
  const postern = await compile(config, options);
  return {
    postern,
    decide: (body: unknown, more?: DecideOptions) => postern.decide('/mcp', posting(body, more)),
    outcome: (body: unknown, more?: DecideOptions) => postern.outcome('/mcp', posting(body, more)),
  };
}
