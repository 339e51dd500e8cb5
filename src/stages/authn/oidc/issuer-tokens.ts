// Checks the ID tokens and logout tokens that the issuer signs.
import { isMap } from '../../../common/values.js';
import type { Context } from '../../../core/context.js';
import type { Claims } from '../../../core/identity.js';
import { headerFault } from '../jwt/header.js';
import { parseJwt } from '../jwt/parse.js';
import { findSigner } from '../jwt/signer-search.js';
import type { KeySet } from '../key-sets/key.js';
import { BACKCHANNEL_LOGOUT_EVENT, type TokenRules } from '../tokens/rules.js';
import type { TokenFacts } from '../tokens/verified-token.js';
import { LoginRefused } from './provider.js';

const CLOCK_TOLERANCE_S = 30;
/** For a logout token without `exp`, as the specification first allowed. */
const LOGOUT_LIFETIME_S = 300;

/** Whose logins to end: those that the issuer made up to `issuedAt`, in seconds by its own clock. */
export interface Logout {
  readonly claim: 'sid' | 'sub';
  readonly value: string;
  readonly issuedAt: number;
}

/** Its methods throw LoginRefused for a bad token, and another error if the issuer's keys are out of reach. */
export class IssuerTokens {
  readonly identityFrom: TokenRules['identityFrom'];
  readonly #rules: TokenRules;
  readonly #keySet: KeySet;

  constructor(rules: TokenRules, keySet: KeySet) {
    this.identityFrom = rules.identityFrom;
    this.#rules = rules;
    this.#keySet = keySet;
  }

  /** What an ID token that was verified earlier says under the current settings. */
  read(idToken: string): TokenFacts {
    const jwt = parseJwt(idToken);
    if (typeof jwt === 'string') throw new LoginRefused(`the ID token is not a signed JWT: ${jwt}`);
    const facts = this.#rules.read(jwt.claims);
    if ('code' in facts) throw new LoginRefused(facts.reason);
    return facts;
  }

  /** openid-client has checked its times and nonce. */
  async verifyIdToken(idToken: string, context: Context): Promise<TokenFacts> {
    await this.#verify(idToken, undefined, context);
    return this.read(idToken);
  }

  /** OpenID Connect Back-Channel Logout, section 2.6. */
  async verifyLogoutToken(token: string, context: Context): Promise<Logout> {
    const claims = await this.#verify(token, ['logout+jwt', 'jwt', ''], context);
    const { events, nonce, jti, iat, exp, sid, sub } = claims;
    const now = context.now / 1000;
    if (!this.#rules.acceptsIssuer(claims) || !this.#rules.acceptsAudience(claims))
      throw new LoginRefused('its iss or aud is wrong');
    if (!isMap(events) || !isMap(events[BACKCHANNEL_LOGOUT_EVENT]) || nonce !== undefined)
      throw new LoginRefused('it has a nonce, or no logout event');
    if (typeof iat !== 'number' || typeof jti !== 'string') throw new LoginRefused('it has no iat or jti');
    const expires = typeof exp === 'number' ? exp : iat + LOGOUT_LIFETIME_S;
    if (iat > now + CLOCK_TOLERANCE_S || expires < now - CLOCK_TOLERANCE_S)
      throw new LoginRefused('it has expired, or is not valid yet');
    if (typeof sid === 'string') return { claim: 'sid', value: sid, issuedAt: iat };
    if (typeof sub === 'string') return { claim: 'sub', value: sub, issuedAt: iat };
    throw new LoginRefused('it has no sid or sub');
  }

  async #verify(token: string, types: string[] | undefined, context: Context): Promise<Claims> {
    const jwt = parseJwt(token);
    if (typeof jwt === 'string') throw new LoginRefused(`the token is not a signed JWT: ${jwt}`);
    const fault = headerFault(jwt, { algorithms: this.#keySet.algorithms, types });
    if (fault !== undefined) throw new LoginRefused(fault);
    const signer = await findSigner(token, jwt, this.#keySet, context);
    if ('code' in signer) throw new (signer.code === 'unavailable' ? Error : LoginRefused)(signer.reason);
    return jwt.claims;
  }
}
