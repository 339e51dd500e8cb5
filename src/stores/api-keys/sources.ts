import { text } from '../../config/schemas.js';
import type { Setting } from '../../config/setting.js';

export const NO_KEY_STORE = 'API keys need a `file`, or a `records` database';

/** Where an `apiKey` authenticator keeps its keys. */
export interface KeySource {
  readonly authenticator: string;
  /** Undefined for the records store. */
  readonly file: string | undefined;
}

/** From the `authenticators` section. It reads no key file, since one may not exist yet. */
export function keySourcesOf(authenticators: Setting, hasRecords: boolean): KeySource[] {
  return authenticators.entries().flatMap(([authenticator, definition]): KeySource[] => {
    if (definition.at('type').value !== 'apiKey') return [];
    const setting = definition.at('file');
    if (!setting.present && hasRecords) return [{ authenticator, file: undefined }];
    const path = setting.present ? setting.parse(text) : definition.mistake(NO_KEY_STORE);
    return path === undefined ? [] : [{ authenticator, file: setting.resolvePath(path) }];
  });
}
