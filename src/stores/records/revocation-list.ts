import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { formatInstant } from '../../common/instants.js';
import type { Denial } from '../../core/denial.js';

/** For each service. Replicas hold them all, since forgetting one would let its token in. */
export const MAX_REVOCATIONS = 200_000;
const MAX_POSTDATED_TOKENS = 10_000;

/** What a revocation can name. Times are milliseconds since 1970. */
export interface Revocable {
  readonly authenticator: string;
  readonly subject: string;
  readonly tokenId: string | undefined;
  readonly issuedAt: number | undefined;
}

export interface Revocation {
  readonly id: string;
  readonly time: number;
  readonly kind: 'token' | 'subject';
  /** The token's id, or the subject. */
  readonly value: string;
  /** Undefined for all of them. */
  readonly authenticator: string | undefined;
  /** When a token's revocation can be forgotten, because the token has expired by then. */
  readonly expires: number | undefined;
  readonly reason: string | undefined;
  /** Who made it, masked as in its event. */
  readonly actor: string | undefined;
}

/** One of a chain of revocations that name the same token or subject. */
interface Entry extends Pick<Revocation, 'time' | 'authenticator' | 'expires'> {
  readonly earlier: Entry | undefined;
}

function isInForce({ expires }: Entry, now: number): boolean {
  return expires === undefined || now < expires;
}

function applies(entry: Entry, authenticator: string, now: number): boolean {
  return (entry.authenticator ?? authenticator) === authenticator && isInForce(entry, now);
}

/** A service's revocations, in memory. */
export class RevocationList {
  readonly #tokens = new Map<string, Entry>();
  readonly #subjects = new Map<string, Entry>();
  /** When each token that was dated ahead of this clock was first seen. */
  #postdated: LRUCache<string, number> | undefined;

  add({ kind, value, time, authenticator, expires }: Revocation): void {
    const entries = kind === 'token' ? this.#tokens : this.#subjects;
    // A sync that failed halfway brings some a second time.
    for (let entry = entries.get(value); entry; entry = entry.earlier) {
      if (entry.time === time && entry.authenticator === authenticator && entry.expires === expires) return;
    }
    entries.set(value, { time, authenticator, expires, earlier: entries.get(value) });
  }

  find(credential: Revocable, now: number): Denial | undefined {
    const { authenticator, subject, tokenId } = credential;
    const issuedAt = this.#issueTime(credential, now);
    for (
      let entry = tokenId === undefined ? undefined : this.#tokens.get(tokenId);
      entry;
      entry = entry.earlier
    ) {
      if (applies(entry, authenticator, now))
        return { code: 'revoked', reason: `its token id was revoked at ${formatInstant(entry.time)}` };
    }
    for (let entry = this.#subjects.get(subject); entry; entry = entry.earlier) {
      if (!applies(entry, authenticator, now) || (issuedAt !== undefined && issuedAt > entry.time)) continue;
      const since = issuedAt === undefined ? 'it does not say when it was issued' : 'it was issued before';
      return {
        code: 'revoked',
        reason: `its subject was revoked at ${formatInstant(entry.time)}, and ${since}`,
      };
    }
    return undefined;
  }

  forgetExpired(now: number): void {
    for (const [tokenId, first] of this.#tokens) {
      let entry: Entry | undefined = first;
      while (entry && !isInForce(entry, now)) entry = entry.earlier;
      if (!entry) this.#tokens.delete(tokenId);
    }
  }

  /** A token was issued no later than it was first seen, whatever an issuer with a fast clock wrote in it. */
  #issueTime({ authenticator, subject, issuedAt }: Revocable, now: number): number | undefined {
    if (issuedAt === undefined || (issuedAt <= now && !this.#subjects.has(subject))) return issuedAt;
    const key = hash('sha256', `${issuedAt} ${authenticator} ${subject}`, 'base64');
    const seen = this.#postdated?.get(key);
    if (seen !== undefined || issuedAt <= now) return seen ?? issuedAt;
    this.#postdated ??= new LRUCache({ max: MAX_POSTDATED_TOKENS });
    this.#postdated.set(key, now);
    return issuedAt;
  }
}
