import * as z from 'zod';
import { oneOrMany } from '../../../config/schemas.js';
import { DENIALS } from '../../../core/denial.js';
import { CSV_HEADER, eventCsv } from '../../../observers/audit/formats.js';
import { type AuditEvent, EVENT_TYPES, type EventFilter } from '../../../stores/records/event.js';
import { type Page, type PageRequest, pagesOf } from '../../../stores/records/paging.js';
import { byTimeAndId, type InService, listAcross } from '../across-services.js';
import { type Call, csvOperation, operation } from '../operation.js';
import { address, pageShape, rangeOf, rangeShape, text } from '../parameters.js';
import { queriesOf } from '../service.js';
import * as shapes from '../shapes.js';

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
  shadow: z.literal('true').optional().describe('Only allowed requests that enforcing would have refused.'),
  search: text.optional().describe('Text anywhere in the subject, address, user agent, details or metadata.'),
});

/** Gives the function that reads a page of the matching events of all the call's services. */
async function eventReader(
  call: Call<z.output<typeof filters>>,
): Promise<(request: PageRequest) => Promise<Page<InService<AuditEvent>>>> {
  const { query, now } = call;
  const services = await call.services();
  let filter: EventFilter = {
    ...query,
    ...rangeOf(query, now),
    types: query.type,
    shadow: query.shadow === 'true',
  };
  // An id that one service has is looked up by index in the others too. A scan of them would cut the page short.
  for (const service of services) filter = await (await queriesOf(service)).events.withIdAsFilter(filter);
  return (request) =>
    listAcross(services, request, ({ audit }) => audit.events(filter, request), byTimeAndId);
}

/** Only the console's file says which service each event is of. */
async function* csvOf(
  first: InService<AuditEvent>[],
  rest: AsyncIterable<InService<AuditEvent>[]>,
  withService: boolean,
): AsyncGenerator<string> {
  const lineOf = (event: InService<AuditEvent>): string =>
    (withService ? `${event.service},` : '') + eventCsv(event);
  yield (withService ? 'service,' : '') + CSV_HEADER + first.map(lineOf).join('');
  for await (const events of rest) yield events.map(lineOf).join('');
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
    run: async (call) => (await eventReader(call))(call.query),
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
      const read = await eventReader(call);
      const pages = pagesOf((request) => read({ ...request, order: call.query.order }));
      // Read before the answer starts, while a failure can still be told as a problem.
      const first = await pages.next();
      return csvOf(first.value ?? [], pages, call.isConsole);
    },
  }),
];
