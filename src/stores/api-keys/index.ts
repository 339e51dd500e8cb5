import type { Build } from '../../config/build.js';
import { text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';
import type { Records } from '../records/index.js';
import type { KeyDirectory } from './directory.js';
import { fileDirectory } from './file-directory.js';
import { readKeys } from './key-file.js';
import { NO_KEY_STORE } from './sources.js';

export type { KeyDirectory } from './directory.js';

/** `definition` is an `apiKey` authenticator's; its `file`, if any, is read here. */
export async function compileKeyDirectory(
  authenticator: string,
  definition: Setting,
  { build, records }: { readonly build: Build; readonly records: Records | undefined },
): Promise<KeyDirectory | undefined> {
  const setting = definition.at('file');
  if (!setting.present) {
    if (!records) return definition.mistake(NO_KEY_STORE);
    return (await import('./stored-directory.js')).storedDirectory(authenticator, records, build);
  }
  const path = setting.parse(text);
  const file = path === undefined ? undefined : await setting.readDocument(path);
  if (path === undefined || !file) return undefined;
  return fileDirectory(authenticator, path, await readKeys(file), records?.revocations);
}
