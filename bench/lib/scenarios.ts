import { createHash, randomBytes } from 'node:crypto';
import { stringify } from 'yaml';
import { startRedis } from '../../test/support/redis.js';
import type { SigningKey } from '../../test/support/tokens.js';
import { startHttpServer } from '../../test/support/upstream.js';
import {
  AUDIENCE,
  benchKey,
  type Caller,
  ISSUER,
  type Question,
  questionsFrom,
  tokenCallers,
} from './checks.js';
import { everySection } from './every-section.js';
import type { Setup } from './servers.js';

/** More than the token cache holds, so that sending them in turn never finds one there. */
const NEW_TOKENS = 12_000;

export const USERS = { type: 'jwt', issuer: ISSUER, audience: AUDIENCE, keys: { file: 'jwks.json' } };

export interface Scenario {
  title: string;
  /** The scenario that it is compared with, beside the floor. */
  against?: string;
  /** Whether the release runs it too. */
  released?: boolean;
  prepare(): Promise<Setup & { questions: Question[] }>;
}

/** One issuer, and routes that each ask for a role. */
export function baseSetup(key: SigningKey, changes = {}, routes = 10): Setup {
  const config = {
    version: 1,
    name: 'shop',
    log: { decisions: 'none' },
    authenticators: { users: USERS },
    policies: { reader: { roles: 'Reader' } },
    defaults: { authenticate: 'users' },
    routes: Array.from({ length: routes }, (_, n) => ({
      match: `GET /api/v1/things${n}/{id:int}`,
      require: 'reader',
    })),
    ...changes,
  };
  return { config: stringify(config), files: { 'jwks.json': { keys: [key.jwk] } } };
}

const key = benchKey();
export const returningCallers = tokenCallers(key, 500);

export const repeating = (options?): Question[] => questionsFrom(returningCallers, options);
export const everNew = (): Question[] => questionsFrom(tokenCallers(key, NEW_TOKENS));

export async function withRedisLimit() {
  return {
    log: { decisions: 'all' },
    // So that no request is counted locally, which would be cheaper, while the other servers take their turns.
    counters: { url: (await startRedis()).url, timeout: '2s' },
    limits: { api: { requests: 1_000_000, per: '1m', onError: 'deny' } },
    defaults: { authenticate: 'users', limits: 'api' },
  };
}

const tracing = (sampledShare: number) => async () => {
  const collector = await startHttpServer((request, response) =>
    request.resume().on('end', () => response.end()),
  );
  return {
    ...baseSetup(key),
    env: { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url },
    questions: repeating({ sampledShare }),
  };
};

const apiKeys = (count: number) => async () => {
  const callers: Caller[] = Array.from({ length: count }, (_, n) => ({
    subject: `partner-${n}`,
    credential: { 'x-api-key': `pst_k${n}_${randomBytes(24).toString('hex')}` },
  }));
  const keys = callers.map(({ subject, credential }, n) => {
    const hash = createHash('sha256').update(credential['x-api-key']).digest('hex');
    return `  - { id: k${n}, hash: "sha256:${hash}", subject: ${subject}, roles: [Reader] }\n`;
  });
  const { config } = baseSetup(key, { authenticators: { users: { type: 'apiKey', file: 'keys.yaml' } } });
  const active = callers.filter((_, n) => n % Math.ceil(count / 500) === 0);
  return { config, files: { 'keys.yaml': `keys:\n${keys.join('')}` }, questions: questionsFrom(active) };
};

async function everything() {
  const { sections, files } = await everySection(USERS, await withRedisLimit());
  const setup = baseSetup(key, sections);
  const { env } = await tracing(0.01)();
  return { ...setup, files: { ...setup.files, ...files }, env, questions: repeating({ sampledShare: 0.01 }) };
}

export const SCENARIOS: Record<string, Scenario> = {
  repeat: {
    title: '500 callers repeat their tokens',
    released: true,
    prepare: async () => ({ ...baseSetup(key), questions: repeating() }),
  },
  new: {
    title: 'Every token new',
    released: true,
    prepare: async () => ({ ...baseSetup(key), questions: everNew() }),
  },
  redis: {
    title: 'Redis limit and decision log',
    released: true,
    prepare: async () => ({ ...baseSetup(key, await withRedisLimit()), questions: repeating() }),
  },
  trace1: { title: 'Tracing, 1% sampled', against: 'repeat', prepare: tracing(0.01) },
  trace100: { title: 'Tracing, 100% sampled', against: 'repeat', prepare: tracing(1) },
  routes: {
    title: '10,000 routes',
    against: 'repeat',
    prepare: async () => ({ ...baseSetup(key, {}, 10_000), questions: repeating({ routes: 10_000 }) }),
  },
  keys100: { title: '100 API keys', prepare: apiKeys(100) },
  keys100k: { title: '100,000 API keys', against: 'keys100', prepare: apiKeys(100_000) },
  everything: { title: 'Every feature on', prepare: everything },
};
