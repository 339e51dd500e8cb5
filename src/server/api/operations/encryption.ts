import * as z from 'zod';
import { formatSize } from '../../../common/quantities.js';
import type { Keyring } from '../../../stores/encryption/index.js';
import { type Call, operation } from '../operation.js';
import { configured } from '../problems.js';
import { encrypted } from '../shapes.js';

/** Small enough that its ciphertext and context always fit in a body, so that whatever is encrypted can be decrypted. */
const MAX_PLAINTEXT_BYTES = 128 * 1024;
const MAX_CONTEXT_LENGTH = 1024;

// Half a surrogate pair has no UTF-8, and would come back as another character.
const unicode = z.string().refine((text) => text.isWellFormed(), 'must be valid Unicode');

const context = unicode
  .max(MAX_CONTEXT_LENGTH)
  .optional()
  .describe(
    'Where the value belongs, such as `customers/42/ssn`. It is not stored. Decrypting needs the same context.',
  );
const sealed = z.strictObject({ ciphertext: z.string().describe('The result of `/v1/encrypt`.'), context });

const keyringOf = ({ configuration }: Call): Keyring => configured(configuration.encryption, 'encryption');

export const encryptionOperations = [
  operation({
    name: 'encrypt',
    method: 'POST',
    path: '/v1/encrypt',
    scope: 'postern:encrypt',
    summary: 'Encrypt a field',
    body: z.strictObject({
      plaintext: unicode
        .refine(
          (text) => Buffer.byteLength(text) <= MAX_PLAINTEXT_BYTES,
          `must be at most ${formatSize(MAX_PLAINTEXT_BYTES)}`,
        )
        .describe(`The text to encrypt, at most ${formatSize(MAX_PLAINTEXT_BYTES)}.`),
      context,
    }),
    response: encrypted,
    run: (call) => keyringOf(call).encrypt(call.body.plaintext, call.body.context),
  }),
  operation({
    name: 'decrypt',
    method: 'POST',
    path: '/v1/decrypt',
    scope: 'postern:decrypt',
    summary: 'Decrypt a field',
    body: sealed,
    response: z.object({
      plaintext: z.string(),
      keyId: z.string(),
      stale: z
        .boolean()
        .describe('Whether it was encrypted with an old key. Encrypt it again before you remove that key.'),
    }),
    run: (call) => keyringOf(call).decrypt(call.body.ciphertext, call.body.context),
  }),
  operation({
    name: 'reencrypt',
    method: 'POST',
    path: '/v1/reencrypt',
    scope: 'postern:reencrypt',
    summary: 'Move a ciphertext to the current key, without showing its plaintext',
    body: sealed,
    response: encrypted,
    run(call) {
      const keyring = keyringOf(call);
      const { ciphertext, context } = call.body;
      return keyring.encrypt(keyring.decrypt(ciphertext, context).plaintext, context);
    },
  }),
];
