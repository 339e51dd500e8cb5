// Since 2026-07-28, headers repeat parts of the body. postern decides by the body, but something after it may not.
import { withHyphens } from '../../common/header-text.js';
import { isMap, valueAt } from '../../common/values.js';
import type { Denial } from '../../core/denial.js';
import type { McpMessage } from '../../core/mcp.js';
import type { Request } from '../../core/request.js';

const HEADER_MISMATCH = -32020;
const PARAM_PREFIX = 'mcp-param-';
const BASE64 = /^=\?base64\?(.*)\?=$/s;

/** Empty for a request that has no call. */
interface Body {
  readonly id?: unknown;
  readonly method?: string;
  readonly params?: unknown;
  readonly call?: McpMessage;
}

/** Undefined for Base64 that decoders could differ on. */
function decoded(value: string): string | undefined {
  const encoded = BASE64.exec(value)?.[1];
  if (encoded === undefined) return value;
  const text = Buffer.from(encoded, 'base64').toString();
  return Buffer.from(text).toString('base64') === encoded ? text : undefined;
}

function scalarsIn(value: unknown): unknown[] {
  if (isMap(value)) return Object.values(value).flatMap(scalarsIn);
  return [typeof value === 'boolean' ? String(value) : value];
}

type Mirrors = (name: string, text: string) => boolean;

/** Only the tool's schema says which argument a header repeats: the one of its name, or else any. */
function mirrorTest(given: McpMessage['arguments']): Mirrors {
  const byName = new Map(
    Object.entries(given).map(([key, value]) => [key.toLowerCase(), new Set(scalarsIn(value))]),
  );
  const all = new Set(scalarsIn(given));
  return (name, text) => {
    const values = byName.get(name) ?? all;
    return values.has(text) || (text !== '' && values.has(Number(text)));
  };
}

function namesTarget(text: string, { params, call }: Body): boolean {
  return call?.kind
    ? text === call.names[0]
    : ['name', 'uri', 'taskId'].some((key) => valueAt(params, [key]) === text);
}

export function headerMismatch({ headers }: Request, body: Body): Denial | undefined {
  let mirrors: Mirrors | undefined;
  const agrees = (header: string, value: string): boolean => {
    if (header === 'mcp-method') return value === body.method;
    if (header !== 'mcp-name' && !header.startsWith(PARAM_PREFIX)) return true;
    const text = decoded(value);
    if (text === undefined) return false;
    if (header === 'mcp-name') return namesTarget(text, body);
    mirrors ??= mirrorTest(body.call?.arguments ?? {});
    return mirrors(header.slice(PARAM_PREFIX.length), text);
  };
  for (const name of headers.keys()) {
    if (!name.startsWith('mcp') || agrees(withHyphens(name), headers.get(name) ?? '')) continue;
    const message = `the header ${name} disagrees with the body`;
    const id = typeof body.id === 'string' || typeof body.id === 'number' ? body.id : undefined;
    return {
      code: 'invalid_request',
      reason: message,
      response: {
        status: 400,
        headers: [{ name: 'content-type', value: 'application/json' }],
        body: JSON.stringify({ jsonrpc: '2.0', id, error: { code: HEADER_MISMATCH, message } }),
      },
    };
  }
  return undefined;
}
