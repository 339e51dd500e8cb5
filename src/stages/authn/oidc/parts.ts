import { endsWithin } from '../../../common/maybe-promise.js';
import type { Service } from '../../../config/build.js';
import type { Context } from '../../../core/context.js';
import type { Clock, Log } from '../../../core/environment.js';
import type { SharedValues } from '../../../stores/counters/shared-values.js';
import type { Keyring } from '../../../stores/encryption/index.js';
import type { TokenFacts } from '../tokens/verified-token.js';
import type { LoginCookies } from './cookies.js';
import type { IssuerTokens } from './issuer-tokens.js';
import { CALL_TIMEOUT_MS, type Provider, type Tokens } from './provider.js';
import type { Login, Sessions } from './sessions.js';

/** Longer than a call to the issuer, two fetches of its keys and the writes, so it never ends under its holder. */
export const LOCK_MS = 30_000;
export const POLL_MS = 50;
/** How long a request waits for the store or the issuer, as a share of the time that its Check has left. */
const WAIT_SHARE = 0.6;
const MAX_WAIT_MS = 5000;
/** The share of the tokens' lifetime after which a request starts their refresh. */
const REFRESH_AFTER = 0.75;

export type LoginEvent =
  | 'login'
  | 'login_failed'
  | 'refresh'
  | 'refresh_failed'
  | 'refresh_refused'
  | 'logout'
  | 'backchannel_logout';

/** What the steps of one authenticator's logins share. */
export interface LoginParts {
  readonly name: string;
  /** The site's. */
  readonly origin: string;
  readonly afterLogoutUrl: string | undefined;
  readonly lifetimeMs: number;
  readonly provider: Provider;
  readonly tokens: IssuerTokens;
  readonly sessions: Sessions;
  /** Who is exchanging a code or refreshing, and what came of an exchange. */
  readonly locks: SharedValues;
  readonly cookies: LoginCookies;
  readonly keyring: Keyring;
  readonly clock: Clock;
  readonly log: Log;
  readonly count: (event: LoginEvent) => void;
}

export function maxWaitOf({ timeLeftMs }: Context): number {
  return Math.min(timeLeftMs * WAIT_SHARE, MAX_WAIT_MS);
}

/** When the tokens of one response expire, by this clock. An ID token's own times are by the issuer's. */
export function timesOf(
  { expires_in: seconds }: Tokens,
  { expires, issuedAt = 0 }: TokenFacts,
  now: number,
): Pick<Login, 'refreshAt' | 'tokensExpire'> {
  const lifetimeMs = Math.min(seconds ? seconds * 1000 : Infinity, expires - issuedAt);
  return { refreshAt: now + lifetimeMs * REFRESH_AFTER, tokensExpire: now + lifetimeMs };
}

/** Work that goes on when its Check is over, and that a shutdown or reload waits for. */
export class BackgroundTasks<Result> extends Map<string, Promise<Result>> implements Service {
  run(key: string, work: () => Promise<Result>): Promise<Result> {
    const running = this.get(key) ?? work().finally(() => this.delete(key));
    this.set(key, running);
    // Whoever waited may have gone.
    running.catch(() => undefined);
    return running;
  }

  async close(): Promise<void> {
    await endsWithin(Promise.allSettled(this.values()), CALL_TIMEOUT_MS);
  }
}
