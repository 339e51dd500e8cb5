import { detached } from '../../../common/values.js';
import { foldCase } from '../../../stages/routing/letter-case.js';
import { type Constraint, parseTemplate, TemplateError, VERB } from '../../../stages/routing/template.js';
import { ImportError } from './document.js';
import { escapeRegExp, type ParameterType, parameterOf } from './parameters.js';

const PARAMETER = /\{([^{}]*)\}/;
const ONLY_A_VERB = new RegExp(`^:${VERB.source}$`);

export interface Literal {
  readonly kind: 'literal';
  /** Decoded. */
  readonly text: string;
  readonly folded: string;
}

export interface Variable {
  readonly kind: 'variable';
  /** As the document has it. */
  readonly name: string;
  readonly constraint?: Constraint | undefined;
  /** A regular expression for the values that the document allows, where a constraint cannot say it. */
  readonly allowed?: string | undefined;
  /** For a segment such as `{name}.json`: a regular expression for all that an upstream might take for it. */
  readonly resembles?: string | undefined;
  /** It takes the rest of the path. Whatever the document has after it is in `allowed` and `resembles`. */
  readonly spans?: boolean | undefined;
  /** The custom verb that follows it, at the end of the path. */
  readonly verb?: string | undefined;
}

export type PathPart = Literal | Variable;

/** Text, or a parameter. */
type Piece = string | Variable;

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function piecesOf(written: string, types: ReadonlyMap<string, ParameterType>): Piece[] {
  const { segments = ['*'], name, ...type } = parameterOf(written, types);
  return segments.flatMap((segment, index): Piece[] => {
    // Of `shops/*`, the parameter is only the shop's id.
    const collection = segments[index - 1]?.replace(/\*+/, name);
    const variable = { ...type, name: collection ? `${collection}_id` : name, spans: segment === '**' };
    const piece: Piece = segment === '*' || segment === '**' ? { kind: 'variable', ...variable } : segment;
    return index > 0 ? ['/', piece] : [piece];
  });
}

/** Each segment's pieces, none of them empty. */
function segmentsOf(path: string, types: ReadonlyMap<string, ParameterType>): Piece[][] {
  // Text and parameter names take turns.
  const pieces = path.split(PARAMETER).flatMap((text, index) => (index % 2 ? piecesOf(text, types) : text));
  const segments: Piece[][] = [[]];
  for (const piece of pieces.flatMap<Piece>((each) =>
    typeof each === 'string' ? each.split(/(\/)/) : each,
  )) {
    if (piece === '/') segments.push([]);
    else if (piece !== '') segments.at(-1)?.push(typeof piece === 'string' ? decoded(piece) : piece);
  }
  return segments.filter((segment) => segment.length > 0);
}

function isVariable(piece: Piece | undefined): piece is Variable {
  return typeof piece === 'object';
}

function partOf(pieces: readonly Piece[]): PathPart {
  const variables = pieces.filter(isVariable);
  const [first] = variables;
  if (!first) return { kind: 'literal', text: pieces.join(''), folded: foldCase(pieces.join('')) };
  if (pieces.length === 1) return first.spans ? { ...first, allowed: first.allowed ?? '.+' } : first;
  const spans = variables.some((variable) => variable.spans);
  const anyCharacter = (variable: Variable): string => (spans && !variable.spans ? '[^/]' : '.');
  const pattern = (fill: (variable: Variable) => string): string =>
    pieces.map((piece) => (isVariable(piece) ? fill(piece) : escapeRegExp(piece))).join('');
  return {
    kind: 'variable',
    name: first.name,
    spans,
    allowed: pattern(
      (each) => each.allowed ?? (each.constraint === 'int' ? '-?[0-9]+' : `${anyCharacter(each)}+`),
    ),
    resembles: pattern((each) => `${anyCharacter(each)}*`),
  };
}

/** Everything that means something in a route's `match` is escaped. */
function literalText(text: string): string {
  const escaped = (character: string): string =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&');
  return text.replace(/^:|[^\w.~!$&'()+,=:@-]/gu, escaped);
}

/** `names` has one for each variable, at its place. */
export function formatPath(parts: readonly PathPart[], names: readonly string[]): string {
  const segments = parts.map((part, index) => {
    if (part.kind === 'literal') return literalText(part.text);
    const { spans, constraint, verb } = part;
    return `{${spans ? '**' : ''}${names[index]}${constraint ? `:${constraint}` : ''}}${verb ? `:${verb}` : ''}`;
  });
  return `/${segments.join('/')}`;
}

function partsOf(segments: readonly Piece[][]): PathPart[] {
  const [beforeLast, last] = segments.at(-1)?.slice(-2) ?? [];
  if (isVariable(beforeLast) && typeof last === 'string' && ONLY_A_VERB.test(last)) {
    const parts = partsOf(segments.with(-1, segments.at(-1)?.slice(0, -1) ?? []));
    return parts.with(-1, { ...(parts.at(-1) as Variable), verb: last.slice(1) });
  }
  // A route can have nothing after {**name}, so that parameter takes the later segments too.
  const span = segments.findIndex((pieces) => pieces.some((piece) => isVariable(piece) && piece.spans));
  if (span < 0) return segments.map(partOf);
  const rest = segments.slice(span).flatMap((pieces, index) => (index > 0 ? ['/', ...pieces] : pieces));
  return [...segments.slice(0, span), rest].map(partOf);
}

/** Throws ImportError for a path that no route can match. */
export function parsePath(path: string, types: ReadonlyMap<string, ParameterType>): PathPart[] {
  // The copy mends any half of a surrogate pair.
  const parts = partsOf(segmentsOf(detached(path), types));
  const names = parts.map((_, index) => `p${index}`);
  try {
    parseTemplate(formatPath(parts, names));
  } catch (error) {
    throw error instanceof TemplateError
      ? new ImportError(`its path cannot be a route: ${error.message}`)
      : error;
  }
  return parts;
}

export function spans(parts: readonly PathPart[]): boolean {
  const last = parts.at(-1);
  return last?.kind === 'variable' && Boolean(last.spans);
}

export function verbOf(parts: readonly PathPart[]): string | undefined {
  const last = parts.at(-1);
  return last?.kind === 'variable' ? last.verb : undefined;
}

/** A regular expression for all that an upstream might take for these parts; undefined for anything. */
export function resemblingPattern(parts: readonly PathPart[]): string | undefined {
  const [only, another] = parts;
  if (!another && only?.kind === 'variable' && !only.resembles && !only.verb) return undefined;
  const patterns = parts.map((part) =>
    part.kind === 'literal'
      ? escapeRegExp(part.text)
      : (part.resembles ?? '.*') + (part.verb ? `:${escapeRegExp(part.verb)}` : ''),
  );
  return patterns.join('/');
}
