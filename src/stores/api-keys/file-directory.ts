import type { Denial } from '../../core/denial.js';
import type { Identity } from '../../core/identity.js';
import type { Revocations } from '../records/index.js';
import { type ApiKey, hashOf, identityOf } from './api-key.js';
import type { KeyDirectory } from './directory.js';
import { refusalOf, revokedKey } from './refusals.js';

export function fileDirectory(
  authenticator: string,
  file: string,
  keys: readonly ApiKey[],
  revocations: Revocations | undefined,
): KeyDirectory {
  // Looking up by hash needs no constant-time comparison: its timing tells only of the hash.
  const byHash = new Map(keys.map((key) => [key.hash, key]));
  const identities = new Map<ApiKey, Identity>();
  const unknown: Denial = { code: 'invalid_api_key', reason: `the API key is not in ${file}` };
  return {
    verify(presented, context) {
      const key = byHash.get(hashOf(presented));
      if (!key) return unknown;
      const refusal = refusalOf(key, context.now);
      if (refusal) return refusal;
      const { subject, created } = key;
      const revoked = revocations?.check({ authenticator, subject, tokenId: undefined, issuedAt: created });
      if (revoked) return revoked.code === 'revoked' ? revokedKey(key, revoked.reason) : revoked;
      let identity = identities.get(key);
      if (!identity) {
        identity = identityOf(authenticator, key);
        identities.set(key, identity);
      }
      return identity;
    },
  };
}
