import * as z from 'zod';
import { oneOrMany } from '../../../config/schemas.js';
import { DENIALS } from '../../../core/denial.js';
import { CSV_HEADER, eventCsv } from '../../../observers/audit/formats.js';
import { EVENT_TYPES, type EventFilter } from '../../../stores/records/event.js';
import { type PageRequest, pagesOf } from '../../../stores/records/paging.js';
import { byTimeAndId, listAcross } from '../across-services.js';
import { type Call, csvOperation, operation } from '../operation.js';
import { address, pageShape, rangeOf, rangeShape, text } from '../parameters.js';
import { type ManagedService, queriesOf } from '../service.js';
import * as shapes from '../shapes.js';

const filters = z.strictObject({
  ...rangeShape,
  type: oneOrMany(z.enum(EVENT_TYPES))
    .optional()
    .describe('Only events of this type. Repeat it for several types.'),
  subject: text.optional().describe('The real subject, exactly as its credential spells it.'),
  subjectHash: text.optional().describe("An event's `subjectHash`, to find other events of that subject."),
  authenticator: text.optional().describe('The authenticator that verified the caller.'),
  address: address.optional().describe("The client's IP address."),
  code: z.enum(Object.keys(DENIALS)).optional().describe('A denial code.'),
  route: text.optional().describe("The route's name."),
  decisionId: text.optional().describe('The id from a denial or a log line.'),
  traceId: text.optional().describe('The id of a trace.'),
  shadow: z.literal('true').optional().describe('`true` lists only shadow denials.'),
  search: text.optional().describe('A decision id, a trace id, a real subject, or any text in the event.'),
});

async function filterFor(
  services: readonly ManagedService[],
  { query, now }: Call<z.output<typeof filters>>,
): Promise<EventFilter> {
  let filter: EventFilter = {
    ...query,
    ...rangeOf(query, now),
    types: query.type,
    shadow: query.shadow === 'true',
  };
  // An id that one service has is looked up by index in the others too. A scan of them would cut the page short.
  for (const service of services) filter = await (await queriesOf(service)).events.withIdAsFilter(filter);
  return filter;
}

/** One service after another: to merge them by time, each page would have to be read from all. */
async function* csvLines(
  services: readonly ManagedService[],
  filter: EventFilter,
  order: PageRequest['order'],
  withService: boolean,
): AsyncGenerator<string> {
  for (const { name, audit } of services) {
    const start = withService ? `${name},` : '';
    for await (const events of pagesOf((request) => audit.events(filter, { ...request, order })))
      yield events.map((event) => start + eventCsv(event)).join('');
  }
}

async function* joined(first: string, rest: AsyncIterable<string>): AsyncGenerator<string> {
  yield first;
  yield* rest;
}

export const eventOperations = [
  operation({
    name: 'listEvents',
    method: 'GET',
    path: '/v1/events',
    scope: 'postern:events.read',
    perService: true,
    summary: 'List audit events',
    query: filters.extend(pageShape),
    response: shapes.pageOf(shapes.event),
    async run(call) {
      const services = await call.services();
      const filter = await filterFor(services, call);
      return listAcross(services, call.query, ({ audit }) => audit.events(filter, call.query), byTimeAndId);
    },
  }),
  csvOperation({
    name: 'exportEvents',
    method: 'GET',
    path: '/v1/events.csv',
    scope: 'postern:events.read',
    perService: true,
    summary: 'Download every matching event as CSV',
    query: filters.extend({ order: pageShape.order }),
    async run(call) {
      const services = await call.services();
      const lines = csvLines(services, await filterFor(services, call), call.query.order, call.isConsole);
      // Read before the response starts, while a failure can still be told as a problem.
      const { value: first = '' } = await lines.next();
      return joined((call.isConsole ? 'service,' : '') + CSV_HEADER + first, lines);
    },
  }),
];
