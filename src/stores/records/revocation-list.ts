import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { formatInstant } from '../../common/instants.js';
import type { Denial } from '../../core/denial.js';
import { type HashedSubject, keyedHash } from './keyed-hash.js';

/** For each service. Replicas hold them all, since forgetting one would let its token in. */
export const MAX_REVOCATIONS = 200_000;
const MAX_POSTDATED_TOKENS = 10_000;
const HASHED_SUBJECT_CACHE = { max: 10_000, maxSize: 1024 * 1024 };

/** What a revocation can name. Times are milliseconds since 1970. */
export interface Revocable {
  readonly authenticator: string;
  readonly subject: string;
  readonly tokenId: string | undefined;
  readonly issuedAt: number | undefined;
  /** Empty for a token that names none, which may be any issuer's. An API key has none. */
  readonly issuer?: string | undefined;
}

export interface Revocation {
  readonly id: string;
  readonly time: number;
  readonly kind: 'token' | 'subject';
  /** The token's id, or the subject. */
  readonly value: string;
  /** Whether `value` is a masked subject. The revocation then goes by the real one's keyed hash. */
  readonly masked: boolean;
  /** Undefined for all of them. */
  readonly authenticator: string | undefined;
  /** Undefined for all of them, and for API keys. */
  readonly issuer: string | undefined;
  /** Whether every service in the database has it. */
  readonly allServices: boolean;
  /** When a token's revocation can be forgotten, because the token has expired by then. */
  readonly expires: number | undefined;
  readonly reason: string | undefined;
  /** Who made it, masked as in its event. */
  readonly actor: string | undefined;
}

/** What replicas need of a revocation. It is never shown. */
export interface RevocationRule
  extends Pick<Revocation, 'kind' | 'value' | 'time' | 'authenticator' | 'issuer' | 'expires'> {
  readonly hashed: HashedSubject | undefined;
}

/** One of a chain of revocations that name the same token or subject. */
interface Entry extends Pick<Revocation, 'time' | 'authenticator' | 'issuer' | 'expires'> {
  readonly earlier: Entry | undefined;
}

const NONE: readonly Entry[] = [];

/** One issuer may spell its name in several ways, as Google does. */
export function isSameIssuer(a: string, b: string): boolean {
  const bare = (issuer: string): string => issuer.toLowerCase().replace(/^https?:\/\/|\/$/g, '');
  return bare(a) === bare(b);
}

function isInForce({ expires }: Entry, now: number): boolean {
  return expires === undefined || now < expires;
}

function applies(entry: Entry, { authenticator, issuer }: Revocable, now: number): boolean {
  if ((entry.authenticator ?? authenticator) !== authenticator || !isInForce(entry, now)) return false;
  if (entry.issuer === undefined || issuer === '') return true;
  return issuer !== undefined && isSameIssuer(entry.issuer, issuer);
}

function chainOf(first: Entry | undefined): readonly Entry[] {
  if (!first) return NONE;
  const chain: Entry[] = [];
  for (let entry: Entry | undefined = first; entry; entry = entry.earlier) chain.push(entry);
  return chain;
}

/** A service's revocations, in memory. */
export class RevocationList {
  readonly #tokens = new Map<string, Entry>();
  readonly #subjects = new Map<string, Entry>();
  /** By the key, and then by the hash. A revocation for all services has the key of the one where it was made. */
  readonly #hashedSubjects = new Map<string, Map<string, Entry>>();
  /** What `#hashedSubjects` holds for a subject, so that a request need not hash it with each key. */
  #hashedMatches: LRUCache<string, readonly Entry[]> | undefined;
  /** When each token that was dated ahead of this clock was first seen. */
  #postdated: LRUCache<string, number> | undefined;

  add({ kind, value, hashed, time, authenticator, issuer, expires }: RevocationRule): void {
    let entries = kind === 'token' ? this.#tokens : this.#subjects;
    if (hashed) {
      entries = this.#hashedSubjects.get(hashed.key) ?? new Map();
      this.#hashedSubjects.set(hashed.key, entries);
      this.#hashedMatches ??= new LRUCache(HASHED_SUBJECT_CACHE);
      if (this.#hashedMatches.size > 0) this.#hashedMatches.clear();
    }
    const name = hashed?.hash ?? value;
    const earlier = entries.get(name);
    // Reading everything again brings most a second time.
    const isKnown = chainOf(earlier).some(
      (entry) =>
        entry.time === time &&
        entry.authenticator === authenticator &&
        entry.issuer === issuer &&
        entry.expires === expires,
    );
    if (!isKnown) entries.set(name, { time, authenticator, issuer, expires, earlier });
  }

  find(credential: Revocable, now: number): Denial | undefined {
    const { subject, tokenId } = credential;
    for (const entry of tokenId === undefined ? NONE : chainOf(this.#tokens.get(tokenId))) {
      if (applies(entry, credential, now))
        return { code: 'revoked', reason: `its token id was revoked at ${formatInstant(entry.time)}` };
    }
    const entries = this.#entriesFor(subject);
    if (entries.length === 0 && (credential.issuedAt ?? now) <= now) return undefined;
    const issuedAt = this.#issueTime(credential, now);
    for (const entry of entries) {
      if (!applies(entry, credential, now) || (issuedAt !== undefined && issuedAt > entry.time)) continue;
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
      if (!chainOf(first).some((entry) => isInForce(entry, now))) this.#tokens.delete(tokenId);
    }
  }

  #entriesFor(subject: string): readonly Entry[] {
    const named = chainOf(this.#subjects.get(subject));
    if (!this.#hashedMatches) return named;
    let hashed = this.#hashedMatches.get(subject);
    if (!hashed) {
      hashed = [...this.#hashedSubjects].flatMap(([key, entries]) =>
        chainOf(entries.get(keyedHash(key, subject))),
      );
      this.#hashedMatches.set(subject, hashed, { size: subject.length + 1 });
    }
    return hashed.length === 0 ? named : [...named, ...hashed];
  }

  /** A token was issued no later than it was first seen, whatever an issuer with a fast clock wrote in it. */
  #issueTime({ authenticator, subject, issuedAt }: Revocable, now: number): number | undefined {
    if (issuedAt === undefined) return undefined;
    const key = hash('sha256', `${issuedAt} ${authenticator} ${subject}`, 'base64');
    const seen = this.#postdated?.get(key);
    if (seen === undefined && issuedAt > now) {
      this.#postdated ??= new LRUCache({ max: MAX_POSTDATED_TOKENS });
      this.#postdated.set(key, now);
    }
    return seen ?? issuedAt;
  }
}
