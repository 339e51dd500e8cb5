import { type WallClock, wallClock } from '../../common/wall-clock.js';

export const CALENDAR_UNITS = ['day', 'week', 'month'] as const;
export type CalendarUnit = (typeof CALENDAR_UNITS)[number];

const MINUTE_MS = 60_000;
/** No zone is further from UTC. */
const MAX_OFFSET_MINUTES = 24 * 60;

/** When a period starts, when it ends, and when the next one ends, in milliseconds since 1970. */
export type Boundaries = readonly [start: number, end: number, nextEnd: number];

/** The first midnight of the period `ahead` periods after the one that `local` is in. Weeks start on Monday. */
function localStart(unit: CalendarUnit, local: Date, ahead: number): number {
  const [year, month, day] = [local.getUTCFullYear(), local.getUTCMonth(), local.getUTCDate()];
  if (unit === 'month') return Date.UTC(year, month + ahead);
  if (unit === 'day') return Date.UTC(year, month, day + ahead);
  return Date.UTC(year, month, day - ((local.getUTCDay() + 6) % 7) + 7 * ahead);
}

/** When the clock first shows `local` or later. It is searched for, since daylight saving can skip or repeat midnight. */
function instantOf(local: number, clock: WallClock): number {
  let [before, reached] = [-MAX_OFFSET_MINUTES, MAX_OFFSET_MINUTES];
  while (reached - before > 1) {
    const middle = Math.floor((before + reached) / 2);
    if (clock(local + middle * MINUTE_MS).getTime() >= local) reached = middle;
    else before = middle;
  }
  return local + reached * MINUTE_MS;
}

/** The days, weeks or months of a time zone. */
export class Calendar {
  readonly unit: CalendarUnit;
  readonly zone: string;
  readonly #clock: WallClock;
  #latest: Boundaries = [0, 0, 0];

  constructor(unit: CalendarUnit, zone: string) {
    this.unit = unit;
    this.zone = zone;
    this.#clock = wallClock(zone);
  }

  /** Of the period that `time` is in. */
  boundaries(time: number): Boundaries {
    if (time < this.#latest[0] || time >= this.#latest[1]) {
      const local = this.#clock(time);
      const start = (ahead: number): number => instantOf(localStart(this.unit, local, ahead), this.#clock);
      this.#latest = [start(0), start(1), start(2)];
    }
    return this.#latest;
  }
}
