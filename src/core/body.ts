// The request's body, for the stages that decide by it. The upstream must read the same bytes in the same way.
import { isUtf8 } from 'node:buffer';
import { keysKept, keysWritten } from '../common/json-keys.js';
import { formatSize } from '../common/quantities.js';
import type { Denial } from './denial.js';
import type { Request } from './request.js';

const MAX_CHECKED_BODY_BYTES = 1024 * 1024;
const MAX_BODY_DEPTH = 64;

/** NaN if it is malformed. */
export function declaredLength({ headers }: Request): number | undefined {
  const written = headers.get('content-length');
  if (written === undefined) return undefined;
  return /^\d+$/.test(written) ? Number(written) : Number.NaN;
}

/** Lower-case, without parameters. Empty for a repeated header, since upstreams differ on which one counts. */
export function mediaTypeOf(contentType: string): string {
  return contentType.includes(',') ? '' : (contentType.split(';', 1)[0] ?? '').trim().toLowerCase();
}

export function invalidBody(fault: string): Denial {
  return { code: 'invalid_body', reason: `the body ${fault}`, detail: `The body ${fault}.` };
}

function tooLarge(reason: string): Denial {
  return { code: 'body_too_large', reason, detail: 'The body is too large to be checked.' };
}

function encodingFault({ headers }: Request, setting: string): Denial | undefined {
  const type = headers.get('content-type') ?? 'application/json';
  const isPlain =
    /^application\/([\w.+-]+\+)?json$/.test(mediaTypeOf(type)) &&
    !/charset\s*=(?!"?utf-?8"?\s*(;|$))/i.test(type) &&
    (headers.get('content-encoding') ?? 'identity').toLowerCase() === 'identity';
  if (isPlain) return undefined;
  return {
    code: 'unsupported_media_type',
    reason: `${setting} needs uncompressed JSON in UTF-8`,
    detail: 'The body must be uncompressed JSON in UTF-8.',
  };
}

function wholeBody(request: Request, setting: string): Buffer | Denial {
  const { body, headers } = request;
  const length = declaredLength(request);
  if (!body?.length) {
    const reason = `the proxy sent no body for ${setting}; set with_request_body in Envoy (includeRequestBodyInCheck in Istio)`;
    if (length) return { code: 'invalid_body', reason };
    return length === 0
      ? invalidBody('is missing')
      : { ...invalidBody('is missing'), reason: `the body is missing, or ${reason}` };
  }
  // A body that pauses exactly at Envoy's limit is cut without being flagged, so the length counts too.
  if (headers.get('x-envoy-auth-partial-body') === 'true' || (length ?? 0) > body.length)
    return tooLarge(
      'the proxy sent only the beginning of the body; raise its max_request_bytes (maxRequestBytes in Istio)',
    );
  if (body.length > MAX_CHECKED_BODY_BYTES)
    return tooLarge(`${setting} checks at most ${formatSize(MAX_CHECKED_BODY_BYTES)}`);
  return Buffer.from(body.buffer, body.byteOffset, body.length);
}

/** The whole body as plain JSON in UTF-8, with no key repeated. Reasons name the `setting` that needs it. */
export function readJsonBody(request: Request, setting: string): { readonly value: unknown } | Denial {
  const body = encodingFault(request, setting) ?? wholeBody(request, setting);
  if ('code' in body) return body;
  if (!isUtf8(body)) return invalidBody('is not UTF-8');
  const json = body.toString().replace(/^\ufeff/, '');
  const keys = keysWritten(json, MAX_BODY_DEPTH);
  if (keys === undefined) return invalidBody(`is nested more than ${MAX_BODY_DEPTH} levels deep`);
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    return invalidBody('is not JSON');
  }
  // Parsers differ on which of two equal keys counts.
  return keysKept(value) === keys ? { value } : invalidBody('repeats a key');
}
