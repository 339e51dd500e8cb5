import { http } from '../../common/node-http.js';
import { suggestion } from '../../common/suggest.js';
import { quoted } from '../../common/values.js';

/** Not every Node that postern runs on lists QUERY. */
export const METHODS: readonly string[] = [...new Set([...http.METHODS, 'QUERY'])];
const MAX_SEGMENTS = 64;
/** What may follow the colon of a custom verb. */
export const VERB = /[\w.~-]+/;
const ENDS_IN_VERB = new RegExp(`(?<=\\}):(${VERB.source})$`);
const DATETIME =
  /^(\d{4}-\d\d-\d\d)(?:[T ](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?(?:Z|[+-](?:[01]\d|2[0-3]):?[0-5]\d)?)?$/i;

function isDatetime(text: string): boolean {
  const day = DATETIME.exec(text)?.[1];
  const time = Date.parse(day ?? '');
  // Date.parse rolls 30 February over into March.
  return !Number.isNaN(time) && new Date(time).toISOString().slice(0, 10) === day;
}

/** No text fits two of these, so their order never decides a match. */
export const CONSTRAINTS = {
  int: (text: string): boolean => /^-?\d+$/.test(text),
  uuid: (text: string): boolean => /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i.test(text),
  alpha: (text: string): boolean => /^[A-Za-z]+$/.test(text),
  datetime: isDatetime,
} as const;

export type Constraint = keyof typeof CONSTRAINTS;

export type Segment =
  | { readonly kind: 'literal'; readonly text: string }
  | {
      readonly kind: 'param';
      readonly name: string;
      readonly constraint?: Constraint;
      readonly optional: boolean;
    }
  | { readonly kind: 'rest'; readonly name: string };

export interface Template {
  /** Undefined for any method. */
  readonly methods: readonly string[] | undefined;
  readonly segments: readonly Segment[];
  /** The `cancel` of `/jobs/{id}:cancel`. It follows the last segment, which is then a parameter. */
  readonly verb?: string | undefined;
  /** As written, after its groups' prefixes. */
  readonly path: string;
}

export class TemplateError extends Error {}

export const ROOT_TEMPLATE: Template = { methods: undefined, segments: [], path: '' };

function parseMethod(method: string): string {
  if (METHODS.includes(method)) return method;
  if (/^(?:\*|any|all)$/i.test(method)) throw new TemplateError('leave the method out to match any');
  if (method.includes(',')) throw new TemplateError('join methods with "|", as in "GET|POST /path"');
  throw new TemplateError(`${quoted(method)} is not a method${suggestion(method, METHODS)}`);
}

function parseLiteral(written: string): Segment {
  if (written.includes('*'))
    throw new TemplateError('write {name} for one segment, or {**name} for the rest; a literal * is %2A');
  if (written.startsWith(':'))
    throw new TemplateError(`write a parameter as {${written.slice(1)}}; a literal : is %3A`);
  if (/[?#]/.test(written))
    throw new TemplateError('a path cannot contain a query or fragment; use `query:` for a condition');
  if (written.includes(';'))
    throw new TemplateError('upstreams differ on ";" in a path; a literal one is %3B');
  let text: string;
  try {
    text = decodeURIComponent(written);
  } catch {
    throw new TemplateError(`${quoted(written)} has a broken escape; a literal % is %25`);
  }
  if (/^\.\.?$|[\\\0]/.test(text))
    throw new TemplateError(`no request can match the segment ${quoted(written)}`);
  return { kind: 'literal', text };
}

/** What to write in place of the forms that Istio, Envoy, Google's APIs and web frameworks have. */
function parameterAdvice(written: string): string {
  if (/^\{[^:]*[*+=.][^:]*\}$/.test(written) || /^\{[^{}]*(?:=|:\.[*+]|:path)[^{}]*\}?$/.test(written))
    return 'is not a parameter; write {name} for one segment, or {**name} for the rest';
  if (/^\{[\w-]+:.*[[\\(].*\}$/.test(written))
    return `takes no regular expression; use a constraint (${Object.keys(CONSTRAINTS).join(', ')}), or \`when\` with matches()`;
  if (/^\{[\w-]+(?:,[\w-]+)+\}$/.test(written)) return 'is not a list of choices; write a route for each';
  return 'must be a whole segment such as {id}, {id?}, {id:int} or {**rest}; the last may be {id}:verb';
}

function parseSegment(written: string): Segment {
  if (!/[{}]/.test(written)) return parseLiteral(written);
  const [, stars, name, constraint, optional] =
    /^\{(\*\*)?([A-Za-z_][\w-]*)(?::(\w+))?(\?)?\}$/.exec(written) ?? [];
  if (name === undefined || constraint === 'path' || (stars && (constraint || optional)))
    throw new TemplateError(`${quoted(written)} ${parameterAdvice(written)}`);
  if (stars) return { kind: 'rest', name };
  if (constraint !== undefined && !Object.hasOwn(CONSTRAINTS, constraint)) {
    throw new TemplateError(
      `${quoted(constraint)} is not a constraint${suggestion(constraint, Object.keys(CONSTRAINTS))}`,
    );
  }
  return {
    kind: 'param',
    name,
    constraint: constraint as Constraint | undefined,
    optional: optional !== undefined,
  };
}

function isOptional(segment: Segment | undefined): boolean {
  return segment?.kind === 'param' && segment.optional;
}

export function paramNames(segments: readonly Segment[]): string[] {
  return segments.flatMap((segment) => (segment.kind === 'literal' ? [] : segment.name));
}

/** Reads `[METHOD[|METHOD…] ]PATH`, continuing the template of the group around it. */
export function parseTemplate(match: string, group: Template = ROOT_TEMPLATE): Template {
  const [, methodText, path] = /^(?:([^\s/]+) +)?(\/\S*)$/.exec(match.trim()) ?? [];
  if (path === undefined) throw new TemplateError('must look like "/path", "GET /path" or "GET|POST /path"');
  const trimmed = path.replace(/\/+$/, '');
  if (group.verb !== undefined && trimmed !== '')
    throw new TemplateError("nothing can follow its group's verb");
  const own = trimmed.replace(ENDS_IN_VERB, '').split('/').filter(Boolean).map(parseSegment);
  const segments = [...group.segments, ...own];
  const verb = ENDS_IN_VERB.exec(trimmed)?.[1] ?? group.verb;
  if (verb !== undefined && isOptional(segments.at(-1)))
    throw new TemplateError('{name?} cannot have a verb');
  if (segments.length > MAX_SEGMENTS) throw new TemplateError(`has more than ${MAX_SEGMENTS} segments`);
  if (segments.slice(0, -1).some((segment) => segment.kind === 'rest' || isOptional(segment)))
    throw new TemplateError('{name?} and {**name} must come last');
  const repeated = paramNames(segments).find((name, index, names) => names.indexOf(name) < index);
  if (repeated !== undefined) throw new TemplateError(`has two parameters named "${repeated}"`);
  return {
    methods: methodText === undefined ? group.methods : [...new Set(methodText.split('|').map(parseMethod))],
    segments,
    verb,
    path: group.path + trimmed,
  };
}

export function formatTemplate({ methods, path }: Template): string {
  return `${methods ? `${methods.join('|')} ` : ''}${path || '/'}`;
}
