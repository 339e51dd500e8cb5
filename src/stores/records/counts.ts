import type { EventType } from './event.js';

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const COUNT_SPANS = [MINUTE_MS, HOUR_MS] as const;

/** How often something happened in the minute that starts at `time`. */
export interface EventCount {
  readonly time: number;
  readonly type: EventType;
  /** Empty unless it was a refusal. */
  readonly code: string;
  count: number;
}
