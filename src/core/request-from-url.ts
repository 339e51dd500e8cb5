import { UsageError } from '../common/errors.js';
import { isHeaderName } from '../common/header-text.js';
import { quoted } from '../common/values.js';
import type { Request } from './request.js';

export interface RequestDetails {
  /** The default is GET. */
  readonly method?: string | undefined;
  /** A list of pairs may repeat a name. */
  readonly headers?: Readonly<Record<string, string>> | readonly (readonly [string, string])[] | undefined;
  /** The connection's peer. The default is 127.0.0.1. */
  readonly address?: string | undefined;
  readonly peer?: string | undefined;
  readonly certificate?: string | undefined;
  readonly body?: string | Uint8Array | undefined;
}

function joinedHeaders(given: NonNullable<RequestDetails['headers']>): Map<string, string> {
  const headers = new Map<string, string>();
  for (const [written, value] of Array.isArray(given) ? given : Object.entries(given)) {
    if (!isHeaderName(written)) throw new UsageError(`${quoted(written, 24)} is not a header name`);
    const name = written.toLowerCase();
    headers.set(name, headers.has(name) ? `${headers.get(name)},${value}` : value);
  }
  return headers;
}

/**
 * The request that Envoy would describe for `url`, which may also be a path alone.
 * The path stays as written: a URL parser would resolve the very spellings that routing must see.
 */
export function requestFromUrl(url: string, details: RequestDetails = {}): Request {
  const [, scheme = 'http', host = 'localhost', target] =
    /^(?:(https?):\/\/([^/?#@]+))?([/?][^#]*|)(?:#.*)?$/is.exec(url) ?? [];
  if (target === undefined || url === '')
    throw new UsageError('the URL must look like https://host/path, or be a path');
  const headers = joinedHeaders(details.headers ?? {});
  const body = typeof details.body === 'string' ? Buffer.from(details.body) : details.body;
  if (body && !headers.has('content-length') && !headers.has('transfer-encoding'))
    headers.set('content-length', String(body.length));
  if (body?.length && !headers.has('x-envoy-auth-partial-body'))
    headers.set('x-envoy-auth-partial-body', 'false');
  const authority = headers.get('host') ?? host;
  headers.delete('host');
  return {
    method: details.method ?? 'GET',
    host: authority,
    path: target.startsWith('/') ? target : `/${target}`,
    scheme: scheme.toLowerCase(),
    headers,
    address: details.address ?? '127.0.0.1',
    peer: details.peer,
    certificate: details.certificate,
    body: body?.length ? body : undefined,
  };
}
