import * as z from 'zod';
import type { RoutePlugins } from '../core/snapshot.js';
import type { Build } from '../settings/build.js';
import type { RouteSettings } from '../settings/route-settings.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const pluginSchema = z.unknown();
export const pluginRouteShape = { plugins: z.unknown() };

export interface Plugins {
  forRoute(route: RouteSettings): RoutePlugins;
}

export function compilePlugins(section: Setting, _build: Build): Promise<Plugins> {
  refuseUnbuilt(section);
  return Promise.resolve({
    forRoute(route) {
      refuseUnbuilt(route.merged('plugins'));
      return { beforeAuthentication: [], beforePolicy: [], afterPolicy: [] };
    },
  });
}
