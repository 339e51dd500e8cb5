import { type RawBuilder, type SqlBool, sql } from 'kysely';
import { UsageError } from '../../../common/errors.js';
import { looksMasked } from '../../../common/masking.js';
import { quoted } from '../../../common/values.js';
import { NotFoundError } from '../errors.js';
import type { AuditEvent, EventFilter, NewEvent } from '../event.js';
import { cursorAt, type Page, type PageRequest, pageOf, placeOf } from '../paging.js';
import type { Database } from './database.js';
import { eventOf, insertEvents } from './event-rows.js';
import { comparedTo, during, matching, ordered, paged } from './keyset.js';

/** How many events one page looks through for the filters that its index does not cover. */
export const MAX_EVENTS_SCANNED = 5000;
const MAX_EVENTS_DELETED_AT_ONCE = 2000;

type Test = RawBuilder<SqlBool>;

const SEARCHED_COLUMNS = [
  ...['id', 'type', 'subject', 'subject_hash', 'authenticator', 'address', 'user_agent'],
  ...['code', 'route', 'details', 'metadata', 'decision_id', 'trace_id'],
];

/** No value can imitate the member, since JSON escapes the quotes inside text. */
export const HAS_SHADOW_CODE = sql<SqlBool>`metadata like '%,"shadow":"%'`;

function mentions(text: string, hashAsSubject: string): Test {
  const pattern = `%${text.replace(/[!%_]/g, '!$&')}%`;
  const fields = SEARCHED_COLUMNS.map(
    (column) => sql`lower(${sql.ref(column)}) like lower(${pattern}) escape '!'`,
  );
  return sql<SqlBool>`(subject_hash = ${hashAsSubject} or ${sql.join(fields, sql` or `)})`;
}

export class EventQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  add(events: readonly NewEvent[]): Promise<void> {
    return this.#database.write((tx) => insertEvents(this.#database, tx, events));
  }

  async get(id: string): Promise<AuditEvent> {
    const { bulk, service } = this.#database;
    // An id begins with its time, which the table's key needs.
    const time = Number.parseInt(id.replace('-', '').slice(0, 12), 16) || 0;
    const own = bulk.selectFrom('postern_events').selectAll().where(matching({ service, id }));
    const row = await own.where('time', '=', time).executeTakeFirst();
    if (!row) throw new NotFoundError(`no event of ${service} has the id ${quoted(id)}`);
    return eventOf(row);
  }

  /**
   * Walks the index of the most telling filter. If others remain, it stops after MAX_EVENTS_SCANNED and gives
   * a cursor from there, so a page costs the same however large the table and however rare the match.
   */
  async list(filter: EventFilter, request: PageRequest): Promise<Page<AuditEvent>> {
    const { bulk, service } = this.#database;
    const { subject } = filter;
    if (subject !== undefined && looksMasked(subject) && !(await this.hasSubject(subject)))
      throw new UsageError("the subject is masked; give the real one, or the event's subjectHash");
    const { indexed, others } = this.#testsOf(await this.withIdAsFilter(filter));
    const walk = bulk.selectFrom('postern_events').where('service', '=', service).where(indexed);
    const inRange = walk.where(during(narrowed(filter, request)));
    if (others.length === 0)
      return pageOf(await paged(inRange.selectAll(), request).execute(), request, eventOf);

    const end = await ordered(inRange.select(['time', 'id']), request)
      .limit(1)
      .offset(MAX_EVENTS_SCANNED - 1)
      .executeTakeFirst();
    const stretch = end
      ? walk
          .where(during(narrowed(filter, request, end.time)))
          .where(comparedTo(request.order === 'oldest' ? '<=' : '>=', end))
      : inRange;
    // The limit is never reached: it keeps the planner from using another filter's index.
    const scanned = ordered(stretch.selectAll(), request).limit(MAX_EVENTS_SCANNED * 1000);
    const matches = bulk
      .selectFrom(scanned.as('scanned'))
      .selectAll()
      .where((query) => query.and(others));
    const rows = await paged(matches, { ...request, cursor: undefined }).execute();
    const { items, next } = pageOf(rows, request, eventOf);
    return { items, next: next ?? (end && cursorAt(end)) };
  }

  /** Deletes a bounded number of the events before `time`. Says whether more may remain. */
  deleteBefore(time: number): Promise<boolean> {
    const { service } = this.#database;
    return this.#database.write(async (tx) => {
      const old = tx.selectFrom('postern_events').where('service', '=', service).where('time', '<', time);
      const last = await ordered(old.select(['time', 'id']), { order: 'oldest' })
        .limit(1)
        .offset(MAX_EVENTS_DELETED_AT_ONCE - 1)
        .executeTakeFirst();
      await tx
        .deleteFrom('postern_events')
        .where('service', '=', service)
        .where(last ? comparedTo('<=', last) : during({ until: time }))
        .execute();
      return last !== undefined;
    });
  }

  /** Whether an event has this unmasked subject. */
  hasSubject(subject: string): Promise<boolean> {
    return this.#has({ subject_hash: this.#database.keyedHash(subject) });
  }

  /** Whether a server, and not only a command, has used this database under the service's name. */
  async hasServer(): Promise<boolean> {
    const { bulk, service } = this.#database;
    const type = 'configuration_change';
    // A command's events have a user agent. A server's start has none, but may be past `retention`.
    const starts = bulk
      .selectFrom('postern_events')
      .select('time')
      .where(matching({ service, type }))
      .where('user_agent', 'is', null);
    const decisions = bulk
      .selectFrom('postern_event_counts')
      .select('time')
      .where('service', '=', service)
      .where('type', '!=', type);
    return Boolean(
      (await decisions.limit(1).executeTakeFirst()) ?? (await starts.limit(1).executeTakeFirst()),
    );
  }

  async #has(values: Readonly<Record<string, string>>): Promise<boolean> {
    const { bulk, service } = this.#database;
    const events = bulk.selectFrom('postern_events').select('time');
    return (
      (await events
        .where(matching({ service, ...values }))
        .limit(1)
        .executeTakeFirst()) !== undefined
    );
  }

  /** A search for a whole id uses that id's index, so its event is on the first page however old it is. */
  async withIdAsFilter(filter: EventFilter): Promise<EventFilter> {
    const { search, ...rest } = filter;
    const id = search?.trim().toLowerCase();
    if (!id || (filter.decisionId ?? filter.traceId) !== undefined) return filter;
    if (await this.#has({ decision_id: id })) return { ...rest, decisionId: id };
    return (await this.#has({ trace_id: id })) ? { ...rest, traceId: id } : filter;
  }

  #testsOf(filter: EventFilter): { indexed: Test; others: Test[] } {
    const { subject, types = [], search } = filter;
    const equal = (column: string, value: string | undefined): Test[] =>
      value === undefined ? [] : [matching({ [column]: value })];
    const [indexed = matching({}), ...others] = [
      ...equal('decision_id', filter.decisionId),
      ...equal('trace_id', filter.traceId),
      ...equal('subject_hash', subject === undefined ? undefined : this.#database.keyedHash(subject)),
      ...equal('subject_hash', filter.subjectHash),
      ...equal('address', filter.address),
      ...equal('code', filter.code),
      ...equal('type', types.length === 1 ? types[0] : undefined),
      ...equal('type', filter.shadow ? 'authorization_success' : undefined),
    ];
    others.push(...equal('authenticator', filter.authenticator), ...equal('route', filter.route));
    if (types.length > 1) others.push(sql<SqlBool>`type in (${sql.join(types)})`);
    if (filter.shadow) others.push(HAS_SHADOW_CODE);
    if (search) others.push(mentions(search, this.#database.keyedHash(search)));
    return { indexed, others };
  }
}

/** The time range without the ends that a row now marks. Given both, SQLite might walk from the farther one. */
function narrowed(
  { since, until }: EventFilter,
  { cursor, order }: PageRequest,
  endTime?: number,
): Pick<EventFilter, 'since' | 'until'> {
  const start = cursor === undefined ? undefined : placeOf(cursor).time;
  const [low, high] = order === 'oldest' ? [start, endTime] : [endTime, start];
  return {
    since: low !== undefined && since !== undefined && low >= since ? undefined : since,
    until: high !== undefined && until !== undefined && high < until ? undefined : until,
  };
}
