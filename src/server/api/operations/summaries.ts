import * as z from 'zod';
import { EVENT_TYPES } from '../../../stores/records/event.js';
import type { TimeRange, Traffic } from '../../../stores/records/sql/summary-queries.js';
import { type Call, operation } from '../operation.js';
import { rangeOf, rangeShape } from '../parameters.js';
import { queriesOf } from '../service.js';
import * as shapes from '../shapes.js';

type Counts = Traffic['steps'][number]['counts'];

const DEFAULT_RANGE_MS = 86_400_000;
const MAX_SHADOW_DENIALS = 100;

const range = z.strictObject(rangeShape);
const common = { method: 'GET', scope: 'postern:events.read', perService: true, query: range } as const;

function wholeRange({ query, now }: Call<z.output<typeof range>>): TimeRange {
  const { since, until = now + 1 } = rangeOf(query, now);
  return { since: since ?? until - DEFAULT_RANGE_MS, until };
}

function sumOf(all: readonly (Counts | undefined)[]): Counts {
  const totals = EVENT_TYPES.map((type) => [
    type,
    all.reduce((sum, counts) => sum + (counts?.[type] ?? 0), 0),
  ]);
  return Object.fromEntries(totals.filter(([, total]) => total !== 0));
}

/** They have the same range, and so the same steps. */
function totalOf(parts: readonly Traffic[]): Traffic {
  const { stepMs = 0, steps = [] } = parts[0] ?? {};
  const codes = new Map<string, number>();
  for (const { code, count } of parts.flatMap((part) => part.codes))
    codes.set(code, (codes.get(code) ?? 0) + count);
  return {
    stepMs,
    steps: steps.map(({ time }, index) => ({
      time,
      counts: sumOf(parts.map((part) => part.steps[index]?.counts)),
    })),
    codes: [...codes].map(([code, count]) => ({ code, count })).sort((a, b) => b.count - a.count),
  };
}

export const summaryOperations = [
  operation({
    ...common,
    name: 'getTraffic',
    path: '/v1/traffic',
    summary: 'Count allowed and refused requests over time, by default for the last day',
    response: shapes.traffic,
    async run(call) {
      const parts = [];
      for (const service of await call.services()) {
        const { summaries } = await queriesOf(service);
        parts.push({ service: service.name, ...(await summaries.traffic(wholeRange(call))) });
      }
      const services = parts.map(({ service, steps }) => ({
        service,
        counts: sumOf(steps.map(({ counts }) => counts)),
      }));
      return { ...totalOf(parts), services };
    },
  }),
  operation({
    ...common,
    name: 'getTopCallers',
    path: '/v1/callers',
    summary: "Find a service's most refused callers, by default in the last day",
    response: shapes.callers,
    async run(call) {
      const { rankings } = await queriesOf(await call.service());
      const { items, countedSince } = await rankings.callers(wholeRange(call));
      return { callers: items, countedSince };
    },
  }),
  operation({
    ...common,
    name: 'getRefusalsByRoute',
    path: '/v1/refusals',
    summary: "Count a service's refusals by route, by default in the last day",
    response: shapes.routeCounts,
    async run(call) {
      const { rankings } = await queriesOf(await call.service());
      const { items, countedSince } = await rankings.routes(wholeRange(call));
      return { routes: items, countedSince };
    },
  }),
  operation({
    ...common,
    name: 'getShadowDenials',
    path: '/v1/shadow-denials',
    summary: 'Count shadow denials by route and reason',
    response: shapes.shadowDenials,
    async run(call) {
      const [denials, starts] = [[], []] as [z.input<typeof shapes.shadowDenials>['denials'], number[]];
      for (const service of await call.services()) {
        const { items, countedSince } = await (await queriesOf(service)).rankings.shadowDenials(
          wholeRange(call),
        );
        denials.push(...items.map((item) => ({ ...item, service: service.name })));
        if (countedSince !== undefined) starts.push(countedSince);
      }
      return {
        denials: denials.sort((a, b) => b.count - a.count).slice(0, MAX_SHADOW_DENIALS),
        countedSince: starts.length > 0 ? Math.max(...starts) : undefined,
      };
    },
  }),
];
