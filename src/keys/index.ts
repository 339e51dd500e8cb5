import type { MaybePromise } from '../common/maybe-promise.js';
import type { Context } from '../core/context.js';
import type { Denial } from '../core/denial.js';
import type { Identity } from '../core/identity.js';
import type { Records } from '../records/index.js';
import type { Build } from '../settings/build.js';
import type { Setting } from '../settings/setting.js';

/** The API keys of one authenticator, from its file or from the records store. */
export interface KeyDirectory {
  /** Checks everything about a presented key: its hash, expiry, service and revocation. */
  verify(key: string, context: Context): MaybePromise<Identity | Denial>;
}

/** `definition` is an `apiKey` authenticator's; its `file`, if any, is read here. */
export function compileKeyDirectory(
  _authenticator: string,
  definition: Setting,
  _parts: { readonly build: Build; readonly records: Records | undefined },
): Promise<KeyDirectory | undefined> {
  return Promise.resolve(definition.mistake('API keys are not built yet'));
}
