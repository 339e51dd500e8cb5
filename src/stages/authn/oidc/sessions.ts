import { LRUCache } from 'lru-cache';
import { detached } from '../../../common/values.js';
import type { CacheMeter, Clock } from '../../../core/environment.js';
import type { Identity } from '../../../core/identity.js';
import { counterKey } from '../../../stores/counters/index.js';
import { type SharedValues, UNCHANGED, versionOf } from '../../../stores/counters/shared-values.js';
import type { Keyring } from '../../../stores/encryption/index.js';
import type { Revocable } from '../../../stores/records/index.js';
import type { TokenFacts } from '../tokens/verified-token.js';
import { randomId } from './cookies.js';
import type { IssuerTokens, Logout } from './issuer-tokens.js';

/** How long a replica trusts what it has read, and so how soon it learns of a logout on another. */
export const TRUSTED_FOR_MS = 1000;
export const MAX_LOGINS_PER_USER = 100;
const MAX_CACHED_BYTES = 8 * 1024 * 1024;
const CACHE_OVERHEAD_BYTES = 1400;
const FORMAT_VERSION = 1;

/** What is stored of one login. Times are milliseconds since 1970. */
export interface Login {
  readonly began: number;
  readonly idToken: string;
  readonly accessToken: string;
  readonly refreshToken: string | undefined;
  readonly refreshAt: number;
  readonly tokensExpire: number;
}

/** A login as this replica last read it. */
export interface Session extends Revocable {
  readonly id: string;
  readonly key: string;
  readonly version: string;
  readonly login: Login;
  readonly identity: Identity;
  readAt: number;
}

export interface SessionOptions {
  /** Keeps this authenticator's keys apart from any other's. */
  readonly scope: readonly string[];
  readonly values: SharedValues;
  readonly keyring: Keyring;
  readonly tokens: IssuerTokens;
  readonly idleMs: number;
  readonly lifetimeMs: number;
  readonly clock: Clock;
  readonly meter: CacheMeter;
}

/** Logins, encrypted in the store under a hash of their id. Its promises reject if the store fails. */
export class Sessions {
  readonly #options: SessionOptions;
  readonly #cache = new LRUCache<string, Session>({ maxSize: MAX_CACHED_BYTES });
  /** Bounded by the Checks that may wait. */
  readonly #reading = new Map<string, Promise<Session | undefined>>();

  constructor(options: SessionOptions) {
    this.#options = options;
  }

  /** The session, if it was read so lately that the store need not be asked. */
  recent(id: string, now: number): Session | undefined {
    const { meter } = this.#options;
    const session = this.#cache.get(id);
    const isRecent =
      session && Math.abs(now - session.readAt) < TRUSTED_FOR_MS && !this.#isOver(session.login, now);
    (isRecent ? meter.hits : meter.misses).add();
    return isRecent ? session : undefined;
  }

  /** As `read`, with one call for all who ask while it runs. */
  find(id: string): Promise<Session | undefined> {
    const reading = this.#reading.get(id) ?? this.read(id).finally(() => this.#reading.delete(id));
    this.#reading.set(id, reading);
    return reading;
  }

  /** Asks the store, which counts as a use of the login. */
  async read(id: string): Promise<Session | undefined> {
    const { values, idleMs, clock } = this.#options;
    const [known, readAt] = [this.#cache.get(id), clock()];
    const key = known?.key ?? this.#keyOf('id', id);
    const stored = await values.read(key, { ttlMs: idleMs, version: known?.version });
    const session = stored === UNCHANGED ? known : stored && this.#open(id, key, stored);
    if (session && !this.#isOver(session.login, readAt)) return Object.assign(session, { readAt });
    this.#cache.delete(id);
    if (session) await values.remove(key);
    return undefined;
  }

  /** Gives the new login's id. It is listed first, so that no login exists which a logout cannot find. */
  async create(login: Login, { identity, issuedAt = 0 }: TokenFacts): Promise<string> {
    const { values, idleMs, lifetimeMs } = this.#options;
    const id = randomId();
    const key = this.#keyOf('id', id);
    for (const claim of ['sub', 'sid']) {
      const value = identity.claims[claim];
      if (typeof value !== 'string') continue;
      const limits = { max: MAX_LOGINS_PER_USER, ttlMs: lifetimeMs };
      await this.#remove(
        await values.join(this.#keyOf(claim, value), { key, rank: issuedAt / 1000 }, limits),
      );
    }
    await values.write(key, this.#encrypt(login, key), idleMs);
    return id;
  }

  /** Writes nothing if the login has ended meanwhile. */
  async update({ id, key, version }: Session, login: Login): Promise<Session | undefined> {
    const { values, idleMs } = this.#options;
    await values.write(key, this.#encrypt(login, key), idleMs, version);
    return this.read(id);
  }

  end({ key }: Session): Promise<void> {
    return this.#remove([key]);
  }

  /** A login that began after the logout stays, so a logout token that is sent again does no harm. */
  async endAll({ claim, value, issuedAt }: Logout): Promise<void> {
    await this.#remove(await this.#options.values.members(this.#keyOf(claim, value), issuedAt));
  }

  async #remove(keys: readonly string[]): Promise<void> {
    if (keys.length === 0) return;
    await Promise.all(keys.map((key) => this.#options.values.remove(key)));
    const ended = new Set(keys);
    for (const session of this.#cache.values()) if (ended.has(session.key)) session.readAt = -Infinity;
  }

  #encrypt(login: Login, key: string): string {
    return this.#options.keyring.encrypt(JSON.stringify([FORMAT_VERSION, login]), key).ciphertext;
  }

  #keyOf(kind: string, value: string): string {
    return `${kind}:${counterKey(this.#options.scope, value)}`;
  }

  #isOver({ began, refreshToken, tokensExpire }: Login, now: number): boolean {
    return now >= began + this.#options.lifetimeMs || (refreshToken === undefined && now >= tokensExpire);
  }

  /** Undefined if its key has been retired, or its ID token does not meet the current settings. */
  #open(id: string, key: string, stored: string): Session | undefined {
    const { keyring, tokens } = this.#options;
    try {
      const [format, login] = JSON.parse(keyring.decrypt(stored, key).plaintext) as [number, Login];
      if (format !== FORMAT_VERSION) return undefined;
      const facts = tokens.read(login.idToken);
      const session: Session = {
        ...facts,
        // A refresh must not carry a login past the revocation of its subject.
        issuedAt: login.began,
        identity: { ...facts.identity, expires: login.tokensExpire },
        id: detached(id),
        key,
        version: detached(versionOf(stored)),
        login,
        readAt: -Infinity,
      };
      this.#cache.set(session.id, session, { size: CACHE_OVERHEAD_BYTES + 2 * stored.length });
      return session;
    } catch {
      return undefined;
    }
  }
}
