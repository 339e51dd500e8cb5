import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { OverloadGuard } from '../../src/envoy/overload.js';

const call = (timeoutMs, cancelled = false) => ({ cancelled, getDeadline: () => Date.now() + timeoutMs });

test('the end of a long turn is shed, by each timeout, and the next turn starts afresh', async () => {
  const guard = new OverloadGuard();
  expect(guard.reasonToShed(call(600), 1000)).toBeUndefined();
  expect(guard.reasonToShed(call(600), 1100)).toBeUndefined();
  expect(guard.reasonToShed(call(600), 1300)).toContain('waited 300 ms');
  expect(guard.reasonToShed(call(6000), 1300)).toBeUndefined();
  expect(guard.reasonToShed(call(Infinity), 4000)).toContain('waited 3000 ms');
  await nextTurn();
  expect(guard.reasonToShed(call(600), 5000)).toBeUndefined();
});

test('work that nobody waits for is dropped, and waiting work is bounded', () => {
  const guard = new OverloadGuard();
  expect(guard.reasonToShed(call(-1), 0)).toContain('out of time');
  expect(guard.reasonToShed(call(600, true), 0)).toContain('cancelled');
  guard.pending = 4096;
  expect(guard.reasonToShed(call(600), 0)).toContain('4096 Checks');
});
