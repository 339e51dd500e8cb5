import { messageOf } from '../../../common/errors.js';
import type { Context } from '../../../core/context.js';
import type { Denial, Refusal } from '../../../core/denial.js';
import { failurePage, logoutPage, redirect, signedOutPage } from './browser.js';
import type { LoginParts } from './parts.js';
import { LoginRefused } from './provider.js';

const MAX_LOGOUT_BODY_BYTES = 64 * 1024;
const NO_STORE = [{ name: 'cache-control', value: 'no-store' }];

function comesFrom(origin: string, { request: { headers } }: Context): boolean {
  return headers.get('sec-fetch-site') === 'same-origin' || headers.get('origin') === origin;
}

/** Gives the login's ID token. */
async function endLogin(
  { cookies, sessions, count }: LoginParts,
  context: Context,
): Promise<string | undefined> {
  const id = cookies.sessionId(context);
  const session = id && (await sessions.read(id));
  if (!session) return undefined;
  context.identity = session.identity;
  const { sid } = session.identity.claims;
  // Tabs that signed in at the same time made a login each, and the browser kept only the last cookie.
  if (typeof sid === 'string')
    await sessions.endAll({ claim: 'sid', value: sid, issuedAt: Number.MAX_SAFE_INTEGER });
  await sessions.end(session);
  count('logout');
  return session.login.idToken;
}

/** Any page can link to this path, so a GET only asks. */
export async function logOut(parts: LoginParts, context: Context): Promise<Refusal> {
  const { name, origin, afterLogoutUrl, provider, cookies } = parts;
  if (context.request.method !== 'POST')
    return { reason: `${name}: asks whether to sign out`, response: logoutPage() };
  if (!comesFrom(origin, context))
    return { code: 'csrf', reason: `${name}: the logout does not come from ${origin}` };
  try {
    const next = provider.logoutUrl(await endLogin(parts, context)) ?? afterLogoutUrl;
    const response = next ? redirect(303, next, cookies.signedOut()) : signedOutPage(cookies.signedOut());
    return { reason: `${name}: signed out`, response };
  } catch (error) {
    const response = failurePage(context, {
      status: 503,
      title: 'Signing out failed',
      retryUrl: origin + context.path,
    });
    return { code: 'unavailable', reason: `${name}: cannot sign out: ${messageOf(error)}`, response };
  }
}

/** The issuer says that a user has signed out there. */
export async function logOutByBackChannel(
  { name, tokens, sessions, count }: LoginParts,
  context: Context,
): Promise<Refusal> {
  const { method, body } = context.request;
  const refusal = (reason: string): Denial => ({
    code: 'invalid_request',
    reason: `${name}: ${reason}`,
    headers: NO_STORE,
  });
  if (method !== 'POST') return refusal('a back-channel logout must be a POST');
  if (!body)
    return refusal(
      "the Check has no body; have Envoy send it for this path (Istio's includeRequestBodyInCheck)",
    );
  const form = new URLSearchParams(Buffer.from(body.subarray(0, MAX_LOGOUT_BODY_BYTES)).toString());
  try {
    await sessions.endAll(await tokens.verifyLogoutToken(form.get('logout_token') ?? '', context));
  } catch (error) {
    if (error instanceof LoginRefused) return refusal(`the logout token is refused: ${error.message}`);
    return { code: 'unavailable', reason: `${name}: cannot end the logins: ${messageOf(error)}` };
  }
  count('backchannel_logout');
  return {
    reason: `${name}: the issuer ended logins`,
    response: { status: 200, headers: NO_STORE, body: '' },
  };
}
