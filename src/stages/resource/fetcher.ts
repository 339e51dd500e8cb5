import { messageOf } from '../../common/errors.js';
import { callHttp, type HttpReply } from '../../common/http-client.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Metrics } from '../../common/metrics.js';
import { isMap } from '../../common/values.js';
import type { ClientTls } from '../../config/client-tls.js';
import { type Clock, cacheMeter, type Span, traced } from '../../core/environment.js';
import { type CallResult, MAX_CALLS_IN_FLIGHT, SharedCalls } from '../../core/shared-calls.js';

export const MAX_RESOURCE_BYTES = 256 * 1024;

/** How one route fetches. */
export interface Source {
  /** Equal for sources that may share calls and cached replies. */
  readonly id: string;
  readonly origin: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: ClientTls | undefined;
  readonly timeoutMs: number;
  readonly cacheMs: number;
}

export type Lookup =
  | { readonly kind: 'found'; readonly attributes: object }
  | { readonly kind: 'missing' }
  | { readonly kind: 'failed'; readonly cause: string };

const BUSY: Lookup = { kind: 'failed', cause: `${MAX_CALLS_IN_FLIGHT} fetches are already under way` };

function lookupOf({ status, body }: HttpReply): Lookup {
  if (status === 404 || status === 410) return { kind: 'missing' };
  if (status !== 200) return { kind: 'failed', cause: `it responded with ${status}` };
  try {
    const attributes: unknown = JSON.parse(body.toString().replace(/^\ufeff/, ''));
    if (isMap(attributes)) return { kind: 'found', attributes };
    return { kind: 'failed', cause: 'the response is not a JSON object' };
  } catch {
    // The parser's message would quote the reply.
    return { kind: 'failed', cause: 'the response is not JSON' };
  }
}

async function fetchResource(
  source: Source,
  url: string,
  span: Span | undefined,
): Promise<CallResult<Lookup>> {
  const { origin, headers, tls, timeoutMs } = source;
  try {
    const reply = await traced(span, 'fetch resource', { 'server.address': origin }, () =>
      callHttp(url, { headers, tls, timeoutMs, maxBytes: MAX_RESOURCE_BYTES }),
    );
    const value = lookupOf(reply);
    return { value, bytes: value.kind === 'found' ? reply.body.length : undefined };
  } catch (error) {
    return { value: { kind: 'failed', cause: messageOf(error) } };
  }
}

/** Fetches for every route. Only what was found is cached, so a new resource is seen at once. */
export class ResourceFetcher {
  readonly #calls: SharedCalls<Lookup>;

  constructor(clock: Clock, metrics: Metrics) {
    this.#calls = new SharedCalls(clock, cacheMeter(metrics, 'resource'));
  }

  lookUp(source: Source, url: string, span: Span | undefined): MaybePromise<Lookup> {
    return (
      this.#calls.get(`${source.id} ${url}`, source.cacheMs, () => fetchResource(source, url, span)) ?? BUSY
    );
  }
}
