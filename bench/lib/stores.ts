// What the benchmarks of the records store share.
import { parseArgs } from 'node:util';
import { type Configuration, loadConfiguration } from '../../src/compile/load.js';
import { onCleanup } from '../../test/support/cleanup.js';
import { type Files, tempFolder } from '../../test/support/folder.js';
import { startPostgres } from '../../test/support/postgres.js';

/** `--sizes 10,100` replaces the usual ones. */
export function sizesOr(usual: string): number[] {
  const { values } = parseArgs({ options: { sizes: { type: 'string', default: usual } } });
  return values.sizes.split(',').map(Number);
}

/** For each kind of database, a maker of empty ones. */
export async function databases(): Promise<Record<string, () => Promise<string>>> {
  const postgres = await startPostgres({ durable: true });
  return {
    SQLite: async () => `sqlite:${tempFolder().path('postern.db')}`,
    PostgreSQL: postgres.newDatabase,
  };
}

export async function load(settings: object, files: Files = {}): Promise<Configuration> {
  const config = { version: 1, name: 'shop', routes: [{ match: '/', public: true }], ...settings };
  const configuration = await loadConfiguration(tempFolder(files).write('postern.yaml', config));
  onCleanup(() => configuration.close());
  return configuration;
}

/** The median time of `work` in milliseconds, after as many runs to warm up. Each run has its own number. */
export async function medianMs(runs: number, work: (run: number) => unknown): Promise<number> {
  const times: number[] = [];
  for (let run = 0; run < 2 * runs; run++) {
    const began = performance.now();
    await work(run);
    if (run >= runs) times.push(performance.now() - began);
  }
  return times.sort((a, b) => a - b)[Math.floor(runs / 2)];
}

export const rounded = (value: number): number => Number(value.toPrecision(3));
