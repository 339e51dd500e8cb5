import { UsageError } from '../../common/errors.js';

const DEFAULT_PAGE_SIZE = 100;
export const MAX_PAGE_SIZE = 1000;

export interface PageRequest {
  /** A page's `next`, asked for with the same filters and order. */
  readonly cursor?: string | undefined;
  readonly limit?: number | undefined;
  /** The default is `newest` first. */
  readonly order?: 'newest' | 'oldest' | undefined;
}

export interface Page<T> {
  readonly items: T[];
  /** Undefined on the last page. A page may be short, or empty, and still have one. */
  readonly next: string | undefined;
}

/** A place in a list that is ordered by time, and then by id. */
export interface Place {
  readonly time: number;
  readonly id: string;
}

export function cursorAt({ time, id }: Place): string {
  return Buffer.from(`${time}:${id}`).toString('base64url');
}

export function placeOf(cursor: string): Place {
  const [, time, id] = /^(-?\d{1,15}):(.+)$/s.exec(Buffer.from(cursor, 'base64url').toString()) ?? [];
  if (id === undefined) throw new UsageError('the cursor is not one that an earlier page gave');
  return { time: Number(time), id };
}

export function pageSize({ limit = DEFAULT_PAGE_SIZE }: PageRequest): number {
  if (Number.isInteger(limit) && limit >= 1 && limit <= MAX_PAGE_SIZE) return limit;
  throw new UsageError(`a page has from 1 to ${MAX_PAGE_SIZE} items`);
}

/** `rows` are up to one more than the page holds, which shows whether another follows. */
export function pageOf<Row extends Place, T>(
  rows: readonly Row[],
  request: PageRequest,
  toItem: (row: Row) => T,
): Page<T> {
  const shown = rows.slice(0, pageSize(request));
  const last = shown.at(-1);
  return { items: shown.map(toItem), next: last && rows.length > shown.length ? cursorAt(last) : undefined };
}

function comparerFor({ order }: PageRequest): (a: Place, b: Place) => number {
  const sign = order === 'oldest' ? 1 : -1;
  return (a, b) => sign * (a.time - b.time || Number(a.id > b.id) - Number(a.id < b.id));
}

/** A page of items that are in memory. */
export function pageOfList<T>(
  list: readonly T[],
  request: PageRequest,
  placeOfItem: (item: T) => Place,
): Page<T> {
  const compare = comparerFor(request);
  const after = request.cursor === undefined ? undefined : placeOf(request.cursor);
  const rows = list
    .map((item) => ({ ...placeOfItem(item), item }))
    .filter((row) => !after || compare(row, after) > 0)
    .sort(compare);
  const last = rows.slice(0, pageSize(request)).at(-1);
  // Two key files may hold the same id. No cursor can fall between such items, so they share a page.
  const items = rows.filter((row) => last && compare(row, last) <= 0).map(({ item }) => item);
  return { items, next: last && rows.length > items.length ? cursorAt(last) : undefined };
}

/**
 * One page of several lists, from each one's page for the same request. It ends where the first of them ends,
 * since that list may have unread items before the later items of the others.
 */
export function mergePages<T>(
  pages: readonly Page<T>[],
  request: PageRequest,
  placeOfItem: (item: T) => Place,
): Page<T> {
  const compare = comparerFor(request);
  const [end] = pages.flatMap(({ next }) => (next === undefined ? [] : placeOf(next))).sort(compare);
  const known = pages
    .flatMap(({ items }) => items)
    .filter((item) => !end || compare(placeOfItem(item), end) <= 0);
  const { items, next } = pageOfList(known, request, placeOfItem);
  return { items, next: next ?? (end && cursorAt(end)) };
}

/** Every page of a list in turn. */
export async function* pagesOf<T>(list: (request: PageRequest) => Promise<Page<T>>): AsyncGenerator<T[]> {
  let cursor: string | undefined;
  do {
    const page = await list({ cursor, limit: MAX_PAGE_SIZE });
    yield page.items;
    cursor = page.next;
  } while (cursor !== undefined);
}
