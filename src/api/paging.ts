import { cursorAt, type Page, type PageRequest, type Place, pageSize, placeOf } from '../records/paging.js';

/** A page of items that are in memory. `hasMore` says that others follow the last of them. */
export function pageOfList<T>(
  list: readonly T[],
  request: PageRequest,
  placeOfItem: (item: T) => Place,
  hasMore = false,
): Page<T> {
  const sign = request.order === 'oldest' ? 1 : -1;
  const compare = (a: Place, b: Place): number =>
    sign * (a.time - b.time || Number(a.id > b.id) - Number(a.id < b.id));
  const after = request.cursor === undefined ? undefined : placeOf(request.cursor);
  const rows = list
    .map((item) => ({ ...placeOfItem(item), item }))
    .filter((row) => !after || compare(row, after) > 0)
    .sort(compare);
  const last = rows.slice(0, pageSize(request)).at(-1);
  // Two key files may hold the same id. No cursor can fall between such items, so they share a page.
  const items = rows.filter((row) => last && compare(row, last) <= 0).map(({ item }) => item);
  return { items, next: last && (hasMore || rows.length > items.length) ? cursorAt(last) : undefined };
}
