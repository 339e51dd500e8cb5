// Parses a file's text by the cheapest way that gives the same result as parsing it whole, as YAML.
import { messageOf } from '../common/errors.js';
import { isMap } from '../common/values.js';
import type { Place, Position } from './findings.js';
import { findLongList, type LongList } from './long-list.js';
import { locateInYaml, MAX_DEPTH, type ParsedDocument, parseYaml, TOO_DEEP } from './yaml-text.js';

export type { ParsedDocument };

/** Counted with aliases expanded, which is what stops a few lines from becoming gigabytes. */
const MAX_VALUES = 4_000_000;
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

function parseJson(text: string): ParsedDocument | undefined {
  if (!/^\s*\{/.test(text)) return undefined;
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    return undefined;
  }
  // JSON.parse takes the last of two equal keys in silence.
  let written = 0;
  for (const [, colon] of text.matchAll(JSON_STRING)) if (colon) written++;
  return written === checkBounds(value) ? { value, errors: [] } : undefined;
}

function parseInPieces({ key, rest, pieces }: LongList): ParsedDocument | undefined {
  const { value } = parseYaml(rest);
  if (!isMap(value) || value[key] !== null) return undefined;
  const list: unknown[] = [];
  for (const piece of pieces) {
    const parsed = parseYaml(piece.text).value;
    const items = isMap(parsed) ? parsed[key] : undefined;
    if (!Array.isArray(items) || items.length !== piece.items) return undefined;
    list.push(...items);
  }
  return { value: { ...value, [key]: list }, errors: [] };
}

export function parseDocumentText(text: string, list = findLongList(text)): ParsedDocument {
  try {
    const parsed = parseJson(text) ?? (list && parseInPieces(list)) ?? parseYaml(text);
    checkBounds(parsed.value);
    return parsed;
  } catch (error) {
    return { value: undefined, errors: [{ line: 1, column: 1, message: messageOf(error) }] };
  }
}

/** Parses again: the syntax tree is far larger than the text, and is needed only to report something. */
export function locatePlaces(text: string, places: readonly Place[], list = findLongList(text)): Position[] {
  if (!list) return places.map(locateInYaml(text));
  const { key, keyLine, removedLines, pieces } = list;
  const itemsPerPiece = pieces[0]?.items ?? 1;
  const inRest = locateInYaml(list.rest);
  // Places come in the file's order, mostly, so one piece's tree at a time is enough.
  let current: { readonly text: string; readonly locate: (place: Place) => Position } | undefined;
  return places.map(({ path, part }) => {
    const [first, index, ...inner] = path;
    const piece =
      first === key && typeof index === 'number' ? pieces[Math.floor(index / itemsPerPiece)] : undefined;
    if (!piece) {
      const { line, column } = inRest({ path, part: first === key ? 'key' : part });
      return { line: line > keyLine ? line + removedLines : line, column };
    }
    if (current?.text !== piece.text) current = { text: piece.text, locate: locateInYaml(piece.text) };
    const { line, column } = current.locate({ path: [key, Number(index) % itemsPerPiece, ...inner], part });
    return { line: line + piece.lineShift, column };
  });
}
