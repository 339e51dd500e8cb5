import {
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  type JsonWebKey,
  type KeyObject,
  subtle,
  type webcrypto,
  X509Certificate,
} from 'node:crypto';
import { importJWK } from 'jose/key/import';
import { algorithmsFor, jwkThumbprint } from '../../../common/jwk.js';
import type { MaybePromise } from '../../../common/maybe-promise.js';
import { quoted } from '../../../common/values.js';
import type { Context } from '../../../core/context.js';
import type { Denial } from '../../../core/denial.js';
import type { Claims } from '../authenticator.js';
import type { Trust } from '../tokens/verified-token.js';

/** SPIFFE bundles mark their token keys `jwt-svid`. */
const SIGNING_USES: readonly unknown[] = [undefined, 'sig', 'jwt-svid'];

export class VerificationKey implements Trust {
  readonly id: string | undefined;
  readonly algorithms: readonly string[];
  /** Equal for keys that verify the same tokens. */
  readonly fingerprint: string;
  /** The secret or private key, if that is what was given. */
  readonly privateKey: KeyObject | undefined;
  /** By algorithm. */
  readonly imported = new Map<string, webcrypto.CryptoKey>();
  trustedUntil = Number.POSITIVE_INFINITY;
  readonly #jwk: JsonWebKey;

  /** Throws, with the cause, for a key that cannot verify tokens. */
  constructor(key: KeyObject, id?: string, algorithm?: unknown) {
    const fitting = algorithmsFor(key);
    if (algorithm !== undefined && !fitting.some((each) => each === algorithm)) {
      throw new Error(
        `its alg ${quoted(String(algorithm))} is not a signature algorithm for this type of key`,
      );
    }
    this.id = id;
    // EdDSA and Ed25519 are two names for one algorithm.
    this.algorithms =
      typeof algorithm === 'string' && key.asymmetricKeyType !== 'ed25519' ? [algorithm] : fitting;
    this.privateKey = key.type === 'public' ? undefined : key;
    this.#jwk = (key.type === 'private' ? createPublicKey(key) : key).export({ format: 'jwk' });
    this.fingerprint = JSON.stringify([id, algorithm, jwkThumbprint(this.#jwk)]);
  }

  async importFor(algorithm: string): Promise<webcrypto.CryptoKey> {
    const key = await importJWK(this.#jwk, algorithm);
    const imported =
      key instanceof Uint8Array
        ? await subtle.importKey('raw', key, { name: 'HMAC', hash: `SHA-${algorithm.slice(2)}` }, false, [
            'verify',
          ])
        : key;
    this.imported.set(algorithm, imported);
    return imported;
  }
}

function keyObjectOf(jwk: Claims): KeyObject {
  try {
    if (jwk.kty === 'oct' && typeof jwk.k === 'string' && jwk.k !== '')
      return createSecretKey(jwk.k, 'base64url');
    // Some issuers give only the certificate, whose chain begins with the key's own.
    if (jwk.n === undefined && jwk.x === undefined && Array.isArray(jwk.x5c))
      return new X509Certificate(Buffer.from(jwk.x5c[0], 'base64')).publicKey;
    return (jwk.d === undefined ? createPublicKey : createPrivateKey)({
      key: jwk as JsonWebKey,
      format: 'jwk',
    });
  } catch {
    // Node's own message could repeat a part of the key.
    throw new Error('it is not a valid RSA, EC or OKP key');
  }
}

/** Throws, with the cause, for a key that cannot verify tokens. */
export function keyFromJwk(jwk: Claims): VerificationKey {
  const { use, key_ops: operations, kid, alg } = jwk;
  const mayVerify =
    !Array.isArray(operations) || operations.includes(jwk.d === undefined ? 'verify' : 'sign');
  if (!SIGNING_USES.includes(use) || !mayVerify) throw new Error('it is not meant for signing tokens');
  return new VerificationKey(keyObjectOf(jwk), typeof kid === 'string' ? kid : undefined, alg ?? undefined);
}

export type Signer = VerificationKey & { readonly privateKey: KeyObject };

/** One authenticator's keys. */
export interface KeySet {
  /** Every algorithm that its keys could have. */
  readonly algorithms: readonly string[];
  readonly signers: readonly Signer[];
  current(context: Context): MaybePromise<readonly VerificationKey[] | Denial>;
  /** Fetches the keys again, unless that is throttled. A denial means that the issuer is out of reach. */
  lookForNewKey?(kid: unknown, context: Context): Promise<Denial | undefined>;
}
