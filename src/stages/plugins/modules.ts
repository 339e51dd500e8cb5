import { realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../common/errors.js';
import { endsWithin } from '../../common/maybe-promise.js';
import { formatDuration } from '../../common/quantities.js';
import { isMap } from '../../common/values.js';
import type { Setting } from '../../config/setting.js';
import type { Plugin } from './api.js';

const LOAD_TIMEOUT_MS = 10_000;

/** By path. A module whose text has not changed keeps its state through a reload. */
const loaded = new Map<string, { readonly text: string; readonly plugin: Plugin }>();
let imports = 0;

async function importAfresh(path: string): Promise<Plugin> {
  // Node remembers where a symbolic link led, and Kubernetes updates a file by swapping one.
  const real = realpathSync(path);
  delete createRequire(import.meta.url).cache[real];
  // Node never loads one URL twice.
  const importing: Promise<{ default?: unknown }> = import(`${pathToFileURL(real)}?load=${++imports}`);
  if (!(await endsWithin(importing, LOAD_TIMEOUT_MS)))
    throw new Error(`it did not load within ${formatDuration(LOAD_TIMEOUT_MS)}`);
  const exported = (await importing).default;
  // TypeScript's CommonJS output puts the default export one level down.
  const plugin = isMap(exported) ? exported.default : exported;
  if (typeof plugin !== 'function') throw new Error('its default export must be a function (context, next)');
  return plugin as Plugin;
}

/** Undefined after a mistake, which is reported. A change to the file reloads the configuration. */
export async function loadPlugin(setting: Setting, file: string): Promise<Plugin | undefined> {
  const text = setting.readFile(file);
  if (text === undefined) return undefined;
  const path = resolve(setting.resolvePath(file));
  const known = loaded.get(path);
  if (known?.text === text) return known.plugin;
  try {
    const plugin = await importAfresh(path);
    loaded.set(path, { text, plugin });
    return plugin;
  } catch (error) {
    return setting.mistake(`cannot load ${file}: ${messageOf(error)}`);
  }
}
