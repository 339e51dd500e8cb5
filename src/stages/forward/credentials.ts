import { unescape as decodeLeniently } from 'node:querystring';
import { cookieValues, hasLostBytes, withoutCookies } from '../../common/cookies.js';
import type { Context } from '../../core/context.js';
import {
  carrierOf,
  LOGIN_COOKIE_SEPARATOR,
  OWN_KEY_PREFIX,
  placeName,
  schemePattern,
} from '../../core/credential-places.js';
import type { CredentialLocation, CredentialSource } from '../../core/identity.js';

const ANY_SCHEME = /^\S+[ \t]+/;

type Strip = (context: Context) => void;

function removeHeader({ request, upstreamHeaders, removedHeaders }: Context, name: string): void {
  // Envoy removes after it sets, so a header that postern replaces must not be named.
  const isReplaced = upstreamHeaders.some((header) => header.name === name);
  if (request.headers.has(name) && !isReplaced && !removedHeaders.includes(name)) removedHeaders.push(name);
}

/** The upstream expects a login's access token in Authorization, so it must not find a value that nobody verified. */
export function stripUnverifiedAuthorization(context: Context): void {
  const { identity, credential } = context;
  const carrier = credential && carrierOf(credential.source);
  if (!identity || (carrier?.in === 'headers' && carrier.name === 'authorization')) return;
  removeHeader(context, 'authorization');
  context.trustedHeaders.push('authorization');
}

function stripCookies(context: Context, names: Pick<ReadonlySet<string>, 'has'>): void {
  const cookies = context.request.headers.get('cookie');
  const rest = cookies && withoutCookies(cookies, names);
  if (rest === cookies) return;
  if (rest) context.upstreamHeaders.push({ name: 'cookie', value: rest.replaceAll('\t', ' ') });
  else removeHeader(context, 'cookie');
}

// Sets `:path`, because Envoy's own removal of a parameter sorts and respells the others.
function stripParameters(context: Context, names: ReadonlySet<string>): void {
  if (context.queryText === '') return;
  const pairs = context.queryText.split('&');
  const rest = pairs.filter(
    (pair) => !names.has(decodeLeniently(pair.replace(/=.*/s, '').replaceAll('+', ' '))),
  );
  if (rest.length === pairs.length) return;
  const value = rest.length > 0 ? `${context.path}?${rest.join('&')}` : context.path;
  context.upstreamHeaders.push({ name: ':path', value });
}

/** `logins` are the session cookies, which go together with the other cookies of their login. */
function stripping(sources: readonly CredentialSource[], logins: ReadonlySet<string>): Strip {
  const namesIn = (place: CredentialSource['in']): Set<string> =>
    new Set(sources.flatMap((source) => (source.in === place && 'name' in source ? source.name : [])));
  const [cookies, parameters] = [namesIn('cookie'), namesIn('query')];
  const unwanted = {
    has: (name: string) => cookies.has(name) || logins.has(name.split(LOGIN_COOKIE_SEPARATOR, 1)[0] ?? ''),
  };
  const headers = sources
    .filter((source) => source.in === 'header' || source.in === 'bearer')
    .map((source) => ({ name: carrierOf(source).name, scheme: schemePattern(source), source }));
  return (context) => {
    for (const { name, scheme, source } of headers) {
      if (scheme && !scheme.test(context.request.headers.get(name) ?? '')) continue;
      removeHeader(context, name);
      if (source.in === 'bearer') removeHeader(context, 'dpop');
    }
    if (cookies.size + logins.size > 0) stripCookies(context, unwanted);
    if (parameters.size > 0) stripParameters(context, parameters);
  };
}

function isOwnKey(text: string): boolean {
  return text.startsWith(OWN_KEY_PREFIX);
}

function showsOwnKey(context: Context, source: CredentialSource): boolean {
  if (source.in === 'query')
    return context.queryText !== '' && context.query.getAll(source.name).some(isOwnKey);
  const header = context.request.headers.get(carrierOf(source).name) ?? '';
  return source.in === 'cookie'
    ? cookieValues(header, source.name).some(isOwnKey)
    : isOwnKey(header.replace(ANY_SCHEME, ''));
}

/** The places to strip on one request. It gives the same list for the same choice. */
type Choice = (context: Context) => readonly CredentialSource[];

/** API keys, used on this route or not. */
function defaultChoice(keys: readonly CredentialSource[], tokens: readonly CredentialSource[]): Choice {
  // Where a token may travel too, a key is known only by having been accepted, or by its prefix.
  const isShared = (source: CredentialSource): boolean =>
    source.in === 'bearer' || tokens.some((token) => placeName(token) === placeName(source));
  const [shared, unshared] = [keys.filter(isShared), keys.filter((source) => !isShared(source))];
  const readsCookies = keys.some((source) => source.in === 'cookie');
  return (context) => {
    const { credential, request } = context;
    const showsSharedKey =
      (shared.length > 0 && credential?.holds === 'apiKey' && isShared(credential.source)) ||
      shared.some((source) => showsOwnKey(context, source));
    const chosen = showsSharedKey ? keys : unshared;
    // Nobody asked for this stripping, so it is not worth the loss of another cookie.
    const sparesCookies = readsCookies && hasLostBytes(request.headers.get('cookie') ?? '');
    return sparesCookies ? chosen.filter((source) => source.in !== 'cookie') : chosen;
  };
}

/** Keeps credentials from the upstream: those that `mode` names, and always a login's cookies and what nobody verified. */
export function compileStripping(
  mode: 'strip' | 'keep' | undefined,
  locations: readonly CredentialLocation[],
): Strip {
  const sourcesOf = (holds: CredentialLocation['holds']): CredentialSource[] =>
    locations.filter((location) => location.holds === holds).map(({ source }) => source);
  const [keys, tokens] = [sourcesOf('apiKey'), sourcesOf('token')];
  const logins = new Set(
    sourcesOf('session').flatMap((source) => (source.in === 'cookie' ? source.name : [])),
  );
  const fixed = mode === 'strip' ? [...keys, ...tokens] : [];
  const choose: Choice = mode === undefined && keys.length > 0 ? defaultChoice(keys, tokens) : () => fixed;
  const compiled = new WeakMap<readonly CredentialSource[], Strip>();
  return (context) => {
    // Without an identity the request passes only under `enforce: false`, where it should work as before.
    const unchecked = context.identity && context.uncheckedCredentials;
    const sources = unchecked ? [...choose(context), ...unchecked] : choose(context);
    if (sources.length + logins.size === 0) return;
    if (!compiled.has(sources)) compiled.set(sources, stripping(sources, logins));
    compiled.get(sources)?.(context);
  };
}
