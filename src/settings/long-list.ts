// A YAML syntax tree takes a hundred times the memory of its text, so a long list is parsed a piece at a time.
const ITEMS_PER_PIECE = 100;

/** Anchors and directives reach across the whole file. */
const HAS_REACH = /(?:^|[\s,[{])&\S|^%/m;
const TOP_LEVEL_KEY = /^([A-Za-z]\w*):[ \t]*(?:[ \t]#.*)?$/;
const IGNORED_LINE = /^[ \t]*(?:#|$)/;

export interface Piece {
  /** A document of its own: the list's key, and some of its items. */
  readonly text: string;
  readonly items: number;
  /** Added to a line in `text`, it gives the line in the file. */
  readonly lineShift: number;
}

export interface LongList {
  readonly key: string;
  /** The file without the list's items. */
  readonly rest: string;
  /** The line of the key. Later lines of `rest` stand `removedLines` further down in the file. */
  readonly keyLine: number;
  readonly removedLines: number;
  readonly pieces: readonly Piece[];
}

/** The lines that begin the items of the block list at `from`, and the line after its end. */
function listAt(lines: readonly string[], from: number): { starts: number[]; end: number } {
  const starts: number[] = [];
  let dash: string | undefined;
  let end = from;
  for (; end < lines.length; end++) {
    const line = lines[end] as string;
    if (IGNORED_LINE.test(line)) continue;
    dash ??= /^ *-/.exec(line)?.[0];
    if (dash === undefined) break;
    if (line === dash || line.startsWith(`${dash} `)) starts.push(end);
    else if (!line.startsWith(' '.repeat(dash.length))) break;
  }
  return { starts, end };
}

/**
 * Cuts up the first top-level list that is worth it, going by indentation alone. A cut in the wrong place
 * gives a piece that does not parse, or has another number of items: the caller must check both.
 */
export function findLongList(text: string, itemsPerPiece = ITEMS_PER_PIECE): LongList | undefined {
  if (HAS_REACH.test(text)) return undefined;
  const lines = text.split('\n');
  for (const [index, line] of lines.entries()) {
    const key = TOP_LEVEL_KEY.exec(line)?.[1];
    if (key === undefined) continue;
    const { starts, end } = listAt(lines, index + 1);
    // A line that is indented, but less than the items, is an error that only the whole file shows.
    if (starts.length <= itemsPerPiece || /^\s/.test(lines[end] ?? '')) continue;
    const pieces: Piece[] = [];
    for (let first = 0; first < starts.length; first += itemsPerPiece) {
      const [from, to = end] = [starts[first] as number, starts[first + itemsPerPiece]];
      const ending = to < lines.length ? '\n' : '';
      const items = Math.min(itemsPerPiece, starts.length - first);
      pieces.push({
        text: `${key}:\n${lines.slice(from, to).join('\n')}${ending}`,
        items,
        lineShift: from - 1,
      });
    }
    const rest = [...lines.slice(0, index + 1), ...lines.slice(end)].join('\n');
    return { key, rest, keyLine: index + 1, removedLines: end - index - 1, pieces };
  }
  return undefined;
}
