// Reads a token's logged claims as the candidate configuration would.

import { isMap, valueAt } from '../../common/values.js';
import type { Denial } from '../../core/denial.js';
import type { Identity } from '../../core/identity.js';
import type { Claims } from '../../stages/authn/authenticator.js';
import { idTokenSettings, type OidcSettings, type TokenSettings } from '../../stages/authn/schema.js';
import { suitsBinding } from '../../stages/authn/tokens/binding.js';
import { lifetimeFault } from '../../stages/authn/tokens/lifetime.js';
import { TokenRules } from '../../stages/authn/tokens/rules.js';
import type { LoggedRequest } from './logged-request.js';
import { UnknownOutcome, withheld } from './unknown-outcome.js';

/** No issuer's text. Where it turns up in the identity, that field was made from a withheld claim. */
const WITHHELD_MARKER = '\0withheld';

/** Marks the withheld claims in place. `onMapRead` is called if one that was a map is read. */
function markWithheld(claims: Claims, request: LoggedRequest, onMapRead: () => void): void {
  for (const [variable, field, ...steps] of request.unknown) {
    const name = steps.pop();
    const holder = variable === 'identity' && field === 'claims' ? valueAt(claims, steps) : undefined;
    if (name === undefined || !isMap(holder) || !Object.hasOwn(holder, name)) continue;
    const get = (): string => {
      onMapRead();
      return WITHHELD_MARKER;
    };
    Object.defineProperty(holder, name, isMap(holder[name]) ? { get } : { value: WITHHELD_MARKER });
  }
}

/** A `jwt`, `introspection` or `oidc` authenticator, taking the token's signature or the issuer's answer as given. */
export class TokenReader {
  readonly rules: TokenRules;
  readonly #reader: string;
  readonly #settings: TokenSettings;
  readonly #checked: readonly string[];
  readonly #isLogin: boolean;

  constructor(name: string, written: TokenSettings | OidcSettings) {
    const settings = written.type === 'oidc' ? idTokenSettings(written) : written;
    this.#isLogin = written.type === 'oidc';
    this.rules = new TokenRules(name, settings);
    this.#reader = `the authenticator "${name}"`;
    this.#settings = settings;
    this.#checked = [
      ...(settings.issuer ? ['iss'] : []),
      ...(settings.audience ? [settings.audienceClaim ?? 'aud'] : []),
      ...Object.keys(settings.requiredClaims ?? {}),
      ...['exp', 'nbf', 'iat'],
    ];
  }

  /** Adds to `request.unknown` the fields of the identity that come from withheld claims. */
  read(claims: Claims, request: LoggedRequest): Identity | Denial | UnknownOutcome {
    const { binding, clockSkew = 0 } = this.#settings;
    const lacking = this.#checked.find((claim) => request.lacks('identity', 'claims', claim));
    if (lacking !== undefined) return withheld(this.#reader, `the claim ${lacking}`);
    let readsMap = false;
    markWithheld(claims, request, () => {
      readsMap = true;
    });
    const token = this.rules.read(claims);
    if (readsMap) return withheld(this.#reader, 'a nested claim');
    if ('code' in token) return token;
    if (!this.#isLogin && !suitsBinding(token.confirmation, binding))
      return new UnknownOutcome('authenticator', `${this.#reader} has another binding than the token`);
    const { identity } = token;
    for (const field of ['subject', 'client', 'roles', 'scopes'] as const) {
      if (identity[field]?.includes(WITHHELD_MARKER)) request.unknown.push(['identity', field]);
    }
    // A login outlasts its ID token where a refresh brings no new one.
    if (this.#isLogin) return identity;
    return lifetimeFault(token, request.line.replay.at, clockSkew) ?? identity;
  }
}
