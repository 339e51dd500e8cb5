import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { Changes } from '../changes.js';

const CIPHER = 'aes-256-gcm';
const SALT_BYTES = 16;
const TAG_BYTES = 16;
/** Constant, since no key is used twice. */
const NONCE = Buffer.alloc(12);

/** What the lease's holder last read from the database. */
export interface Report {
  readonly changes: Changes;
  /** When that poll began, by the holder's clock. */
  readonly time: number;
  /** From then until the report was sent. */
  readonly delayMs: number;
}

const keyFor = (secret: string, salt: Buffer): Buffer =>
  createHmac('sha256', secret).update('\0report\0').update(salt).digest();

/** Redis must not learn who is revoked, nor be able to say that nothing has changed. `secret` is from the database. */
export function encryptReport(report: Report, secret: string): string {
  const salt = randomBytes(SALT_BYTES);
  const cipher = createCipheriv(CIPHER, keyFor(secret, salt), NONCE);
  const body = [cipher.update(JSON.stringify(report)), cipher.final()];
  return Buffer.concat([salt, cipher.getAuthTag(), ...body]).toString('base64');
}

/** Undefined unless `text` was made with this secret. */
export function decryptReport(text: string, secret: string): Report | undefined {
  const bytes = Buffer.from(text, 'base64');
  try {
    const key = keyFor(secret, bytes.subarray(0, SALT_BYTES));
    const decipher = createDecipheriv(CIPHER, key, NONCE, { authTagLength: TAG_BYTES });
    decipher.setAuthTag(bytes.subarray(SALT_BYTES, SALT_BYTES + TAG_BYTES));
    const body = [decipher.update(bytes.subarray(SALT_BYTES + TAG_BYTES)), decipher.final()];
    return JSON.parse(Buffer.concat(body).toString());
  } catch {
    return undefined;
  }
}
