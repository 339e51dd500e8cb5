import { formatInstant } from '../../common/instants.js';
import type { Denial } from '../../core/denial.js';
import type { ApiKey } from './api-key.js';

export function revokedKey({ id }: ApiKey, cause: string): Denial {
  return { code: 'revoked', reason: `API key ${id} is revoked: ${cause}` };
}

/** Why a known key does not work at `now`. */
export function refusalOf(key: ApiKey, now: number): Denial | undefined {
  if (!key.active) return revokedKey(key, 'it is no longer active');
  if (key.expires === undefined || now < key.expires) return undefined;
  const successor = key.replacedBy === undefined ? '' : `; it was replaced by ${key.replacedBy}`;
  return {
    code: 'invalid_api_key',
    expiredKey: true,
    reason: `API key ${key.id} expired at ${formatInstant(key.expires)}${successor}`,
  };
}
