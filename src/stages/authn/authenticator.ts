import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Build } from '../../config/build.js';
import type { Context } from '../../core/context.js';
import type { Denial, HttpResponse, Refusal } from '../../core/denial.js';
import type { Claims, CredentialLocation, Identity } from '../../core/identity.js';
import type { Counters } from '../../stores/counters/index.js';
import type { Records } from '../../stores/records/index.js';
import type { Credential } from './credential.js';

export type { Claims };

export type Outcome = Identity | Denial;

export interface Parts {
  readonly build: Build;
  readonly counters: Counters;
  readonly records: Records | undefined;
}

export interface TokenRequest {
  readonly subject: string;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  readonly claims: Claims;
  /** Milliseconds since 1970. */
  readonly now: number;
  readonly lifetimeMs: number;
}

/** What can be asked of an authenticator without a request. */
export interface AuthenticatorInfo {
  readonly name: string;
  readonly type: 'jwt' | 'introspection' | 'apiKey' | 'oidc' | 'mtls' | 'anonymous';
  readonly locations: readonly CredentialLocation[];
  /** The identity that a valid credential with these claims would give. Only the subject is checked for. */
  identityFrom(claims: Claims): Outcome;
  /** Of a browser login. */
  readonly endpoints?: readonly LoginEndpoint[];
  /** Present where the configuration holds a key that can sign. */
  readonly issueToken?: ((request: TokenRequest) => Promise<string>) | undefined;
}

/** How well a credential suits an authenticator, where several read the same place. The highest decides. */
export const Fit = {
  none: 0,
  /** A JWT of some other issuer: worth taking only to say so. */
  shape: 1,
  /** The issuer could be asked about it. The fitting Authorization scheme adds one. */
  introspectable: 2,
  /** It could be an API key that was made elsewhere. */
  foreignKey: 4,
  /** A JWT of this issuer. Each further thing that matches adds one. */
  issuer: 5,
  ownKey: 20,
} as const;

/** Reads something that the caller sent. */
export interface CredentialAuthenticator extends AuthenticatorInfo {
  readonly type: 'jwt' | 'introspection' | 'apiKey';
  readonly binding?: 'dpop' | 'certificate' | undefined;
  /** Sets `credential.known` if the token is cached, which saves `fit` from parsing it. */
  readonly findCached?: (credential: Credential) => void;
  /** Whether the token's `iss` is one that its settings name. */
  readonly namesIssuer?: (credential: Credential) => boolean;
  /** Whether a revocation for this authenticator names the token, if it is authentic. */
  readonly isRevoked?: (credential: Credential) => boolean;
  fit(credential: Credential): number;
  verify(credential: Credential, context: Context): MaybePromise<Outcome>;
}

/** Reads the connection. */
export interface PeerAuthenticator extends AuthenticatorInfo {
  readonly type: 'mtls';
  readonly hasWildcard: boolean;
  identify(context: Context): Identity | undefined;
  /** Why `identify` gave nothing. */
  whyNot(context: Context): string;
}

/** Text says why there is no login. The request then goes on as if it had no cookie. */
export type Resumed = Outcome | string;

/** A path that postern answers itself. */
export interface LoginEndpoint {
  /** The name of its route. */
  readonly name: string;
  readonly url: URL;
  readonly answer: (context: Context) => MaybePromise<Refusal>;
}

/** Signs browsers in, and reads their session cookie. */
export interface SessionAuthenticator extends AuthenticatorInfo {
  readonly type: 'oidc';
  readonly locations: readonly [CredentialLocation];
  readonly endpoints: readonly LoginEndpoint[];
  resume(context: Context): MaybePromise<Resumed>;
  /** Undefined for a request that cannot follow a redirect to the issuer. */
  signIn(context: Context): HttpResponse | undefined;
}

export type Authenticator = CredentialAuthenticator | SessionAuthenticator | PeerAuthenticator;

/** The authenticator has no key that signed the token. Another one for the same issuer may have it. */
export interface NoKey extends Denial {
  readonly noKey: true;
}

export function noKey(denial: Denial): NoKey {
  return { ...denial, noKey: true };
}

export function invalidToken(reason: string): Denial {
  return { code: 'invalid_token', reason };
}

export function unavailable(reason: string): Denial {
  return { code: 'unavailable', reason };
}
