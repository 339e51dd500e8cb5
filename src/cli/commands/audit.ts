import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '../../common/errors.js';
import { parseDuration } from '../../common/quantities.js';
import { noneNamed, suggestion } from '../../common/suggest.js';
import { DENIALS } from '../../core/denial.js';
import { CSV_HEADER, eventCsv, eventJson } from '../../observers/audit/formats.js';
import type { Audit } from '../../observers/audit/index.js';
import {
  type AuditEvent,
  EVENT_TYPES,
  type EventFilter,
  type EventType,
} from '../../stores/records/event.js';
import { MAX_PAGE_SIZE, pagesOf } from '../../stores/records/paging.js';
import { type Administration, administer, storeWarnings } from '../administration.js';
import { type Columns, printJsonArray, printPages, printTable, timeText } from '../listing.js';
import { addressOption, single, timeOption } from '../options.js';
import { warn } from '../terminal.js';

interface Options extends Omit<EventFilter, 'types'> {
  readonly type?: EventType[];
  readonly limit?: number;
  readonly oldestFirst?: boolean;
  readonly format: 'table' | 'json' | 'csv';
}

const COLUMNS: Columns<AuditEvent> = {
  TIME: ({ time }) => timeText(time),
  TYPE: ({ type }) => type,
  SUBJECT: ({ subject }) => subject,
  ADDRESS: ({ address }) => address,
  CODE: ({ code }) => code,
  REQUEST: ({ metadata: { method, path } }) => (path === undefined ? undefined : `${method} ${path}`),
  DETAILS: ({ details }) => details,
};

function momentOption(text: string): number {
  const ago = parseDuration(text);
  return ago === undefined ? timeOption(text) : Date.now() - ago;
}

function typeOption(text: string, earlier: readonly EventType[] = []): EventType[] {
  const type = EVENT_TYPES.find((known) => known === text);
  if (!type) throw new InvalidArgumentError(`No event has that type${suggestion(text, EVENT_TYPES)}`);
  return [...earlier, type];
}

function codeOption(text: string, earlier: string | undefined): string {
  const codes = Object.keys(DENIALS);
  if (!codes.includes(single(text, earlier)))
    throw new InvalidArgumentError(`No denial has that code${suggestion(text, codes)}`);
  return text;
}

function limitOption(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('Write a whole number of at least 1.');
  return Number(text);
}

async function* matches(audit: Audit, options: Options): AsyncGenerator<AuditEvent[]> {
  const order = options.oldestFirst ? 'oldest' : 'newest';
  let left = options.limit ?? Number.POSITIVE_INFINITY;
  const filter = { ...options, types: options.type };
  const pages = pagesOf(({ cursor }) =>
    audit.events(filter, { cursor, order, limit: Math.min(left, MAX_PAGE_SIZE) }),
  );
  for await (const events of pages) {
    yield events;
    left -= events.length;
    if (left === 0) return;
  }
}

/** Why the filters may miss requests that did happen. */
function filterWarnings(options: Options, { stored, masking, authenticators }: Administration): string[] {
  const { type = [], address, authenticator = 'anonymous' } = options;
  const isConfigured = authenticator === 'anonymous' || authenticators.has(authenticator);
  const lacks = (kind: string, types: RegExp): string | false =>
    type.some((each) => types.test(each)) &&
    !stored.includes(kind) &&
    `${kind} are not stored: add them to \`audit.store\``;
  return [
    lacks('successes', /_success$/),
    lacks('failures', /_failure$|_exceeded$/),
    !isConfigured && noneNamed('authenticator', authenticator, authenticators.keys()),
    address !== undefined && masking.hidesAddress && 'addresses are not stored: `log.mask` hides them',
  ].filter((warning) => warning !== false);
}

function run(options: Options, command: Command): Promise<void> {
  const { since = Number.NEGATIVE_INFINITY, until = Number.POSITIVE_INFINITY } = options;
  if (since >= until) throw new UsageError('--since must be earlier than --until');
  return administer(command, async (parts) => {
    warn([...(await storeWarnings(parts)), ...filterWarnings(options, parts)]);
    const pages = matches(parts.audit, options);
    if (options.format === 'json') return printJsonArray(pages, eventJson);
    if (options.format === 'table') return printTable(pages, COLUMNS, 'No event matches.');
    const any = await printPages(
      pages,
      (events, first) => (first ? CSV_HEADER : '') + events.map(eventCsv).join(''),
    );
    if (!any) process.stdout.write(CSV_HEADER);
  });
}

export function register(program: Command): void {
  const formats = ['table', 'json', 'csv'];
  program
    .command('audit')
    .description('list audit events, newest first')
    .option('--since <time>', 'from this time, or this long ago: 2027-03-29T07:30:00Z, 15m', momentOption)
    .option('--until <time>', 'before this time, or this long ago', momentOption)
    .option('--type <type>', `one of ${EVENT_TYPES.join(', ')}; may repeat`, typeOption)
    .option('--subject <subject>', 'the full subject, not its masked form', single)
    .option(
      '--subject-hash <hash>',
      'events with this subjectHash, which you can copy from a masked event',
      single,
    )
    .option('--authenticator <name>', 'callers that this authenticator verified', single)
    .option('--address <ip>', "the client's address", addressOption)
    .option('--code <code>', 'a denial code, such as forbidden', codeOption)
    .option('--route <name>', "a route's name", single)
    .option('--decision-id <id>', 'the decisionId of a denial or a log line', single)
    .option('--trace-id <id>', 'a trace id', single)
    .option(
      '--search <text>',
      'a decision id, trace id or subject, or any text in the event as it is stored',
      single,
    )
    .option('--limit <count>', 'at most this many (default: every match)', limitOption)
    .option('--oldest-first', 'reverse the order')
    .addOption(new Option('--format <format>', 'how to print them').choices(formats).default('table'))
    .addOption(new Option('--json', 'the same as --format json').implies({ format: 'json' }).conflicts('csv'))
    .addOption(new Option('--csv', 'the same as --format csv').implies({ format: 'csv' }))
    .action(run);
}
