// The whole file's schema, put together from each feature's own.
import * as z from 'zod';
import { flag, mode, name, parsedText, text } from '../config/schemas.js';
import { anomaliesSchema } from '../observers/anomalies/index.js';
import { auditSchema } from '../observers/audit/index.js';
import { logSchema } from '../observers/telemetry/log-settings.js';
import { authenticateSchema, authenticatorSchema } from '../stages/authn/index.js';
import { denySchema, forwardSchema } from '../stages/forward/index.js';
import { guardRouteShape } from '../stages/guards/index.js';
import { limitRouteShape, limitSchema } from '../stages/limits/index.js';
import { entrySchemaWith, mcpSchemaWith } from '../stages/mcp/index.js';
import { pluginRouteShape, pluginSchema } from '../stages/plugins/index.js';
import { authorizerSchema, policySchema, requireSchema } from '../stages/policy/index.js';
import { resourceSchema } from '../stages/resource/index.js';
import { trustedProxiesSchema } from '../stages/routing/client.js';
import { peerFromSchema } from '../stages/routing/peer.js';
import { matchShape, pathsSchema, patternShape } from '../stages/routing/schema.js';
import { countersSchema } from '../stores/counters/index.js';
import { encryptionSchema } from '../stores/encryption/index.js';
import { recordsSchema } from '../stores/records/index.js';
import { signingSchema } from '../stores/signing/index.js';
import { apiSchema } from './api-settings.js';
import { baselineShape } from './baseline-routes.js';
import { serverSchema } from './server-settings.js';

/** What passes from `defaults` to groups and routes. */
export const inheritedShape = {
  ...patternShape,
  authenticate: authenticateSchema,
  require: requireSchema,
  ...limitRouteShape,
  ...guardRouteShape,
  ...pluginRouteShape,
  resource: resourceSchema,
  forward: forwardSchema,
  deny: denySchema,
};

/** What a route does not inherit. */
export const ownShape = {
  ...matchShape,
  name: text
    .max(200)
    .optional()
    .describe("The route's name in logs and metrics, of up to 200 characters. The default is its `match`."),
  public: flag
    .optional()
    .describe('`true` allows everyone. postern ignores credentials and `defaults.require`.'),
  mode: mode
    .optional()
    .describe("`shadow` only logs what the route's own `require` would refuse. The default is `enforce`."),
  mcp: mcpSchemaWith(entrySchemaWith(requireSchema)).optional(),
};

export const topShape = {
  version: parsedText(
    (written) => (written === '1' ? 1 : undefined),
    'must be 1, the only version so far',
  ).describe('The version of the file format: 1.'),
  name: name.describe(
    "The service's name, required except in a baseline. Replicas with the same name share counts, API keys, revocations and audit events.",
  ),
  enforce: flag
    .default(true)
    .describe('`false` allows every request, and only logs what postern would refuse.'),
};

export const sectionShape = {
  server: serverSchema,
  counters: countersSchema,
  records: recordsSchema,
  trustedProxies: trustedProxiesSchema,
  peerFrom: peerFromSchema,
  paths: pathsSchema,
  signing: signingSchema,
  encryption: encryptionSchema,
  log: logSchema,
  audit: auditSchema,
  anomalies: anomaliesSchema,
  api: apiSchema,
};

/** Sections that map names to these. */
export const catalogShape = {
  authenticators: authenticatorSchema,
  authorizers: authorizerSchema,
  policies: policySchema,
  limits: limitSchema,
  plugins: pluginSchema,
};

const CATALOG_DESCRIPTIONS: Record<keyof typeof catalogShape, string> = {
  authenticators: 'The ways in which callers prove who they are. Routes name them in `authenticate`.',
  authorizers: 'The servers that `ask` rules can call.',
  policies: 'Named policies, for `require`. Each key of a policy is a rule, and every rule must pass.',
  limits: 'Rate limits, quotas and concurrency limits. All routes that name a limit share its counts.',
  plugins: 'Your own middleware. A plugin runs on the routes that name it.',
};

/** The same keys with another schema each. */
export function mapShape(shape: z.ZodRawShape, change: (schema: z.ZodType) => z.ZodType): z.ZodRawShape {
  return Object.fromEntries(Object.entries(shape).map(([key, schema]) => [key, change(schema as z.ZodType)]));
}

/** The JSON Schema that editors use. */
export function publishedSchema(): unknown {
  const inherited = mapShape(inheritedShape, (schema) => schema.optional());
  const route: z.ZodType = z
    .strictObject({
      ...ownShape,
      ...inherited,
      get routes() {
        return z
          .array(route)
          .optional()
          .describe(
            'Makes this entry a group. Its `match` is a prefix for these routes, and they inherit its settings.',
          );
      },
    })
    .meta({ id: 'route' });
  const catalogs = Object.entries(catalogShape).map(([key, schema]) => [
    key,
    z
      .record(name, schema)
      .optional()
      .describe(CATALOG_DESCRIPTIONS[key as keyof typeof catalogShape]),
  ]);
  const file = z.strictObject({
    $schema: z.string().optional().describe('The JSON Schema that an editor uses for this file.'),
    ...topShape,
    name: topShape.name.optional(),
    ...baselineShape,
    ...mapShape(sectionShape, (schema) => schema.optional()),
    ...Object.fromEntries(catalogs),
    defaults: z.strictObject(inherited).optional().describe('Settings for every route.'),
    routes: z
      .union([z.array(route), route])
      .optional()
      .describe(
        'The most specific route wins, and a request without a route is refused. Only a baseline and the file of `postern console` have no routes.',
      ),
  });
  // A baseline has no name.
  const dependencies = { routes: ['name'] };
  return z.toJSONSchema(file.meta({ title: 'postern configuration', dependencies }), {
    io: 'input',
    target: 'draft-7',
    reused: 'ref',
  });
}
