export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

export const median = (values: number[]): number => percentile(values, 0.5);

/** The median of round-by-round ratios, which cancels the machine's drift between rounds. */
export const medianRatio = (values: number[], baseline: number[]): number =>
  median(values.map((value, round) => value / baseline[round]));

/** As Markdown. */
export function printTable(rows: Record<string, string | number>[]): void {
  const columns = Object.keys(rows[0]);
  const widths = columns.map((column) =>
    Math.max(column.length, ...rows.map((row) => `${row[column]}`.length)),
  );
  const line = (cells: unknown[]) =>
    `| ${cells.map((cell, index) => `${cell}`.padEnd(widths[index])).join(' | ')} |`;
  const body = rows.map((row) => line(columns.map((column) => row[column])));
  console.log([line(columns), line(widths.map((width) => '-'.repeat(width))), ...body, ''].join('\n'));
}
