import * as z from 'zod';
import type { Build } from '../settings/build.js';
import type { Setting } from '../settings/setting.js';
import { refuseUnbuilt } from '../settings/unbuilt.js';

export const countersSchema = z.unknown();

/** Short-lived shared state, in memory or in Redis. */
export interface Counters {
  /** True the first time that any replica claims `key` within `ttlMs`. Rejects if the store is out of reach. */
  claimOnce(key: string, ttlMs: number): Promise<boolean>;
}

export function compileCounters(setting: Setting, _build: Build): Promise<Counters> {
  refuseUnbuilt(setting);
  return Promise.resolve({ claimOnce: () => Promise.reject(new Error('counters are not built yet')) });
}
