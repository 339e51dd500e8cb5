import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../common/errors.js';
import type { MaybePromise } from '../../../common/maybe-promise.js';
import { detached } from '../../../common/values.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import { type CacheMeter, traced } from '../../../core/environment.js';
import { type Claims, invalidToken, unavailable } from '../authenticator.js';
import { sha256 } from '../hashes.js';
import type { TokenRules } from '../tokens/rules.js';
import {
  createTokenCache,
  entrySize,
  type TokenFacts,
  type VerifiedToken,
} from '../tokens/verified-token.js';
import type { Endpoint } from './endpoint.js';

export const MAX_INTROSPECTIONS = 128;
const MAX_CACHED_REFUSALS = 2000;
/** Short, since a replica of the issuer may not know a new token yet. */
const MAX_REFUSAL_AGE_MS = 5000;

const INACTIVE = invalidToken(
  'the issuer says that the token is not active: it is unknown, expired or revoked',
);
const NOT_ASKED = invalidToken(
  'the address has failed too often, so the issuer was not asked about the token',
);
const TOO_MANY_CALLS = unavailable(
  `${MAX_INTROSPECTIONS} introspection calls are running already, which is the limit`,
);

export interface IntrospectorOptions {
  readonly authenticator: string;
  readonly endpoint: Endpoint;
  readonly rules: TokenRules;
  readonly cacheMs: number;
  readonly meter: CacheMeter;
}

/** Asks the issuer about tokens, and remembers its responses. */
export class Introspector {
  readonly #options: IntrospectorOptions;
  readonly #accepted = createTokenCache<string, VerifiedToken>();
  /** Apart, so that a flood of bad tokens evicts no good one. Keyed by hash, so that each is small. */
  readonly #refused = new LRUCache<string, { denial: Denial; until: number }>({ max: MAX_CACHED_REFUSALS });
  readonly #running = new Map<string, Promise<TokenFacts | Denial>>();

  constructor(options: IntrospectorOptions) {
    this.#options = options;
  }

  verify(token: string, context: Context): MaybePromise<TokenFacts | Denial> {
    const { meter } = this.#options;
    const cached = this.#accepted.get(token);
    if (cached && context.now < cached.trust.trustedUntil) {
      meter.hits.add();
      return cached.facts;
    }
    const hash = sha256(token);
    const refusal = this.#refused.get(hash);
    if (refusal && context.now < refusal.until) {
      meter.hits.add();
      return refusal.denial;
    }
    meter.misses.add();
    const shared = this.#running.get(hash);
    if (shared) return shared;
    if (!context.mayLookUp) return NOT_ASKED;
    if (this.#running.size >= MAX_INTROSPECTIONS) return TOO_MANY_CALLS;
    const running = this.#ask(token, hash, context).finally(() => this.#running.delete(hash));
    this.#running.set(hash, running);
    return running;
  }

  async #ask(token: string, hash: string, { span, now }: Context): Promise<TokenFacts | Denial> {
    const { authenticator, endpoint, cacheMs } = this.#options;
    const response = await traced(span, 'introspect token', { 'postern.authenticator': authenticator }, () =>
      endpoint(token),
    ).catch((error) => unavailable(`cannot introspect the token: ${messageOf(error)}`));
    if ('code' in response) return response;
    const facts = this.#read(response.claims, token);
    if (cacheMs === 0) return facts;
    if ('code' in facts) {
      this.#accepted.delete(token);
      this.#refused.set(hash, { denial: facts, until: now + Math.min(cacheMs, MAX_REFUSAL_AGE_MS) });
    } else {
      const trust = { trustedUntil: now + cacheMs };
      this.#accepted.set(detached(token), { facts, trust }, entrySize(token, response.bytes));
    }
    return facts;
  }

  #read(response: Claims, token: string): TokenFacts | Denial {
    if (!response.active) return INACTIVE;
    // Some issuers give the token back as a claim, and claims can be logged and forwarded.
    const claims = Object.entries(response).filter(([claim, value]) => value !== token || claim === 'sub');
    const facts = this.#options.rules.read(Object.fromEntries(claims));
    return 'code' in facts || response.jti !== token ? facts : { ...facts, tokenId: detached(token) };
  }
}
