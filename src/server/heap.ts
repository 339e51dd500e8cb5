// V8 sizes its heap for a server that has the machine to itself, and under load would double a sidecar's memory.
// The flags that set sizes are read only as V8 starts, but those here are read each time that they apply.
import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

/** Both semi-spaces. Any smaller, and Checks in flight would outlive two collections and reach the old space. */
const YOUNG_GENERATION_BYTES = 8 * 1024 * 1024;

const FLAGS = {
  // Together: collect the old space once it is a fifth larger than its live data. V8 alone waits for 8 MB at least.
  'heap-growing-percent': 100,
  'incremental-marking-hard-trigger': 20,
  // The middle compilers cost memory, and what is hot reaches the top one within seconds.
  sparkplug: false,
  maglev: false,
};

function isSetByUser(flag: string): boolean {
  return [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-').includes(flag);
}

function capYoungGeneration(): void {
  let mayGrow: boolean | undefined;
  const adjust = (): void => {
    const size =
      getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')?.space_size ?? 0;
    const hasRoom = 2 * size <= YOUNG_GENERATION_BYTES;
    if (hasRoom !== mayGrow) setFlagsFromString(`--semi-space-growth-factor=${hasRoom ? 2 : 1}`);
    mayGrow = hasRoom;
  };
  adjust();
  // It shrinks while idle, and must then be let grow again.
  new PerformanceObserver(adjust).observe({ type: 'gc' });
}

/** Leaves alone whatever the command line or NODE_OPTIONS sets. */
export function keepHeapSmall(): void {
  if (!isSetByUser('semi-space')) capYoungGeneration();
  for (const [flag, value] of Object.entries(FLAGS)) {
    if (!isSetByUser(flag)) setFlagsFromString(value === false ? `--no-${flag}` : `--${flag}=${value}`);
  }
}
