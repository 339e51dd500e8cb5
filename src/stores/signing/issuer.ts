import { type KeyObject, randomUUID } from 'node:crypto';
import { CompactSign } from 'jose/jws/compact/sign';
import { LRUCache } from 'lru-cache';
import type { MaybePromise } from '../../common/maybe-promise.js';
import type { CacheMeter } from '../../core/environment.js';
import type { Identity } from '../../core/identity.js';
import type { SigningKey } from './keys.js';

const MAX_CALLER_TOKEN_MS = 300_000;
/** A token is replaced when this share of its life has passed, so that the next service has time to use it. */
const REUSE_SHARE = 0.8;
const MAX_CACHED_TOKENS = 5000;
const MAX_CACHED_BYTES = 4 * 1024 * 1024;
/** A token's header, fixed claims and signature, and the objects around it. */
const ENTRY_OVERHEAD_BYTES = 900;

export interface IssuerOptions {
  readonly service: string;
  readonly issuer: string;
  readonly lifetimeMs: number;
  readonly privateKey: KeyObject;
  readonly jwk: SigningKey['jwk'];
  readonly meter: CacheMeter;
}

interface Issued {
  token: MaybePromise<string>;
  readonly issuedAt: number;
  readonly expires: number;
}

const wholeSeconds = (time: number): number => Math.floor(time / 1000) * 1000;

/** Signs the service's tokens with one key. */
export class TokenIssuer {
  readonly #options: IssuerOptions;
  readonly #issued = new LRUCache<string, Issued>({ max: MAX_CACHED_TOKENS, maxSize: MAX_CACHED_BYTES });

  constructor(options: IssuerOptions) {
    this.#options = options;
  }

  callerToken(caller: Identity, audience: string, now: number): MaybePromise<string> {
    const { subject, authenticator } = caller;
    if (subject === undefined) throw new Error('a token cannot name an anonymous caller');
    const { lifetimeMs, meter } = this.#options;
    const lifetime = Math.min(lifetimeMs, MAX_CALLER_TOKEN_MS);
    const expires = wholeSeconds(Math.min(now + lifetime, caller.expires ?? Number.POSITIVE_INFINITY));
    const key = `${authenticator} ${audience.length} ${audience}${subject}`;
    const cached = this.#issued.get(key);
    // The same subject may come with a credential that ends sooner than the one before.
    if (cached && cached.issuedAt <= now && cached.expires <= expires) {
      const nearExpiry = cached.expires - now < lifetime * (1 - REUSE_SHARE);
      if (!nearExpiry || cached.expires === expires) {
        meter.hits.add();
        return cached.token;
      }
    }
    meter.misses.add();
    const signing = this.#sign({ sub: subject, aud: audience, authenticator }, now, expires);
    const issued: Issued = { token: signing, issuedAt: wholeSeconds(now), expires };
    this.#issued.set(key, issued, { size: ENTRY_OVERHEAD_BYTES + 3 * key.length });
    signing.then(
      (token) => {
        issued.token = token;
      },
      () => this.#issued.delete(key),
    );
    return signing;
  }

  async serviceToken(audience: string, now: number): Promise<{ token: string; expires: number }> {
    const { service, lifetimeMs } = this.#options;
    const expires = wholeSeconds(now + lifetimeMs);
    return { token: await this.#sign({ sub: service, aud: audience }, now, expires), expires };
  }

  #sign(claims: Readonly<Record<string, string>>, now: number, expires: number): Promise<string> {
    const { service, issuer, privateKey, jwk } = this.#options;
    const times = { iat: wholeSeconds(now) / 1000, exp: expires / 1000 };
    const payload = JSON.stringify({
      iss: issuer,
      ...claims,
      client_id: service,
      ...times,
      jti: randomUUID(),
    });
    return new CompactSign(Buffer.from(payload))
      .setProtectedHeader({ alg: jwk.alg, kid: jwk.kid, typ: 'at+jwt' })
      .sign(privateKey);
  }
}
