import { quoted } from '../../common/values.js';
import type { Context } from '../../core/context.js';
import { type Guard, isSafeMethod, passed } from './guard.js';
import { isOwnOrigin, type OriginTest } from './origins.js';

/** A WebSocket opens with a GET, carries cookies from any page, and is not subject to CORS. */
function changesState({ request }: Context): boolean {
  return !isSafeMethod(request.method) || /websocket/i.test(request.headers.get('upgrade') ?? '');
}

function foreignSource(context: Context, lists: OriginTest | undefined): string | undefined {
  const { headers } = context.request;
  const site = headers.get('sec-fetch-site');
  const referer = headers.get('referer') ?? '';
  const origin = headers.get('origin') ?? (URL.canParse(referer) ? new URL(referer).origin : undefined);
  if (origin !== undefined) {
    const allowed = lists?.(origin) || isOwnOrigin(origin, context);
    return allowed
      ? undefined
      : `comes from ${quoted(origin)}, which is not its own origin or in cors.origins`;
  }
  // `none` is the user's own doing, such as a bookmark.
  if (site === 'same-origin' || site === 'none') return undefined;
  return site === undefined ? 'has no Origin, Referer or Sec-Fetch-Site header' : 'comes from another site';
}

export function csrfGuard(lists: OriginTest | undefined): Guard {
  return (context) => {
    if (context.credential?.source.in !== 'cookie' || !changesState(context)) return undefined;
    const fault = foreignSource(context, lists);
    if (fault) return { code: 'csrf', reason: `a state-changing request authenticated by cookie ${fault}` };
    return passed(context, 'csrf', 'the cookie comes with an allowed origin');
  };
}
