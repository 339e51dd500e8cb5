import * as z from 'zod';
import { Masking } from '../common/masking.js';
import type { Build } from '../config/build.js';
import type { Setting } from '../config/setting.js';
import type { Observer } from '../core/decision.js';
import type { Fallback, Snapshot } from '../core/snapshot.js';
import { type Anomalies, compileAnomalies } from '../observers/anomalies/index.js';
import { type Audit, compileAudit } from '../observers/audit/index.js';
import { type LogSettings, logSchema } from '../observers/telemetry/log-settings.js';
import { type Authenticators, compileAuthenticators, loginRouter } from '../stages/authn/index.js';
import { Forwarding } from '../stages/forward/index.js';
import { compileLimits } from '../stages/limits/index.js';
import type { LimitTerms } from '../stages/limits/terms.js';
import { McpServers } from '../stages/mcp/index.js';
import { compilePlugins } from '../stages/plugins/index.js';
import { compilePolicies, type NamedPolicies, readsOf } from '../stages/policy/index.js';
import { compileTrustedProxies } from '../stages/routing/client.js';
import { compilePeerFrom } from '../stages/routing/peer.js';
import type { RouteEntry, Router } from '../stages/routing/router.js';
import { type KeySource, keySourcesOf } from '../stores/api-keys/sources.js';
import { type Counters, compileCounters, namesRedis } from '../stores/counters/index.js';
import { compileEncryption, type Keyring } from '../stores/encryption/index.js';
import { compileRecords, type Records } from '../stores/records/index.js';
import { compileSigning, type Signing } from '../stores/signing/index.js';
import { type ApiSettings, compileApi } from './api-settings.js';
import { BaselineRoutes, baselineShape } from './baseline-routes.js';
import { missingPeerWarner, routesReadingPeer } from './peer-warning.js';
import { compileRoutes } from './routes.js';
import { catalogShape, mapShape, sectionShape, topShape } from './schema.js';
import { compileServer, type ServerSettings } from './server-settings.js';

/** The snapshot that decides requests, with the compiled sections that the doors need. */
export interface Compiled extends Snapshot {
  readonly name: string;
  readonly server: ServerSettings;
  readonly api: ApiSettings | undefined;
  readonly logSettings: LogSettings;
  readonly masking: Masking;
  readonly emitEvent: Build['emitEvent'];
  readonly counters: Counters;
  readonly records: Records | undefined;
  readonly audit: Audit;
  readonly anomalies: Anomalies;
  readonly keySources: readonly KeySource[];
  /** Those that the authenticators name. */
  readonly issuers: readonly string[];
  readonly signing: Signing | undefined;
  readonly encryption: Keyring | undefined;
  readonly authenticators: Authenticators;
  readonly policies: NamedPolicies;
  readonly limits: readonly LimitTerms[];
  readonly routes: readonly RouteEntry[];
  /** Whether some route needs to know the peer. */
  readonly readsPeer: boolean;
  /** They follow each decision that the server makes. */
  readonly observers: readonly Observer[];
}

const NO_TRUSTED_PROXY =
  'counts by address, but no proxy is trusted: behind a gateway all callers share one count (see trustedProxies)';

const anything = z.unknown().optional();

// Only the keys are checked here: each section parses its own value.
const outlineSchema = z.strictObject({
  $schema: anything,
  ...mapShape({ ...topShape, ...sectionShape, ...baselineShape }, () => anything),
  ...mapShape(catalogShape, () => z.record(z.string(), anything).optional()),
  defaults: anything,
  routes: anything,
});

// Made here so that the closure holds the router, and none of the settings.
function finderOf(router: Router, { endpoints }: Authenticators, fallback: Fallback): Snapshot['findRoute'] {
  const findLogin = endpoints.length > 0 ? loginRouter(endpoints, fallback) : undefined;
  return (context) => findLogin?.(context) ?? router.find(context);
}

/** The result is of use only if no mistake was reported. */
export async function compile(root: Setting, environment: Omit<Build, 'name'>): Promise<Compiled> {
  root.parse(outlineSchema);
  root.at('version').parse(topShape.version);
  const name = root.at('name').parse(topShape.name) ?? '';
  const enforce = root.at('enforce').parse(topShape.enforce) ?? true;
  if (!enforce) root.at('enforce').warn('every request is allowed; denials are only logged');
  const build: Build = { ...environment, name };
  const logSettings = root.at('log').parse(logSchema) ?? logSchema.parse(undefined);
  const masking = new Masking(logSettings.mask);

  // The stores come first, so that they close last.
  const counters = await compileCounters(root.at('counters'), build);
  const records = await compileRecords(root.at('records'), build, counters);
  const audit = compileAudit(root.at('audit'), { build, records, masking });
  const trustsProxies = root.has('trustedProxies');
  const anomalies = compileAnomalies(root.at('anomalies'), {
    build,
    counters,
    records,
    audit,
    masking,
    trustsProxies,
  });
  const signing = await compileSigning(root.at('signing'), build);

  const authenticators = await compileAuthenticators(root.at('authenticators'), { build, counters, records });
  const definitions = root.at('authenticators').entries();
  const authenticatorNames = [...definitions.map(([key]) => key), 'anonymous'];
  const credentialSources = authenticators.locations.map(({ source }) => source);
  const policies = compilePolicies(root.at('policies'), {
    build,
    authenticatorNames,
    credentialSources,
    authorizers: root.at('authorizers'),
  });
  const limits = compileLimits(root.at('limits'), {
    build,
    counters,
    hasRedis: namesRedis(root.at('counters')),
    expressions: policies.beforeResource,
    pathsOf: (expression) => readsOf(expression).paths,
    masking,
    enforce,
  });
  const plugins = await compilePlugins(root.at('plugins'), build);
  const forwarding = new Forwarding({
    expressions: policies,
    locations: authenticators.locations,
    signing,
    hasSigning: root.has('signing'),
  });
  const mcp = new McpServers(root.at('authenticators'));
  const { router, fallback } = await compileRoutes(root, {
    build,
    authenticators,
    policies,
    limits,
    plugins,
    forwarding,
    mcp,
    baseline: new BaselineRoutes(root, policies),
  });
  const api = compileApi(root.at('api'), { authenticators, policies });
  if (root.has('encryption') && !root.has('api'))
    root.at('encryption').warn('is not used: only the HTTP API encrypts, and there is no `api`');
  policies.warnOfUnused();
  limits.warnOfUnused();
  plugins.warnOfUnused();
  if (!trustsProxies) limits.countedByAddress()?.warn(NO_TRUSTED_PROXY);
  const named = policies.named();
  const readingPeer = routesReadingPeer(root, { routes: router.entries, authenticators, policies: named });
  const observers = [audit.observe, anomalies.observe, missingPeerWarner(readingPeer, build.log)];

  return {
    enforce,
    clock: build.clock,
    log: build.log,
    withPeer: compilePeerFrom(root.at('peerFrom')),
    identifyClient: compileTrustedProxies(root.at('trustedProxies')),
    findRoute: mcp.withMetadata(finderOf(router, authenticators, fallback), fallback),
    fallback,
    blocks: anomalies.blocks,
    release: limits.release,
    name,
    server: compileServer(root.at('server')),
    api,
    logSettings,
    masking,
    emitEvent: build.emitEvent,
    counters,
    records,
    audit,
    anomalies,
    issuers: root
      .at('authenticators')
      .entries()
      .flatMap(([, each]) =>
        each
          .at('issuer')
          .items()
          .map(({ value }) => String(value)),
      ),
    keySources: keySourcesOf(root.at('authenticators'), root.has('records')),
    signing,
    encryption: compileEncryption(root.at('encryption')),
    authenticators,
    policies: named,
    limits: limits.terms,
    routes: router.entries,
    readsPeer: readingPeer.size > 0,
    observers: observers.filter((observer) => observer !== undefined),
  };
}
