import { randomInt } from 'node:crypto';

const FUZZ_SECONDS = Number(process.env.FUZZ_SECONDS ?? 0);

/** Options for `fc.assert`: seeded and quick; under `npm run fuzz`, a new seed and as many runs as time allows. */
export function runs(numRuns: number): { seed: number; numRuns: number; interruptAfterTimeLimit?: number } {
  if (!FUZZ_SECONDS) return { seed: 9191, numRuns };
  const seed = Number(process.env.FUZZ_SEED ?? randomInt(2 ** 31));
  return { seed, numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: FUZZ_SECONDS * 1000 };
}
