import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../common/errors.js';
import type { Context } from '../../../core/context.js';
import { traced } from '../../../core/environment.js';
import { versionOf } from '../../../stores/counters/shared-values.js';
import { randomId } from './cookies.js';
import { BackgroundTasks, LOCK_MS, type LoginParts, POLL_MS, timesOf } from './parts.js';
import { CALL_TIMEOUT_MS, LoginRefused } from './provider.js';
import type { Login, Session } from './sessions.js';

/** Beyond this many at once, a login keeps its old tokens, and gets 503 when they expire. */
const MAX_REFRESHES = 256;
export const RETRY_AFTER_MS = 3000;
const MAX_FAILURES_REMEMBERED = 1000;
const SAVE_ATTEMPTS = 10;
const SAVE_PAUSE_MS = 500;

/** Refreshes each login's tokens once among all replicas: an issuer may end a login whose refresh token comes twice. */
export class Refresher {
  readonly #parts: LoginParts;
  readonly #running = new BackgroundTasks<Session | undefined>();
  readonly #failures = new LRUCache<string, { error: unknown; until: number }>({
    max: MAX_FAILURES_REMEMBERED,
  });

  constructor(parts: LoginParts) {
    this.#parts = parts;
  }

  close(): Promise<void> {
    return this.#running.close();
  }

  /** Gives the login with new tokens, or undefined if it has ended. Rejects in an outage. */
  refresh(session: Session, context: Context): Promise<Session | undefined> {
    const failure = this.#failures.get(session.key);
    if (failure && context.now < failure.until) return Promise.reject(failure.error);
    if (this.#running.size >= MAX_REFRESHES && !this.#running.has(session.key))
      return Promise.reject(new Error(`${MAX_REFRESHES} refreshes are running already, which is the limit`));
    return this.#running.run(session.key, () =>
      this.#underLock(session, context).catch((error: unknown) => {
        const { name, clock, log, count } = this.#parts;
        this.#failures.set(session.key, { error, until: clock() + RETRY_AFTER_MS });
        count('refresh_failed');
        log.debug({ authenticator: name, error: messageOf(error) }, 'cannot refresh a login');
        throw error;
      }),
    );
  }

  async #underLock(seen: Session, context: Context): Promise<Session | undefined> {
    const { sessions, locks } = this.#parts;
    const [lock, holder] = [`refresh:${seen.key}`, randomId()];
    for (let waitedMs = 0; waitedMs < CALL_TIMEOUT_MS; waitedMs += POLL_MS) {
      const isLocked = await locks.write(lock, holder, LOCK_MS);
      try {
        // Read after locking: the last holder may have used the refresh token that this replica knows.
        const session = await sessions.read(seen.id);
        if (!session || session.login.tokensExpire !== seen.login.tokensExpire) return session;
        if (isLocked) return await this.#refresh(session, context);
      } finally {
        if (isLocked) await locks.remove(lock, versionOf(holder)).catch(() => undefined);
      }
      await sleep(POLL_MS);
    }
    throw new Error('another replica has not finished refreshing the login');
  }

  async #refresh(session: Session, context: Context): Promise<Session | undefined> {
    const { name, provider, tokens, sessions, clock, log, count } = this.#parts;
    let { login } = session;
    try {
      const attributes = { 'postern.authenticator': name };
      const fresh = await traced(context.span, 'refresh login', attributes, () =>
        provider.refresh(login.refreshToken ?? ''),
      );
      // The old refresh token may be spent, so the new one is kept even if the ID token cannot be checked.
      login = { ...login, refreshToken: fresh.refresh_token ?? login.refreshToken };
      const { id_token: idToken = login.idToken, access_token: accessToken } = fresh;
      const facts = fresh.id_token ? await tokens.verifyIdToken(idToken, context) : tokens.read(idToken);
      if (facts.identity.claims.sub !== session.identity.claims.sub)
        throw new LoginRefused('the new ID token has another sub');
      login = { ...login, idToken, accessToken, ...timesOf(fresh, facts, clock()) };
    } catch (error) {
      if (error instanceof LoginRefused) {
        await sessions.end(session);
        count('refresh_refused');
        log.info(
          { authenticator: name, error: error.message },
          'a login ended, because its refresh was refused',
        );
        return undefined;
      }
      if (login.refreshToken !== session.login.refreshToken) await this.#save(session, login);
      throw error;
    }
    count('refresh');
    return this.#save(session, login);
  }

  /** Losing the new refresh token would end the login, so a short outage of the store is waited out. */
  async #save(session: Session, login: Login): Promise<Session | undefined> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#parts.sessions.update(session, login);
      } catch (error) {
        if (attempt === SAVE_ATTEMPTS) throw error;
        await sleep(SAVE_PAUSE_MS);
      }
    }
  }
}
