// V8 sizes its heap for a server that has the machine to itself, and under load would double a sidecar's memory.
// The flags that set sizes are read only as V8 starts, but those here are read each time that they apply.
import { constants, type NodeGCPerformanceDetail, PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const MIB = 1024 * 1024;
/** Any smaller, and Checks in flight would outlive two collections and reach the old space. */
const SEMI_SPACE_BYTES = 4 * MIB;
/** Checks that wait in line live longer. V8 shrinks it again once it is idle. */
const OVERLOADED_SEMI_SPACE_BYTES = 8 * MIB;
const LEAST_GARBAGE_BYTES = 1.75 * MIB;
/** More than a small configuration keeps alive. */
const BASE_LIVE_BYTES = 16 * MIB;
/** Under overload, CPU is worth more than memory. So it is during a large reload: a larger heap waits far longer. */
const LEAST_MS_BETWEEN_COLLECTIONS = 400;
/** Long enough for V8 to see the request for a collection, and too short for it to begin a second. */
const REQUEST_MS = 10;

const CONSTANT_FLAGS = {
  // The last resort: the old space may double.
  'heap-growing-percent': 100,
  // After one burst, V8 would go on putting short-lived objects straight into the old space.
  'allocation-site-pretenuring': false,
  // A full collection that finds no Check under way would drop their objects' shapes, and all code compiled for those.
  'retain-maps-for-n-gc': 10_000,
  // A young generation this small is quicker to clear than other threads are to wake.
  'parallel-scavenge': false,
  'concurrent-array-buffer-sweeping': false,
  // The middle compilers cost memory, and what is hot reaches the top one within seconds.
  sparkplug: false,
  maglev: false,
} as const;

type SetFlag = (flag: string, value: number | false) => void;

/** It leaves alone whatever the command line or NODE_OPTIONS sets. */
function flagSetter(): SetFlag {
  const given = [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-');
  const inForce = new Map<string, number | false>();
  return (flag, value) => {
    if (inForce.get(flag) === value || given.includes(flag)) return;
    inForce.set(flag, value);
    setFlagsFromString(value === false ? `--no-${flag}` : `--${flag}=${value}`);
  };
}

function measure(): { semiSpace: number; oldSpace: number } {
  const spaces = getHeapSpaceStatistics();
  const [young, old] = ['new_space', 'old_space'].map((name) =>
    spaces.find(({ space_name }) => space_name === name),
  );
  // Not `space_size`, which counts one semi-space or both, as V8 happens to hold them.
  const semiSpace = young ? young.space_used_size + young.space_available_size : 0;
  return { semiSpace, oldSpace: old?.space_used_size ?? 0 };
}

function isFullCollection(entry: object): boolean {
  return (entry as { detail: NodeGCPerformanceDetail }).detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR;
}

/** A full collection costs as much as is alive, so a larger heap may gather more garbage before one. */
function ceilingAbove(liveBytes: number): number {
  return liveBytes + LEAST_GARBAGE_BYTES + Math.max(0, liveBytes - BASE_LIVE_BYTES) / 4;
}

/** For the start, during which Node 24 would double it once more. The other flags would slow the start. */
export function holdYoungGeneration(): void {
  flagSetter()('semi-space-growth-factor', 1);
}

export function keepHeapSmall(isOverloaded: () => boolean): void {
  const setFlag = flagSetter();
  for (const [flag, value] of Object.entries(CONSTANT_FLAGS)) setFlag(flag, value);
  // So the first collection is due at once, and takes what compiling the configuration left.
  let liveBytes = 0;
  let earliestCollection = 0;

  const adjust = (wasFull: boolean): void => {
    const { semiSpace, oldSpace } = measure();
    // The young generation shrinks while idle, and must then be let grow again.
    const wanted = isOverloaded() ? OVERLOADED_SEMI_SPACE_BYTES : SEMI_SPACE_BYTES;
    setFlag('semi-space-growth-factor', 2 * semiSpace <= wanted ? 2 : 1);
    // Garbage is counted until it has been swept.
    liveBytes = wasFull ? oldSpace : Math.min(liveBytes, oldSpace);
    if (wasFull)
      earliestCollection =
        performance.now() + LEAST_MS_BETWEEN_COLLECTIONS * Math.max(1, liveBytes / BASE_LIVE_BYTES) ** 2;
    if (oldSpace <= ceilingAbove(liveBytes) || performance.now() < earliestCollection) return;
    setFlag('incremental-marking-hard-trigger', 1);
    setTimeout(setFlag, REQUEST_MS, 'incremental-marking-hard-trigger', 0).unref();
  };
  adjust(false);
  new PerformanceObserver((list) => adjust(list.getEntries().some(isFullCollection))).observe({ type: 'gc' });
}
