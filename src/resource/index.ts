import * as z from 'zod';
import type { Stage } from '../core/snapshot.js';
import type { Build } from '../settings/build.js';
import type { RouteSettings } from '../settings/route-settings.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const resourceSchema = z.unknown();

/** Compiled for each route that has a `resource`. `params` are the names in its path. */
export function compileResource(
  route: RouteSettings,
  _params: readonly string[],
  _build: Build,
): Stage | undefined {
  return refuseUnbuilt(route.merged('resource'));
}
