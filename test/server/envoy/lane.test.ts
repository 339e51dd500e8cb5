import { expect, test } from 'vitest';
import { DATA, frameOf, INITIAL_WINDOW_BYTES } from '../../../src/server/envoy/gate/frames.js';
import { Lane } from '../../../src/server/envoy/gate/lane.js';

const KIB = 1024;

test.each([
  ['refusals', 4096, (lane) => lane.add(Buffer.alloc(0), 8 * KIB)],
  ['frames', 100_000, (lane) => lane.pass(frameOf(DATA, 0, 1, 'x'))],
])('a receiver that takes nothing is given up past the bound on %s', (_name, bound, hold) => {
  const lane = new Lane(INITIAL_WINDOW_BYTES);
  lane.add(Buffer.alloc(0), INITIAL_WINDOW_BYTES);
  expect(lane.take()).toHaveLength(1);
  for (let held = 0; held < bound; held++) hold(lane);
  expect(lane.take()).toEqual([]);
  hold(lane);
  expect(() => lane.take()).toThrow(/were not taken/);
});
