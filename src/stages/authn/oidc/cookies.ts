import { randomBytes } from 'node:crypto';
import { cookieNames, cookieValues } from '../../../common/cookies.js';
import type { Context } from '../../../core/context.js';
import { LOGIN_COOKIE_SEPARATOR } from '../../../core/credential-places.js';
import type { Header } from '../../../core/denial.js';
import type { Keyring } from '../../../stores/encryption/index.js';
import { sha256 } from '../hashes.js';

export const ATTEMPT_LIFETIME_MS = 900_000;
export const MAX_ATTEMPTS = 20;
/** Many proxies refuse a header over 8 KiB. */
const MAX_ATTEMPT_BYTES = 6144;
const MAX_RETURN_LENGTH = 2048;
const LOST_MEMORY_MS = 30_000;
const FORMAT_VERSION = 1;

const SESSION_ID = /^[\w-]{43}$/;
const STATE = /^[\da-z]{9}[\w-]{22}$/;
const ATTEMPT_PREFIX = 'a';

export const randomId = (bytes = 32): string => randomBytes(bytes).toString('base64url');

/** One tab's trip to the issuer. It lives only in the browser, so an abandoned one costs the server nothing. */
export interface Attempt {
  readonly state: string;
  readonly verifier: string;
  readonly nonce: string;
  /** A path and query. */
  readonly returnTo: string;
  /** How many logins in a row have just been lost. */
  readonly lost: number;
}

/** It is always put after the site's origin. One that could be read as another host is refused all the same. */
export function returnPath(path: string): string {
  const safe = path.replace(/[^!-~]|[\\"#]/gu, (character) => encodeURIComponent(character.toWellFormed()));
  const [withoutQuery = ''] = safe.split('?', 1);
  return (
    [safe, withoutQuery].find((each) => /^\/(?!\/)/.test(each) && each.length <= MAX_RETURN_LENGTH) ?? '/'
  );
}

function attemptOf(state: string, verifier: string, returnTo: string, lost: number): Attempt {
  return { state, verifier, nonce: sha256(`nonce ${verifier}`), returnTo, lost };
}

/** One authenticator's cookies: the session's id, one for each attempt, and a count that stops a loop. */
export class LoginCookies {
  readonly name: string;
  readonly #attributes: string;
  readonly #keyring: Keyring;

  constructor(label: string, isSecure: boolean, keyring: Keyring) {
    // Not every browser takes a Secure cookie from http://localhost.
    this.name = `${isSecure ? '__Host-' : ''}postern-${label}`;
    this.#attributes = `Path=/; HttpOnly; SameSite=Lax${isSecure ? '; Secure' : ''}`;
    this.#keyring = keyring;
  }

  sessionId(context: Context): string | undefined {
    const id = this.#read(context, this.name);
    return id !== undefined && SESSION_ID.test(id) ? id : undefined;
  }

  /** The logins in a row that did not outlast their redirect, if this request is sent to sign in too. */
  lostLogins(context: Context): number {
    if (this.sessionId(context) === undefined) return 0;
    return 1 + (Number.parseInt(this.#read(context, this.#own('lost')) ?? '', 10) || 0);
  }

  signedIn(id: string, lifetimeMs: number, attempt: Attempt): Header[] {
    const lost = attempt.lost > 0 ? [this.#set(this.#own('lost'), `${attempt.lost}`, LOST_MEMORY_MS)] : [];
    return [this.#set(this.name, id, lifetimeMs), this.withoutAttempt(attempt), ...lost];
  }

  signedOut(): Header[] {
    return [this.name, this.#own('lost')].map((name) => this.#set(name, '', 0));
  }

  /** A new attempt, with the headers that store it and drop the oldest ones that no longer fit. */
  begin(context: Context): { attempt: Attempt; headers: Header[] } {
    // The time comes first, so that the cookies' names sort by age.
    const state = Math.floor(context.now).toString(36).padStart(9, '0') + randomId(16);
    const attempt = attemptOf(state, randomId(), returnPath(context.request.path), this.lostLogins(context));
    const name = this.#own(ATTEMPT_PREFIX + state);
    const plaintext = JSON.stringify([FORMAT_VERSION, attempt.verifier, attempt.returnTo, attempt.lost]);
    const { ciphertext } = this.#keyring.encrypt(plaintext, name);

    const earlier = cookieNames(context.request.headers.get('cookie') ?? '').filter((each) =>
      this.#isAttempt(each),
    );
    let bytes = name.length + ciphertext.length;
    const dropped = earlier
      .sort()
      .reverse()
      .filter((each, index) => {
        bytes += each.length + (this.#read(context, each)?.length ?? 0);
        return index + 1 >= MAX_ATTEMPTS || bytes > MAX_ATTEMPT_BYTES;
      });
    const drops = dropped.slice(0, 2 * MAX_ATTEMPTS).map((each) => this.#set(each, '', 0));
    return { attempt, headers: [this.#set(name, ciphertext, ATTEMPT_LIFETIME_MS), ...drops] };
  }

  /** Undefined unless this browser began it, lately. */
  attempt(context: Context, state: string): Attempt | undefined {
    const began = Number.parseInt(state.slice(0, 9), 36);
    if (!STATE.test(state) || context.now - began > ATTEMPT_LIFETIME_MS) return undefined;
    const name = this.#own(ATTEMPT_PREFIX + state);
    try {
      const { plaintext } = this.#keyring.decrypt(this.#read(context, name) ?? '', name);
      const [version, verifier, returnTo, lost] = JSON.parse(plaintext) as [number, string, string, number];
      return version === FORMAT_VERSION ? attemptOf(state, verifier, returnTo, lost) : undefined;
    } catch {
      return undefined;
    }
  }

  withoutAttempt({ state }: Attempt): Header {
    return this.#set(this.#own(ATTEMPT_PREFIX + state), '', 0);
  }

  #own(suffix: string): string {
    return this.name + LOGIN_COOKIE_SEPARATOR + suffix;
  }

  #isAttempt(name: string): boolean {
    const prefix = this.#own(ATTEMPT_PREFIX);
    return name.startsWith(prefix) && STATE.test(name.slice(prefix.length));
  }

  /** Of two with one name, either could have been planted. */
  #read({ request }: Context, name: string): string | undefined {
    const values = cookieValues(request.headers.get('cookie') ?? '', name);
    return values.length === 1 ? values[0] : undefined;
  }

  #set(name: string, value: string, lifetimeMs: number): Header {
    const maxAge = Math.ceil(lifetimeMs / 1000);
    return {
      name: 'set-cookie',
      value: `${name}=${value}; Max-Age=${maxAge}; ${this.#attributes}`,
      merge: 'add',
    };
  }
}
