// A ciphertext is `pse1.KEYID.PAYLOAD`. Users store these: a change to the format takes a new version,
// and version 1 stays readable.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { UsageError } from '../../common/errors.js';

export const KEY_BYTES = 32;
const VERSION = 'pse1';
const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const KEY_ID_LENGTH = 12;
const FORMAT = /^(pse\d{1,4})\.([\da-f]{12})\.([\w-]+)$/;

/** Its message holds nothing of the plaintext or the key. */
export class CiphertextError extends UsageError {}

/** Derived from the key, so that it needs no setting and survives a reordering. */
function idOf(key: Buffer): string {
  return createHmac('sha256', key).update('postern key id').digest('hex').slice(0, KEY_ID_LENGTH);
}

function associatedData(keyId: string, context: string): Buffer {
  return Buffer.from(`${VERSION}.${keyId}.${context}`);
}

export interface Encrypted {
  readonly ciphertext: string;
  readonly keyId: string;
}

export interface Decrypted {
  readonly plaintext: string;
  readonly keyId: string;
  /** Whether it was made with another key than the one that encrypts now. */
  readonly stale: boolean;
}

/** Encrypts with one key, and decrypts with that or any older one. */
export class Keyring {
  readonly #current: Buffer;
  readonly #currentId: string;
  readonly #keys: ReadonlyMap<string, Buffer>;

  constructor(current: Buffer, older: readonly Buffer[] = []) {
    this.#current = current;
    this.#currentId = idOf(current);
    this.#keys = new Map([current, ...older].map((key) => [idOf(key), key]));
  }

  /** `context` is not stored, and must be the same to decrypt: it ties a ciphertext to its row or field. */
  encrypt(plaintext: string, context = ''): Encrypted {
    const keyId = this.#currentId;
    const nonce = randomBytes(NONCE_BYTES);
    const cipher = createCipheriv(CIPHER, this.#current, nonce).setAAD(associatedData(keyId, context));
    const payload = Buffer.concat([nonce, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
    return { ciphertext: `${VERSION}.${keyId}.${payload.toString('base64url')}`, keyId };
  }

  decrypt(ciphertext: string, context = ''): Decrypted {
    const [, version, keyId = '', encoded = ''] = FORMAT.exec(ciphertext) ?? [];
    if (version !== undefined && version !== VERSION)
      throw new CiphertextError(`the ciphertext has the format ${version}, which this release cannot read`);
    const payload = Buffer.from(encoded, 'base64url');
    if (payload.length < NONCE_BYTES + TAG_BYTES || payload.toString('base64url') !== encoded)
      throw new CiphertextError('the text is not a whole ciphertext made by postern');
    const key = this.#keys.get(keyId);
    if (!key) throw new CiphertextError(`the ciphertext's key, ${keyId}, is not among encryption.keys`);
    const decipher = createDecipheriv(CIPHER, key, payload.subarray(0, NONCE_BYTES), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(associatedData(keyId, context)).setAuthTag(payload.subarray(-TAG_BYTES));
    try {
      const bytes = Buffer.concat([
        decipher.update(payload.subarray(NONCE_BYTES, -TAG_BYTES)),
        decipher.final(),
      ]);
      return { plaintext: bytes.toString(), keyId, stale: keyId !== this.#currentId };
    } catch {
      throw new CiphertextError('the ciphertext was changed, or was made with another context');
    }
  }
}
