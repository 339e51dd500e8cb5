import { compactVerify } from 'jose/jws/compact/verify';
import type { Context } from '../../../core/context.js';
import { unavailable } from '../authenticator.js';
import type { VerificationKey } from '../key-sets/key.js';
import { WorkQueue } from '../work-queue.js';

/** Few enough that under a flood the thread pool runs dry, and leaves the CPU to other work. */
export const SIGNATURE_CHECKS_AT_ONCE = 64;
export const MAX_WAITING_SIGNATURE_CHECKS = 1024;
/** How long a signature check may wait for its turn, as a share of the time that its Check has left. */
const WAIT_SHARE = 1 / 3;

export const TOO_MANY_CHECKS = unavailable(
  `overloaded: too many signature checks are waiting (${MAX_WAITING_SIGNATURE_CHECKS}, or more than could end in time)`,
);

// One for the process, since all checks share its thread pool.
const queue = new WorkQueue({ atOnce: SIGNATURE_CHECKS_AT_ONCE, maxWaiting: MAX_WAITING_SIGNATURE_CHECKS });

/** Undefined if too many checks are waiting to begin another. `algorithm` is the one in the token's header. */
export function isSignedBy(
  token: string,
  algorithm: string,
  key: VerificationKey,
  { timeLeftMs }: Context,
): Promise<boolean> | undefined {
  return queue.run(async () => {
    try {
      await compactVerify(token, key.imported.get(algorithm) ?? (await key.importFor(algorithm)));
      return true;
    } catch {
      return false;
    }
  }, timeLeftMs * WAIT_SHARE);
}
