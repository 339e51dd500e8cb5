import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { WorkQueue } from '../../../src/stages/authn/work-queue.js';
import { FakeClock } from '../../support/clock.js';

function queueOf(options) {
  const clock = new FakeClock(0);
  const queue = new WorkQueue({ ...options, clock: clock.now });
  const running = [];
  const add = (name, patienceMs = Infinity) =>
    queue.run(() => new Promise((end, fail) => running.push({ name, end, fail })), patienceMs);
  return { clock, running, add };
}

test('tasks run a few at once, oldest first, and a failure passes its turn on too', async () => {
  const { running, add } = queueOf({ atOnce: 2, maxWaiting: 2 });
  const [first, second, third] = [...'abcd'].map((name) => add(name));
  expect(add('e')).toBeUndefined();
  expect(running.map(({ name }) => name)).toEqual(['a', 'b']);
  running[1].fail(new Error('b failed'));
  await expect(second).rejects.toThrow('b failed');
  running[0].end(1);
  running[2].end(3);
  expect([await first, await third]).toEqual([1, 3]);
  expect(running.map(({ name }) => name)).toEqual([...'abcd']);
});

test('a task is turned away if, at the pace so far, it would wait too long', async () => {
  const { clock, running, add } = queueOf({ atOnce: 1, maxWaiting: 1000 });
  for (let index = 0; index < 611; index++) add(index);
  for (let index = 0; index < 600; index++) {
    clock.advance(10);
    running[index].end();
    await nextTurn();
  }
  // Ten are waiting, and one ends every 10 ms.
  expect(add('hasty', 90)).toBeUndefined();
  expect(add('patient', 110)).toBeDefined();
});
