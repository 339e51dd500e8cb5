import * as z from 'zod';
import { oneOrMany, text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import { KEY_BYTES, Keyring } from './keyring.js';

export { CiphertextError, Keyring } from './keyring.js';

const HOW_TO_MAKE_ONE = 'make one with `openssl rand -base64 32`';

export const encryptionSchema = z
  .strictObject({
    keys: oneOrMany(text).describe(
      'Keys of 32 bytes, in base64. The first key encrypts, and all keys decrypt.',
    ),
  })
  .describe('The keys with which the HTTP API encrypts and decrypts fields.');

function readKey(setting: Setting, written: string): Buffer | undefined {
  const encoded = written.trim();
  // Node's decoder skips what it cannot read, and would make a key of any text.
  if (!/^[\w+/-]+={0,2}$/.test(encoded)) return setting.mistake(`must be base64; ${HOW_TO_MAKE_ONE}`);
  const key = Buffer.from(encoded, 'base64');
  if (key.length === KEY_BYTES) return key;
  return setting.mistake(`must be ${KEY_BYTES} bytes in base64, but is ${key.length}; ${HOW_TO_MAKE_ONE}`);
}

/** `written` is the list in `setting`: the first key encrypts, and all decrypt. */
export function readKeyring(setting: Setting, written: readonly string[]): Keyring | undefined {
  const [first, ...older] = written.flatMap((key, index) => readKey(setting.at(index), key) ?? []);
  return first && new Keyring(first, older);
}

export function compileEncryption(setting: Setting): Keyring | undefined {
  const written = setting.present ? setting.parse(encryptionSchema)?.keys : undefined;
  return readKeyring(setting.at('keys'), written ?? []);
}
