// Reads and checks what an authorized caller sent.
import type { IncomingMessage } from 'node:http';
import * as z from 'zod';
import { formatSize } from '../../common/quantities.js';
import { isMap } from '../../common/values.js';
import type { Path } from '../../config/findings.js';
import { describeIssues, issueWording } from '../../config/schema-issues.js';
import { Problem } from './problems.js';

export const MAX_BODY_BYTES = 256 * 1024;
const MAX_BODY_DEPTH = 24;
const MAX_ERRORS_LISTED = 20;
const MAX_FIELD_NAME_LENGTH = 100;
const NO_PARAMETERS = z.strictObject({});

const utf8 = new TextDecoder('utf-8', { fatal: true });

function valueAt(root: unknown, path: Path): unknown {
  return path.reduce<unknown>((value, key) => (value as Record<string, unknown> | undefined)?.[key], root);
}

function checked(schema: z.ZodType, value: unknown, part: 'query' | 'body'): unknown {
  const { data, error } = schema.safeParse(value, { error: issueWording });
  if (!error) return data;
  const errors = describeIssues(error.issues.slice(0, MAX_ERRORS_LISTED), (path) => valueAt(value, path))
    .slice(0, MAX_ERRORS_LISTED)
    .map(({ path, message }) => ({ field: path.join('.').slice(0, MAX_FIELD_NAME_LENGTH), message }));
  const detail = errors.map(({ field, message }) => `${field || `the ${part}`} ${message}`).join('; ');
  throw new Problem(part === 'body' ? 'invalid_body' : 'invalid_request', detail, errors);
}

/** An unknown parameter is refused: a misspelt filter would otherwise match everything. */
export function readQuery(query: URLSearchParams, schema: z.ZodType = NO_PARAMETERS): unknown {
  if ([...query.values()].some((value) => value.includes('\0')))
    throw new Problem('invalid_request', 'the query contains a NUL character');
  const entries = [...new Set(query.keys())].map((name) => {
    const values = query.getAll(name);
    return [name, values.length > 1 ? values : values[0]];
  });
  return checked(schema, Object.fromEntries(entries), 'query');
}

export function readBytes(request: IncomingMessage): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const cutOff = (): void => reject(new Problem('invalid_request', 'the body was cut off'));
    if (request.destroyed) cutOff();
    request.on('data', (chunk: Buffer) => {
      size += chunk.length;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
      else reject(new Problem('body_too_large', `the body is larger than ${formatSize(MAX_BODY_BYTES)}`));
    });
    request.on('end', () => resolve(Buffer.concat(chunks))).on('error', cutOff);
  });
}

function parseJson(bytes: Buffer): unknown {
  try {
    return JSON.parse(utf8.decode(bytes));
  } catch {
    // The parser's own message quotes the text, which may be a secret.
    throw new Problem('invalid_request', 'the body is not JSON in UTF-8');
  }
}

/** Refuses what could not be passed on unchanged. */
function checkValues(value: unknown, depth: number): void {
  if (typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER)
    throw new Problem('invalid_body', 'the body contains a number too large to be exact; send it as text');
  if (!isMap(value) && !Array.isArray(value)) return;
  if (depth >= MAX_BODY_DEPTH)
    throw new Problem('invalid_body', `the body is nested more than ${MAX_BODY_DEPTH} levels deep`);
  for (const inner of Object.values(value)) checkValues(inner, depth + 1);
}

/** An empty body counts as `{}`. */
export async function readBody(request: IncomingMessage, schema: z.ZodType): Promise<unknown> {
  const bytes = await readBytes(request);
  if (bytes.length === 0) return checked(schema, {}, 'body');
  if (!/^application\/json\s*(?:;|$)/i.test(request.headers['content-type'] ?? ''))
    throw new Problem('unsupported_media_type', 'send the body with content-type: application/json');
  const value = parseJson(bytes);
  checkValues(value, 0);
  return checked(schema, value, 'body');
}
