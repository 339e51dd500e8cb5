import { type RawBuilder, type SelectQueryBuilder, type SqlBool, sql } from 'kysely';
import { type PageRequest, type Place, pageSize, placeOf } from '../paging.js';

// Lists go on from a row, never from an offset, so a late page costs what the first does.

export function comparedTo(operator: '<' | '<=' | '>' | '>=', { time, id }: Place): RawBuilder<SqlBool> {
  return sql<SqlBool>`(time, id) ${sql.raw(operator)} (${time}, ${id})`;
}

/** Orders rows that have `time` and `id`, from the request's cursor on. */
export function ordered<DB, From extends keyof DB, Row>(
  query: SelectQueryBuilder<DB, From, Row>,
  { cursor, order }: PageRequest,
): SelectQueryBuilder<DB, From, Row> {
  const direction = order === 'oldest' ? 'asc' : 'desc';
  const rest =
    cursor === undefined ? query : query.where(comparedTo(order === 'oldest' ? '>' : '<', placeOf(cursor)));
  return rest.orderBy(sql.ref('time'), direction).orderBy(sql.ref('id'), direction);
}

/** The rows for `pageOf`. */
export function paged<DB, From extends keyof DB, Row>(
  query: SelectQueryBuilder<DB, From, Row>,
  request: PageRequest,
): SelectQueryBuilder<DB, From, Row> {
  return ordered(query, request).limit(pageSize(request) + 1);
}

/** Each column that has a value equals it. */
export function matching(values: Readonly<Record<string, string | undefined>>): RawBuilder<SqlBool> {
  const tests = Object.entries(values)
    .filter(([, value]) => value !== undefined)
    .map(([column, value]) => sql`${sql.ref(column)} = ${value}`);
  return tests.length > 0 ? sql<SqlBool>`${sql.join(tests, sql` and `)}` : sql<SqlBool>`1 = 1`;
}

/** From `since`, and before `until`. */
export function during(range: {
  readonly since?: number | undefined;
  readonly until?: number | undefined;
}): RawBuilder<SqlBool> {
  const { since, until } = range;
  const from = since === undefined ? sql`1 = 1` : sql`time >= ${since}`;
  return until === undefined ? sql<SqlBool>`${from}` : sql<SqlBool>`${from} and time < ${until}`;
}
