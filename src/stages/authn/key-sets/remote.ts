import { messageOf } from '../../../common/errors.js';
import { PUBLIC_KEY_ALGORITHMS } from '../../../common/jwk.js';
import type { MaybePromise } from '../../../common/maybe-promise.js';
import type { Counter, Family } from '../../../common/metrics.js';
import type { Service } from '../../../config/build.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import { type Clock, type Log, type Span, traced } from '../../../core/environment.js';
import { unavailable } from '../authenticator.js';
import type { KeySet, VerificationKey } from './key.js';
import { NoKeysError, type ParsedKeys } from './parse.js';

/** Anyone can send a token with an unknown `kid`, so the fetches that this causes are this far apart. */
export const UNKNOWN_KEY_PAUSE_MS = 10_000;
const MAX_WAITING_REQUESTS = 1000;
const FIRST_RETRY_MS = 500;
const MAX_RETRY_WITHOUT_KEYS_MS = 5000;
const MAX_RETRY_WITH_KEYS_MS = 30_000;

export interface RemoteOptions {
  readonly authenticator: string;
  readonly fetchKeys: () => Promise<ParsedKeys>;
  readonly refreshMs: number;
  readonly maxStaleMs: number;
  readonly clock: Clock;
  readonly log: Log;
  /** By authenticator and result. */
  readonly fetches: Family<Counter>;
}

/** An issuer's published keys: refreshed in the background, and kept through an outage. */
export class RemoteKeySet implements KeySet, Service {
  readonly algorithms = PUBLIC_KEY_ALGORITHMS;
  readonly signers = [];
  readonly #options: RemoteOptions;
  #keys: readonly VerificationKey[] = [];
  #trustedUntil = Number.NEGATIVE_INFINITY;
  #fetching: Promise<void> | undefined;
  /** A token with an unknown key asked for the running fetch. */
  #searching = false;
  #waiting = 0;
  /** Of the latest attempt, if it failed. */
  #failure: string | undefined;
  #failures = 0;
  #nextFetchAt = Number.NEGATIVE_INFINITY;
  #nextSearchAt = Number.NEGATIVE_INFINITY;
  #started = false;
  #timer: NodeJS.Timeout | undefined;

  constructor(options: RemoteOptions) {
    this.#options = options;
  }

  start(): Promise<void> {
    this.#started = true;
    return this.#fetch();
  }

  close(): Promise<void> {
    this.#started = false;
    clearTimeout(this.#timer);
    return Promise.resolve();
  }

  current({ span }: Context): MaybePromise<readonly VerificationKey[] | Denial> {
    const now = this.#options.clock();
    // Where no timer runs, as in a command, requests drive the fetches.
    if (now >= this.#nextFetchAt) void this.#fetch(span);
    // Nobody waits for an issuer that is known to be down.
    if (now < this.#trustedUntil || this.#failure !== undefined) return this.#usableKeys();
    return this.#wait(span).then((overloaded) => overloaded ?? this.#usableKeys());
  }

  async lookForNewKey(kid: unknown, { span, mayLookUp }: Context): Promise<Denial | undefined> {
    const { clock } = this.#options;
    let overloaded = await this.#joinFetch(span);
    // A fetch that began before the token came may have missed its key.
    if (overloaded || (kid !== undefined && this.#keys.some(({ id }) => id === kid))) return overloaded;
    if (mayLookUp && clock() >= this.#nextSearchAt) {
      this.#nextSearchAt = clock() + UNKNOWN_KEY_PAUSE_MS;
      this.#searching = true;
      overloaded = await this.#wait(span);
      this.#searching = false;
    } else {
      overloaded = await this.#joinFetch(span);
    }
    if (overloaded || this.#failure === undefined) return overloaded;
    return unavailable(`the token's key is not known, and the keys cannot be fetched: ${this.#failure}`);
  }

  #usableKeys(): readonly VerificationKey[] | Denial {
    if (this.#options.clock() < this.#trustedUntil) return this.#keys;
    const state =
      this.#keys.length > 0 ? 'are older than keys.maxStale' : 'have not been loaded, or were withdrawn';
    return unavailable(`the issuer's keys ${state}: ${this.#failure}`);
  }

  /** Waits for the running fetch, unless that is only a retry at an issuer that is down. */
  #joinFetch(span: Span | undefined): Promise<Denial | undefined> | undefined {
    return this.#fetching && (this.#searching || this.#failure === undefined) ? this.#wait(span) : undefined;
  }

  async #wait(span: Span | undefined): Promise<Denial | undefined> {
    if (this.#waiting >= MAX_WAITING_REQUESTS) {
      return unavailable(
        `${MAX_WAITING_REQUESTS} requests are waiting for the issuer's keys, which is the limit`,
      );
    }
    this.#waiting++;
    await this.#fetch(span);
    this.#waiting--;
    return undefined;
  }

  /** Shared by all who ask while it runs. It never rejects. */
  #fetch(span?: Span): Promise<void> {
    this.#fetching ??= this.#attempt(span).finally(() => {
      this.#fetching = undefined;
    });
    return this.#fetching;
  }

  async #attempt(span: Span | undefined): Promise<void> {
    const { authenticator, fetchKeys, clock, log, fetches } = this.#options;
    const began = clock();
    try {
      this.#adopt(await traced(span, 'fetch keys', { 'postern.authenticator': authenticator }, fetchKeys));
      this.#failure = undefined;
      this.#failures = 0;
    } catch (error) {
      if (error instanceof Error && error.cause instanceof NoKeysError) this.#withdrawKeys();
      const failure = messageOf(error);
      if (failure !== this.#failure)
        log.warn({ authenticator, error: failure }, "cannot fetch the issuer's keys");
      this.#failure = failure;
      this.#failures++;
    }
    fetches.with(authenticator, this.#failure === undefined ? 'ok' : 'error').add();
    // Shortened at random, so that replicas do not call in step.
    this.#nextFetchAt = began + this.#pause() * (1 - Math.random() / 10);
    clearTimeout(this.#timer);
    if (this.#started)
      this.#timer = setTimeout(() => this.#fetch(), Math.max(0, this.#nextFetchAt - clock())).unref();
  }

  #pause(): number {
    const { refreshMs, clock } = this.#options;
    if (this.#failures === 0) return refreshMs;
    const longest = clock() < this.#trustedUntil ? MAX_RETRY_WITH_KEYS_MS : MAX_RETRY_WITHOUT_KEYS_MS;
    return Math.min(FIRST_RETRY_MS * 2 ** (this.#failures - 1), longest, refreshMs);
  }

  #withdrawKeys(): void {
    for (const key of this.#keys) key.trustedUntil = Number.NEGATIVE_INFINITY;
    this.#keys = [];
    this.#trustedUntil = Number.NEGATIVE_INFINITY;
  }

  /** Keys that stay keep their object, which the cached tokens that they signed point to. */
  #adopt({ keys, skipped }: ParsedKeys): void {
    const { authenticator, refreshMs, maxStaleMs, clock, log } = this.#options;
    const before = new Map(this.#keys.map((key) => [key.fingerprint, key]));
    this.#withdrawKeys();
    this.#keys = keys.map((key) => before.get(key.fingerprint) ?? key);
    this.#trustedUntil = clock() + refreshMs + maxStaleMs;
    for (const key of this.#keys) key.trustedUntil = this.#trustedUntil;
    const changed = keys.length !== before.size || keys.some(({ fingerprint }) => !before.has(fingerprint));
    if (changed || this.#failure !== undefined) {
      log.info({ authenticator, kids: keys.map(({ id }) => id), skipped }, "loaded the issuer's keys");
    }
  }
}
