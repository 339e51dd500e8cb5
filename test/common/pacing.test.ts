import { expect, test } from 'vitest';
import { pacer } from '../../src/common/pacing.js';

/** How many turns of other work, each of `turnMs`, a pacer lets pass before it goes on. */
async function turnsGiven(turns: number, turnMs: number) {
  let [now, taken] = [0, 0];
  const pace = pacer(() => now);
  expect(pace()).toBeUndefined();
  now += 5;
  const otherWork = () => {
    now += turnMs;
    if (++taken < turns) next = setImmediate(otherWork);
  };
  let next = setImmediate(otherWork);
  await pace();
  clearImmediate(next);
  expect(pace()).toBeUndefined();
  return taken;
}

test('long work goes on after one idle turn', async () => {
  expect(await turnsGiven(100, 0.1)).toBe(1);
});

test('long work waits for a backlog to clear', async () => {
  expect(await turnsGiven(6, 2)).toBe(6);
});

test('long work is not starved by a backlog that never clears', async () => {
  expect(await turnsGiven(Infinity, 5)).toBe(5);
});
