import { compactVerify } from 'jose/jws/compact/verify';
import { unavailable } from '../authenticator.js';
import type { VerificationKey } from '../key-sets/key.js';

export const MAX_SIGNATURE_CHECKS = 256;

export const TOO_MANY_CHECKS = unavailable(
  `${MAX_SIGNATURE_CHECKS} signature checks are running already, which is the limit`,
);

// One count for the process, since all checks share its thread pool.
let running = 0;

/** Undefined if too many checks are running to begin another. `algorithm` is the one in the token's header. */
export async function isSignedBy(
  token: string,
  algorithm: string,
  key: VerificationKey,
): Promise<boolean | undefined> {
  if (running >= MAX_SIGNATURE_CHECKS) return undefined;
  running++;
  try {
    await compactVerify(token, key.imported.get(algorithm) ?? (await key.importFor(algorithm)));
    return true;
  } catch {
    return false;
  } finally {
    running--;
  }
}
