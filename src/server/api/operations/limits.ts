import * as z from 'zod';
import { readUsage, resetUsage, type Usage, type UsageParts } from '../../../stages/limits/usage.js';
import { type Call, operation } from '../operation.js';
import { text } from '../parameters.js';
import { Problem } from '../problems.js';
import type { ManagedService } from '../service.js';
import * as shapes from '../shapes.js';

const countSelector = z.strictObject({
  who: text
    .optional()
    .describe(
      'The subject, address, peer or expression value that the limit counts by. Omit it for a `global` limit.',
    ),
  authenticator: text.optional().describe('Treats `who` as a subject of this authenticator.'),
});

function limitsOf({ name, summary }: ManagedService): UsageParts['limits'] {
  if (summary?.limits) return summary.limits;
  throw new Problem(
    'not_configured',
    `no replica of ${name} has described its limits; run the same release in it as in the console`,
  );
}

function partsOf(service: ManagedService, { configuration }: Call): UsageParts {
  const { name, summary, counters, audit: trail } = service;
  const limits = limitsOf(service);
  if (name !== configuration.name && summary?.counters !== 'redis')
    throw new Problem('not_configured', `${name} has no Redis, so only its own replicas know their counts`);
  if (!counters)
    throw new Problem(
      'not_configured',
      "this needs the services' Redis as `counters.url` in the console's configuration",
    );
  const authenticators = summary?.authenticators.map((each) => each.name) ?? [];
  return { limits, authenticators, counters, trail, clock: configuration.clock };
}

function inService<T extends Usage>(usage: T, { name, counters }: ManagedService): T & { service: string } {
  const local = counters?.shared ? [] : ['there is no Redis, so this is the count of one replica only'];
  return { ...usage, service: name, warnings: [...usage.warnings, ...local] };
}

export const limitOperations = [
  operation({
    name: 'listLimits',
    method: 'GET',
    path: '/v1/limits',
    scope: 'postern:usage.read',
    perService: true,
    summary: "List a service's limits",
    response: z.object({ items: z.array(shapes.limit) }),
    async run(call) {
      const service = await call.service();
      return { items: limitsOf(service).map((limit) => ({ ...limit, service: service.name })) };
    },
  }),
  operation({
    name: 'getUsage',
    method: 'GET',
    path: '/v1/limits/{id}/usage',
    scope: 'postern:usage.read',
    perService: true,
    summary: 'Show one count of a limit',
    query: countSelector,
    response: shapes.usage,
    async run(call) {
      const service = await call.service();
      return inService(await readUsage({ ...call.query, limit: call.id }, partsOf(service, call)), service);
    },
  }),
  operation({
    name: 'resetUsage',
    method: 'POST',
    path: '/v1/limits/{id}/reset',
    scope: 'postern:usage.write',
    perService: true,
    summary: 'Set one count of a limit to zero, on every replica',
    body: countSelector,
    response: shapes.usage.extend({ cleared: z.number().describe('The count before the reset.') }),
    async run(call) {
      const service = await call.service();
      const parts = partsOf(service, call);
      return inService(await resetUsage({ ...call.body, limit: call.id }, call.actor, parts), service);
    },
  }),
];
