import { detached, isMap } from '../../../common/values.js';
import { foldCase } from '../../../stages/routing/letter-case.js';
import { type Constraint, parseTemplate, TemplateError } from '../../../stages/routing/template.js';
import { type Fields, type OpenApiDocument, Unclear } from './document.js';

/** A longer `enum`, with its values joined, is left for the upstream to check. */
const MAX_ENUM_LENGTH = 900;
const MAX_SCHEMA_DEPTH = 8;
const PARAMETER = /\{([^{}]*)\}/;
const FORMATS = new Map<unknown, Constraint>([
  ['uuid', 'uuid'],
  ['date', 'datetime'],
  ['date-time', 'datetime'],
]);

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
}

export type PathPart = Literal | Variable;

/** What a path parameter's type says of its values. */
export type ParameterType = Pick<Variable, 'constraint' | 'allowed'>;

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

function schemaType(document: OpenApiDocument, written: unknown, depth: number): ParameterType {
  const schema = document.follow(written);
  if (!isMap(schema) || depth > MAX_SCHEMA_DEPTH) return {};
  const types = [schema.type].flat().filter((type) => type !== 'null');
  const type = types.length === 1 ? types[0] : undefined;
  if (type === undefined && Array.isArray(schema.allOf) && schema.allOf.length === 1)
    return schemaType(document, schema.allOf[0], depth + 1);
  const values = schema.const === undefined ? schema.enum : [schema.const];
  const listed = Array.isArray(values) ? values.filter((value) => typeof value !== 'object').map(String) : [];
  const alternatives = listed.map(detached).map(escapeRegExp).join('|');
  const isAlpha = schema.pattern === '^[a-zA-Z]+$' || schema.pattern === '^[A-Za-z]+$';
  const ofText = type === 'string' ? (isAlpha ? 'alpha' : FORMATS.get(schema.format)) : undefined;
  return {
    constraint: type === 'integer' ? 'int' : ofText,
    allowed: alternatives && alternatives.length <= MAX_ENUM_LENGTH ? `(?:${alternatives})` : undefined,
  };
}

/** The types of the path parameters in these lists, of which a later one overrides an earlier. */
export function parameterTypes(
  document: OpenApiDocument,
  lists: readonly unknown[],
): Map<string, ParameterType> {
  const types = new Map<string, ParameterType>();
  for (const written of lists.flatMap((list) => document.list(list ?? undefined, '`parameters`'))) {
    const parameter: Fields = document.map(written, 'a parameter');
    const { name, in: place, style = 'simple' } = parameter;
    if (place !== 'path' || typeof name !== 'string') continue;
    const schema = document.version === '2.0' ? parameter : parameter.schema;
    types.set(name, style === 'simple' ? schemaType(document, schema, 0) : {});
  }
  return types;
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function partOf(segment: string, types: ReadonlyMap<string, ParameterType>): PathPart {
  // Text and parameter names take turns.
  const pieces = segment.split(PARAMETER);
  const [before, name, after] = pieces;
  if (name === undefined)
    return { kind: 'literal', text: decoded(segment), folded: foldCase(decoded(segment)) };
  if (pieces.length === 3 && before === '' && after === '')
    return { kind: 'variable', name, ...types.get(name) };
  const pattern = (fill: (type?: ParameterType) => string): string =>
    pieces
      .map((piece, index) => (index % 2 ? fill(types.get(piece)) : escapeRegExp(decoded(piece))))
      .join('');
  const allowed = pattern((type) => type?.allowed ?? (type?.constraint === 'int' ? '-?[0-9]+' : '.+'));
  return { kind: 'variable', name, allowed, resembles: pattern(() => '.*') };
}

/** Everything that means something in a route's `match` is escaped. */
function literalText(text: string): string {
  const escaped = (character: string): string =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&');
  return text.replace(/^:|[^\w.~!$&'()+,=:@-]/gu, escaped);
}

/** `names` has one for each variable, at its place. */
export function formatPath(parts: readonly PathPart[], names: readonly string[]): string {
  const segments = parts.map((part, index) =>
    part.kind === 'literal'
      ? literalText(part.text)
      : `{${names[index]}${part.constraint ? `:${part.constraint}` : ''}}`,
  );
  return `/${segments.join('/')}`;
}

/** Throws Unclear for a path that no route can match. */
export function parsePath(path: string, types: ReadonlyMap<string, ParameterType>): PathPart[] {
  // A slash inside braces belongs to the parameter's name. The copy mends any half of a surrogate pair.
  const parts = (detached(path).match(/(?:\{[^{}]*\}|[^/])+/g) ?? []).map((segment) =>
    partOf(segment, types),
  );
  try {
    parseTemplate(
      formatPath(
        parts,
        parts.map((_, index) => `p${index}`),
      ),
    );
  } catch (error) {
    throw error instanceof TemplateError
      ? new Unclear(`its path cannot be a route: ${error.message}`)
      : error;
  }
  return parts;
}
