// The algorithms, for counts kept in memory. redis/script.ts has the same in Lua, and one suite tests both.
import { type Algorithm, type Charge, windowMs } from './counters.js';

/** What is kept for one key of one meter. */
export interface Tally {
  expires: number;
  /** Laid out by the algorithm. It is replaced rather than pushed to, which would reserve spare room. */
  numbers: number[];
  /** That of the last charge. */
  capacity?: number;
}

interface Counting {
  /** The longest that `numbers` gets. */
  size(charge: Charge): number;
  /** How much of the capacity is in use. */
  used(tally: Tally, charge: Charge, now: number): number;
  add(tally: Tally, charge: Charge, now: number, slot: number): void;
  /** Takes back a request that was added at `time`. */
  refund(tally: Tally, charge: Charge, time: number): void;
  /** The time until no more than `target` is in use, which is less than now. */
  timeUntil(target: number, tally: Tally, charge: Charge, now: number): number;
}

const at = (numbers: readonly number[], index: number): number => numbers[index] ?? 0;

/** Keeps the pairs of numbers for which `keep` holds. */
export function keepPairs(tally: Tally, keep: (first: number, second: number) => boolean): void {
  tally.numbers = tally.numbers.filter((_, index, all) => keep(at(all, index & ~1), at(all, index | 1)));
}

function dropExpired(tally: Tally, now: number): void {
  if (tally.numbers.length > 0 && at(tally.numbers, 0) <= now) keepPairs(tally, (expires) => expires > now);
}

function takeOne(tally: Tally, pairIndex: number): void {
  tally.numbers[pairIndex + 1] = at(tally.numbers, pairIndex + 1) - 1;
  keepPairs(tally, (_expires, count) => count > 0);
}

/** Windows hold pairs of an expiry and a count, oldest first. */
const windows: Pick<Counting, 'used' | 'timeUntil'> = {
  used(tally, _charge, now) {
    dropExpired(tally, now);
    let used = 0;
    for (let index = 1; index < tally.numbers.length; index += 2) used += at(tally.numbers, index);
    return used;
  },
  timeUntil(target, { numbers }, _charge, now) {
    let index = numbers.length - 2;
    for (let kept = at(numbers, index + 1); kept <= target && index > 0; kept += at(numbers, index + 1)) {
      index -= 2;
    }
    return at(numbers, index) - now;
  },
};

const fixedWindow: Counting = {
  ...windows,
  size: () => 2,
  add(tally, { meter }, now) {
    if (tally.numbers.length > 0) {
      tally.numbers[1] = at(tally.numbers, 1) + 1;
      return;
    }
    tally.expires = now + windowMs(meter, now);
    tally.numbers = [tally.expires, 1];
  },
  refund(tally, { meter }, time) {
    // A window that ends later was opened after the request.
    if (at(tally.numbers, 0) <= time + windowMs(meter, time)) takeOne(tally, 0);
  },
};

/** A segment lasts a whole period from its latest request, so no period ever holds more than the quota. */
const slidingWindow: Counting = {
  ...windows,
  size: ({ meter }) => 2 * (meter.segments + 1),
  add(tally, { meter: { periodMs, segments } }, now) {
    const { numbers } = tally;
    const last = numbers.length - 2;
    const segmentMs = Math.ceil(periodMs / segments);
    tally.expires = Math.max(tally.expires, now + periodMs);
    if (last >= 0 && Math.floor(at(numbers, last) / segmentMs) === Math.floor(tally.expires / segmentMs)) {
      numbers[last] = tally.expires;
      numbers[last + 1] = at(numbers, last + 1) + 1;
    } else {
      tally.numbers = numbers.concat(tally.expires, 1);
    }
  },
  refund(tally, { meter: { periodMs, segments } }, time) {
    const segmentOf = (expires: number): number => Math.floor(expires / Math.ceil(periodMs / segments));
    const own = segmentOf(time + periodMs);
    const index = tally.numbers.findIndex((expires, each) => each % 2 === 0 && segmentOf(expires) === own);
    if (index >= 0) takeOne(tally, index);
  },
};

/**
 * A bucket holds its debt, when that was so, and the quota then. A request adds `periodMs` to the debt and each
 * millisecond pays off the quota, which keeps the sums in whole numbers.
 */
function refillRate({ numbers }: Tally, { quota }: Charge): number {
  return Math.max(at(numbers, 2), quota);
}

function debtOf(tally: Tally, charge: Charge, now: number): number {
  const elapsed = Math.max(0, now - at(tally.numbers, 1));
  return Math.max(0, at(tally.numbers, 0) - elapsed * refillRate(tally, charge));
}

const tokenBucket: Counting = {
  size: () => 3,
  used: (tally, charge, now) => Math.ceil(debtOf(tally, charge, now) / charge.meter.periodMs),
  add(tally, charge, now) {
    const debt = debtOf(tally, charge, now) + charge.meter.periodMs;
    tally.numbers = [debt, now, charge.quota];
    tally.expires = now + Math.ceil(debt / charge.quota);
  },
  refund({ numbers }, { meter }) {
    numbers[0] = at(numbers, 0) - meter.periodMs;
  },
  timeUntil: (target, tally, charge, now) =>
    Math.ceil((debtOf(tally, charge, now) - target * charge.meter.periodMs) / refillRate(tally, charge)),
};

/** Pairs of an expiry and a slot, oldest first. */
const concurrency: Counting = {
  size: ({ capacity }) => 2 * capacity,
  used(tally, _charge, now) {
    dropExpired(tally, now);
    return tally.numbers.length / 2;
  },
  add(tally, { meter }, now, slot) {
    tally.expires = Math.max(tally.expires, now + meter.periodMs);
    tally.numbers = tally.numbers.concat(now + meter.periodMs, slot);
  },
  // A slot is freed by `release`.
  refund: () => undefined,
  timeUntil: () => 0,
};

export const COUNTING: Readonly<Record<Algorithm, Counting>> = {
  fixedWindow,
  slidingWindow,
  tokenBucket,
  concurrency,
  calendar: fixedWindow,
};
