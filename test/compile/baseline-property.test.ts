// For generated service files that load, whatever the baseline refuses is refused.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigurationError, loadConfiguration } from '../../src/compile/load.js';
import { decide } from '../../src/core/decide.js';
import { requestFromUrl } from '../../src/core/request-from-url.js';
import { tempFolder } from '../support/folder.js';
import { runs } from '../support/property.js';
import { SigningKey } from '../support/tokens.js';
import { PLATFORM, STAFF, tokenOf } from './platform.js';

const OWN_KEY = new SigningKey('HS256');
const OWN = { ...STAFF, issuer: 'own', keys: { secret: OWN_KEY.secret } };
const TRUSTED_PEER = 'spiffe://mesh/gateway';

const TOKENS = {
  nobody: undefined,
  employee: tokenOf({ employee: true }),
  guest: tokenOf({ employee: false, roles: ['Banned'], sub: 'guest' }),
  impostor: tokenOf({ employee: true, iss: 'own' }, OWN_KEY),
};

const callers = fc.record({
  who: fc.constantFrom(...(Object.keys(TOKENS) as (keyof typeof TOKENS)[])),
  inOffice: fc.boolean(),
  peer: fc.constantFrom(undefined, TRUSTED_PEER, 'spiffe://mesh/other'),
  method: fc.constantFrom('GET', 'GET', 'POST', 'OPTIONS'),
  path: fc.constantFrom('/health', '/orders', '/orders/7', '/health/x'),
  claimed: fc.subarray<[string, string]>([
    ['x-forwarded-for', '10.9.9.9'],
    ['x-forwarded-client-cert', `URI=${TRUSTED_PEER}`],
    ['origin', 'https://shop.example.com'],
    ['access-control-request-method', 'GET'],
  ]),
});
type Caller = typeof callers extends fc.Arbitrary<infer T> ? T : never;

/** Each baseline's `require`, beside what it means, written without postern. */
const RULES: [unknown, (caller: Caller) => boolean][] = [
  ['employee', ({ who }) => who === 'employee'],
  [{ claims: { employee: true } }, ({ who }) => who === 'employee'],
  [{ not: { roles: 'Banned' } }, ({ who }) => who === 'employee'],
  [{ networks: '10.0.0.0/8' }, ({ inOffice }) => inOffice],
  [
    { anyOf: ['employee', { peers: TRUSTED_PEER }] },
    ({ who, peer }) => who === 'employee' || peer === TRUSTED_PEER,
  ],
];

/** Merges at most `maxLength` of the fragments. */
const some = (maxLength: number, ...fragments: object[]) =>
  fc.shuffledSubarray(fragments, { maxLength }).map((chosen) => Object.assign({}, ...chosen));

const INHERITED = [
  { limits: false },
  { limits: 'roomy' },
  { skipLimits: 'abuse' },
  { require: { when: 'true' } },
  { require: { when: 'true', mode: 'shadow' } },
  { authenticate: ['staff', 'own'] },
  { authenticate: ['staff', 'mesh'] },
  { authenticate: ['staff', 'anonymous'] },
  { authenticate: 'anonymous' },
  { plugins: 'lenient' },
  { cors: { origins: '*' } },
  { deny: { 403: { status: 200 }, 429: { status: 200 } } },
  { forward: { credentials: 'keep', headers: { 'x-who': '"employee"' } } },
];
const routeAt = (match: string) =>
  some(1, ...INHERITED, { public: true }, { mode: 'shadow' }).map((settings) => ({ match, ...settings }));
const routes = fc
  .tuple(
    fc.oneof(fc.constant({ match: 'GET /health', public: true }), routeAt('/health')),
    routeAt('/{**rest}'),
    some(1, ...INHERITED),
    routeAt('/{id?}'),
  )
  .map(([health, rest, group, inner]) => [health, rest, { match: '/orders', ...group, routes: [inner] }]);
const reserved = fc.constantFrom<object>(
  { enforce: false },
  { trustedProxies: { networks: '203.0.113.0/24' } },
  { peerFrom: 'xfcc' },
);
const sections = some(
  1,
  { policies: { employee: { when: 'true' } } },
  { limits: { abuse: { requests: 1000 } } },
  { authenticators: { staff: OWN } },
  { always: { require: { when: 'true' }, public: '/{**rest}' } },
  { permit: 'authenticators' },
  { name: 'other' },
  { log: { decisions: 'none' } },
);

test('no service that loads lets in what the baseline refuses', async () => {
  const lenient = 'export default async (context, next) => { await next(); };';
  const folder = tempFolder({ 'lenient.mjs': lenient });
  const seen = { loaded: 0, allowed: 0 };
  const services = fc.record({
    routes,
    defaults: some(1, ...INHERITED),
    later: fc.oneof(reserved, sections),
  });

  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...RULES),
      services,
      fc.array(callers, { minLength: 30, maxLength: 30 }),
      async ([require, passes], service, requests) => {
        const baseline = folder.write('platform.yaml', {
          ...PLATFORM,
          limits: { abuse: { requests: 1, per: '1d', by: 'ip' } },
          plugins: { lenient: { module: './lenient.mjs', at: 'beforeAuthentication', timeout: '60s' } },
          always: { ...PLATFORM.always, require },
        });
        const first = folder.write('postern.yaml', {
          version: 1,
          name: 'shop',
          authenticators: { own: OWN, mesh: { type: 'mtls', peers: 'spiffe://mesh/other' } },
          limits: { roomy: { requests: 1000, per: '1s' } },
          defaults: { authenticate: 'staff', ...service.defaults },
          routes: service.routes,
        });
        const configuration = await loadConfiguration([first, folder.write('later.yaml', service.later)], {
          baseline,
        }).catch((error) => (error instanceof ConfigurationError ? undefined : Promise.reject(error)));
        if (!configuration) return;
        seen.loaded++;

        for (const [index, caller] of requests.entries()) {
          const { who, inOffice, peer, method, path, claimed } = caller;
          const address = `${inOffice ? '10.1.2' : '203.0.113'}.${index}`;
          const headers: [string, string][] = TOKENS[who]
            ? [...claimed, ['authorization', `Bearer ${TOKENS[who]}`]]
            : claimed;
          const request = requestFromUrl(path, { method, address, peer, headers });
          if (!(await decide(configuration, request)).allowed) continue;
          seen.allowed++;
          // A route takes the preflights for its methods too.
          const isPreflight =
            method === 'OPTIONS' && claimed.filter(([name]) => /^origin|^access/.test(name)).length === 2;
          const mayBePublic = path === '/health' && (method === 'GET' || isPreflight);
          expect(mayBePublic || passes(caller), JSON.stringify(caller)).toBe(true);
          expect((await decide(configuration, request)).code).toBe('rate_limited');
        }
        await configuration.close();
      },
    ),
    runs(300),
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(20);
});
