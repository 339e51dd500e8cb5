import { type SelectQueryBuilder, sql } from 'kysely';
import type { EventType } from '../event.js';
import type { Database } from './database.js';
import { HAS_SHADOW_CODE } from './event-queries.js';
import { during, matching, ordered } from './keyset.js';
import type { TimeRange } from './summary-queries.js';
import type { Tables } from './tables.js';

/** A ranking is made from this many of the newest events in the range. */
const MAX_EVENTS_RANKED = 20_000;
const TOP_CALLERS = 10;
const MAX_GROUPS = 100;
const DECISIONS: readonly EventType[] = [
  'authentication_failure',
  'token_validation_failure',
  'authorization_failure',
  'rate_limit_exceeded',
  'authorization_success',
];

/** The greatest first. */
export interface Ranking<T> {
  readonly items: T[];
  /** Set if the range held too many events: only those since this time were counted. */
  readonly countedSince: number | undefined;
}

/** A verified subject (masked), or else an address. */
export interface CallerCount {
  readonly subject: string | undefined;
  readonly subjectHash: string | undefined;
  readonly authenticator: string | undefined;
  readonly address: string | undefined;
  readonly count: number;
  readonly refused: number;
}

export interface RouteCount {
  /** Undefined for the requests that matched no route. */
  readonly route: string | undefined;
  readonly unauthenticated: number;
  readonly unauthorized: number;
  readonly limited: number;
  readonly shadow: number;
}

/** Requests that one rule would have refused on one route. */
export interface ShadowCount {
  readonly route: string | undefined;
  readonly details: string;
  readonly count: number;
  readonly callers: number;
  readonly last: number;
}

type Events = SelectQueryBuilder<Tables, 'postern_events', object>;

/** Counts of stored events, by caller, route or reason. */
export class RankingQueries {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async callers(range: TimeRange): Promise<Ranking<CallerCount>> {
    const { newest, countedSince } = await this.#newest(range);
    const recent = newest
      .select(['type', 'subject', 'subject_hash', 'authenticator'])
      .select(sql<string | null>`case when subject_hash is null then address end`.as('unverified'));
    const rows = await this.#database.bulk
      .selectFrom(recent.as('recent'))
      .select(({ fn }) => [
        fn.max<string | null>('subject').as('masked'),
        'subject_hash',
        'authenticator',
        'unverified',
        fn.countAll<number>().as('total'),
        sql<number>`count(*) filter (where type <> 'authorization_success')`.as('refused'),
      ])
      .where('type', 'in', DECISIONS)
      .where(sql<boolean>`coalesce(subject_hash, unverified) is not null`)
      .groupBy(['subject_hash', 'authenticator', 'unverified'])
      .orderBy('refused', 'desc')
      .orderBy('total', 'desc')
      .limit(TOP_CALLERS)
      .execute();
    const items = rows.map((row) => ({
      subject: row.masked ?? undefined,
      subjectHash: row.subject_hash ?? undefined,
      authenticator: row.authenticator ?? undefined,
      address: row.unverified ?? undefined,
      count: row.total,
      refused: row.refused,
    }));
    return { items, countedSince };
  }

  async routes(range: TimeRange): Promise<Ranking<RouteCount>> {
    const { newest, countedSince } = await this.#newest(range);
    const of = (...types: EventType[]) => sql<number>`count(*) filter (where type in (${sql.join(types)}))`;
    const rows = await this.#database.bulk
      .selectFrom(newest.select(['type', 'route', 'metadata']).as('recent'))
      .select([
        'route',
        of('authentication_failure', 'token_validation_failure').as('unauthenticated'),
        of('authorization_failure').as('unauthorized'),
        of('rate_limit_exceeded').as('limited'),
        of('authorization_success').as('shadow'),
      ])
      .where('type', 'in', DECISIONS)
      .where(sql<boolean>`(type <> 'authorization_success' or ${HAS_SHADOW_CODE})`)
      .groupBy('route')
      .orderBy(sql`count(*)`, 'desc')
      .orderBy('route')
      .limit(MAX_GROUPS)
      .execute();
    return { items: rows.map((row) => ({ ...row, route: row.route ?? undefined })), countedSince };
  }

  async shadowDenials(range: TimeRange): Promise<Ranking<ShadowCount>> {
    const { newest, countedSince } = await this.#newest(range, 'authorization_success');
    const recent = newest.select(['time', 'route', 'details', 'metadata', 'subject_hash', 'address']);
    const rows = await this.#database.bulk
      .selectFrom(recent.as('recent'))
      .select(({ fn }) => [
        'route',
        'details',
        fn.countAll<number>().as('count'),
        sql<number>`count(distinct coalesce(subject_hash, address))`.as('callers'),
        fn.max('time').as('last'),
      ])
      .where(HAS_SHADOW_CODE)
      .groupBy(['route', 'details'])
      .orderBy(sql`count(*)`, 'desc')
      .orderBy('last', 'desc')
      .limit(MAX_GROUPS)
      .execute();
    return { items: rows.map((row) => ({ ...row, route: row.route ?? undefined })), countedSince };
  }

  async #newest(
    range: TimeRange,
    type?: EventType,
  ): Promise<{ newest: Events; countedSince: number | undefined }> {
    const { bulk, service } = this.#database;
    const all = ordered(
      bulk.selectFrom('postern_events').where(matching({ service, type })).where(during(range)),
      {},
    );
    const beyond = await all.select('time').limit(1).offset(MAX_EVENTS_RANKED).executeTakeFirst();
    return { newest: all.limit(MAX_EVENTS_RANKED), countedSince: beyond?.time };
  }
}
