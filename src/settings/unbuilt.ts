import type { Setting } from './setting.js';

/** A setting that would do nothing must not load. */
export function refuseUnbuilt(setting: Setting): undefined {
  if (setting.present) setting.mistake('is not built yet');
}
