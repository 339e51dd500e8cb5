import type { CredentialLocation, CredentialSource } from './identity.js';

/** What may stand before a credential in a header. */
export const CREDENTIAL_SCHEME = /^(?:bearer|dpop)(?:[ \t]+|$)/i;
/** How the API keys that postern makes begin. */
export const OWN_KEY_PREFIX = 'pst_';

/** A login's other cookies are named after its session cookie, with this between. */
export const LOGIN_COOKIE_SEPARATOR = '~';
/** How the names begin of the routes on which postern itself signs users in and out. */
export const LOGIN_ROUTE_PREFIX = 'login:';

/** As `from` names it: `bearer`, `header x-api-key`, `header authorization apikey` or `cookie session`. */
export function placeName(source: CredentialSource): string {
  if (source.in === 'bearer') return 'bearer';
  const scheme = source.in === 'header' && source.scheme ? ` ${source.scheme.toLowerCase()}` : '';
  return `${source.in} ${source.name}${scheme}`;
}

/**
 * Matches a header that holds a credential for `source`; undefined if any value is one. Reading and stripping must
 * agree on it. A match after the start is a second header, which Envoy has joined to the first with a comma.
 */
export function schemePattern(source: CredentialSource): RegExp | undefined {
  const own = source.in === 'header' ? source.scheme?.replaceAll('.', '\\.') : undefined;
  const scheme = source.in === 'bearer' ? 'bearer|dpop' : own;
  return scheme === undefined ? undefined : new RegExp(`(?:^|,[ \\t]*)(?:${scheme})(?:[ \\t]+|$)`, 'i');
}

/** The header or query parameter in which a credential from `source` travels. */
export function carrierOf(source: CredentialSource): { in: 'headers' | 'query'; name: string } {
  if (source.in === 'query') return { in: 'query', name: source.name };
  if (source.in === 'header') return { in: 'headers', name: source.name };
  return { in: 'headers', name: source.in === 'bearer' ? 'authorization' : 'cookie' };
}

interface Reading<Reader> {
  readonly authenticator: Reader;
  readonly location: CredentialLocation;
}

export interface CredentialPlace<Reader> {
  readonly name: string;
  readonly source: CredentialSource;
  readonly readers: readonly [Reading<Reader>, ...Reading<Reader>[]];
}

interface HasLocations {
  readonly locations: readonly CredentialLocation[];
}

/** Where a route with these authenticators looks for a credential, in the order in which it does. */
export function placesReadBy<Reader extends HasLocations>(
  authenticators: readonly Reader[],
): CredentialPlace<Reader>[] {
  const places = new Map<string, CredentialPlace<Reader>>();
  for (const authenticator of authenticators) {
    for (const location of authenticator.locations) {
      const { source } = location;
      const name = placeName(source);
      const earlier = places.get(name)?.readers;
      const reading = { authenticator, location };
      places.set(name, { name, source, readers: earlier ? [...earlier, reading] : [reading] });
    }
  }
  // A browser sends its cookie unasked, so a credential that the caller chose to send comes first.
  const isSession = ({ readers }: CredentialPlace<Reader>): number =>
    Number(readers[0].location.holds === 'session');
  return [...places.values()].sort((a, b) => isSession(a) - isSession(b));
}

/** The same, by the authenticators' names. */
export function credentialPlaces<Reader extends HasLocations>(
  names: readonly string[],
  authenticators: ReadonlyMap<string, Reader>,
): CredentialPlace<Reader>[] {
  return placesReadBy(names.flatMap((name) => authenticators.get(name) ?? []));
}
