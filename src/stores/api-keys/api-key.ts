import { hash, randomBytes } from 'node:crypto';
import { OWN_KEY_PREFIX } from '../../core/credential-places.js';
import type { Identity } from '../../core/identity.js';

const HASH_PREFIX = 'sha256:';

/** What a key says about its holder. */
export interface KeyGrant {
  readonly subject: string;
  readonly name?: string | undefined;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
  readonly rateLimit?: number | undefined;
}

/** All that is kept of a key. Times are milliseconds since 1970. */
export interface ApiKey extends KeyGrant {
  readonly id: string;
  /** `sha256:` and lower-case hex. */
  readonly hash: string;
  readonly created?: number | undefined;
  readonly expires?: number | undefined;
  readonly active: boolean;
  /** The id of the key that a rotation made from this one. */
  readonly replacedBy?: string | undefined;
}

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
