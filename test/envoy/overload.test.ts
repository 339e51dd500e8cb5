import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { OverloadGuard } from '../../src/envoy/overload.js';

test('the end of a long turn is shed, by each timeout, and the next turn starts afresh', async () => {
  const guard = new OverloadGuard();
  guard.spent(100);
  expect(guard.reasonToShed(600)).toBeUndefined();
  guard.spent(200);
  expect(guard.reasonToShed(600)).toContain('waited 300 ms');
  expect(guard.reasonToShed(6000)).toBeUndefined();
  guard.spent(2700);
  expect(guard.reasonToShed(Infinity)).toContain('waited 3000 ms');
  await nextTurn();
  expect(guard.reasonToShed(600)).toBeUndefined();
});

test('work that nobody waits for is dropped, and waiting work is bounded', () => {
  const guard = new OverloadGuard();
  expect(guard.reasonToShed(0)).toContain('out of time');
  guard.pending = 4096;
  expect(guard.reasonToShed(600)).toContain('4096 Checks');
});
