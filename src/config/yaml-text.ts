import {
  type Document,
  type ErrorCode,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
} from 'yaml';
import { messageOf } from '../common/errors.js';
import type { Place, Position } from './findings.js';
import { unquotedTextOffsets } from './unquoted-text.js';

export const MAX_DEPTH = 64;
const MAX_ALIAS_USES = 100_000;
/** One slip can make every later line an error. */
const MAX_SYNTAX_ERRORS = 20;
export const TOO_DEEP = `the file is nested more than ${MAX_DEPTH} levels deep`;

const UNQUOTED =
  'inside { … } or [ … ], text that contains a brace or bracket needs quotes, as in { match: "GET /orders/{id}" }';

const OWN_WORDS: Partial<Record<ErrorCode, string>> = {
  MULTIPLE_DOCS: 'the file must contain one YAML document; to merge several files, repeat -c',
  RESOURCE_EXHAUSTION: TOO_DEEP,
};

export interface ParsedDocument {
  readonly value: unknown;
  readonly errors: readonly (Position & { readonly message: string })[];
}

interface Syntax {
  readonly document: Document;
  positionAt(offset: number): Position;
}

function parseSyntax(text: string): Syntax {
  const lineCounter = new LineCounter();
  // Pretty errors would quote the line, which may hold a secret.
  const document = parseDocument(text, { lineCounter, merge: true, prettyErrors: false, logLevel: 'error' });
  return {
    document,
    positionAt(offset) {
      const { line, col } = lineCounter.linePos(offset);
      return { line, column: col };
    },
  };
}

/** An unquoted value that begins with `*`, such as a wildcard host, reads as an alias too. */
function unresolvedAliases({ document, positionAt }: Syntax): ParsedDocument['errors'] {
  const anchors = new Set<string>();
  const errors: ParsedDocument['errors'][number][] = [];
  visit(document, {
    Node(_key, node) {
      if (node.anchor) anchors.add(node.anchor);
      if (!isAlias(node) || anchors.has(node.source)) return;
      errors.push({
        ...positionAt(startOf(node)),
        message: 'this alias has no anchor; text that begins with * needs quotes',
      });
    },
  });
  return errors;
}

export function parseYaml(text: string): ParsedDocument {
  const syntax = parseSyntax(text);
  const { document, positionAt } = syntax;
  const errors = [...document.errors, ...document.warnings].map(({ pos, code, message }) => ({
    ...positionAt(pos[0]),
    message: OWN_WORDS[code] ?? message,
  }));
  if (errors.length > 0) {
    const unquoted = unquotedTextOffsets(text).map((offset) => ({
      ...positionAt(offset),
      message: UNQUOTED,
    }));
    // What the parser says from the first of these on may be only its consequence.
    const earlier = errors.filter(({ line }) => line < (unquoted[0]?.line ?? Infinity));
    return { value: undefined, errors: [...earlier, ...unquoted].slice(0, MAX_SYNTAX_ERRORS) };
  }
  try {
    return { value: document.toJS({ maxAliasCount: MAX_ALIAS_USES }), errors };
  } catch (error) {
    const aliases = unresolvedAliases(syntax);
    return {
      value: undefined,
      errors: aliases.length > 0 ? aliases : [{ line: 1, column: 1, message: messageOf(error) }],
    };
  }
}

function offsetOf(document: Document, { path, part }: Place): number {
  let node: unknown = document.contents;
  let key: unknown;
  for (const step of path) {
    const holder = isAlias(node) ? node.resolve(document) : node;
    const pair = isMap(holder)
      ? holder.items.find((item) => isScalar(item.key) && String(item.key.value) === step)
      : undefined;
    const child = isSeq(holder) && typeof step === 'number' ? holder.items[step] : (pair?.value ?? pair?.key);
    if (child === undefined) return startOf(key ?? node);
    [node, key] = [child, pair?.key];
  }
  // A block's first line is its key's.
  const isBlock = (isMap(node) || isSeq(node)) && !node.flow;
  return startOf(part === 'key' || isBlock ? (key ?? node) : node);
}

function startOf(node: unknown): number {
  return (isNode(node) ? node.range?.[0] : undefined) ?? 0;
}

export function locateInYaml(text: string): (place: Place) => Position {
  const { document, positionAt } = parseSyntax(text);
  return (place) => positionAt(offsetOf(document, place));
}
