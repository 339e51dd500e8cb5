// The code flow: the redirect to the issuer, and the callback.
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../common/errors.js';
import { endsWithin } from '../../../common/maybe-promise.js';
import type { Context } from '../../../core/context.js';
import { DENIALS, type Denial, type HttpResponse, type Refusal } from '../../../core/denial.js';
import { traced } from '../../../core/environment.js';
import { counterKey } from '../../../stores/counters/index.js';
import { versionOf } from '../../../stores/counters/shared-values.js';
import { failurePage, isNavigation, redirect, waitingPage } from './browser.js';
import { ATTEMPT_LIFETIME_MS, type Attempt, returnPath } from './cookies.js';
import { BackgroundTasks, LOCK_MS, type LoginParts, maxWaitOf, POLL_MS, timesOf } from './parts.js';
import { LoginRefused } from './provider.js';

/** Beyond this many at once, a browser gets the waiting page, and asks again. */
const MAX_EXCHANGES = 64;
export const MAX_LOST_LOGINS = 3;
/** How long an outcome waits for its browser. */
const OUTCOME_MS = 60_000;
const RUNNING = 'running';
const DELIVERED = 'delivered';

type Failure = Pick<Denial, 'code' | 'reason'>;
type Outcome = { readonly id: string; readonly subject: string } | Failure;

const NOT_BEGUN: Failure = {
  code: 'missing_credentials',
  reason:
    'the browser has no cookie for this state: the attempt is too old or not its own, or began on another host than redirectUrl',
};
const REPEATED: Failure = { code: 'invalid_token', reason: 'the callback has been used before' };

export class SignIn {
  readonly #parts: LoginParts;
  readonly #exchanges = new BackgroundTasks<void>();

  constructor(parts: LoginParts) {
    this.#parts = parts;
  }

  close(): Promise<void> {
    return this.#exchanges.close();
  }

  /** Undefined for a request that cannot follow a redirect to the issuer. */
  begin(context: Context): HttpResponse | undefined {
    const { name, origin, provider, cookies, log } = this.#parts;
    if (!isNavigation(context.request)) return undefined;
    const retryUrl = origin + returnPath(context.request.path);
    if (!provider.isDiscovered)
      return failurePage(context, { status: 503, title: 'Signing in is not possible now', retryUrl });
    if (cookies.lostLogins(context) > MAX_LOST_LOGINS) {
      const fields = { authenticator: name, decisionId: context.decisionId };
      log.warn(
        fields,
        'a browser loses each login at once; replicas need the same Redis and the same sessionKeys',
      );
      return failurePage(context, {
        status: 401,
        title: 'Signing in failed',
        retryUrl,
        headers: cookies.signedOut(),
      });
    }
    const { attempt, headers } = cookies.begin(context);
    return redirect(302, provider.authorizationUrl(attempt), headers);
  }

  /** The exchange may outlast the proxy's timeout. The browser then asks again, and any replica can answer. */
  async finish(context: Context): Promise<Refusal> {
    const { name, origin, cookies, lifetimeMs } = this.#parts;
    const attempt = cookies.attempt(context, context.query.get('state') ?? '');
    if (!attempt) return this.#failure(context, NOT_BEGUN);
    const key = `exchange:${counterKey(attempt.verifier)}`;
    const maxWaitMs = maxWaitOf(context);
    try {
      const waiting = this.#outcome(key, attempt, context, performance.now() + maxWaitMs);
      const stored = (await endsWithin(waiting, maxWaitMs)) ? await waiting : undefined;
      // An outcome is delivered once, so it must not go to a browser that has left.
      if (stored === undefined || context.cancellation?.cancelled)
        return { reason: `${name}: the code is being exchanged`, response: waitingPage(200) };
      const outcome = await this.#take(key, stored);
      if ('code' in outcome) return this.#failure(context, outcome, attempt);
      context.identity = { authenticator: name, subject: outcome.subject, roles: [], scopes: [], claims: {} };
      const headers = cookies.signedIn(outcome.id, lifetimeMs, attempt);
      return { reason: `${name}: signed in`, response: redirect(302, origin + attempt.returnTo, headers) };
    } catch (error) {
      return this.#failure(context, { code: 'unavailable', reason: messageOf(error) }, attempt);
    }
  }

  /** Starts the exchange, unless some replica has. Undefined if it has not ended by `deadline`. */
  async #outcome(
    key: string,
    attempt: Attempt,
    context: Context,
    deadline: number,
  ): Promise<string | undefined> {
    const { locks } = this.#parts;
    if (this.#exchanges.size < MAX_EXCHANGES)
      await this.#exchanges.run(key, () => this.#exchange(key, attempt, context));
    while (performance.now() < deadline) {
      const stored = await locks.read(key);
      if (stored !== RUNNING) return typeof stored === 'string' ? stored : undefined;
      await sleep(POLL_MS);
    }
    return undefined;
  }

  async #exchange(key: string, attempt: Attempt, context: Context): Promise<void> {
    const { locks, keyring } = this.#parts;
    if (!(await locks.write(key, RUNNING, LOCK_MS))) return;
    const outcome = await this.#logIn(attempt, context).catch(
      (error: unknown): Failure => ({
        code: error instanceof LoginRefused ? 'invalid_token' : 'unavailable',
        reason: messageOf(error),
      }),
    );
    await locks.write(key, keyring.encrypt(JSON.stringify(outcome), key).ciphertext, OUTCOME_MS, RUNNING);
  }

  async #logIn(attempt: Attempt, context: Context): Promise<Outcome> {
    const { name, provider, tokens, sessions, clock, count } = this.#parts;
    const began = clock();
    const attributes = { 'postern.authenticator': name };
    const given = await traced(context.span, 'exchange code', attributes, () =>
      provider.exchange(context.queryText, attempt),
    );
    const { id_token: idToken = '', access_token: accessToken, refresh_token: refreshToken } = given;
    const facts = await tokens.verifyIdToken(idToken, context);
    const id = await sessions.create(
      { began, idToken, accessToken, refreshToken, ...timesOf(given, facts, clock()) },
      facts,
    );
    count('login');
    return { id, subject: facts.subject };
  }

  /** A success leaves a mark: sending its code to the issuer again could revoke the login. */
  async #take(key: string, stored: string): Promise<Outcome> {
    const { locks, keyring } = this.#parts;
    if (stored === DELIVERED) return REPEATED;
    const outcome = JSON.parse(keyring.decrypt(stored, key).plaintext) as Outcome;
    if ('id' in outcome)
      return (await locks.write(key, DELIVERED, ATTEMPT_LIFETIME_MS, versionOf(stored))) ? outcome : REPEATED;
    await locks.remove(key);
    return outcome;
  }

  #failure(context: Context, { code, reason }: Failure, attempt?: Attempt): Denial {
    const { name, origin, cookies, count } = this.#parts;
    count('login_failed');
    const response = failurePage(context, {
      status: DENIALS[code].status,
      title: 'Signing in failed',
      retryUrl: origin + (attempt?.returnTo ?? '/'),
      headers: attempt ? [cookies.withoutAttempt(attempt)] : [],
    });
    return { code, reason: `${name}: ${reason}`, response };
  }
}
