import { andThen, type MaybePromise } from '../../../common/maybe-promise.js';
import type { Setting } from '../../../config/setting.js';
import type { Context } from '../../../core/context.js';
import type { CredentialLocation } from '../../../core/identity.js';
import { warnOfEviction } from '../../../stores/counters/index.js';
import type { Revocations } from '../../../stores/records/index.js';
import type { Outcome, Parts } from '../authenticator.js';
import type { Credential } from '../credential.js';
import type { TokenSettings } from '../schema.js';
import { type BindingCheck, checkCertificateBinding, checkUnbound } from './binding.js';
import { dpopCheck } from './dpop.js';
import { lifetimeFault } from './lifetime.js';
import type { TokenFacts } from './verified-token.js';
import { warnOfTrust } from './warnings.js';

/** The checks that an authentic token faces on every request, cached or not. */
export type Admit = (token: TokenFacts, credential: Credential, context: Context) => MaybePromise<Outcome>;

function bindingCheckOf({ binding, clockSkew = 0 }: TokenSettings, { build, counters }: Parts): BindingCheck {
  if (binding === 'dpop') return dpopCheck({ counters, realm: build.name, clockSkew });
  return binding === 'certificate' ? checkCertificateBinding : checkUnbound;
}

function admission(
  clockSkew: number,
  revocations: Revocations | undefined,
  checkBinding: BindingCheck,
): Admit {
  return (token, credential, context) => {
    const denial = lifetimeFault(token, context.now, clockSkew) ?? revocations?.check(token);
    if (denial) return denial;
    const unproven = checkBinding(token.confirmation, credential, context);
    return unproven ? andThen(unproven, (settled) => settled ?? token.identity) : token.identity;
  };
}

export function compileAdmission(settings: TokenSettings, definition: Setting, parts: Parts): Admit {
  warnOfTrust(settings, definition);
  if (settings.binding === 'dpop')
    warnOfEviction(parts.counters, parts.build, 'a used DPoP proof is accepted again');
  if (settings.binding === 'dpop' && settings.from?.some((source) => source.in !== 'bearer')) {
    definition.at('from').mistake('a DPoP token is sent only in the Authorization header; remove `from`');
  }
  return admission(settings.clockSkew ?? 0, parts.records?.revocations, bindingCheckOf(settings, parts));
}

export function tokenLocations({ from = [{ in: 'bearer' }] }: TokenSettings): CredentialLocation[] {
  return from.map((source) => ({ source, holds: 'token' }));
}
