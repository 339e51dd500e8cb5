import { detached } from '../../../common/values.js';
import { createTokenCache, entrySize, type VerifiedToken } from '../tokens/verified-token.js';

/** Past this many, a token is cached at its second use: those used once would cost memory and push out the others. */
export const CACHED_AT_FIRST_USE = 512;
/** About as many as the cache has room for: a token that comes back more rarely would be gone by then. */
const FIRST_USES_REMEMBERED = 4096;
/** The end of a signature tells tokens apart, and is much quicker to hash than a whole token. */
const TAIL_LENGTH = 12;

function shortHashOf(token: string): number {
  let shortHash = 1;
  for (let at = token.length - TAIL_LENGTH; at < token.length; at++)
    shortHash = (Math.imul(shortHash, 67) + token.charCodeAt(at)) | 0;
  return shortHash;
}

/** Verified JWTs. They are found by a short hash, and then compared in full. */
export class JwtCache {
  readonly #entries = createTokenCache<number, { readonly text: string; readonly verified: VerifiedToken }>();
  readonly #firstUses = new Int32Array(FIRST_USES_REMEMBERED);
  #nextFirstUse = 0;

  get(text: string): VerifiedToken | undefined {
    const entry = this.#entries.get(shortHashOf(text));
    return entry?.text === text ? entry.verified : undefined;
  }

  offer(text: string, verified: VerifiedToken): void {
    const shortHash = shortHashOf(text);
    if (this.#entries.size < CACHED_AT_FIRST_USE || this.#firstUses.includes(shortHash)) {
      const claimsLength = Math.ceil(0.75 * (text.lastIndexOf('.') - text.indexOf('.')));
      this.#entries.set(shortHash, { text: detached(text), verified }, entrySize(text, claimsLength));
    } else {
      this.#firstUses[this.#nextFirstUse] = shortHash;
      this.#nextFirstUse = (this.#nextFirstUse + 1) % FIRST_USES_REMEMBERED;
    }
  }
}
