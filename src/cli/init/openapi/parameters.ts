// What a document says of a path parameter's values.
import { linearRegExp } from '../../../common/linear-regexp.js';
import { detached, isMap, valueAt } from '../../../common/values.js';
import type { Constraint } from '../../../stages/routing/template.js';
import type { Fields, OpenApiDocument } from './document.js';

/** A longer `enum`, with its values joined, is left for the upstream to check. */
const MAX_ENUM_LENGTH = 900;
const MAX_SCHEMA_DEPTH = 8;
const FORMATS = new Map<unknown, Constraint>([
  ['uuid', 'uuid'],
  ['date', 'datetime'],
  ['date-time', 'datetime'],
]);
/** GitHub's, the OpenAPI project's and Azure's ways to say that a value may hold slashes. */
const SPANNING_FLAGS = ['x-multi-segment', 'x-multiSegment', 'x-ms-skip-url-encoding'];
/** `{proxy+}`, `{path*}`, `{+path}`, `{*path}`, `{**path}`, `{path:.*}` and `{path:path}`. */
const SPANNING_NAME = /^[+*]+(.*)$|^(.*?)(?::\.[*+]|:path|[+*])$/s;
const CHARACTER_CLASS = /\[(?:\\.|[^\]\\])*\]/g;
const ANY_TEXT = /^\.[*+]$/;

export interface ParameterType {
  readonly constraint?: Constraint | undefined;
  /** A regular expression for the values that the document allows, where a constraint cannot say it. */
  readonly allowed?: string | undefined;
  /** The segments of a value that has several, as Google writes them: text, `*` for any one, `**` for any number. */
  readonly segments?: readonly string[] | undefined;
}

export function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
}

function isRe2(pattern: string): boolean {
  try {
    return Boolean(linearRegExp(pattern));
  } catch {
    return false;
  }
}

/** grpc-gateway, for one, writes `shops/[^/]+` for a name that has two segments, and `.+` for any number. */
function patternType(written: string): ParameterType {
  const pattern = written.replace(/^\^|(?<!\\)\$$/g, '').replaceAll('\\/', '/');
  const outline = pattern.replace(CHARACTER_CLASS, '[]');
  if (!outline.includes('/') && !ANY_TEXT.test(outline)) return {};
  const segments = outline.split('/').map((piece) => {
    if (/^\[\][*+]$/.test(piece)) return '*';
    if (ANY_TEXT.test(piece)) return '**';
    return /^(?:[\w~-]|\\[.-])+$/.test(piece) ? piece.replaceAll('\\', '') : undefined;
  });
  if (segments.every((segment) => segment !== undefined)) return { segments };
  return isRe2(pattern) ? { segments: ['**'], allowed: `(?:${detached(pattern)})` } : {};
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
  const allowed = alternatives && alternatives.length <= MAX_ENUM_LENGTH ? `(?:${alternatives})` : undefined;
  const { pattern, format } = schema;
  const isAlpha = pattern === '^[a-zA-Z]+$' || pattern === '^[A-Za-z]+$';
  const ofText = type === 'string' ? (isAlpha ? 'alpha' : FORMATS.get(format)) : undefined;
  const constraint = type === 'integer' ? 'int' : ofText;
  if (constraint || allowed) return { constraint, allowed };
  if (format === 'path') return { segments: ['**'] };
  return typeof pattern === 'string' ? patternType(pattern) : {};
}

/** The type of a parameter that is said to span segments. */
function spanning(type: ParameterType | undefined): ParameterType {
  return type?.constraint ? type : { ...type, segments: type?.segments ?? ['**'] };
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
    const type = style === 'simple' ? schemaType(document, schema, 0) : {};
    const spans =
      SPANNING_FLAGS.some((flag) => parameter[flag] === true) ||
      valueAt(parameter, ['x-google-parameter', 'pattern']) === '**';
    types.set(name, spans ? spanning(type) : type);
  }
  return types;
}

/** The parameter that stands between braces in a path, where gateways also write how many segments it takes. */
export function parameterOf(
  written: string,
  types: ReadonlyMap<string, ParameterType>,
): ParameterType & { readonly name: string } {
  const [, named, template] = /^([^=]+)=(.+)$/s.exec(written) ?? [];
  if (named !== undefined && template !== undefined)
    return template === '*'
      ? { name: named, ...types.get(named) }
      : { name: named, segments: template.split('/') };
  const [, prefixed, suffixed] = SPANNING_NAME.exec(written) ?? [];
  const name = prefixed ?? suffixed;
  return name === undefined
    ? { name: written, ...types.get(written) }
    : { name, ...spanning(types.get(name) ?? types.get(written)) };
}
