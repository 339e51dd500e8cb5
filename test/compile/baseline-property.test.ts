// For generated service files that load, whatever the baseline refuses is refused.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Configuration, ConfigurationError, loadConfiguration } from '../../src/compile/load.js';
import { decide } from '../../src/core/decide.js';
import type { Question } from '../../src/core/question.js';
import { requestFromUrl } from '../../src/core/request-from-url.js';
import { Browser, type LoginIssuer, SITE, startLoginIssuer } from '../stages/authn/oidc/harness.js';
import { InProcess } from '../support/compile.js';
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

const rpc = (method: string, name?: string) =>
  JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: { name } });

const ask = (authorizer: string) => ({
  ask: { authorizer, action: 'call', resource: { type: 'host', id: 'request.host' } },
});
/** The platform's authorizer knows only ann, and the service's says yes to everyone. */
const answerer = ({ authorizer, subject }: Question) => authorizer === 'own' || subject.id === 'ann';

const callers = fc.record({
  // `visitor` has signed in at the service's own issuer, which calls everyone ann and an employee.
  who: fc.constantFrom('visitor', ...Object.keys(TOKENS)),
  body: fc.constantFrom(rpc('ping'), rpc('tools/call', 'search'), rpc('tools/call', 'other')),
  inOffice: fc.boolean(),
  peer: fc.constantFrom(undefined, TRUSTED_PEER, 'spiffe://mesh/other'),
  method: fc.constantFrom('GET', 'GET', 'POST', 'POST', 'OPTIONS'),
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
  [ask('platform'), ({ who }) => who === 'employee'],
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
  { require: ask('own') },
  { authenticate: ['staff', 'own'] },
  { authenticate: ['staff', 'web'] },
  { authenticate: ['staff', 'mesh'] },
  { authenticate: ['staff', 'anonymous'] },
  { authenticate: 'anonymous' },
  { plugins: 'lenient' },
  { cors: { origins: '*' } },
  { deny: { 403: { status: 200 }, 429: { status: 200 } } },
  { forward: { credentials: 'keep', headers: { 'x-who': '"employee"' } } },
];
const mcp = some(
  1,
  { mcp: { tools: { search: {} } } },
  { mcp: { tools: { '*': { require: { roles: 'Nobody' }, mode: 'shadow', limits: 'roomy' } } } },
  { mcp: { tools: { search: { require: ask('own') } }, prompts: {} } },
);
const routeAt = (match: string) =>
  fc
    .tuple(some(1, ...INHERITED, { public: true }, { mode: 'shadow' }), mcp)
    .map((settings) => Object.assign({ match }, ...settings));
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
  { authorizers: { platform: { type: 'authzen', url: 'http://127.0.0.1/' } } },
  { always: { require: { when: 'true' }, public: '/{**rest}' } },
  { permit: 'authenticators' },
  { name: 'other' },
  { log: { decisions: 'none' } },
);

/** The cookie of a login with the service's own authenticator. */
async function signIn(configuration: Configuration, issuer: LoginIssuer): Promise<string> {
  const browser = new Browser(Object.assign(new InProcess({}), { configuration }), issuer);
  await configuration.start();
  await browser.signIn('/login');
  return browser.cookie;
}

test('no service that loads lets in what the baseline refuses', async () => {
  const lenient = 'export default async (context, next) => { await next(); };';
  const folder = tempFolder({ 'lenient.mjs': lenient });
  const issuer = await startLoginIssuer();
  issuer.claims = { sub: 'ann', employee: true };
  const authorizer = { type: 'authzen', url: issuer.url };
  const seen = { loaded: 0, allowed: 0, toolCalls: 0, visitors: 0, asked: 0 };
  const services = fc.record({
    routes,
    defaults: fc.oneof(
      { arbitrary: some(1, ...INHERITED), weight: 3 },
      { arbitrary: fc.constant({ authenticate: ['staff', 'web'] }), weight: 1 },
    ),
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
          authorizers: { platform: authorizer },
          plugins: { lenient: { module: './lenient.mjs', at: 'beforeAuthentication', timeout: '60s' } },
          always: { ...PLATFORM.always, require },
        });
        const hasLogin = JSON.stringify(service).includes('"web"');
        const login = hasLogin ? [{ match: '/login', authenticate: 'web' }] : [];
        const first = folder.write('postern.yaml', {
          version: 1,
          name: 'shop',
          authorizers: { own: authorizer },
          authenticators: {
            own: OWN,
            web: issuer.authenticator,
            mesh: { type: 'mtls', peers: 'spiffe://mesh/other' },
          },
          limits: { roomy: { requests: 1000, per: '1s' } },
          defaults: { authenticate: 'staff', ...service.defaults },
          routes: [...service.routes, ...login],
        });
        const configuration = await loadConfiguration([first, folder.write('later.yaml', service.later)], {
          baseline,
        }).catch((error) => (error instanceof ConfigurationError ? undefined : Promise.reject(error)));
        if (!configuration) return;
        seen.loaded++;
        const cookie = hasLogin ? await signIn(configuration, issuer) : '';

        for (const [index, caller] of requests.entries()) {
          const { who, inOffice, peer, method, path, claimed } = caller;
          const address = `${inOffice ? '10.1.2' : '203.0.113'}.${index}`;
          const headers = [...claimed];
          if (TOKENS[who]) headers.push(['authorization', `Bearer ${TOKENS[who]}`]);
          if (who === 'visitor') headers.push(['cookie', cookie]);
          const body = method === 'POST' ? caller.body : undefined;
          const request = requestFromUrl(SITE + path, { method, address, peer, headers, body });
          const decision = await decide(configuration, request, { answerer });
          if (decision.identity?.authenticator === 'web') seen.visitors++;
          if (!decision.allowed) continue;
          seen.allowed++;
          if (decision.mcp?.key) seen.toolCalls++;
          if (decision.answers) seen.asked++;
          // A route takes the preflights for its methods too.
          const isPreflight =
            method === 'OPTIONS' && claimed.filter(([name]) => /^origin|^access/.test(name)).length === 2;
          const mayBePublic = path === '/health' && (method === 'GET' || isPreflight);
          expect(mayBePublic || passes(caller), JSON.stringify(caller)).toBe(true);
          expect((await decide(configuration, request, { answerer })).code).toBe('rate_limited');
        }
        await configuration.close();
      },
    ),
    runs(400),
  );
  expect(Math.min(seen.loaded, seen.allowed)).toBeGreaterThan(20);
  for (const [what, count] of Object.entries(seen)) expect(count, what).toBeGreaterThan(10);
});
