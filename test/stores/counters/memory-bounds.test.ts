import { expect, it } from 'vitest';
import { ALGORITHMS, counterKey } from '../../../src/stores/counters/index.js';
import { OVERFLOW_TALLIES } from '../../../src/stores/counters/tallies.js';
import { admitted, charge, HOUR, MINUTE, memory, START } from './stores.js';

it.each(ALGORITHMS)(
  '%s: a flood of new callers resets no count and fills no more than the bound',
  (algorithm) => {
    const counters = memory(() => START, { tallies: 100 });
    const ask = (key: string) => counters.charge([charge(1, { algorithm, key })]).admitted;
    expect(ask('ada')).toBe(true);
    for (let caller = 0; caller < 20_000; caller++) ask(`flood ${caller}`);
    expect([ask('ada'), ask('flood 19999')]).toEqual([false, false]);
    expect(counters.size).toBeLessThanOrEqual(100 + OVERFLOW_TALLIES);
  },
);

it('still admits a caller who finds no room, and remembers that once there is room', async () => {
  let now = START;
  const counters = memory(() => now, { tallies: 1 });
  counters.charge([charge(1, { name: 'brief', periodMs: MINUTE })]);
  expect(await admitted(counters, 2, charge(3))).toBe(2);
  now += 2 * MINUTE;
  expect(await admitted(counters, 5, charge(3))).toBe(1);
});

it('frees a slot that was taken while there was no room', () => {
  const counters = memory(() => START, { tallies: 0 });
  const uploads = charge(1, { algorithm: 'concurrency' });
  const take = (slot: number) => counters.charge([uploads], { slot }).admitted;
  expect([take(1), take(2)]).toEqual([true, false]);
  counters.release(uploads.meter.id, uploads.key, 1);
  expect(take(3)).toBe(true);
});

it('forgets expired counts as new callers come', () => {
  let now = START;
  const counters = memory(() => now);
  for (let caller = 0; caller < 5000; caller++) {
    now += MINUTE;
    counters.charge([charge(1, { key: `${caller}` })]);
  }
  expect(counters.size).toBeLessThan(200);
});

it('fails a claim rather than forget another, until some expire', async () => {
  let now = START;
  const counters = memory(() => now, { claims: 2 });
  for (const key of ['a', 'b']) await counters.claimOnce(key, HOUR);
  await expect(counters.claimOnce('c', HOUR)).rejects.toThrow(/memory is full/);
  expect(await counters.claimOnce('a', HOUR)).toBe(false);
  now += HOUR;
  expect([await counters.claimOnce('c', HOUR), await counters.claimOnce('a', HOUR)]).toEqual([true, true]);
});

it('gives different callers different keys of one length, however their names are spelt', () => {
  const callers = [
    ['a', 'b:c'],
    ['a:b', 'c'],
    ['a","b', 'c'],
    ['a', '\ud800'],
    ['a', '\ufffd'],
    ['a', 'x'.repeat(50_000)],
  ];
  const keys = callers.map((parts) => counterKey(...parts));
  expect(new Set(keys).size).toBe(callers.length);
  for (const key of keys) expect(key).toMatch(/^[\w-]{22}$/);
});
