import { LRUCache } from 'lru-cache';
import { messageOf } from '../../common/errors.js';
import { callHttp, type HttpReply } from '../../common/http-client.js';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Metrics } from '../../common/metrics.js';
import { detached, isMap } from '../../common/values.js';
import type { ClientTls } from '../../config/client-tls.js';
import { type CacheMeter, type Clock, cacheMeter, type Span, traced } from '../../core/environment.js';

export const MAX_RESOURCE_BYTES = 256 * 1024;
/** For all routes together, counted as the JSON was sent. */
const MAX_CACHE_BYTES = 4 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 400;
export const MAX_FETCHES_IN_FLIGHT = 256;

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
  | { readonly kind: 'found'; readonly attributes: object; readonly expires: number }
  | { readonly kind: 'missing' }
  | { readonly kind: 'failed'; readonly cause: string };

type Found = Extract<Lookup, { kind: 'found' }>;

function lookupOf({ status, body }: HttpReply, expires: number): Lookup {
  if (status === 404 || status === 410) return { kind: 'missing' };
  if (status !== 200) return { kind: 'failed', cause: `it answered ${status}` };
  try {
    const attributes: unknown = JSON.parse(body.toString().replace(/^\ufeff/, ''));
    if (isMap(attributes)) return { kind: 'found', attributes, expires };
    return { kind: 'failed', cause: 'the reply is not a JSON object' };
  } catch {
    // The parser's message would quote the reply.
    return { kind: 'failed', cause: 'the reply is not JSON' };
  }
}

/** Fetches for every route. Only what was found is cached, so a new resource is seen at once. */
export class ResourceFetcher {
  readonly #cache = new LRUCache<string, Found>({ maxSize: MAX_CACHE_BYTES });
  readonly #inFlight = new Map<string, Promise<Lookup>>();
  readonly #clock: Clock;
  readonly #meter: CacheMeter;

  constructor(clock: Clock, metrics: Metrics) {
    this.#clock = clock;
    this.#meter = cacheMeter(metrics, 'resource');
  }

  lookUp(source: Source, url: string, span: Span | undefined): MaybePromise<Lookup> {
    const key = `${source.id} ${url}`;
    if (source.cacheMs > 0) {
      const cached = this.#cache.get(key);
      const fresh = cached !== undefined && cached.expires > this.#clock();
      (fresh ? this.#meter.hits : this.#meter.misses).add();
      if (fresh) return cached;
    }
    const shared = this.#inFlight.get(key);
    if (shared) return shared;
    if (this.#inFlight.size >= MAX_FETCHES_IN_FLIGHT)
      return { kind: 'failed', cause: `${MAX_FETCHES_IN_FLIGHT} fetches are already under way` };
    const fetching = this.#fetch(source, url, key, span).finally(() => this.#inFlight.delete(key));
    this.#inFlight.set(key, fetching);
    return fetching;
  }

  async #fetch(source: Source, url: string, key: string, span: Span | undefined): Promise<Lookup> {
    const { origin, headers, tls, timeoutMs, cacheMs } = source;
    const expires = this.#clock() + cacheMs;
    try {
      const reply = await traced(span, 'fetch resource', { 'server.address': origin }, () =>
        callHttp(url, { headers, tls, timeoutMs, maxBytes: MAX_RESOURCE_BYTES }),
      );
      const lookup = lookupOf(reply, expires);
      const size = ENTRY_OVERHEAD_BYTES + key.length + reply.body.length;
      if (lookup.kind === 'found' && cacheMs > 0) this.#cache.set(detached(key), lookup, { size });
      return lookup;
    } catch (error) {
      return { kind: 'failed', cause: messageOf(error) };
    }
  }
}
