import { cookieValues } from '../../common/cookies.js';
import type { Context } from '../../core/context.js';
import { CREDENTIAL_SCHEME, OWN_KEY_PREFIX } from '../../core/credential-places.js';
import type { Claims, CredentialSource } from '../../core/identity.js';
import { parseJwt, type UnverifiedJwt } from './jwt/parse.js';
import type { VerifiedToken } from './tokens/verified-token.js';

export const MAX_CREDENTIAL_LENGTH = 64 * 1024;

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

function afterScheme(header: string | undefined): Credential | undefined {
  const scheme = header && CREDENTIAL_SCHEME.exec(header)?.[0];
  if (!header || !scheme) return undefined;
  return new Credential(header.slice(scheme.length), scheme[0] === 'D' || scheme[0] === 'd');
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
      return ({ request }) => afterScheme(request.headers.get('authorization'));
    case 'header':
      return ({ request }) => {
        const value = request.headers.get(source.name);
        return value ? (afterScheme(value) ?? new Credential(value)) : undefined;
      };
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
  return `the ${source.in === 'query' ? 'query parameter' : source.in} ${source.name}`;
}
