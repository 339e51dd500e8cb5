import { andThen } from '../../../common/maybe-promise.js';
import { compileClientTls } from '../../../config/client-tls.js';
import { warnOfPlainHttp } from '../../../config/outside-url.js';
import type { Setting } from '../../../config/setting.js';
import { cacheMeter } from '../../../core/environment.js';
import { type CredentialAuthenticator, Fit, invalidToken, type Parts } from '../authenticator.js';
import type { IntrospectionSettings } from '../schema.js';
import { compileAdmission, tokenLocations } from '../tokens/admission.js';
import { TokenRules } from '../tokens/rules.js';
import { introspectionEndpoint } from './endpoint.js';
import { Introspector } from './introspector.js';

const DEFAULT_CACHE_MS = 30_000;

const IS_API_KEY = invalidToken('the credential is an API key, which is never sent to an issuer');

export function compileIntrospection(
  name: string,
  settings: IntrospectionSettings,
  definition: Setting,
  parts: Parts,
): CredentialAuthenticator {
  const { binding, url, cache: cacheMs = DEFAULT_CACHE_MS } = settings;
  warnOfPlainHttp(definition.at('url'), url);
  const admit = compileAdmission(settings, definition, parts);
  const tls = compileClientTls(definition, parts.build);
  const rules = new TokenRules(name, settings);
  const meter = cacheMeter(parts.build.metrics, 'introspection');
  const introspector = parts.build.keep(
    ['introspection', name, settings, tls],
    () =>
      new Introspector({
        authenticator: name,
        endpoint: introspectionEndpoint(settings, tls),
        rules,
        cacheMs,
        meter,
      }),
  );
  return {
    name,
    type: 'introspection',
    binding,
    locations: tokenLocations(settings),
    identityFrom: rules.identityFrom,
    namesIssuer: rules.namesIssuer,
    fit(credential) {
      if (credential.isOwnKey) return Fit.none;
      const { claims } = credential;
      if (claims && !rules.acceptsIssuer(claims)) return Fit.none;
      return Fit.introspectable + Number(credential.dpop === (binding === 'dpop'));
    },
    verify(credential, context) {
      if (credential.isOwnKey) return IS_API_KEY;
      return andThen(introspector.verify(credential.text, context), (facts) =>
        'code' in facts ? facts : admit(facts, credential, context),
      );
    },
  };
}
