import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Identity } from '../../core/identity.js';

/** The API keys of one authenticator, from its file or from the records store. */
export interface KeyDirectory {
  /** Checks everything about a presented key: its hash, expiry, service and revocation. */
  verify(key: string, context: Context): MaybePromise<Identity | Denial>;
}
