import { get, type Page, type Query } from '../client.js';
import { type Child, fill, h } from '../dom.js';
import { count } from '../format.js';
import { actionButton } from './states.js';

const PAGE_SIZE = 50;
/** A search reads a bounded stretch for each page, so pages can be empty. This many are tried for one press. */
const MAX_EMPTY_PAGES = 10;

export interface Column<T> {
  /** Empty for a column of buttons. */
  readonly title: string;
  /** `grow` and `half` share the spare width and cut their text; other columns fit theirs. */
  readonly width?: 'grow' | 'half' | 'number';
  cell(item: T): Child;
}

export interface Listing<T> {
  readonly path: string;
  readonly query: Query;
  readonly columns: readonly Column<T>[];
  readonly empty: Child;
  /** On a click anywhere in the row. A cell must also have a button for it, for the keyboard. */
  readonly open?: (item: T) => void;
}

function rowOf<T>(item: T, { columns, open }: Pick<Listing<T>, 'columns' | 'open'>): HTMLElement {
  const cells = columns.map(({ title, width, cell }) => {
    const element = h('td', width ?? (title ? '' : 'buttons'), cell(item));
    element.dataset.label = title;
    return element;
  });
  const onclick = ({ target }: Event): void => {
    const isControl = target instanceof Element && target.closest('a, button');
    if (!isControl && getSelection()?.isCollapsed !== false) open?.(item);
  };
  return h('tr', { className: open ? 'opens' : '', onclick }, cells);
}

function frameOf<T>(columns: readonly Column<T>[], body: HTMLElement): HTMLElement {
  const headings = columns.map(({ title, width }) =>
    h(
      'th',
      { scope: 'col', className: width === 'number' ? width : '' },
      title || h('span', 'visually-hidden', 'Actions'),
    ),
  );
  return h('div', 'scroller', h('table', '', h('thead', '', h('tr', '', headings)), body));
}

export function table<T>(items: readonly T[], columns: readonly Column<T>[]): HTMLElement {
  return frameOf(
    columns,
    h(
      'tbody',
      '',
      items.map((item) => rowOf(item, { columns })),
    ),
  );
}

async function pageAfter<T>({ path, query }: Listing<T>, first: string | undefined): Promise<Page<T>> {
  for (let [cursor, tries] = [first, 1]; ; tries++) {
    const page = await get<Page<T>>(path, { ...query, limit: PAGE_SIZE, cursor });
    if (page.items.length > 0 || !page.next || tries === MAX_EMPTY_PAGES) return page;
    cursor = page.next;
  }
}

/** The first page of a list as a table, with a button for the next. */
export async function pagedTable<T>(listing: Listing<T>): Promise<Child> {
  const first = await pageAfter(listing, undefined);
  if (first.items.length === 0 && !first.next) return listing.empty;
  const [body, summary] = [h('tbody'), h('span', { className: 'sub', role: 'status', tabIndex: -1 })];
  let cursor: string | undefined;
  const add = ({ items, next }: Page<T>): void => {
    body.append(...items.map((item) => rowOf(item, listing)));
    cursor = next;
    const shown = body.rows.length;
    fill(summary, next ? `${count(shown)} so far` : `${count(shown)} in all`);
    if (!next && document.activeElement === more) summary.focus();
    more.hidden = !next;
  };
  const more = actionButton('Load more', async () => add(await pageAfter(listing, cursor)), 'small');
  add(first);
  return [frameOf(listing.columns, body), h('div', 'table-foot', summary, more)];
}
