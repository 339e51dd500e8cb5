import * as z from 'zod';
import { oneOrMany } from '../../../config/schemas.js';
import { DENIALS } from '../../../core/denial.js';
import { CSV_HEADER, eventCsv } from '../../../observers/audit/formats.js';
import type { Audit } from '../../../observers/audit/index.js';
import { type AuditEvent, EVENT_TYPES, type EventFilter } from '../../../stores/records/event.js';
import { pagesOf } from '../../../stores/records/paging.js';
import type { TimeRange } from '../../../stores/records/sql/summary-queries.js';
import { type Call, csvOperation, operation } from '../operation.js';
import { address, pageShape, rangeOf, rangeShape, text } from '../parameters.js';
import { configured } from '../problems.js';
import * as shapes from '../shapes.js';

const DEFAULT_RANGE_MS = 86_400_000;

const filters = z.strictObject({
  ...rangeShape,
  type: oneOrMany(z.enum(EVENT_TYPES)).optional().describe('May repeat, for any of several.'),
  subject: text.optional().describe('Unmasked, and exactly as its credential spells it.'),
  subjectHash: text.optional().describe("An event's `subjectHash`, for the others of that subject."),
  authenticator: text.optional(),
  address: address.optional(),
  code: z.enum(Object.keys(DENIALS)).optional().describe('A denial code.'),
  route: text.optional(),
  decisionId: text.optional(),
  traceId: text.optional(),
  search: text.optional().describe('Text anywhere in the subject, address, user agent, details or metadata.'),
});

const range = z.strictObject(rangeShape);

function trailOf({ configuration }: Call): Audit {
  configured(configuration.records, 'records');
  return configuration.audit;
}

function filterOf({ query, now }: Call<z.output<typeof filters>>): EventFilter {
  return { ...query, ...rangeOf(query, now), types: query.type };
}

function wholeRange({ query, now }: Call<z.output<typeof range>>): TimeRange {
  const { since, until = now + 1 } = rangeOf(query, now);
  return { since: since ?? until - DEFAULT_RANGE_MS, until };
}

async function* csvOf(first: AuditEvent[], rest: AsyncIterable<AuditEvent[]>): AsyncGenerator<string> {
  yield CSV_HEADER + first.map(eventCsv).join('');
  for await (const events of rest) yield events.map(eventCsv).join('');
}

export const eventOperations = [
  operation({
    name: 'listEvents',
    method: 'GET',
    path: '/v1/events',
    scope: 'postern:events.read',
    summary: 'List audit events',
    query: filters.extend(pageShape),
    response: shapes.pageOf(shapes.event),
    run: (call) => trailOf(call).events(filterOf(call), call.query),
  }),
  csvOperation({
    name: 'exportEvents',
    method: 'GET',
    path: '/v1/events.csv',
    scope: 'postern:events.read',
    summary: 'Download every matching event as CSV',
    query: filters.extend({ order: pageShape.order }),
    async run(call) {
      const [trail, filter, { order }] = [trailOf(call), filterOf(call), call.query];
      const pages = pagesOf((request) => trail.events(filter, { ...request, order }));
      // Read before the answer starts, while a failure can still be told as a problem.
      const first = await pages.next();
      return csvOf(first.value ?? [], pages);
    },
  }),
  operation({
    name: 'getTraffic',
    method: 'GET',
    path: '/v1/traffic',
    scope: 'postern:events.read',
    summary: 'Count allowed and refused requests over time, by default for the last day',
    query: range,
    response: shapes.traffic,
    run: (call) => trailOf(call).traffic(wholeRange(call)),
  }),
  operation({
    name: 'getTopCallers',
    method: 'GET',
    path: '/v1/callers',
    scope: 'postern:events.read',
    summary: 'Find the callers refused most often, by default in the last day',
    query: range,
    response: shapes.callers,
    run: (call) => trailOf(call).topCallers(wholeRange(call)),
  }),
];
