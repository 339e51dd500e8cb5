import * as z from 'zod';
import { parseInstant } from '../../common/instants.js';
import { isMap, quoted } from '../../common/values.js';
import { USE_RECORDS, watchfulPacer } from '../../config/memory.js';
import { flag, integer, oneOrMany, parsedText, text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { ApiKey } from './api-key.js';

export const KEY_FILE_VERSION = 1;

const instant = parsedText(parseInstant, 'must be a date or time such as 2030-01-31 or 2030-01-31T12:00:00Z');
const names = z.union([z.tuple([]), oneOrMany(text)]);

const keySchema = z.strictObject({
  id: z.union([text, z.int().transform(String)]).describe('Names the key in commands and logs. Not secret.'),
  hash: z
    .string()
    .regex(/^sha256:[0-9a-f]{64}$/i, 'must be "sha256:" and 64 hex digits, the SHA-256 of the whole key')
    .toLowerCase()
    .describe('`sha256:` and the SHA-256 of the whole key, in hex.'),
  subject: text.describe('Who holds the key.'),
  name: text.optional().describe('A label for people.'),
  roles: names.default([]).describe('The roles of its holder.'),
  scopes: names.default([]).describe('The scopes of its holder.'),
  claims: z.record(z.string(), z.unknown()).default({}).describe('What policies see as `identity.claims`.'),
  rateLimit: integer(0).optional().describe('Becomes the claim `rate_limit`.'),
  created: instant.optional().describe('When it was made. Revoking a subject refuses its undated keys too.'),
  expires: instant.optional().describe('When it stops working.'),
  active: flag.default(true).describe('False once it is revoked.'),
  replacedBy: text.optional().describe('The id of the key that a rotation made from this one.'),
});

const fileSchema = z.strictObject({
  version: integer(1).optional().describe('The version of this format: 1.'),
  keys: z.unknown().optional().describe('The keys.'),
});

/** The keys of a key file, in its order. Errors are reported, and the keys that have them are left out. */
export async function readKeys(file: Setting): Promise<ApiKey[]> {
  if (file.value === null || file.value === undefined) return [];
  // First, because a newer file's other keys are not errors.
  const version = isMap(file.value) ? Number(file.value.version) : Number.NaN;
  if (version > KEY_FILE_VERSION) {
    file
      .at('version')
      .mistake(`this postern reads key files up to version ${KEY_FILE_VERSION}, not ${version}; upgrade it`);
    return [];
  }
  if (!file.parse(fileSchema)?.keys) return [];

  const keys: ApiKey[] = [];
  const ids = new Set<string>();
  const idsByHash = new Map<string, string>();
  const pause = watchfulPacer('reading the key file', USE_RECORDS);
  for (const item of file.at('keys').eachItem()) {
    await pause();
    const key = item.parse(keySchema);
    if (!key) continue;
    const twin = idsByHash.get(key.hash);
    if (ids.has(key.id)) item.at('id').mistake(`an earlier key has the id ${quoted(key.id)} too`);
    else if (twin !== undefined) item.at('hash').mistake(`the key ${quoted(twin)} has this hash too`);
    else keys.push(key);
    ids.add(key.id);
    idsByHash.set(key.hash, key.id);
  }
  return keys;
}
