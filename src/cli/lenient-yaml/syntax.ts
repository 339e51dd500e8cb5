// Most YAML is only ever read by libyaml or its Go port, which accept text that YAML 1.2 forbids.
// This rewrites such text into YAML 1.2 with the same meaning and the same line numbers.
import { CST, type Document, Lexer, type LineCounter, parseDocument } from 'yaml';

const MARKERS = new Set<string>([CST.DOCUMENT, CST.FLOW_END, CST.SCALAR]);
const QUOTED = new Set(['single-quoted-scalar', 'double-quoted-scalar']);
const NESTING: Readonly<Record<string, number>> = {
  'flow-map-start': 1,
  'flow-seq-start': 1,
  'flow-map-end': -1,
  'flow-seq-end': -1,
};

interface Token {
  readonly type: string;
  readonly source: string;
  readonly start: number;
}

function* tokensFrom(text: string, from: number): Generator<Token> {
  let [start, isScalar] = [from, false];
  for (const source of new Lexer().lex(text.slice(from))) {
    if (isScalar || !MARKERS.has(source)) {
      yield { type: isScalar ? 'scalar' : (CST.tokenType(source) ?? ''), source, start };
      start += source.length;
    }
    isScalar = !isScalar && source === CST.SCALAR;
  }
}

/**
 * The tokens of the quoted scalar or flow collection that begins at `start`; none if it is never closed.
 * Read apart from its parent, it needs no indentation.
 */
export function flowNodeAt(text: string, start: number): Token[] {
  const tokens: Token[] = [];
  let depth = 0;
  for (const token of tokensFrom(text, start)) {
    tokens.push(token);
    depth += NESTING[token.type] ?? 0;
    if (depth <= 0) return tokens;
  }
  return [];
}

function respell({ type, source, start }: Token, text: string): string {
  if (type === 'comment' && /\S/.test(text[start - 1] ?? '')) return ` ${source}`;
  if (type === 'alias' && source.endsWith(':')) return `${source.slice(0, -1)} :`;
  if (type === 'block-scalar-header') return ` ${source}`;
  if (type === 'seq-item-ind' && /[,\]}]/.test(text[start + 1] ?? '')) return '"-"';
  if (type === 'double-quoted-scalar')
    return source.replace(/\\./gs, (pair) => (pair === "\\'" ? "'" : pair));
  return source;
}

/** In a list, kubectl reads `host:` as text. YAML 1.2 would make a map of it. */
function respellFlow(tokens: readonly Token[], text: string): string {
  const parts: string[] = [];
  const open: string[] = [];
  for (const [index, token] of tokens.entries()) {
    if (NESTING[token.type] === 1) open.push(token.source);
    if (NESTING[token.type] === -1) open.pop();
    const endsItem = open.at(-1) === '[' && /^:[,\]]/.test(text.slice(token.start, token.start + 2));
    const isText = endsItem && tokens[index - 1]?.type === 'scalar';
    parts.push(isText ? JSON.stringify(`${parts.pop()}:`) : respell(token, text));
  }
  return parts.join('');
}

function toYaml12(text: string): string {
  let result = '';
  let [lineStart, done] = [0, 0];
  let tokens = tokensFrom(text, 0);
  for (let next = tokens.next(); !next.done; next = tokens.next()) {
    const token = next.value;
    if (token.start < done) continue;
    if (!QUOTED.has(token.type) && NESTING[token.type] !== 1) {
      result += respell(token, text);
      if (token.source.endsWith('\n')) lineStart = token.start + token.source.length;
      continue;
    }
    const node = flowNodeAt(text, token.start);
    const last = node.at(-1);
    if (!last) return result + text.slice(token.start);
    done = last.start + last.source.length;
    let written = respellFlow(node, text);
    if (written.includes('\n')) {
      // Spaces at the start of these lines mean nothing, so each gets more than the parent can have.
      const indent = text.slice(lineStart, token.start + 1).search(/[^ \t?:-]/);
      written = written.replaceAll('\n', `\n${' '.repeat(indent + 1)}`);
      // The outer lexer would lose its way in a line that is indented too little.
      tokens = tokensFrom(text, done);
    }
    result += written;
  }
  return result;
}

/** Every scalar stays text, so it can be resolved by any dialect, and written back in its own spelling. */
export function parseTree(text: string, lineCounter?: LineCounter): Document {
  return parseDocument(toYaml12(text), {
    schema: 'failsafe',
    merge: false,
    resolveKnownTags: false,
    uniqueKeys: false,
    lineCounter,
    // Pretty errors would quote the line, which may hold a secret.
    prettyErrors: false,
    logLevel: 'error',
  });
}
