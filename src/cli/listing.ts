import { formatInstant } from '../common/instants.js';
import { printable } from './terminal.js';

/** One long value does not push the rest of every row aside. */
const MAX_COLUMN_WIDTH = 48;

export type Columns<T> = Readonly<Record<string, (item: T) => string | undefined>>;

export function timeText(time: number | undefined): string | undefined {
  return time === undefined ? undefined : formatInstant(time);
}

/** Waits for a slow reader. False once the reader has gone, as `head` does. */
function write(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}

/** Prints a page at a time, so the list may be of any length. Says whether it had an item. */
export async function printPages<T>(
  pages: AsyncIterable<T[]>,
  render: (items: T[], first: boolean) => string,
): Promise<boolean> {
  let any = false;
  for await (const items of pages) {
    if (items.length === 0) continue;
    const open = await write(render(items, !any));
    any = true;
    if (!open) break;
  }
  return any;
}

export async function printJsonArray<T>(
  pages: AsyncIterable<T[]>,
  toJson: (item: T) => unknown,
): Promise<void> {
  const any = await printPages(
    pages,
    (items, first) =>
      `${first ? '[' : ','}\n${items.map((item) => JSON.stringify(toJson(item))).join(',\n')}`,
  );
  await write(any ? '\n]\n' : '[]\n');
}

/** The first page sets the columns' widths. */
export async function printTable<T>(
  pages: AsyncIterable<T[]>,
  columns: Columns<T>,
  ifEmpty: string,
): Promise<void> {
  let widths: number[] = [];
  const any = await printPages(pages, (items, first) => {
    const rows = items.map((item) => Object.values(columns).map((cell) => printable(cell(item) || '-')));
    if (first) {
      rows.unshift(Object.keys(columns));
      widths = Object.keys(columns).map((_, column) =>
        Math.min(MAX_COLUMN_WIDTH, Math.max(...rows.map((row) => row[column]?.length ?? 0))),
      );
    }
    const lines = rows.map((row) => row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  '));
    return lines.map((line) => `${line.trimEnd()}\n`).join('');
  });
  if (!any) console.error(ifEmpty);
}
