import type { CelInput } from '@bufbuild/cel';
import type { Context } from '../../../core/context.js';
import { touches, type ValuePath } from '../reads.js';
import {
  IDENTITY_FIELDS,
  MCP_FIELDS,
  mcpText,
  NO_IDENTITY,
  REQUEST_FIELDS,
  type RequestField,
  requestText,
} from '../values.js';
import { cel, PlainError } from './library.js';

const MAX_JSON_DEPTH = 64;

/** Stands for a value that must not be compared. The library asks a value's `$typeName` as it reads it. */
function unusable(cause: string): object {
  return {
    get $typeName(): never {
      throw new PlainError(cause);
    },
  };
}

const INEXACT = unusable('a number is too large to be exact; it must be sent as text');
const TOO_DEEP = unusable(`a value is nested more than ${MAX_JSON_DEPTH} levels deep`);
const AMBIGUOUS = unusable('a path parameter that it reads could be taken in two ways');
const REPEATED = unusable('a query parameter that it reads is repeated');

/** Objects become Maps: given plain ones, the library takes keys such as `$typeName` for its own. */
function fromJson(value: unknown, depth: number): unknown {
  if (typeof value === 'number') return Math.abs(value) > Number.MAX_SAFE_INTEGER ? INEXACT : value;
  if (typeof value !== 'object' || value === null) return value;
  if (depth >= MAX_JSON_DEPTH) return TOO_DEEP;
  if (Array.isArray(value)) return value.map((item) => fromJson(item, depth + 1));
  const map = new Map<string, unknown>();
  for (const [key, item] of Object.entries(value))
    if (item !== undefined) map.set(key, fromJson(item, depth + 1));
  return map;
}

const converted = new WeakMap<object, unknown>();

/** Claims and resources are cached, so each is converted once. */
function fromCachedJson(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return fromJson(value, 0);
  if (!converted.has(value)) converted.set(value, fromJson(value, 0));
  return converted.get(value);
}

/** Upstreams differ on which of a repeated parameter's values counts. */
function queryOf({ query }: Context): Map<string, unknown> {
  const map = new Map<string, unknown>();
  for (const [name, value] of query) map.set(name, map.has(name) ? REPEATED : value);
  return map;
}

/** An ambiguous parameter is not merely absent, or `!has(params.id) || …` would let it in. */
function paramsOf({ params }: Context): Map<string, unknown> {
  const map = new Map<string, unknown>();
  for (const name of Object.keys(params)) map.set(name, params[name] ?? AMBIGUOUS);
  return map;
}

function requestValue(context: Context, field: RequestField): unknown {
  if (field === 'headers') return cel().celMap(context.request.headers);
  if (field === 'query') return queryOf(context);
  return field === 'time' ? cel().timestampFromMs(Math.floor(context.now)) : requestText(context, field);
}

function mapOf<Key extends string>(keys: readonly Key[], read: (key: Key) => unknown): Map<string, unknown> {
  const map = new Map<string, unknown>();
  for (const key of keys) {
    const value = read(key);
    if (value !== undefined) map.set(key, value);
  }
  return map;
}

/** The fields of `identity`, `request` and `mcp` that an expression reads. No others are built. */
export interface FieldsRead {
  readonly identity: readonly (typeof IDENTITY_FIELDS)[number][];
  readonly request: readonly RequestField[];
  readonly mcp: readonly (typeof MCP_FIELDS)[number][];
}

export function fieldsRead(paths: readonly ValuePath[]): FieldsRead {
  return {
    identity: IDENTITY_FIELDS.filter((field) => touches(paths, 'identity', field)),
    request: REQUEST_FIELDS.filter((field) => touches(paths, 'request', field)),
    mcp: MCP_FIELDS.filter((field) => touches(paths, 'mcp', field)),
  };
}

/** An absent variable is an error rather than unset, or `!has(resource.locked)` would hold without one. */
function absent(cause: string): unknown {
  return cel().celError(new PlainError(cause));
}

/** CEL's variables for one evaluation, each built when it is first read. */
class Variables {
  readonly #context: Context;
  readonly #fields: FieldsRead;
  #identity: unknown;
  #params: unknown;
  #request: unknown;

  constructor(context: Context, fields: FieldsRead) {
    this.#context = context;
    this.#fields = fields;
  }

  get identity(): unknown {
    const { identity } = this.#context;
    if (!identity) return absent(NO_IDENTITY);
    this.#identity ??= mapOf(this.#fields.identity, (field) =>
      field === 'claims' ? fromCachedJson(identity.claims) : identity[field],
    );
    return this.#identity;
  }

  get params(): unknown {
    this.#params ??= paramsOf(this.#context);
    return this.#params;
  }

  get resource(): unknown {
    const { resource } = this.#context;
    return resource === undefined ? absent('no resource has been fetched') : fromCachedJson(resource);
  }

  get mcp(): unknown {
    const { mcp } = this.#context;
    if (!mcp) return absent('no MCP message has been read');
    return mapOf(this.#fields.mcp, (field) =>
      field === 'arguments' ? fromCachedJson(mcp.arguments) : mcpText(mcp, field),
    );
  }

  get request(): unknown {
    this.#request ??= mapOf(this.#fields.request, (field) => requestValue(this.#context, field));
    return this.#request;
  }
}

export function variablesOf(context: Context, fields: FieldsRead): Record<string, CelInput> {
  return new Variables(context, fields) as unknown as Record<string, CelInput>;
}
