// Parses a file's text by the cheapest way that gives the same result as parsing it whole, as YAML.
import { messageOf, UsageError } from '../common/errors.js';
import { isMap } from '../common/values.js';
import type { Place, Position } from './findings.js';
import { findLongList, type LongList, type Piece } from './long-list.js';
import { checkRoomForTree, memoryWatch } from './memory.js';
import { locateInYaml, MAX_DEPTH, type ParsedDocument, parseYaml, TOO_DEEP } from './yaml-text.js';

export type { ParsedDocument };

/** Counted with aliases expanded, which is what stops a few lines from becoming gigabytes. */
const MAX_VALUES = 4_000_000;
const JSON_START = /^\s*\{/;
const JSON_STRING = /"[^"\\]*(?:\\.[^"\\]*)*"(\s*:)?/g;

/** Throws for a value that is too large or too deep. Gives the number of keys in all its maps. */
function checkBounds(root: unknown): number {
  let [values, keys] = [0, 0];
  const walk = (value: unknown, depth: number): void => {
    if (++values > MAX_VALUES)
      throw new Error(`the file has more than ${MAX_VALUES} values, aliases included`);
    if (typeof value !== 'object' || value === null) return;
    if (depth >= MAX_DEPTH) throw new Error(TOO_DEEP);
    const children = Object.values(value);
    if (isMap(value)) keys += children.length;
    for (const child of children) walk(child, depth + 1);
  };
  walk(root, 0);
  return keys;
}

export function failedDocument(message: string): ParsedDocument {
  return { value: undefined, errors: [{ line: 1, column: 1, message }] };
}

function withinBounds(parsed: ParsedDocument): ParsedDocument {
  checkBounds(parsed.value);
  return parsed;
}

function parseJson(text: string): ParsedDocument {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return failedDocument('the file is not valid JSON, and too large to find the place in the memory left');
  }
  // JSON.parse takes the last of two equal keys in silence.
  let written = 0;
  for (const [, colon] of text.matchAll(JSON_STRING)) if (colon) written++;
  if (written === checkBounds(value)) return { value, errors: [] };
  return failedDocument('the file repeats a key, and is too large to find the place in the memory left');
}

function lineInFile({ keyLine, removedLines }: LongList, lineInRest: number): number {
  return lineInRest > keyLine ? lineInRest + removedLines : lineInRest;
}

function parsePart(text: string, lineOf: (line: number) => number): ParsedDocument {
  checkRoomForTree(text);
  const { value, errors } = parseYaml(text);
  return { value, errors: errors.map((error) => ({ ...error, line: lineOf(error.line) })) };
}

/** Without a value if a part has errors, or the list was cut in a wrong place. */
function parseInPieces(list: LongList): ParsedDocument {
  const { key, rest, pieces } = list;
  const { value, errors } = parsePart(rest, (line) => lineInFile(list, line));
  if (!isMap(value) || value[key] !== null) return { value: undefined, errors };
  const all: unknown[] = [];
  const watch = memoryWatch('parsing the file');
  for (const piece of pieces) {
    const parsed = parsePart(piece.text(), (line) => line + piece.lineShift);
    const items = isMap(parsed.value) ? parsed.value[key] : undefined;
    if (!Array.isArray(items) || items.length !== piece.items) return { ...parsed, value: undefined };
    // The parser leaves quoted text as chains of characters, thirty times the size of a copy.
    for (const item of structuredClone(items)) {
      watch();
      all.push(item);
    }
  }
  return withinBounds({ value: { ...value, [key]: all }, errors: [] });
}

function parseCheaply(text: string, itemsPerPiece: number | undefined): ParsedDocument | undefined {
  if (JSON_START.test(text)) return parseJson(text);
  const list = findLongList(text, itemsPerPiece);
  return list && parseInPieces(list);
}

export function parseDocumentText(text: string, itemsPerPiece?: number): ParsedDocument {
  let cheap: ParsedDocument | undefined;
  try {
    cheap = parseCheaply(text, itemsPerPiece);
    if (cheap?.value !== undefined) return cheap;
    checkRoomForTree(text);
    return withinBounds(parseYaml(text));
  } catch (error) {
    // Only the whole tree is sure of an error, but a slip in a large file must not pass for a lack of memory.
    return error instanceof UsageError && cheap?.errors.length ? cheap : failedDocument(messageOf(error));
  }
}

function locatorOf(text: string): (place: Place) => Position {
  checkRoomForTree(text);
  return locateInYaml(text);
}

function locateInPieces(list: LongList, places: readonly Place[]): Position[] {
  const { key, pieces } = list;
  const itemsPerPiece = pieces[0]?.items ?? 1;
  const inRest = locatorOf(list.rest);
  // Places come in the file's order, mostly, so one piece's tree at a time is enough.
  let current: { readonly piece: Piece; readonly locate: (place: Place) => Position } | undefined;
  return places.map(({ path, part }) => {
    const [first, index, ...inner] = path;
    const piece =
      first === key && typeof index === 'number' ? pieces[Math.floor(index / itemsPerPiece)] : undefined;
    if (!piece) {
      const { line, column } = inRest({ path, part: first === key ? 'key' : part });
      return { line: lineInFile(list, line), column };
    }
    if (current?.piece !== piece) current = { piece, locate: locatorOf(piece.text()) };
    const { line, column } = current.locate({ path: [key, Number(index) % itemsPerPiece, ...inner], part });
    return { line: line + piece.lineShift, column };
  });
}

/**
 * Parses again: the syntax tree is far larger than the text, and is needed only to report something.
 * Gives no positions if there is no room for it.
 */
export function locatePlaces(text: string, places: readonly Place[], itemsPerPiece?: number): Position[] {
  const list = JSON_START.test(text) ? undefined : findLongList(text, itemsPerPiece);
  try {
    return list ? locateInPieces(list, places) : places.map(locatorOf(text));
  } catch (error) {
    if (error instanceof UsageError) return [];
    throw error;
  }
}
