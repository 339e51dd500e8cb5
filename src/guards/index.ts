import * as z from 'zod';
import type { Guards } from '../core/snapshot.js';
import type { Build } from '../settings/build.js';
import type { RouteSettings } from '../settings/route-settings.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const guardRouteShape = {
  cors: z.unknown(),
  securityHeaders: z.unknown(),
  https: z.unknown(),
  input: z.unknown(),
};

export function compileGuards(route: RouteSettings, _build: Build): Guards {
  for (const key of Object.keys(guardRouteShape)) refuseUnbuilt(route.merged(key));
  return { answersPreflights: false };
}
