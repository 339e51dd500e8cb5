export const code = (value: unknown): string => `\`${value}\``;

export const sentence = (text: string): string =>
  text.replace(/^./, (first) => first.toUpperCase()).replace(/(?<![.…])$/, '.');

export function table(columns: string[], rows: string[][]): string {
  const line = (cells: string[]) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [line(columns), `|${'---|'.repeat(columns.length)}`, ...rows.map(line)].join('\n');
}

const GENERATED_MARK = '<!-- Written by `npm run schema`. Change the descriptions in the source. -->';

export const page = (title: string, parts: string[]): string =>
  `${[`# ${title}`, GENERATED_MARK, ...parts.filter(Boolean)].join('\n\n')}\n`;
