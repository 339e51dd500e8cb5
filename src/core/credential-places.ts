import type { CredentialLocation, CredentialSource } from './identity.js';

/** As `from` names it: `bearer`, `header x-api-key`, `cookie session` or `query token`. */
export function placeName(source: CredentialSource): string {
  return source.in === 'bearer' ? 'bearer' : `${source.in} ${source.name}`;
}

/** The header or query parameter in which a credential from `source` travels. */
export function carrierOf(source: CredentialSource): { in: 'headers' | 'query'; name: string } {
  if (source.in === 'query') return { in: 'query', name: source.name };
  if (source.in === 'header') return { in: 'headers', name: source.name };
  return { in: 'headers', name: source.in === 'bearer' ? 'authorization' : 'cookie' };
}

export interface CredentialPlace<Reader> {
  readonly name: string;
  readonly source: CredentialSource;
  readonly readers: { readonly authenticator: Reader; readonly location: CredentialLocation }[];
}

/** Where a route with the authenticators `names` looks for a credential, in the order in which it does. */
export function credentialPlaces<Reader extends { readonly locations: readonly CredentialLocation[] }>(
  names: readonly string[],
  authenticators: ReadonlyMap<string, Reader>,
): CredentialPlace<Reader>[] {
  const places = new Map<string, CredentialPlace<Reader>>();
  for (const authenticator of names.flatMap((name) => authenticators.get(name) ?? [])) {
    for (const location of authenticator.locations) {
      const name = placeName(location.source);
      const place = places.get(name) ?? { name, source: location.source, readers: [] };
      place.readers.push({ authenticator, location });
      places.set(name, place);
    }
  }
  return [...places.values()];
}
