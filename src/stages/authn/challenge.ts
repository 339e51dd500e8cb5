import { PUBLIC_KEY_ALGORITHMS } from '../../common/jwk.js';
import { DENIALS } from '../../core/denial.js';
import type { CredentialLocation } from '../../core/identity.js';
import type { Authentication } from '../../core/snapshot.js';
import type { CredentialAuthenticator } from './authenticator.js';

const BAD_CREDENTIAL = ['invalid_token', 'expired_token', 'revoked', 'invalid_api_key'] as const;
/** RFC 6749 section 3.3. */
const SCOPE_TOKEN = /^[!#-[\]-~]+$/;

export function dpopChallenge(realm: string): string {
  return `DPoP realm="${realm}", algs="${PUBLIC_KEY_ALGORITHMS.join(' ')}"`;
}

function schemeOf({ source, holds }: CredentialLocation): string {
  if (source.in === 'header' && source.scheme) return source.scheme;
  // `ApiKey`, `Session` and `ClientCertificate` are not registered schemes, but a 401 must carry some challenge.
  if (holds === 'session') return 'Session';
  return holds === 'apiKey' && source.in !== 'bearer' ? 'ApiKey' : 'Bearer';
}

/** The `www-authenticate` value for each denial. As RFC 6750 asks, it names an error only if a credential came. */
export function challengeFor(
  authenticators: readonly Pick<CredentialAuthenticator, 'binding' | 'locations'>[],
  realm: string,
): Authentication['challenge'] {
  const locations = authenticators.flatMap(({ binding, locations }) => (binding === 'dpop' ? [] : locations));
  const keysAreBearer = locations.some(({ source, holds }) => holds === 'apiKey' && source.in === 'bearer');
  const schemes = new Set(authenticators.length > 0 ? locations.map(schemeOf) : ['ClientCertificate']);

  const tokenSchemes = [
    ...(schemes.has('Bearer') ? [`Bearer realm="${realm}"`] : []),
    ...(authenticators.some(({ binding }) => binding === 'dpop') ? [dpopChallenge(realm)] : []),
  ];
  const otherSchemes = [...schemes]
    .filter((each) => each !== 'Bearer')
    .map((each) => `${each} realm="${realm}"`);
  const challenge = (error = ''): string =>
    [...tokenSchemes.map((scheme) => scheme + error), ...otherSchemes].join(', ');

  const plain = challenge();
  const byCode = new Map<string, string>(
    BAD_CREDENTIAL.filter((code) => code !== 'invalid_api_key' || keysAreBearer).map((code) => [
      code,
      challenge(`, error="invalid_token", error_description="${DENIALS[code].detail}"`),
    ]),
  );
  return (code, scopes) => {
    if (code !== 'forbidden' || !scopes) return byCode.get(code) ?? plain;
    const named = scopes.every((scope) => SCOPE_TOKEN.test(scope)) ? `, scope="${scopes.join(' ')}"` : '';
    return challenge(`, error="insufficient_scope"${named}`);
  };
}
