import { andThen } from '../../../common/maybe-promise.js';
import type { Setting } from '../../../config/setting.js';
import { type CacheMeter, cacheMeter } from '../../../core/environment.js';
import type { Revocations } from '../../../stores/records/index.js';
import { type Claims, type CredentialAuthenticator, Fit, type Parts } from '../authenticator.js';
import { compileKeySet } from '../key-sets/compile.js';
import type { KeySet } from '../key-sets/key.js';
import type { JwtSettings } from '../schema.js';
import { type Admit, compileAdmission, tokenLocations } from '../tokens/admission.js';
import { suitsBinding } from '../tokens/binding.js';
import { TokenRules } from '../tokens/rules.js';
import { type HeaderRules, mediaType, typeFault } from './header.js';
import { tokenIssuer } from './issuing.js';
import { JwtVerifier } from './verifier.js';

interface JwtParts {
  readonly rules: TokenRules;
  readonly keySet: KeySet;
  readonly headerRules: HeaderRules;
  readonly revocations: Revocations | undefined;
  readonly verifier: JwtVerifier;
  readonly admit: Admit;
  readonly meter: CacheMeter;
}

function jwtAuthenticator(name: string, settings: JwtSettings, parts: JwtParts): CredentialAuthenticator {
  const { rules, keySet, headerRules, revocations, verifier, admit, meter } = parts;
  const { algorithms } = headerRules;
  const { binding, issuer } = settings;
  const { cache } = verifier;

  const fitOf = (claims: Claims, typ: unknown, algorithm = ''): number => {
    if (!rules.acceptsIssuer(claims)) return Fit.shape;
    // One that takes any issuer must not win a token from the one that names its issuer.
    if (!issuer) return rules.acceptsAudience(claims) ? Fit.issuer : Fit.shape;
    return (
      Fit.issuer +
      1 +
      Number(rules.acceptsAudience(claims)) +
      Number(!rules.unmetRequirement(claims)) +
      Number(algorithms.includes(algorithm)) +
      Number(typeFault(typ, headerRules) === undefined) +
      Number(suitsBinding(claims.cnf ?? undefined, binding))
    );
  };

  return {
    name,
    type: 'jwt',
    binding,
    locations: tokenLocations(settings),
    identityFrom: rules.identityFrom,
    issueToken: tokenIssuer(settings, keySet.signers, algorithms),
    findCached(credential) {
      credential.known = cache.get(credential.text);
    },
    namesIssuer: rules.namesIssuer,
    isRevoked({ claims = {} }) {
      const facts = rules.read(claims);
      return !('code' in facts) && revocations?.check(facts) !== undefined;
    },
    fit(credential) {
      const { known } = credential;
      if (known) return fitOf(known.facts.identity.claims, known.typ, known.algorithm);
      const { jwt } = credential;
      return typeof jwt === 'string' ? Fit.none : fitOf(jwt.claims, jwt.header.typ, jwt.algorithm);
    },
    verify(credential, context) {
      const { known } = credential;
      const cached = known?.facts.authenticator === name ? known : cache.get(credential.text);
      if (cached && context.now < cached.trust.trustedUntil) {
        meter.hits.add();
        return admit(cached.facts, credential, context);
      }
      meter.misses.add();
      return andThen(verifier.verify(credential, context), (verified) =>
        'code' in verified ? verified : admit(verified.facts, credential, context),
      );
    },
  };
}

export function compileJwt(
  name: string,
  settings: JwtSettings,
  definition: Setting,
  parts: Parts,
): CredentialAuthenticator | undefined {
  const { build } = parts;
  const admit = compileAdmission(settings, definition, parts);
  const keySet = compileKeySet(name, settings, definition, build);
  if (!keySet) return undefined;
  const algorithms =
    settings.algorithms?.filter((each) => keySet.algorithms.includes(each)) ?? keySet.algorithms;
  if (algorithms.length === 0) {
    return definition
      .at('algorithms')
      .mistake(`none fits the keys, which allow ${keySet.algorithms.join(', ')}`);
  }
  const rules = new TokenRules(name, settings);
  const headerRules = { algorithms, types: settings.typ?.flatMap((typ) => mediaType(typ) ?? []) };
  const verifier = build.keep(
    ['jwt', name, { ...settings, keys: undefined }, keySet],
    () => new JwtVerifier(rules, keySet, headerRules),
  );
  const meter = cacheMeter(build.metrics, 'tokens');
  const revocations = parts.records?.revocations;
  return jwtAuthenticator(name, settings, {
    rules,
    keySet,
    headerRules,
    revocations,
    verifier,
    admit,
    meter,
  });
}
