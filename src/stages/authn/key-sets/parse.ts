import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { messageOf } from '../../../common/errors.js';
import { isMap, quoted } from '../../../common/values.js';
import { keyFromJwk, VerificationKey } from './key.js';

export const MAX_KEY_SET_BYTES = 1024 * 1024;
const MAX_KEYS = 200;
const MAX_SKIPPED_SHOWN = 3;

const PEM_BLOCK = /-----BEGIN ([A-Z ]*(?:KEY|CERTIFICATE))-----[^-]+-----END \1-----/g;

export interface ParsedKeys {
  readonly keys: readonly VerificationKey[];
  /** Why each of the others was left out. */
  readonly skipped: readonly string[];
}

/** A well-formed set without a usable key: the issuer's own word that no key is valid, unlike an outage. */
export class NoKeysError extends Error {
  readonly isEmpty: boolean;

  constructor(skipped: readonly string[]) {
    super(['it has no usable key', ...skipped.slice(0, MAX_SKIPPED_SHOWN)].join('; '));
    this.isEmpty = skipped.length === 0;
  }
}

const NO_KEY_SET = 'it is not a key set: it has neither a list of keys nor certificates';

type Entry = readonly [label: string, make: () => VerificationKey];

function keyFromPem(pem: string, id?: string): VerificationKey {
  let key: KeyObject;
  try {
    const unindented = pem.replace(/^[ \t]+/gm, '');
    key = pem.includes('PRIVATE KEY') ? createPrivateKey(unindented) : createPublicKey(unindented);
  } catch {
    throw new Error('it is not a valid, unencrypted PEM key or certificate');
  }
  return new VerificationKey(key, id);
}

function jsonEntries(text: string): Entry[] {
  let document: unknown;
  try {
    document = JSON.parse(text);
  } catch {
    throw new Error('it is neither JSON nor PEM');
  }
  if (!isMap(document)) throw new Error(NO_KEY_SET);
  const jwks = 'kty' in document ? [document] : document.keys;
  // Go writes an empty list as null.
  if (jwks === null) return [];
  if (Array.isArray(jwks)) {
    return jwks.map((jwk, index) => [
      typeof jwk?.kid === 'string' ? quoted(jwk.kid) : `${index + 1}`,
      () => keyFromJwk(isMap(jwk) ? jwk : {}),
    ]);
  }
  if ('jwks_uri' in document) throw new Error('it is a discovery document; use the URL in its jwks_uri');
  // Firebase publishes a map from kid to certificate.
  const entries = Object.entries(document).flatMap(([id, pem]): Entry[] =>
    typeof pem === 'string' && pem.startsWith('-----BEGIN') ? [[quoted(id), () => keyFromPem(pem, id)]] : [],
  );
  if (entries.length === 0 && Object.keys(document).length > 0) throw new Error(NO_KEY_SET);
  return entries;
}

function entriesOf(text: string): Entry[] {
  const blocks = text.trimStart().startsWith('{') ? null : text.match(PEM_BLOCK);
  return blocks?.map((pem, index) => [`${index + 1}`, () => keyFromPem(pem)]) ?? jsonEntries(text);
}

/**
 * Reads a JWKS, one JWK, a map of certificates, or PEM blocks. Throws unless some key is usable.
 * A secret or private key that was `published` is no proof of anything, and is skipped.
 */
export function parseKeys(text: string, { published }: { readonly published: boolean }): ParsedKeys {
  const entries = entriesOf(text);
  if (entries.length > MAX_KEYS) throw new Error(`it has more keys than the limit of ${MAX_KEYS}`);
  const keys: VerificationKey[] = [];
  const skipped: string[] = [];
  for (const [label, make] of entries) {
    try {
      const key = make();
      if (published && key.privateKey) throw new Error('it is a secret or private key');
      keys.push(key);
    } catch (error) {
      skipped.push(`key ${label}: ${messageOf(error)}`);
    }
  }
  if (keys.length > 0) return { keys, skipped };
  throw new NoKeysError(skipped);
}
