import { encodeHeaderValue } from '../../common/header-text.js';
import { andThen } from '../../common/maybe-promise.js';
import type { Context } from '../../core/context.js';
import type { Header } from '../../core/denial.js';
import type { Stage, TextExpression } from '../../core/snapshot.js';
import { stripUnverifiedAuthorization } from './credentials.js';
import { HeaderSet, identityHeaders } from './identity-headers.js';
import type { TrustedHeaders } from './trusted-headers.js';

export type ComputedHeader = readonly [name: string, expression: TextExpression];

function addHeaders(context: Context, computed: readonly ComputedHeader[]): void {
  const { identity, request, upstreamHeaders } = context;
  const own = identity && identityHeaders(identity);
  let omitted: readonly string[] = own?.omitted ?? [];
  if (own) upstreamHeaders.push(...own.headers);
  if (request.peer) upstreamHeaders.push({ name: 'x-postern-peer', value: encodeHeaderValue(request.peer) });
  if (computed.length > 0) {
    const set = new HeaderSet();
    for (const [name, expression] of computed) {
      const value = expression(context);
      set.add(name, value);
      if (value === undefined) {
        context.explain?.({
          stage: 'forward',
          outcome: 'note',
          text: `${name} is left out: its expression has no value`,
        });
      }
    }
    upstreamHeaders.push(...set.headers);
    omitted = [...omitted, ...set.omitted];
  }
  if (omitted.length > 0) upstreamHeaders.push({ name: 'x-postern-omitted', value: omitted.join(',') });
}

interface Plan {
  /** The header for a browser login's access token. */
  readonly accessToken: string | undefined;
  readonly computed: readonly ComputedHeader[];
  readonly responseHeaders: readonly Header[];
  readonly strip: (context: Context) => void;
  readonly addToken: Stage | undefined;
  readonly trusted: TrustedHeaders;
}

export function forwardStage({
  accessToken,
  computed,
  responseHeaders,
  strip,
  addToken,
  trusted,
}: Plan): Stage {
  const scheme = accessToken === 'authorization' ? 'Bearer ' : '';
  const forward = (context: Context): undefined => {
    addHeaders(context, computed);
    if (accessToken && context.accessToken)
      context.upstreamHeaders.push({ name: accessToken, value: scheme + context.accessToken });
    else if (accessToken === 'authorization') stripUnverifiedAuthorization(context);
    strip(context);
    trusted.removeForged(context);
    context.responseHeaders.push(...responseHeaders);
    context.forwarded = true;
  };
  return addToken
    ? (context) => andThen(addToken(context), (failure) => failure ?? forward(context))
    : forward;
}
