import type * as z from 'zod';
import { isHeaderName } from '../../common/header-text.js';
import { quoted } from '../../common/values.js';
import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import type { Denial, Header, Refusal } from '../../core/denial.js';
import { preflightMethod } from '../../core/request.js';
import { type Guard, passed } from './guard.js';
import { isOwnOrigin, type OriginTest, originMatcher } from './origins.js';
import { corsSchema } from './schema.js';

type Options = z.output<typeof corsSchema>;

export interface Cors {
  readonly addHeaders: (context: Context) => void;
  /** Answers preflights, and refuses other origins. */
  readonly guard: Guard;
  /** Never true by `*` alone. */
  readonly lists: OriginTest;
}

const ALLOW_ORIGIN = 'access-control-allow-origin';
const ALLOW_CREDENTIALS: Header = { name: 'access-control-allow-credentials', value: 'true' };
const ANY_ORIGIN: Header = { name: ALLOW_ORIGIN, value: '*' };
const VARY: Header = { name: 'vary', value: 'origin', merge: 'add' };
const VARY_PREFLIGHT: Header = {
  name: 'vary',
  value: 'origin, access-control-request-method, access-control-request-headers',
  merge: 'add',
};
/** Whether these need leave depends on their values, which only the browser knows. */
const SAFELISTED = ['accept', 'accept-language', 'content-language', 'content-type', 'range'];

function notAllowed(reason: string): Denial {
  return { code: 'origin_not_allowed', reason };
}

function unlessAny(list: readonly string[] | false | undefined): readonly string[] | undefined {
  return list && !list.includes('*') ? list : undefined;
}

/** `granted` names the origin. A `*` in a list is answered with what was asked: browsers ignore it beside credentials. */
function answerPreflight(context: Context, method: string, granted: Header[], options: Options): Refusal {
  const methods = unlessAny(options.methods);
  const headers = unlessAny(options.headers);
  const asked = (context.request.headers.get('access-control-request-headers') ?? '')
    .split(',')
    .map((name) => name.trim().toLowerCase())
    .filter(Boolean);
  if (![method, ...asked].every(isHeaderName))
    return { code: 'invalid_request', reason: 'the preflight asks for a malformed method or header' };
  if (methods && !methods.includes(method) && !(method === 'HEAD' && methods.includes('GET')))
    return notAllowed(`the method ${quoted(method)} is not in cors.methods`);
  const unlisted = headers && asked.find((name) => !headers.includes(name) && !SAFELISTED.includes(name));
  if (unlisted) return notAllowed(`the header ${quoted(unlisted)} is not in cors.headers`);

  const { maxAge } = options;
  const answer = [
    ...granted,
    { name: 'access-control-allow-methods', value: methods?.join(', ') ?? method },
    { name: 'access-control-allow-headers', value: (headers ?? asked).join(', ') },
    {
      name: 'access-control-max-age',
      value: typeof maxAge === 'number' ? String(Math.floor(maxAge / 1000)) : '',
    },
  ].filter(({ value }) => value !== '');
  return { reason: 'answered a CORS preflight', response: { status: 204, headers: answer, body: '' } };
}

function corsOf(origins: readonly string[], options: Options): Cors {
  const lists = originMatcher(origins);
  const anyOrigin = origins.includes('*');
  const exposed: Header[] = options.expose
    ? [{ name: 'access-control-expose-headers', value: options.expose.join(', '), merge: 'add' }]
    : [];
  const grant = (origin: string | undefined): Header[] => {
    if (anyOrigin) return [ANY_ORIGIN];
    if (origin === undefined || !lists(origin)) return [];
    const allow = { name: ALLOW_ORIGIN, value: origin };
    return options.credentials ? [allow, ALLOW_CREDENTIALS] : [allow];
  };

  return {
    lists,
    addHeaders({ request, responseHeaders }) {
      if (preflightMethod(request) !== undefined) {
        responseHeaders.push(VARY_PREFLIGHT);
        return;
      }
      // Also without an Origin, or a cache could give this answer to a page that sends one.
      responseHeaders.push(VARY);
      const granted = grant(request.headers.get('origin'));
      if (granted.length > 0) responseHeaders.push(...granted, ...exposed);
    },
    guard(context) {
      const origin = context.request.headers.get('origin');
      if (origin === undefined) return undefined;
      if (!anyOrigin && !lists(origin) && !isOwnOrigin(origin, context))
        return notAllowed(`the origin ${quoted(origin)} is not in cors.origins`);
      const method = preflightMethod(context.request);
      if (method !== undefined) return answerPreflight(context, method, grant(origin), options);
      return passed(context, 'cors', 'the origin is allowed');
    },
  };
}

/** These are valid names or origins, but no browser sends them. */
const NEVER_SENT = [
  ['origins', /^wss?:/i, 'a WebSocket has the origin of its page; write https:// or http://'],
  ['methods', /\||^(?:ANY|ALL)$|.\*|\*./, 'write a list of methods, or "*" for any'],
  ['headers', /\||.\*|\*./, 'write a list of whole names, or "*" for any'],
  ['expose', /\||.\*|\*./, 'write a list of whole names'],
] as const;

function warnOfPatterns(setting: Setting, options: Options): void {
  for (const [key, looksLike, fix] of NEVER_SENT) {
    const written = (options[key] || []).find((item) => looksLike.test(item));
    if (written) setting.at(key).warn(`${quoted(written)} is taken literally: ${fix}`);
  }
}

export function compileCors(setting: Setting, isRoute: boolean): Cors | undefined {
  if (!setting.present || setting.value === false) return undefined;
  const options = setting.parse(corsSchema);
  if (!options) return undefined;
  warnOfPatterns(setting, options);
  const { origins, credentials, expose } = options;
  if (isRoute && !setting.has('origins')) return setting.at('origins').mistake('is required');
  if (credentials && origins?.includes('*'))
    setting
      .at('origins')
      .mistake('"*" with `credentials: true` would let any site act as a visitor; list the origins');
  if (credentials && Array.isArray(expose) && expose.includes('*'))
    setting.at('expose').mistake('browsers ignore "*" with `credentials: true`; list the headers');
  return origins && corsOf(origins, options);
}
