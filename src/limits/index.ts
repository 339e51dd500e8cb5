import * as z from 'zod';
import type { RouteLimits } from '../core/snapshot.js';
import type { Counters } from '../counters/index.js';
import type { Build, Expressions } from '../settings/build.js';
import type { RouteSettings } from '../settings/route-settings.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const limitSchema = z.unknown();
export const limitRouteShape = { limits: z.unknown(), skipLimits: z.unknown() };

export interface Limits {
  /** Undefined if the route has none. */
  forRoute(route: RouteSettings): RouteLimits | undefined;
  /** Frees the slots that a lease names, whichever replica took them. */
  readonly release: (lease: string) => void;
  warnOfUnused(): void;
}

export function compileLimits(
  section: Setting,
  _parts: { readonly build: Build; readonly counters: Counters; readonly expressions: Expressions },
): Limits {
  refuseUnbuilt(section);
  return {
    forRoute: (route) => refuseUnbuilt(route.merged('limits')),
    release: () => undefined,
    warnOfUnused: () => undefined,
  };
}
