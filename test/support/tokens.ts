// Signs with node:crypto alone, so that the verifier under test is not checked against its own library.
import {
  constants,
  createHmac,
  createPublicKey,
  createSecretKey,
  generateKeyPairSync,
  type KeyObject,
  randomBytes,
  randomUUID,
  sign,
} from 'node:crypto';

export type Algorithm = `${'HS' | 'RS' | 'PS' | 'ES'}${256 | 384 | 512}` | 'EdDSA';

const CURVES: Record<string, string> = { ES256: 'P-256', ES384: 'P-384', ES512: 'P-521' };

function generate(alg: Algorithm): KeyObject {
  if (alg === 'EdDSA') return generateKeyPairSync('ed25519').privateKey;
  if (alg.startsWith('HS')) return createSecretKey(randomBytes(48).toString('hex'), 'utf8');
  const namedCurve = CURVES[alg];
  if (namedCurve) return generateKeyPairSync('ec', { namedCurve }).privateKey;
  return generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey;
}

const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

export const nowInSeconds = (): number => Math.floor(Date.now() / 1000);

export class SigningKey {
  readonly alg: Algorithm;
  readonly kid: string;
  readonly privateKey: KeyObject;

  constructor(alg: Algorithm = 'ES256', { kid = randomUUID(), key }: { kid?: string; key?: KeyObject } = {}) {
    this.alg = alg;
    this.kid = kid;
    this.privateKey = key ?? generate(alg);
  }

  /** For HS algorithms: the text for `keys: { secret }`. */
  get secret(): string {
    return this.privateKey.export().toString();
  }

  get publicPem(): string {
    return createPublicKey(this.privateKey).export({ type: 'spki', format: 'pem' }).toString();
  }

  get jwk(): object {
    return {
      ...createPublicKey(this.privateKey).export({ format: 'jwk' }),
      kid: this.kid,
      alg: this.alg,
      use: 'sig',
    };
  }

  /** Signs exactly these claims. A header field set to `undefined` is left out. */
  sign(claims: object, header: object = {}): string {
    const input = `${encode({ alg: this.alg, typ: 'JWT', kid: this.kid, ...header })}.${encode(claims)}`;
    return `${input}.${this.#signature(Buffer.from(input)).toString('base64url')}`;
  }

  #signature(input: Buffer): Buffer {
    const key = this.privateKey;
    if (this.alg === 'EdDSA') return sign(null, input, key);
    const hash = `sha${this.alg.slice(2)}`;
    if (this.alg.startsWith('HS')) return createHmac(hash, key).update(input).digest();
    const pss = { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
    return sign(hash, input, { key, dsaEncoding: 'ieee-p1363', ...(this.alg.startsWith('PS') && pss) });
  }
}
