// A YAML syntax tree takes some sixty times the memory of its text, so a long list is parsed a piece at a time.
const ITEMS_PER_PIECE = 100;

/** Anchors and directives reach across the whole file. */
const HAS_REACH = /(?:^|[\s,[{])&\S|^%/m;
const TOP_LEVEL_KEY = /^([A-Za-z]\w*):[ \t]*(?:[ \t]#.*)?$/;
const IGNORED_LINE = /^[ \t]*(?:#|$)/;

export interface Piece {
  /** A document of its own: the list's key, and some of its items. Made when asked for, since it is a copy. */
  text(): string;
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

interface Line {
  readonly text: string;
  readonly offset: number;
  /** The first is 1. */
  readonly number: number;
}

/** One at a time: all of a key file's lines take more memory than its text. */
function* linesOf(text: string, after?: Line): Generator<Line> {
  let offset = after ? after.offset + after.text.length + 1 : 0;
  for (let number = (after?.number ?? 0) + 1; offset < text.length; number++) {
    const end = text.indexOf('\n', offset);
    const line = text.slice(offset, end < 0 ? undefined : end);
    yield { text: line, offset, number };
    offset += line.length + 1;
  }
}

/** Of the block list that `lines` begin with: its length, the first line of each piece, and the line after its end. */
function listIn(lines: Iterable<Line>, itemsPerPiece: number): { items: number; cuts: Line[]; end?: Line } {
  const cuts: Line[] = [];
  let items = 0;
  let dash: string | undefined;
  for (const line of lines) {
    const { text } = line;
    if (IGNORED_LINE.test(text)) continue;
    dash ??= /^ *-/.exec(text)?.[0];
    if (dash !== undefined && (text === dash || text.startsWith(`${dash} `))) {
      if (items++ % itemsPerPiece === 0) cuts.push(line);
    } else if (dash === undefined || !text.startsWith(' '.repeat(dash.length))) {
      return { items, cuts, end: line };
    }
  }
  return { items, cuts };
}

/**
 * Cuts up the first top-level list that is worth it, going by indentation alone. A cut in the wrong place
 * gives a piece that does not parse, or has another number of items: the caller must check both.
 */
export function findLongList(text: string, itemsPerPiece = ITEMS_PER_PIECE): LongList | undefined {
  if (HAS_REACH.test(text)) return undefined;
  for (const line of linesOf(text)) {
    const key = TOP_LEVEL_KEY.exec(line.text)?.[1];
    if (key === undefined) continue;
    const { items, cuts, end } = listIn(linesOf(text, line), itemsPerPiece);
    // A line that is indented, but less than the items, is an error that only the whole file shows.
    if (items <= itemsPerPiece || /^\s/.test(end?.text ?? '')) continue;
    const pieces = cuts.map(({ offset, number }, index) => ({
      text: () => `${key}:\n${text.slice(offset, (cuts[index + 1] ?? end)?.offset)}`,
      items: Math.min(itemsPerPiece, items - index * itemsPerPiece),
      lineShift: number - 2,
    }));
    const rest = text.slice(0, line.offset + line.text.length + 1) + (end ? text.slice(end.offset) : '');
    return { key, rest, keyLine: line.number, removedLines: end ? end.number - line.number - 1 : 0, pieces };
  }
  return undefined;
}
