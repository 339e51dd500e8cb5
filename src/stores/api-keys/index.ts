import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Build } from '../../config/build.js';
import { text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { Context } from '../../core/context.js';
import type { Denial } from '../../core/denial.js';
import type { Identity } from '../../core/identity.js';
import type { Records } from '../records/index.js';
import { fileDirectory } from './file-directory.js';
import { readKeys } from './key-file.js';
import { NEEDS_A_HOME } from './sources.js';

/** The API keys of one authenticator, from its file or from the records store. */
export interface KeyDirectory {
  /** Checks everything about a presented key: its hash, expiry, service and revocation. */
  verify(key: string, context: Context): MaybePromise<Identity | Denial>;
}

/** `definition` is an `apiKey` authenticator's; its `file`, if any, is read here. */
export async function compileKeyDirectory(
  authenticator: string,
  definition: Setting,
  { build, records }: { readonly build: Build; readonly records: Records | undefined },
): Promise<KeyDirectory | undefined> {
  const setting = definition.at('file');
  if (!setting.present) {
    if (!records) return definition.mistake(NEEDS_A_HOME);
    return (await import('./stored-directory.js')).storedDirectory(authenticator, records, build);
  }
  const path = setting.parse(text);
  const file = path === undefined ? undefined : await setting.readDocument(path);
  if (path === undefined || !file) return undefined;
  return fileDirectory(authenticator, path, await readKeys(file), records?.revocations);
}
