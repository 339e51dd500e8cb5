import { isMap, quoted } from '../../../common/values.js';
import type { Denial } from '../../../core/denial.js';
import { isSameIssuer } from '../../../stores/records/index.js';
import { type Claims, invalidToken, type Outcome } from '../authenticator.js';
import { claimAt, claimText, identityMaker } from '../claims.js';
import type { TokenSettings } from '../schema.js';
import type { TokenFacts } from './verified-token.js';

const MAX_VALUES_SHOWN = 5;
const TIME_CLAIMS = ['exp', 'nbf', 'iat'];

export const BACKCHANNEL_LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
/** Each issuer has its own claim for the kind of a token. */
export const KIND_CLAIMS = ['token_type', 'token_use', 'typ'];
const REFRESH_KIND = /^(refresh|offline)/i;

/** Issuers sign these with the same keys, for the same audience, and call them active. */
function otherPurpose(claims: Claims): string | undefined {
  const isRefresh = (kind: unknown): boolean => typeof kind === 'string' && REFRESH_KIND.test(kind);
  if (KIND_CLAIMS.some((claim) => isRefresh(claims[claim])) || claims.type === 'refresh') return 'refresh';
  return isMap(claims.events) && BACKCHANNEL_LOGOUT_EVENT in claims.events ? 'logout' : undefined;
}

function shown(value: unknown): string {
  if (value === undefined) return 'absent';
  const items: unknown[] = Array.isArray(value) ? value : [value];
  const texts = items.slice(0, MAX_VALUES_SHOWN).map((item) => {
    if (typeof item === 'string') return quoted(item);
    return typeof item === 'object' && item !== null ? 'a nested value' : String(item);
  });
  return (texts.join(', ') || 'empty') + (items.length > MAX_VALUES_SHOWN ? ', …' : '');
}

function includesAny(value: unknown, accepted: readonly unknown[]): boolean {
  return Array.isArray(value) ? value.some((item) => accepted.includes(item)) : accepted.includes(value);
}

function millisecondsOf(seconds: unknown): number | undefined {
  return typeof seconds === 'number' ? seconds * 1000 : undefined;
}

/** What one authenticator asks of a token's claims, apart from the time. */
export class TokenRules {
  readonly identityFrom: (claims: Claims) => Outcome;
  readonly #requiresExpiry: boolean;
  readonly #isIntrospected: boolean;
  readonly #issuers: readonly string[] | undefined;
  readonly #audiences: readonly string[] | undefined;
  readonly #audienceClaim: readonly [string];
  readonly #required: readonly [string, readonly unknown[]][];

  constructor(name: string, settings: TokenSettings) {
    this.#requiresExpiry = settings.requireExpiry ?? true;
    this.#isIntrospected = settings.type === 'introspection';
    this.#issuers = settings.issuer || undefined;
    this.#audiences = settings.audience || undefined;
    this.#audienceClaim = [settings.audienceClaim ?? 'aud'];
    this.#required = Object.entries(settings.requiredClaims ?? {});
    this.identityFrom = identityMaker(name, settings.claims, this.#audiences);
  }

  acceptsIssuer({ iss }: Claims): boolean {
    return !this.#issuers || (typeof iss === 'string' && this.#issuers.includes(iss));
  }

  readonly namesIssuer = ({ claims }: { readonly claims: Claims | undefined }): boolean =>
    this.#issuers !== undefined && claims !== undefined && this.acceptsIssuer(claims);

  acceptsAudience(claims: Claims): boolean {
    return !this.#audiences || includesAny(claimAt(claims, this.#audienceClaim), this.#audiences);
  }

  /** The first of `requiredClaims` that the token does not meet. */
  unmetRequirement(claims: Claims): readonly [string, readonly unknown[]] | undefined {
    return this.#required.find(([claim, accepted]) => !includesAny(claimAt(claims, [claim]), accepted));
  }

  read(claims: Claims): TokenFacts | Denial {
    const fault = this.#faultOf(claims);
    if (fault !== undefined) return invalidToken(fault);
    const identity = this.identityFrom(claims);
    if ('code' in identity) return identity;
    const { authenticator, subject, expires = this.#requiresExpiry ? undefined : Infinity } = identity;
    if (subject === undefined || expires === undefined) {
      return invalidToken(
        'the token has no exp; have the issuer give it a lifetime, or set requireExpiry: false',
      );
    }
    const issuedAt = millisecondsOf(claims.iat);
    return {
      authenticator,
      subject,
      // Entra calls its token ids `uti`.
      tokenId: claimText(claims.jti ?? claims.uti),
      issuedAt,
      issuer: claimText(claims.iss) ?? '',
      identity,
      expires,
      starts: Math.max(issuedAt ?? 0, millisecondsOf(claims.nbf) ?? 0),
      confirmation: claims.cnf ?? undefined,
    };
  }

  #faultOf(claims: Claims): string | undefined {
    const purpose = otherPurpose(claims);
    if (purpose) return `this is a ${purpose} token; send the access token`;
    if (!this.acceptsIssuer(claims)) return this.#wrongIssuer(claims.iss);
    if (!this.acceptsAudience(claims)) return this.#wrongAudience(claims);
    const unmet = this.unmetRequirement(claims);
    if (unmet) {
      const [claim, accepted] = unmet;
      return `the token's ${claim} is ${shown(claimAt(claims, [claim]))}, but requiredClaims expects ${shown(accepted)}`;
    }
    const badTime = TIME_CLAIMS.find(
      (claim) => claims[claim] !== undefined && !Number.isFinite(claims[claim]),
    );
    return badTime && `the token's ${badTime} is not a number of seconds`;
  }

  #wrongIssuer(iss: unknown): string {
    const mismatch = `the token's iss is ${shown(iss)}, but issuer is ${shown(this.#issuers)}`;
    if (typeof iss !== 'string') return `${mismatch}; for tokens without one, set issuer: false`;
    return this.#issuers?.some((issuer) => isSameIssuer(issuer, iss))
      ? `${mismatch}; they differ only in scheme, case or a trailing slash: add the token's spelling to issuer`
      : mismatch;
  }

  #wrongAudience(claims: Claims): string {
    const value = claimAt(claims, this.#audienceClaim);
    // Refresh tokens and ID tokens name the client too.
    const onlyAccess = this.#isIntrospected
      ? 'requiredClaims: { token_type: Bearer }'
      : 'typ or requiredClaims';
    const fix =
      value === undefined && this.#audienceClaim[0] === 'aud' && claims.client_id !== undefined
        ? `to compare its client_id instead, set audienceClaim: client_id, with ${onlyAccess} to take only access tokens`
        : 'have the client ask for a token for this API, or correct audience';
    return `the token's ${this.#audienceClaim[0]} is ${shown(value)}, but audience is ${shown(this.#audiences)}; ${fix}`;
  }
}
