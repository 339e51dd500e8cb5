import { LRUCache } from 'lru-cache';
import type { Identity } from '../../../core/identity.js';
import type { Revocable } from '../../../stores/records/index.js';

const MAX_CACHED_TOKENS = 10_000;
const MAX_CACHED_BYTES = 8 * 1024 * 1024;
/** The objects around one entry's text and claims. */
const ENTRY_OVERHEAD_BYTES = 1400;

/** What vouches for a token: the key that signed it, or the issuer's response. */
export interface Trust {
  /** Milliseconds since 1970. A key set moves it at each refresh, and clears it when the key goes. */
  readonly trustedUntil: number;
}

/** What is true of a token for every request. Times are milliseconds since 1970, without any tolerance. */
export interface TokenFacts extends Revocable {
  readonly identity: Identity;
  /** Infinite for a token without `exp`. */
  readonly expires: number;
  /** The later of `nbf` and `iat`. */
  readonly starts: number;
  /** The `cnf` claim, whatever its shape. */
  readonly confirmation: unknown;
}

export interface VerifiedToken {
  readonly facts: TokenFacts;
  readonly trust: Trust;
  /** From a JWT's header. */
  readonly algorithm?: string | undefined;
  readonly typ?: unknown;
}

export function createTokenCache<Key extends string | number, Entry extends object>(): LRUCache<Key, Entry> {
  return new LRUCache({ max: MAX_CACHED_TOKENS, maxSize: MAX_CACHED_BYTES });
}

/** `claimsLength` is that of the text which the claims were parsed from. */
export function entrySize(token: string, claimsLength: number): { size: number } {
  return { size: ENTRY_OVERHEAD_BYTES + token.length + 2 * claimsLength };
}
