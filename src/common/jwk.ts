import { createHash, type KeyObject } from 'node:crypto';

export const HMAC_ALGORITHMS = ['HS256', 'HS384', 'HS512'] as const;
const RSA_ALGORITHMS = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'] as const;
const EDWARDS_ALGORITHMS = ['EdDSA', 'Ed25519'] as const;
export const PUBLIC_KEY_ALGORITHMS = [
  ...RSA_ALGORITHMS,
  'ES256',
  'ES384',
  'ES512',
  ...EDWARDS_ALGORITHMS,
] as const;

const MIN_RSA_BITS = 2048;
const MAX_RSA_BITS = 8192;

const CURVE_ALGORITHMS = new Map([
  ['prime256v1', 'ES256'],
  ['secp384r1', 'ES384'],
  ['secp521r1', 'ES512'],
]);

const THUMBPRINT_MEMBERS = new Map([
  ['EC', ['crv', 'kty', 'x', 'y']],
  ['OKP', ['crv', 'kty', 'x']],
  ['RSA', ['e', 'kty', 'n']],
  ['oct', ['k', 'kty']],
]);

/** The signature algorithms that fit a key, the usual one first. Throws, with the cause, if none does. */
export function algorithmsFor(key: KeyObject): readonly [string, ...string[]] {
  if (key.type === 'secret') return HMAC_ALGORITHMS;
  if (key.asymmetricKeyType === 'ed25519') return EDWARDS_ALGORITHMS;
  const { modulusLength = 0, namedCurve } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa') {
    if (modulusLength >= MIN_RSA_BITS && modulusLength <= MAX_RSA_BITS) return RSA_ALGORITHMS;
    throw new Error(
      `the RSA key has ${modulusLength} bits, and must have ${MIN_RSA_BITS} to ${MAX_RSA_BITS}`,
    );
  }
  const algorithm = CURVE_ALGORITHMS.get(namedCurve ?? '');
  if (algorithm) return [algorithm];
  throw new Error(
    `the key is ${namedCurve ?? key.asymmetricKeyType}, and must be RSA, P-256, P-384, P-521 or Ed25519`,
  );
}

/** RFC 7638. Undefined for an unknown kind of key. */
export function jwkThumbprint(jwk: Readonly<Record<string, unknown>>): string | undefined {
  const members = typeof jwk.kty === 'string' ? THUMBPRINT_MEMBERS.get(jwk.kty) : undefined;
  if (!members?.every((member) => typeof jwk[member] === 'string')) return undefined;
  return createHash('sha256').update(JSON.stringify(jwk, members)).digest('base64url');
}
