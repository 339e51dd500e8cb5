import { unescape as decodeLeniently } from 'node:querystring';
import { cookieValues, withoutCookies } from '../../common/cookies.js';
import type { Context } from '../../core/context.js';
import { CREDENTIAL_SCHEME, carrierOf, OWN_KEY_PREFIX, placeName } from '../../core/credential-places.js';
import type { CredentialLocation, CredentialSource } from '../../core/identity.js';

type Strip = (context: Context) => void;

function removeHeader({ request, upstreamHeaders, removedHeaders }: Context, name: string): void {
  // Envoy removes after it sets, so a header that postern replaces must not be named.
  if (request.headers.has(name) && !upstreamHeaders.some((header) => header.name === name))
    removedHeaders.push(name);
}

function stripCookies(context: Context, names: ReadonlySet<string>): void {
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

function stripping(sources: readonly CredentialSource[]): Strip {
  const namesIn = (place: CredentialSource['in']): Set<string> =>
    new Set(sources.flatMap((source) => (source.in === place && 'name' in source ? source.name : [])));
  const [headers, cookies, parameters] = [namesIn('header'), namesIn('cookie'), namesIn('query')];
  const bearer = sources.some((source) => source.in === 'bearer');
  return (context) => {
    for (const name of headers) removeHeader(context, name);
    if (bearer && CREDENTIAL_SCHEME.test(context.request.headers.get('authorization') ?? '')) {
      removeHeader(context, 'authorization');
      removeHeader(context, 'dpop');
    }
    if (cookies.size > 0) stripCookies(context, cookies);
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
    : isOwnKey(header.replace(CREDENTIAL_SCHEME, ''));
}

/** Keeps credentials from the upstream: all of them, or by default the API keys, used on this route or not. */
export function compileStripping(
  mode: 'strip' | 'keep' | undefined,
  locations: readonly CredentialLocation[],
): Strip | undefined {
  const sourcesOf = (holds: CredentialLocation['holds']): CredentialSource[] =>
    locations.filter((location) => location.holds === holds).map(({ source }) => source);
  const [keys, tokens] = [sourcesOf('apiKey'), sourcesOf('token')];
  if (mode === 'strip') return stripping([...keys, ...tokens]);
  if (mode === 'keep' || keys.length === 0) return undefined;

  // Where a token may travel too, a key is known only by having been accepted, or by its prefix.
  const isShared = (source: CredentialSource): boolean =>
    source.in === 'bearer' || tokens.some((token) => placeName(token) === placeName(source));
  const shared = keys.filter(isShared);
  const [allKeys, unsharedKeys] = [stripping(keys), stripping(keys.filter((source) => !isShared(source)))];
  if (shared.length === 0) return allKeys;
  return (context) => {
    const { credential } = context;
    const showsSharedKey =
      (credential?.holds === 'apiKey' && isShared(credential.source)) ||
      shared.some((source) => showsOwnKey(context, source));
    (showsSharedKey ? allKeys : unsharedKeys)(context);
  };
}
