import { isUtf8 } from 'node:buffer';
import { keysKept, keysWritten } from '../../common/json-keys.js';
import { formatSize } from '../../common/quantities.js';
import type { Denial } from '../../core/denial.js';
import type { Request } from '../../core/request.js';
import { declaredLength, mayHaveBody, mediaTypeOf } from './body.js';
import { type Guard, isSafeMethod, passed } from './guard.js';
import type { BodySchema } from './json-schema.js';

const MAX_CHECKED_BODY_BYTES = 1024 * 1024;
const MAX_BODY_DEPTH = 64;

function invalid(fault: string): Denial {
  return { code: 'invalid_body', reason: `the body ${fault}`, detail: `The body ${fault}.` };
}

function tooLarge(reason: string): Denial {
  return { code: 'body_too_large', reason, detail: 'The body is too large to be checked.' };
}

/** The upstream must read the bytes as the schema did: as plain JSON in UTF-8. */
function encodingFault({ headers }: Request): Denial | undefined {
  const type = headers.get('content-type') ?? 'application/json';
  const isPlain =
    /^application\/([\w.+-]+\+)?json$/.test(mediaTypeOf(type)) &&
    !/charset\s*=(?!"?utf-?8"?\s*(;|$))/i.test(type) &&
    (headers.get('content-encoding') ?? 'identity').toLowerCase() === 'identity';
  if (isPlain) return undefined;
  return {
    code: 'unsupported_media_type',
    reason: 'input.schema needs uncompressed JSON in UTF-8',
    detail: 'The body must be uncompressed JSON in UTF-8.',
  };
}

function wholeBody(request: Request): Buffer | Denial {
  const { body, headers } = request;
  if (!body?.length) {
    if (!declaredLength(request)) return invalid('is missing');
    return { code: 'invalid_body', reason: 'the proxy sent no body for input.schema; set with_request_body' };
  }
  // A body that pauses exactly at Envoy's limit is cut without being flagged, so the length counts too.
  if (headers.get('x-envoy-auth-partial-body') === 'true' || (declaredLength(request) ?? 0) > body.length)
    return tooLarge('the proxy sent only the beginning of the body; raise its max_request_bytes');
  if (body.length > MAX_CHECKED_BODY_BYTES)
    return tooLarge(`input.schema checks at most ${formatSize(MAX_CHECKED_BODY_BYTES)}`);
  return Buffer.from(body.buffer, body.byteOffset, body.length);
}

function contentFault(body: Buffer, schema: BodySchema): Denial | undefined {
  if (!isUtf8(body)) return invalid('is not UTF-8');
  const json = body.toString().replace(/^\ufeff/, '');
  const keys = keysWritten(json, MAX_BODY_DEPTH);
  if (keys === undefined) return invalid(`is nested more than ${MAX_BODY_DEPTH} levels deep`);
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    return invalid('is not JSON');
  }
  // Parsers differ on which of two equal keys counts.
  if (keysKept(value) !== keys) return invalid('repeats a key');
  const fault = schema.faultIn(value);
  if (!fault) return undefined;
  return {
    code: 'invalid_body',
    reason: `the body fails input.schema at ${fault.rule}: ${fault.message}`,
    detail: `The body is not valid: ${fault.place || 'it'} ${fault.message}.`,
  };
}

export function schemaGuard(schema: BodySchema): Guard {
  return (context) => {
    const { request } = context;
    if (isSafeMethod(request.method) && !mayHaveBody(request)) return undefined;
    const body = encodingFault(request) ?? wholeBody(request);
    if ('code' in body) return body;
    return contentFault(body, schema) ?? passed(context, 'schema', 'the body fits the schema');
  };
}
