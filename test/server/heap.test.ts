// Each case is a process of its own, since V8's flags cannot be taken back.
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { outputOf } from '../support/child.js';
import { tempFolder } from '../support/folder.js';
import { inProject } from '../support/programs.js';

// Objects that live through a collection or two are what makes V8 grow the young generation.
const PROGRAM = `
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getHeapSpaceStatistics } from 'node:v8';
import { holdYoungGeneration, keepHeapSmall } from './src/server/heap.js';

const [state] = process.argv.slice(2);
if (state !== 'unmanaged') {
  holdYoungGeneration();
  keepHeapSmall(() => state === 'overloaded');
}
const alive = [];
let largest = 0;
for (let turn = 0; turn < 4000; turn++) {
  alive[turn % 100] = Array.from({ length: 500 }, (_, index) => ({ turn, index }));
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  largest = Math.max(largest, young.space_used_size + young.space_available_size);
  await nextTurn();
}
console.log(Math.round(largest / 2 ** 20));
`;

test.each([
  ['unmanaged', 16],
  ['busy', 4],
  ['overloaded', 8],
])('the young generation of a process that is %s grows to %i MiB', async (state, mib) => {
  const outfile = tempFolder().path('program.mjs');
  const stdin = { contents: PROGRAM, resolveDir: inProject('.') };
  buildSync({ stdin, outfile, bundle: true, platform: 'node', format: 'esm' });
  expect(Number(await outputOf(process.execPath, ['--max-semi-space-size=16', outfile, state]))).toBe(mib);
});
