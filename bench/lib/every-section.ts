// A configuration that uses every section, for the ten routes that the benchmark asks about.
import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { startHttpServer } from '../../test/support/upstream.js';

/** Longer than a turn of another server, or of the benchmark's own process. */
const PATIENT = '2s';

const PLUGIN = `export default async (context, next) => {
  context.setUpstreamHeader('x-tenant', context.options.tenant);
  await next();
};`;

/** Four of the ten have a dear feature of their own. */
function routes(upstream: string): object[] {
  const special = [
    { plugins: 'tenant' },
    { resource: { url: `${upstream}/things/{id}`, cache: '10s', timeout: PATIENT }, require: 'shared' },
    { forward: { token: { header: 'x-service-token', audience: 'billing' } } },
    { require: 'daytime', mode: 'shadow' },
  ];
  return Array.from({ length: 10 }, (_, n) => ({ match: `GET /api/v1/things${n}/{id:int}`, ...special[n] }));
}

export async function everySection(users: object, { counters, limits, defaults }) {
  const upstream = await startHttpServer((request, response) =>
    request
      .resume()
      .on('end', () => response.setHeader('content-type', 'application/json').end('{"open":true}')),
  );
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const secret = (): string => randomBytes(32).toString('base64');
  const sections = {
    counters,
    records: { url: 'sqlite:postern.db' },
    log: { decisions: 'all', replay: true, mask: 'ssn' },
    audit: { store: 'failures' },
    anomalies: { block: '15m', webhook: { url: upstream.url, secret: secret() } },
    api: { listen: '127.0.0.1:0', authenticate: 'partners' },
    signing: {
      issuer: 'shop',
      keys: privateKey.export({ type: 'pkcs8', format: 'pem' }),
      audiences: 'billing',
    },
    encryption: { keys: secret() },
    trustedProxies: { peers: 'spiffe://cluster.local/ns/istio-system/sa/istio-ingressgateway' },
    authenticators: {
      users: { ...users, from: ['bearer', { cookie: 'session' }] },
      legacy: { ...users, issuer: 'shop-legacy', keys: { secret: secret() } },
      opaque: {
        type: 'introspection',
        url: upstream.url,
        clientId: 'a',
        clientSecret: secret(),
        audience: 'b',
      },
      partners: { type: 'apiKey' },
      mesh: { type: 'mtls', peers: 'spiffe://cluster.local/ns/shop/sa/billing' },
    },
    policies: {
      reader: { roles: 'Reader', when: 'params.id != identity.subject' },
      premium: { roles: 'Premium' },
      shared: { when: 'resource.open' },
      daytime: { hours: { from: '09:00', to: '17:00', zone: 'Europe/Stockholm' } },
    },
    limits: {
      api: { ...limits.api, tiers: [{ if: 'premium', requests: 2_000_000 }, { claim: 'rate_limit' }] },
    },
    plugins: { tenant: { module: './tenant.mjs', timeout: PATIENT, options: { tenant: 'north' } } },
    defaults: {
      ...defaults,
      authenticate: ['users', 'legacy', 'partners'],
      require: 'reader',
      securityHeaders: true,
      cors: { origins: 'https://app.example.com', credentials: true },
      input: { maxBody: '10MiB', contentTypes: 'application/json', suspicious: 'report' },
      forward: { headers: { 'x-user-email': 'identity.claims.email' } },
    },
    routes: routes(upstream.url),
  };
  return { sections, files: { 'tenant.mjs': PLUGIN } };
}
