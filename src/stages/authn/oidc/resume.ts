// What a request with a session cookie goes through.
import { messageOf } from '../../../common/errors.js';
import { endsWithin, type MaybePromise } from '../../../common/maybe-promise.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import type { Revocations } from '../../../stores/records/index.js';
import { type Resumed, unavailable } from '../authenticator.js';
import { failurePage, isNavigation, waitingPage } from './browser.js';
import { returnPath } from './cookies.js';
import { type LoginParts, maxWaitOf } from './parts.js';
import type { Refresher } from './refresh.js';
import type { Session } from './sessions.js';

const NO_COOKIE = 'no session cookie';
const ENDED = 'the login is unknown or has ended';
const RETRY_SOON = [{ name: 'retry-after', value: '1' }];

export function resumer(
  { sessions, cookies, origin }: LoginParts,
  refresher: Refresher,
  revocations: Revocations | undefined,
): (context: Context) => MaybePromise<Resumed> {
  const admit = (session: Session, context: Context): Resumed => {
    // A rehearsal shows its headers to whoever asked for it.
    if (!context.rehearsal) context.accessToken = session.login.accessToken;
    return session.identity;
  };

  const use = (session: Session | undefined, context: Context): MaybePromise<Resumed> => {
    if (!session) return ENDED;
    const revoked = revocations?.check(session);
    if (revoked) return revoked;
    const { refreshAt, tokensExpire, refreshToken } = session.login;
    if (context.now < refreshAt || refreshToken === undefined) return admit(session, context);
    const refreshing = refresher.refresh(session, context);
    if (context.now >= tokensExpire)
      return refreshing.then((fresh) =>
        fresh ? (revocations?.check(fresh) ?? admit(fresh, context)) : ENDED,
      );
    refreshing.catch(() => undefined);
    return admit(session, context);
  };

  const outage = (context: Context, reason: string, isUnderWay: boolean): Denial => {
    const denial = { ...unavailable(reason), headers: RETRY_SOON };
    if (!isNavigation(context.request)) return denial;
    const failure = {
      status: 503,
      title: 'Signing in is not possible now',
      retryUrl: origin + returnPath(context.request.path),
    };
    return { ...denial, response: isUnderWay ? waitingPage(503) : failurePage(context, failure) };
  };

  const inTime = async (work: Promise<Resumed>, context: Context): Promise<Resumed> => {
    if (!(await endsWithin(work, maxWaitOf(context))))
      return outage(context, 'the login is still being read or refreshed', true);
    return work.catch((error: unknown) =>
      outage(context, `cannot read or refresh the login: ${messageOf(error)}`, false),
    );
  };

  return (context) => {
    const id = cookies.sessionId(context);
    if (id === undefined) return NO_COOKIE;
    const recent = sessions.recent(id, context.now);
    const resumed = recent
      ? use(recent, context)
      : sessions.find(id).then((session) => use(session, context));
    return resumed instanceof Promise ? inTime(resumed, context) : resumed;
  };
}
