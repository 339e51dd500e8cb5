import { unescape as decodeLeniently } from 'node:querystring';
import { withoutCookies } from '../common/cookies.js';
import type { Context } from '../core/context.js';
import type { CredentialLocation, CredentialSource } from '../core/identity.js';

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
    if (bearer && /^(?:bearer|dpop) /i.test(context.request.headers.get('authorization') ?? '')) {
      removeHeader(context, 'authorization');
      removeHeader(context, 'dpop');
    }
    if (cookies.size > 0) stripCookies(context, cookies);
    if (parameters.size > 0) stripParameters(context, parameters);
  };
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
  const spell = (source: CredentialSource): string =>
    'name' in source ? `${source.in} ${source.name}` : source.in;
  const isShared = (source: CredentialSource): boolean =>
    source.in === 'bearer' || tokens.some((token) => spell(token) === spell(source));
  const [allKeys, unsharedKeys] = [stripping(keys), stripping(keys.filter((source) => !isShared(source)))];
  const takesBearerKeys = keys.some((source) => source.in === 'bearer');
  return (context) => {
    const { credential, request } = context;
    const showsSharedKey =
      (credential?.holds === 'apiKey' && isShared(credential.source)) ||
      (takesBearerKeys && /^bearer +pst_/i.test(request.headers.get('authorization') ?? ''));
    (showsSharedKey ? allKeys : unsharedKeys)(context);
  };
}
