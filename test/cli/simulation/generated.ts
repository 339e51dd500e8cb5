// Configurations and requests drawn from so few names that they often meet.
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { nowInSeconds, SigningKey } from '../../support/tokens.js';

const KEYS = { users: new SigningKey('HS256'), staff: new SigningKey('HS256') };
const API_KEY = 'pst_k1_0123456789abcdefghijklmnopqrstuvwxyz';
const BILLING = 'spiffe://test/ns/shop/sa/billing';

const jwt = (name: string, more = {}) => ({
  type: 'jwt',
  issuer: name,
  audience: 'shop',
  keys: { secret: KEYS[name].secret },
  ...more,
});

export const FILES = {
  'keys.yaml': {
    keys: [
      {
        id: 'k1',
        hash: `sha256:${createHash('sha256').update(API_KEY).digest('hex')}`,
        subject: 'acme',
        roles: ['Staff'],
        scopes: ['read'],
      },
    ],
  },
  'order.json': { type: 'object', required: ['sku'] },
};

/** As a test file writes them. */
export const IDENTITIES = {
  ann: {
    authenticator: 'users',
    claims: { sub: 'ann', roles: ['Admin'], scope: 'read write', tier: 'gold' },
  },
  bob: {
    authenticator: 'users',
    claims: { sub: 'bob', groups: ['Admin'], email: 'bob@example.com', scope: 'read' },
  },
  eve: { authenticator: 'users', claims: { sub: 'eve@example.com', roles: ['Staff'], tier: 'tin' } },
  sam: { authenticator: 'staff', claims: { sub: 'ann', roles: ['Staff', 'Admin'] } },
  web: { authenticator: 'staff', from: 'cookie', claims: { sub: 'wen', roles: ['Staff'] } },
  acme: { authenticator: 'partners', claims: { sub: 'acme', roles: ['Staff'], scope: 'read' } },
};

/** The headers that really prove an identity. */
export function credentialOf(name: string): Record<string, string> {
  const { authenticator, claims, from } = IDENTITIES[name] ?? {};
  if (!authenticator) return {};
  if (authenticator === 'partners') return { 'x-api-key': API_KEY };
  const token = KEYS[authenticator].sign({
    iss: authenticator,
    aud: 'shop',
    exp: nowInSeconds() + 3600,
    ...claims,
  });
  return from ? { cookie: `theme=dark; session=${token}` } : { authorization: `Bearer ${token}` };
}

const sometimes = <T>(...values: T[]) =>
  fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, fc.constantFrom(...values));

const rule = fc.constantFrom<object>(
  { roles: 'Admin' },
  { roles: ['Staff', 'Admin'] },
  { scopes: 'read' },
  { claims: { tier: 'gold' } },
  { networks: '10.0.0.0/8' },
  { peers: BILLING },
  { when: 'identity.subject == "ann"' },
  { when: 'identity.claims.email.startsWith("bob@")' },
  { when: 'request.headers["x-tenant"] == "a"' },
  { when: '!("debug" in request.query)' },
  { when: 'request.method == "GET"' },
);
const policy = fc.oneof(
  { weight: 3, arbitrary: rule },
  fc.record({ anyOf: fc.tuple(rule, rule) }),
  fc.record({ not: rule }),
);

const access = fc.oneof(fc.constant({ public: true }), {
  weight: 4,
  arbitrary: fc.record({
    authenticate: fc.shuffledSubarray(['users', 'staff', 'partners', 'mesh', 'anonymous'], { minLength: 1 }),
    require: fc.option(policy, { nil: undefined }),
    mode: sometimes('shadow'),
  }),
});
const guards = fc.record({
  https: sometimes('require'),
  cors: sometimes({ origins: 'https://app.test' }),
  input: sometimes<object>({ suspicious: 'deny' }, { maxBody: 12 }, { schema: 'order.json' }),
});

const PATTERNS = [
  { match: 'GET /a' },
  { match: 'POST /a' },
  { match: '/a/{id}' },
  { match: '/a/{id:int}' },
  { match: 'GET /a', headers: { 'x-version': '2' } },
  { match: '/b', query: { view: 'all' } },
  { match: '/b', hosts: 'admin.test' },
  { match: '/{**rest}' },
];

export const configuration = fc
  .record({
    routes: fc.tuple(
      ...PATTERNS.map((pattern, index) =>
        fc.option(
          fc.tuple(access, guards).map((parts) => Object.assign({ name: `r${index}` }, pattern, ...parts)),
          { freq: 6 },
        ),
      ),
    ),
    enforce: sometimes(true, false),
    trustedProxies: sometimes({ networks: '172.16.0.0/12' }),
    roles: sometimes('groups'),
  })
  .map(({ routes, roles, ...top }) => ({
    ...top,
    authenticators: {
      users: jwt('users', { claims: { roles } }),
      staff: jwt('staff', { from: ['bearer', { cookie: 'session' }] }),
      partners: { type: 'apiKey', file: 'keys.yaml' },
      mesh: { type: 'mtls', peers: BILLING },
    },
    routes: routes.filter(Boolean),
  }));

export const request = fc
  .record({
    method: fc.constantFrom('GET', 'GET', 'POST', 'OPTIONS'),
    host: fc.constantFrom('https://shop.test', 'https://admin.test:8443', 'http://shop.test'),
    path: fc.constantFrom('/a', '/a', '/a/7', '/a/x', '/b', '/c/d', '/A/', '/a/..', '/a/ann@example.com'),
    query: sometimes(
      '?view=all',
      '?view=own',
      '?debug=1',
      '?q=<script>',
      '?view=all&view=own',
      '?_method=PUT',
    ),
    identity: fc.constantFrom('anonymous', ...Object.keys(IDENTITIES)),
    ip: fc.constantFrom('10.1.2.3', '172.16.0.1', '203.0.113.9'),
    peer: sometimes(BILLING, 'spiffe://test/ns/shop/sa/other'),
    body: sometimes('{"sku":"tea"}', '{}'),
    headers: fc.record({
      'x-version': sometimes('2', '3'),
      'x-tenant': sometimes('a', 'b'),
      'x-forwarded-for': sometimes('10.9.9.9'),
      'x-postern-subject': sometimes('forged'),
      origin: sometimes('https://app.test', 'https://evil.test'),
      referer: sometimes('https://shop.test/page?token=1'),
      'access-control-request-method': sometimes('POST'),
    }),
  })
  .map(({ host, path, query = '', headers, ...rest }) => ({
    ...rest,
    url: host + path + query,
    headers: Object.fromEntries(Object.entries(headers).filter(([, value]) => value)) as Record<
      string,
      string
    >,
  }));

/** What `requestFromUrl` needs to make the request with a real credential. */
export function detailsOf({ method, ip, peer, body, headers, identity }) {
  return { method, address: ip, peer, body, headers: { ...headers, ...credentialOf(identity) } };
}
