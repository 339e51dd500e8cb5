import * as z from 'zod';
import type { Build } from '../../config/build.js';
import { Catalog } from '../../config/catalog.js';
import type { RouteSettings } from '../../config/route-settings.js';
import { duration, name, oneOrMany, orFalse, text } from '../../config/schemas.js';
import { type Setting, UNREADABLE } from '../../config/setting.js';
import type { Log } from '../../core/environment.js';
import type { Middleware, RoutePlugins } from '../../core/snapshot.js';
import { PLUGIN_PLACES, type PluginPlace } from './api.js';
import { DEFAULT_TIMEOUT_MS, middlewareOf } from './call.js';
import { loadPlugin } from './modules.js';
import { readOnly } from './views.js';

export const pluginSchema = z.strictObject({
  module: text.describe('An ES or CommonJS module whose default export is a function of `(context, next)`.'),
  at: z
    .enum(PLUGIN_PLACES)
    .default('beforePolicy')
    .describe('The stage before or after which the plugin runs.'),
  timeout: duration({ min: 1, max: 60_000 })
    .prefault(`${DEFAULT_TIMEOUT_MS}ms`)
    .describe("The plugin's maximum time, up to 60s. The time of `next()` does not count."),
  options: z
    .record(z.string(), z.unknown())
    .default({})
    .describe('Any values, which the plugin reads as `context.options`.'),
});

export const pluginRouteShape = {
  plugins: orFalse(oneOrMany(name))
    .optional()
    .describe('The plugins to run, in order, after the inherited ones.'),
};

export interface Plugins {
  forRoute(route: RouteSettings): RoutePlugins;
  warnOfUnused(): void;
}

interface Placed {
  readonly at: PluginPlace;
  readonly middleware: Middleware;
}

function isReadable(value: unknown): boolean {
  return typeof value === 'object' && value !== null
    ? Object.values(value).every(isReadable)
    : value !== UNREADABLE;
}

async function install(definition: Setting, name: string, log: Log): Promise<Placed | undefined> {
  const settings = definition.parse(pluginSchema);
  const run = settings && (await loadPlugin(definition.at('module'), settings.module));
  if (!settings || !run || !isReadable(settings.options)) return undefined;
  const { at, timeout, options } = settings;
  return { at, middleware: middlewareOf({ name, run, timeoutMs: timeout, options: readOnly(options), log }) };
}

export async function compilePlugins(section: Setting, build: Build): Promise<Plugins> {
  const installed = new Map<string, Placed | undefined>();
  for (const [name, definition] of section.entries())
    installed.set(name, await install(definition, name, build.log));
  const catalog = new Catalog('plugin', section, (_, name) => installed.get(name));
  return {
    forRoute(route) {
      // One that is named at several levels runs once, in its outermost place.
      const named = new Set(route.accumulated('plugins').map((reference) => catalog.find(reference)));
      const placed = (at: PluginPlace): Middleware[] =>
        [...named].flatMap((plugin) => (plugin?.at === at ? [plugin.middleware] : []));
      return {
        beforeAuthentication: placed('beforeAuthentication'),
        beforePolicy: placed('beforePolicy'),
        afterPolicy: placed('afterPolicy'),
      };
    },
    warnOfUnused: () => catalog.warnOfUnused(),
  };
}
