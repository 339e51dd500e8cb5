// Another service, as the console reaches it: through the database and Redis, and by its stored description.
import * as z from 'zod';
import { Masking } from '../../common/masking.js';
import { Metrics } from '../../common/metrics.js';
import type { Compiled } from '../../compile/compile.js';
import type { Build } from '../../config/build.js';
import { anomaliesOfOtherService } from '../../observers/anomalies/index.js';
import { auditOfOtherService } from '../../observers/audit/index.js';
import { keyManagers } from '../../stores/api-keys/managers.js';
import { recordsBeside } from '../../stores/records/index.js';
import { routeSchema, type ServiceSummary, summarySchema } from '../description.js';
import { configured, Problem } from './problems.js';
import type { ManagedService } from './service.js';

const routesSchema = z.array(routeSchema);

/** Another team's replica wrote it, perhaps of another release. One that cannot be read must not break the console. */
function parsed<T>(schema: z.ZodType<T>, json: string | null | undefined): T | undefined {
  try {
    return schema.safeParse(JSON.parse(json ?? '')).data;
  } catch {
    return undefined;
  }
}

function whyNoBlocks(
  name: string,
  summary: ServiceSummary | undefined,
  hasRedis: boolean,
): string | undefined {
  if (summary?.blocks === 'none') return `${name} has no \`anomalies.block\`, so it blocks nobody`;
  if (summary?.blocks === 'memory') return `${name} has no Redis, so only its own replicas know their blocks`;
  return hasRedis
    ? undefined
    : "this needs the services' Redis as `counters.url` in the console's configuration";
}

export function storedService(
  name: string,
  summaryJson: string | null,
  own: Compiled,
  keep: Build['keep'],
): ManagedService {
  const { clock, log } = own;
  const emitEvent: Build['emitEvent'] =
    own.emitEvent &&
    ((event, time, attributes) => own.emitEvent?.(event, time, { ...attributes, service: name }));
  // With metrics of its own, or its gauges would replace the console's.
  const build: Build = { name, serving: false, clock, log, metrics: new Metrics(), emitEvent, keep };
  const summary = parsed(summarySchema, summaryJson);
  const records = recordsBeside(configured(own.records, 'records'), build);
  const masking = new Masking([...own.logSettings.mask, ...(summary?.mask ?? [])]);
  const audit = auditOfOtherService({ build, records, masking });
  const counters = own.counters.forService?.(build);

  async function authenticators(): Promise<ServiceSummary['authenticators']> {
    if (summary) return summary.authenticators;
    const names = await (await records.store.queries()).services.keyAuthenticators();
    return names.map((each) => ({ name: each, type: 'apiKey', keys: 'records' }));
  }

  return {
    ...{ name, summary, records, audit, counters, authenticators },
    anomalies: anomaliesOfOtherService({ build, counters: counters ?? own.counters, records, audit }),
    whyNoBlocks: whyNoBlocks(name, summary, counters !== undefined),
    async keyManagers() {
      const stored = (await authenticators()).filter(({ keys }) => keys === 'records');
      const sources = stored.map((each) => ({ authenticator: each.name, file: undefined }));
      return keyManagers(sources, { records, trail: audit, clock });
    },
    async routes() {
      const routes = summary && parsed(routesSchema, await (await records.store.queries()).services.routes());
      if (routes) return routes;
      throw new Problem(
        'not_configured',
        `no replica of ${name} has described its routes; run the same release in it as in the console`,
      );
    },
  };
}
