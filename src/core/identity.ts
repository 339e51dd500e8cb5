export type Claims = Readonly<Record<string, unknown>>;

/**
 * A verified caller. Only authenticators make one, and they give the same object for the same cached
 * credential, so that later stages can key what they derive from it in a WeakMap.
 */
export interface Identity {
  readonly authenticator: string;
  /** Absent only for the anonymous caller. */
  readonly subject?: string | undefined;
  readonly client?: string | undefined;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  readonly claims: Claims;
  /** When the credential expires, in milliseconds since 1970. */
  readonly expires?: number | undefined;
}

/** Where in a request a credential travels. `bearer` is the Authorization header. */
export type CredentialSource =
  | { readonly in: 'bearer' }
  | { readonly in: 'header'; readonly name: string; readonly scheme?: string | undefined }
  | { readonly in: 'cookie' | 'query'; readonly name: string };

export interface CredentialLocation {
  readonly source: CredentialSource;
  readonly holds: 'token' | 'apiKey' | 'session';
}
