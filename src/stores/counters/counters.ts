import type { MaybePromise } from '../../common/maybe-promise.js';
import type { Build } from '../../config/build.js';
import type { Span } from '../../core/environment.js';
import type { Calendar } from './calendar.js';

export const ALGORITHMS = ['fixedWindow', 'slidingWindow', 'tokenBucket', 'concurrency', 'calendar'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

export const ON_ERROR = ['local', 'allow', 'deny'] as const;

/** A way of counting. Meters with the same `id` share their counts, across reloads and replicas. */
export interface Meter {
  readonly id: string;
  readonly algorithm: Algorithm;
  /** The window, the time in which a bucket gains its quota, or a slot's lease. */
  readonly periodMs: number;
  /** For `calendar`, in place of `periodMs`. */
  readonly calendar?: Calendar | undefined;
  /** The parts of a sliding window. */
  readonly segments: number;
  /** What happens while the store is out of reach. */
  readonly onError: (typeof ON_ERROR)[number];
  /** It says what it would refuse, and stops nothing. */
  readonly shadow: boolean;
}

/** One request, to be counted on one meter. */
export interface Charge {
  readonly meter: Meter;
  /** Who is counted: see `counterKey`. */
  readonly key: string;
  /** Requests in a period. It may differ between charges of one key, whose count carries over. */
  readonly quota: number;
  /** The most at once: a bucket's burst, and otherwise the quota. */
  readonly capacity: number;
}

export interface Reading {
  readonly refuses: boolean;
  /** After this request, if it was counted. */
  readonly remaining: number;
  /** Until `remaining` grows. Zero for concurrency, where nobody can tell. */
  readonly resetMs: number;
}

export interface Outcome {
  /** If not, nothing was counted. */
  readonly admitted: boolean;
  /** One for each charge; undefined where the count was not read. */
  readonly readings: readonly (Reading | undefined)[];
  /** Each meter's `onError` decided. */
  readonly storeDown: boolean;
  /** By the store's clock, if the store was asked. */
  readonly time?: number | undefined;
}

/** One key's count, as it stands. */
export interface Count {
  readonly used: number;
  /** That of the last charge that was counted, where the store has it. */
  readonly capacity: number | undefined;
  readonly resetMs: number;
}

export interface ChargeOptions {
  /** Names the concurrency slots taken, for `release`. */
  readonly slot?: number | undefined;
  /** Reads the counts and adds nothing. */
  readonly peek?: boolean | undefined;
  /** When the request was made, for a command that decides as at another time. A server goes by its store's clock. */
  readonly now?: number | undefined;
  readonly span?: Span | undefined;
}

/** Runs Lua in Redis, for shared state that is kept off the request path. */
export interface Scripts {
  readonly isUp: boolean;
  /** Resolves when the first attempt to connect has ended. */
  start(): Promise<void>;
  /** The keys are put under the service's prefix, in one cluster slot. Rejects if Redis fails or is out of reach. */
  run(lua: string, keys: readonly string[], argument: string): Promise<unknown>;
}

/** Short-lived shared state, in memory or in Redis. */
export interface Counters {
  /** Whether replicas see one another's counts. */
  readonly shared: boolean;
  /** Only Redis has them. */
  readonly scripts?: Scripts;
  /** Only with Redis: the counts of the service `build.name` there, over a connection of their own. */
  forService?(build: Build): Counters;
  /** Counts all of the charges, which must be on different meters, or none if one refuses. Never rejects. */
  charge(charges: readonly Charge[], options?: ChargeOptions): MaybePromise<Outcome>;
  /** Takes back rate charges that `outcome` counted, unless their window has ended. It is not retried if the store fails. */
  refund(charges: readonly Charge[], outcome: Outcome): void;
  /** Rejects if the store is out of reach, as `reset` does. */
  read(charge: Charge): Promise<Count>;
  reset(charge: Charge): Promise<void>;
  /** Frees a concurrency slot, if it is held. Later charges see it free. */
  release(meterId: string, key: string, slot: number): void;
  /** True the first time that any replica claims `key` within `ttlMs`. Rejects if the store is out of reach or full. */
  claimOnce(key: string, ttlMs: number): Promise<boolean>;
}

/** How long a fixed window lasts if it opens at `now`. A calendar period is such a window, with an agreed end. */
export function windowMs({ calendar, periodMs }: Meter, now: number): number {
  return calendar ? calendar.boundaries(now)[1] - now : periodMs;
}

/** A meter for a limit in the configuration, or for a built-in one, whose name should start with `@` to stay apart. */
export function createMeter(
  name: string,
  options: Pick<Meter, 'algorithm' | 'periodMs'> & Partial<Omit<Meter, 'id'>>,
): Meter {
  const { algorithm, periodMs, calendar, segments = 10, onError = 'local', shadow = false } = options;
  // A count means something else under another algorithm or period.
  const id =
    algorithm === 'concurrency' ? `${name}:slots` : `${name}:${algorithm}:${calendar?.unit ?? periodMs}`;
  return { id, algorithm, periodMs, calendar, segments, onError, shadow };
}
