// What a replica stores in the database about its configuration, so that `postern console` needs no service's files.
import * as z from 'zod';
import { messageOf } from '../common/errors.js';
import { pacer } from '../common/pacing.js';
import { packageVersion } from '../common/package-files.js';
import { API_ROLES } from '../compile/api-settings.js';
import type { Compiled } from '../compile/compile.js';
import { limitTermsSchema } from '../stages/limits/terms.js';
import { policiesOf } from '../stages/policy/names.js';
import type { RouteEntry } from '../stages/routing/router.js';

/** A later release may add members. It raises this number only if an older console would misread the rest. */
const FORMAT = 1;
const RETRY_MS = 10_000;

const texts = z.array(z.string()).readonly();
const rules = z.array(z.object({ name: z.string(), shadow: z.boolean(), baseline: z.boolean() })).readonly();

export const summarySchema = z.object({
  format: z.literal(FORMAT),
  version: z.string(),
  enforce: z.boolean(),
  mask: texts,
  issuers: texts.optional(),
  authenticators: z.array(
    z.object({ name: z.string(), type: z.string(), keys: z.enum(['records', 'file']).optional() }),
  ),
  blocks: z.enum(['none', 'memory', 'redis']),
  counters: z.enum(['memory', 'redis']).optional(),
  limits: z.array(limitTermsSchema).readonly().optional(),
  api: z
    .object({
      port: z.int().optional(),
      authenticators: texts,
      grantedRoles: z.array(z.enum(API_ROLES)),
      /** It has no routes, so it is a console, whose operators have rights in other services. */
      isConsole: z.boolean(),
    })
    .optional(),
});

export const routeSchema = z.object({
  name: z.string(),
  methods: texts.describe('Empty for any.'),
  path: z.string(),
  hosts: texts.describe('Empty for any.'),
  conditions: z.array(z.object({ in: z.enum(['header', 'query']), name: z.string() })).readonly(),
  public: z.boolean(),
  authenticators: texts,
  stages: texts.describe('Which of `limit`, `resource`, `policy` and `plugin` it has.'),
  policies: rules.describe('A policy that is written in place is named by its rules.'),
  limits: rules,
});

export type ServiceSummary = z.output<typeof summarySchema>;
export type RouteDescription = z.output<typeof routeSchema>;

export function summaryOf(configuration: Compiled): ServiceSummary {
  const { enforce, logSettings, authenticators, keySources, blocks, counters, api, routes } = configuration;
  const stores = new Map(
    keySources.map(({ authenticator, file }) => [authenticator, file ? 'file' : 'records'] as const),
  );
  const store = counters.shared ? 'redis' : 'memory';
  return {
    format: FORMAT,
    version: packageVersion(),
    enforce,
    mask: logSettings.mask,
    issuers: configuration.issuers,
    authenticators: [...authenticators.all.values()].map(({ name, type }) => ({
      name,
      type,
      keys: stores.get(name),
    })),
    blocks: blocks ? store : 'none',
    counters: store,
    limits: configuration.limits,
    api: api && {
      port: 'port' in api.listen ? api.listen.port : undefined,
      authenticators: api.authentication.names,
      grantedRoles: [...new Set(api.grants.map(({ role }) => role))],
      isConsole: routes.length === 0,
    },
  };
}

function describeRoute({ template, hosts, conditions, route }: RouteEntry): RouteDescription {
  const plugin = Object.values(route.plugins).some((list) => list.length > 0);
  const stages = { limit: route.limits, resource: route.resource, policy: route.policy, plugin };
  return {
    name: route.name,
    methods: template.methods ?? [],
    path: template.path || '/',
    hosts,
    // Without their values, since a header's may be a shared secret.
    conditions: conditions.map((condition) => ({ in: condition.in, name: condition.name })),
    public: !route.authentication,
    authenticators: route.authentication?.names ?? [],
    stages: Object.entries(stages).flatMap(([stage, present]) => (present ? stage : [])),
    policies: policiesOf(route.policy),
    limits: route.limits?.named ?? [],
  };
}

/** It pauses often, so that thousands of routes delay no request. */
export async function describeRoutes({ routes }: Compiled): Promise<RouteDescription[]> {
  const pause = pacer();
  const described = [];
  for (const route of routes) {
    described.push(describeRoute(route));
    await pause();
  }
  return described;
}

export async function storeDescription(configuration: Compiled): Promise<void> {
  const queries = await configuration.records?.store.queries();
  if (!queries) return;
  const summary = JSON.stringify(summaryOf(configuration));
  const routes = JSON.stringify(await describeRoutes(configuration));
  await queries.services.describe({ summary, routes }, configuration.clock());
}

/** Stores the description of each configuration that comes into force, and tries again while the database fails. */
export class DescriptionWriter {
  #latest: Compiled | undefined;
  #retry: NodeJS.Timeout | undefined;
  #writing = Promise.resolve();

  write(configuration: Compiled): void {
    clearTimeout(this.#retry);
    this.#latest = configuration;
    // In order, or an older description could replace a newer one.
    this.#writing = this.#writing.then(() => this.#attempt(configuration));
  }

  close(): void {
    clearTimeout(this.#retry);
    this.#latest = undefined;
  }

  async #attempt(configuration: Compiled): Promise<void> {
    try {
      if (configuration === this.#latest) await storeDescription(configuration);
    } catch (error) {
      if (configuration !== this.#latest) return;
      configuration.log.debug({ error: messageOf(error) }, "the service's description is not stored yet");
      this.#retry = setTimeout(() => this.write(configuration), RETRY_MS).unref();
    }
  }
}
