import { PUBLIC_KEY_ALGORITHMS } from '../../common/jwk.js';
import { DENIALS, type DenialCode } from '../../core/denial.js';
import type { CredentialAuthenticator } from './authenticator.js';

const BAD_CREDENTIAL = ['invalid_token', 'expired_token', 'revoked', 'invalid_api_key'] as const;

export function dpopChallenge(realm: string): string {
  return `DPoP realm="${realm}", algs="${PUBLIC_KEY_ALGORITHMS.join(' ')}"`;
}

/** The `www-authenticate` value for each denial. As RFC 6750 asks, it names an error only if a credential came. */
export function challengeFor(
  authenticators: readonly CredentialAuthenticator[],
  realm: string,
): (code: DenialCode) => string {
  const isBearer = ({ type, binding, locations }: CredentialAuthenticator): boolean =>
    type === 'apiKey' ? locations.some(({ source }) => source.in === 'bearer') : binding !== 'dpop';
  const keySources = authenticators.flatMap(({ type, locations }) => (type === 'apiKey' ? locations : []));
  const keysAreBearer = keySources.some(({ source }) => source.in === 'bearer');

  const tokenSchemes = [
    ...(authenticators.some(isBearer) ? [`Bearer realm="${realm}"`] : []),
    ...(authenticators.some(({ binding }) => binding === 'dpop') ? [dpopChallenge(realm)] : []),
  ];
  // Neither of these schemes is registered, but a 401 must carry some challenge.
  const otherSchemes = [
    ...(keySources.some(({ source }) => source.in !== 'bearer') ? [`ApiKey realm="${realm}"`] : []),
    ...(authenticators.length === 0 ? [`ClientCertificate realm="${realm}"`] : []),
  ];
  const challenge = (error = ''): string =>
    [...tokenSchemes.map((scheme) => scheme + error), ...otherSchemes].join(', ');

  const plain = challenge();
  const byCode = new Map<DenialCode, string>(
    BAD_CREDENTIAL.filter((code) => code !== 'invalid_api_key' || keysAreBearer).map((code) => [
      code,
      challenge(`, error="invalid_token", error_description="${DENIALS[code].detail}"`),
    ]),
  );
  return (code) => byCode.get(code) ?? plain;
}
