// V8 sizes its heap for a server that has the machine to itself, and under load would double a sidecar's memory.
// The flags that set sizes are read only as V8 starts, but those here are read each time that they apply.
import { PerformanceObserver } from 'node:perf_hooks';
import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';

const MIB = 1024 * 1024;
/** Any smaller, and Checks in flight would outlive two collections and reach the old space. */
const SEMI_SPACE_BYTES = 4 * MIB;
/** Past this, a cache is filling or the configuration is large, and frequent collections would cost too much CPU. */
const SMALL_OLD_SPACE_BYTES = 20 * MIB;

type Flags = Readonly<Record<string, number | false>>;

function flagsForNow(): Flags {
  const spaces = getHeapSpaceStatistics();
  const [young, old] = ['new_space', 'old_space'].map((name) =>
    spaces.find(({ space_name }) => space_name === name),
  );
  // Not `space_size`, which counts one semi-space or both, as V8 happens to hold them.
  const semiSpace = young ? young.space_used_size + young.space_available_size : 0;
  return {
    // The young generation shrinks while idle, and must then be let grow again.
    'semi-space-growth-factor': 2 * semiSpace <= SEMI_SPACE_BYTES ? 2 : 1,
    // Together: how far, in percent, the old space may outgrow its live data. The first alone allows 8 MB at least.
    'heap-growing-percent': 100,
    'incremental-marking-hard-trigger': (old?.space_used_size ?? 0) < SMALL_OLD_SPACE_BYTES ? 20 : 60,
    // The middle compilers cost memory, and what is hot reaches the top one within seconds.
    sparkplug: false,
    maglev: false,
  };
}

/** Leaves alone whatever the command line or NODE_OPTIONS sets. */
export function keepHeapSmall(): void {
  const given = [...process.execArgv, process.env.NODE_OPTIONS].join(' ').replaceAll('_', '-');
  const isUsers = (flag: string): boolean => given.includes(flag.replace('-growth-factor', ''));
  let inForce: Flags = {};
  const adjust = (): void => {
    const flags = flagsForNow();
    for (const [flag, value] of Object.entries(flags)) {
      if (value === inForce[flag] || isUsers(flag)) continue;
      setFlagsFromString(value === false ? `--no-${flag}` : `--${flag}=${value}`);
    }
    inForce = flags;
  };
  adjust();
  new PerformanceObserver(adjust).observe({ type: 'gc' });
}
