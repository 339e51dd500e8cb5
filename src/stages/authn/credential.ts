import { cookieValues } from '../../common/cookies.js';
import type { Context } from '../../core/context.js';
import { CREDENTIAL_SCHEME, carrierOf, OWN_KEY_PREFIX, schemePattern } from '../../core/credential-places.js';
import type { Claims, CredentialSource } from '../../core/identity.js';
import { parseJwt, type UnverifiedJwt } from './jwt/parse.js';
import type { VerifiedToken } from './tokens/verified-token.js';

export const MAX_CREDENTIAL_LENGTH = 64 * 1024;

const DPOP_SCHEME = /^dpop\s*$/i;

/** A token or key as the caller sent it. */
export class Credential {
  readonly text: string;
  /** It came under the Authorization scheme `DPoP`. */
  readonly dpop: boolean;
  /** The request holds a different one in the same place, which the upstream might read instead. */
  readonly ambiguous: boolean;
  /** What one of the route's authenticators has cached for it. */
  known: VerifiedToken | undefined;
  #jwt: UnverifiedJwt | string | undefined;

  constructor(text: string, dpop = false, ambiguous = false) {
    this.text = text;
    this.dpop = dpop;
    this.ambiguous = ambiguous;
  }

  /** Parsed on first use; or else why it is no JWT. */
  get jwt(): UnverifiedJwt | string {
    this.#jwt ??= parseJwt(this.text);
    return this.#jwt;
  }

  /** What it claims, if it is a JWT: good only for choosing an authenticator. */
  get claims(): Claims | undefined {
    if (this.known) return this.known.facts.identity.claims;
    return typeof this.jwt === 'string' ? undefined : this.jwt.claims;
  }

  /** It looks like a key that postern made. */
  get isOwnKey(): boolean {
    return this.text.startsWith(OWN_KEY_PREFIX);
  }
}

function afterScheme(header: string | undefined, scheme: RegExp): Credential | undefined {
  const match = header === undefined ? null : scheme.exec(header);
  if (!match) return undefined;
  const [prefix] = match;
  return new Credential(
    match.input.slice(match.index + prefix.length),
    DPOP_SCHEME.test(prefix),
    match.index > 0,
  );
}

function amongRepeats(values: readonly string[]): Credential | undefined {
  // An empty cookie is how sites sign a visitor out.
  const text = values.find((value) => value !== '');
  if (text === undefined) return undefined;
  return new Credential(
    text,
    false,
    values.some((value) => value !== text && value !== ''),
  );
}

export type CredentialReader = (context: Context) => Credential | undefined;

export function credentialReader(source: CredentialSource): CredentialReader {
  switch (source.in) {
    case 'bearer':
    case 'header': {
      const { name } = carrierOf(source);
      const scheme = schemePattern(source);
      if (scheme) return ({ request }) => afterScheme(request.headers.get(name), scheme);
      return ({ request }) => {
        const value = request.headers.get(name);
        return value ? (afterScheme(value, CREDENTIAL_SCHEME) ?? new Credential(value)) : undefined;
      };
    }
    case 'cookie':
      return ({ request }) => {
        const header = request.headers.get('cookie');
        return header ? amongRepeats(cookieValues(header, source.name)) : undefined;
      };
    case 'query':
      return (context) => (context.queryText ? amongRepeats(context.query.getAll(source.name)) : undefined);
  }
}

export function describeSource(source: CredentialSource): string {
  if (source.in === 'bearer') return 'Authorization: Bearer';
  if (source.in === 'header' && source.scheme) return `the header ${source.name}, after ${source.scheme}`;
  return `the ${source.in === 'query' ? 'query parameter' : source.in} ${source.name}`;
}
