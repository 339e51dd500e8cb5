import { LRUCache } from 'lru-cache';

const MAX_ZONES_CACHED = 64;
const MINUTE_MS = 60_000;

/** Gives a Date whose UTC fields show what a clock in the zone shows at that time. */
export type WallClock = (time: number) => Date;

function parseOffset(text: string): number | undefined {
  const [, sign, hours, minutes] = /^([+-]?)([01]\d):([0-5]\d)(?::\d\d)?$/.exec(text) ?? [];
  if (hours === undefined) return undefined;
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) * MINUTE_MS;
}

function createWallClock(zone: string): WallClock {
  const fixed = zone === 'UTC' ? 0 : parseOffset(zone);
  if (fixed !== undefined) return (time) => new Date(time + fixed);
  const format = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' });
  let knownMinute = Number.NaN;
  let offset = 0;
  return (time) => {
    // Asking Intl is slow, and offsets change only on the minute.
    const minute = Math.floor(time / MINUTE_MS);
    if (minute !== knownMinute) {
      offset = parseOffset(format.format(time).split('GMT')[1] ?? '') ?? 0;
      knownMinute = minute;
    }
    return new Date(time + offset);
  };
}

let clocks: LRUCache<string, WallClock> | undefined;

/** Throws if the zone is unknown. */
export function wallClock(zone: string): WallClock {
  clocks ??= new LRUCache({ max: MAX_ZONES_CACHED, memoMethod: createWallClock });
  return clocks.memo(zone);
}

export function isTimeZone(zone: string): boolean {
  try {
    wallClock(zone);
    return true;
  } catch {
    return false;
  }
}
