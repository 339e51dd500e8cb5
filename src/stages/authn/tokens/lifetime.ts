import type { Denial } from '../../../core/denial.js';
import { invalidToken } from '../authenticator.js';
import type { TokenFacts } from './verified-token.js';

/** A token is often used at once, on a machine whose clock is slightly behind the issuer's. */
export const EARLY_TOLERANCE_MS = 5000;

/** Past this, a difference is hardly a matter of clocks. */
const LIKELY_SKEW_MS = 300_000;

export function inSeconds(milliseconds: number): string {
  return `${Math.ceil(milliseconds / 1000)}s`;
}

export function lifetimeFault(
  { expires, starts }: TokenFacts,
  now: number,
  clockSkew: number,
): Denial | undefined {
  if (now >= expires + clockSkew) {
    const hint =
      now - expires < LIKELY_SKEW_MS
        ? "; if the issuer's clock is behind, correct it or raise clockSkew"
        : '';
    return { code: 'expired_token', reason: `the token expired ${inSeconds(now - expires)} ago${hint}` };
  }
  if (starts <= now + EARLY_TOLERANCE_MS + clockSkew) return undefined;
  return invalidToken(
    `the token's nbf or iat is ${inSeconds(starts - now)} ahead of this clock; correct the clocks or raise clockSkew`,
  );
}
