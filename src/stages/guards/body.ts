import { formatSize } from '../../common/quantities.js';
import { quoted } from '../../common/values.js';
import { declaredLength, mediaTypeOf } from '../../core/body.js';
import type { Denial } from '../../core/denial.js';
import type { Request } from '../../core/request.js';
import { type Guard, isSafeMethod, passed } from './guard.js';

const BAD_LENGTH: Denial = { code: 'invalid_request', reason: 'the Content-Length is not one whole number' };
const NO_LENGTH: Denial = {
  code: 'invalid_body',
  reason: 'the body has no Content-Length; see input.requireLength',
  detail: 'The request needs a Content-Length.',
};

/** Envoy drops Transfer-Encoding before it asks, and HTTP/2 has none: without a length, the method must tell. */
export function mayHaveBody(request: Request): boolean {
  const { method, headers, body } = request;
  if (body?.length || headers.has('transfer-encoding')) return true;
  const length = declaredLength(request);
  if (length !== undefined) return length !== 0;
  return method === 'DELETE' ? headers.has('content-type') : !isSafeMethod(method);
}

export function sizeGuard(maxBytes: number, requireLength: boolean): Guard {
  const tooLarge = (bytes: number): Denial => ({
    code: 'body_too_large',
    reason: `the body has at least ${bytes} bytes, and input.maxBody is ${formatSize(maxBytes)}`,
    detail: `The body is larger than ${formatSize(maxBytes)}.`,
  });
  return (context) => {
    const { request } = context;
    const length = declaredLength(request);
    if (Number.isNaN(length)) return BAD_LENGTH;
    const known = Math.max(length ?? 0, request.body?.length ?? 0);
    if (known > maxBytes) return tooLarge(known);
    if (length !== undefined || !mayHaveBody(request)) return passed(context, 'size', 'the size is allowed');
    return requireLength
      ? NO_LENGTH
      : passed(context, 'size', 'the body has no length, so its size is unknown');
  };
}

export function contentTypeGuard(patterns: readonly string[]): Guard {
  const exact = new Set(patterns.filter((pattern) => !pattern.includes('*')));
  const wildcards = patterns.filter((pattern) => pattern.includes('*')).map((pattern) => pattern.split('*'));
  const detail = `The content type must be ${patterns.join(' or ')}.`;
  return (context) => {
    if (!mayHaveBody(context.request)) return undefined;
    const written = context.request.headers.get('content-type');
    const type = mediaTypeOf(written ?? '');
    if (
      exact.has(type) ||
      wildcards.some(([start = '', end = '']) => type.startsWith(start) && type.endsWith(end))
    )
      return passed(context, 'contentTypes', 'the content type is allowed');
    const reason =
      written === undefined
        ? 'the request has no Content-Type, and no Content-Length of 0'
        : `the content type ${quoted(written)} is not in input.contentTypes`;
    return { code: 'unsupported_media_type', reason, detail };
  };
}
