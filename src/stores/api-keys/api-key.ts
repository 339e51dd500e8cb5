import { hash, randomBytes } from 'node:crypto';
import { OWN_KEY_PREFIX } from '../../core/credential-places.js';
import type { Identity } from '../../core/identity.js';
import type { ApiKey } from '../records/api-key.js';

export type { ApiKey, KeyGrant } from '../records/api-key.js';

const HASH_PREFIX = 'sha256:';

export function hashOf(key: string): string {
  return HASH_PREFIX + hash('sha256', key);
}

/** Letters and digits only, so that a double click selects the whole key; an id never looks like a number. */
export function generateKey(): { readonly id: string; readonly key: string } {
  const id = `k${randomBytes(8).readBigUInt64BE().toString(36).padStart(13, '0')}`;
  return { id, key: `${OWN_KEY_PREFIX}${id}_${randomBytes(24).toString('hex')}` };
}

export function identityOf(authenticator: string, key: ApiKey): Identity {
  return {
    authenticator,
    subject: key.subject,
    client: undefined,
    roles: key.roles,
    scopes: key.scopes,
    claims: key.rateLimit === undefined ? key.claims : { ...key.claims, rate_limit: key.rateLimit },
    expires: key.expires,
  };
}
