import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { messageOf } from '../../common/errors.js';
import { algorithmsFor, jwkThumbprint } from '../../common/jwk.js';
import type { Setting } from '../../config/setting.js';

export interface SigningKey {
  /** Undefined for a key that is only published. */
  readonly privateKey: KeyObject | undefined;
  /** Its `kid` is its thumbprint, so every replica and release gives it the same one. */
  readonly jwk: { readonly alg: string; readonly kid: string | undefined; readonly use: 'sig' };
}

function keyObjectOf(pem: string): KeyObject {
  try {
    return pem.includes('PRIVATE KEY') ? createPrivateKey(pem) : createPublicKey(pem);
  } catch {
    throw new Error('must be an unencrypted PEM key, such as "${file:signing.pem}" gives');
  }
}

export function readSigningKey(setting: Setting, pem: string): SigningKey | undefined {
  try {
    const key = keyObjectOf(pem);
    const [alg] = algorithmsFor(key);
    const privateKey = key.type === 'private' ? key : undefined;
    const jwk = (privateKey ? createPublicKey(privateKey) : key).export({ format: 'jwk' });
    return { privateKey, jwk: { ...jwk, alg, kid: jwkThumbprint(jwk), use: 'sig' } };
  } catch (error) {
    return setting.mistake(messageOf(error));
  }
}
