import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Call } from '../../../src/server/envoy/gate/call.js';
import { Field } from '../../../src/server/envoy/gate/fields.js';
import { DATA, END_STREAM, fragmentOf, frameOf } from '../../../src/server/envoy/gate/frames.js';
import { HeaderDecoder } from '../../../src/server/envoy/gate/header-decoder.js';
import {
  Line,
  MAX_WAITING_BYTES,
  MAX_WAITING_CALLS,
  SHORT_LINE,
} from '../../../src/server/envoy/gate/line.js';
import { MAX_CALLS_PER_TURN, MIN_CALLS_PER_TURN, Turns } from '../../../src/server/envoy/gate/turns.js';
import { CHECK_PATH } from '../../../src/server/envoy/protos.js';

const who = (call) => call.firstBytes.toString();

function harness({ mayRefuse = true } = {}) {
  const refused = [];
  const line = new Line({
    isRegular: (call) => who(call) === 'regular',
    refuse: (call) => mayRefuse && refused.push(call) > 0,
  });
  let stream = -1;
  const arrive = (
    count,
    now,
    { message = 'stranger', timeout = '500m', path = CHECK_PATH, whole = true } = {},
  ) => {
    for (let n = 0; n < count; n++) {
      stream += 2;
      line.join(new Call(stream, [new Field(':path', path), new Field('grpc-timeout', timeout)], false, now));
      line.extend(stream, frameOf(DATA, whole ? END_STREAM : 0, stream, message));
    }
  };
  const serve = (count, now) => Array.from({ length: count }, () => line.next(now)).filter(Boolean);
  return { line, refused, arrive, serve };
}

test('a burst is served in order for as long as it is in time, and its rest is refused', () => {
  const { refused, arrive, serve } = harness();
  arrive(3000, 0);
  expect(serve(2000, 199).map(({ stream }) => stream)).toEqual(
    Array.from({ length: 2000 }, (_, n) => 2 * n + 1),
  );
  expect(refused).toEqual([]);
  expect(serve(1, 201)).toEqual([]);
  expect(refused).toHaveLength(1000);
});

test.each([
  ['2S', 800],
  ['50000u', 20],
  ['600S', 3000],
  ['soon', 3000],
])('with the timeout %s a Check waits %i ms', (timeout, waitMs) => {
  const { arrive, serve } = harness();
  arrive(2, 0, { timeout });
  expect([serve(1, waitMs - 1).length, serve(1, waitMs + 1).length]).toEqual([1, 0]);
});

test('grpc-js is told how much of the timeout is left', () => {
  const { arrive, serve } = harness();
  arrive(1, 1000);
  const [call] = serve(1, 1000);
  const timeoutAt = (now) => new HeaderDecoder().decode(fragmentOf(call.headersAt(now)))[1].value;
  expect([1001, 1150, 1700].map(timeoutAt)).toEqual(['500m', '350m', '0m']);
});

test.each([
  ['calls', MAX_WAITING_CALLS + 10, 'stranger', 10],
  ['bytes', MAX_WAITING_BYTES / 16_000, 'x'.repeat(16_000), 1],
])('past its bound in %s the oldest are refused', (_name, count, message, atLeast) => {
  const { line, refused, arrive, serve } = harness();
  arrive(count, 0, { message });
  serve(1, 0);
  expect(refused.length).toBeGreaterThanOrEqual(atLeast);
  expect(refused[0].stream).toBe(1);
  expect(line.length).toBeLessThanOrEqual(count - atLeast - 1);
});

test('a stall costs only the Checks that waited through it, and not those that came meanwhile', () => {
  const { refused, arrive, serve } = harness();
  arrive(300, 0);
  arrive(10 * SHORT_LINE, 250);
  expect(serve(10 * SHORT_LINE, 250)).toHaveLength(10 * SHORT_LINE);
  expect(refused).toHaveLength(300);
});

test('only a whole Check is refused', () => {
  const { arrive, serve } = harness();
  arrive(1, 0, { path: '/grpc.health.v1.Health/Check' });
  arrive(1, 0);
  arrive(1, 0, { whole: false });
  expect(serve(3, 9000).map(({ stream }) => stream)).toEqual([1, 5]);
});

test('where nothing may be refused, nothing is lost, and the line says when to stop reading', () => {
  const { line, arrive, serve } = harness({ mayRefuse: false });
  arrive(2 * MAX_WAITING_CALLS + 1, 0);
  expect(line.isOverfull).toBe(true);
  expect(serve(3 * MAX_WAITING_CALLS, 9000)).toHaveLength(2 * MAX_WAITING_CALLS + 1);
  expect(line.isOverfull).toBe(false);
});

test('a cancelled call leaves the line', () => {
  const { line, arrive, serve } = harness();
  arrive(5, 0);
  serve(1, 0);
  expect([1, 5, 6, 9, 11].map((stream) => line.withdraw(stream)?.stream)).toEqual([
    undefined,
    5,
    undefined,
    9,
    undefined,
  ]);
  expect(serve(5, 0).map(({ stream }) => stream)).toEqual([3, 7]);
});

/** Ten are served each millisecond. Gives who was, in the last second of two. */
function overload({ arrive, serve }, perMs) {
  const served = { regular: 0, stranger: 0, longestWait: 0 };
  for (let now = 0; now < 2000; now++) {
    for (let n = 0; n < 30; n++) arrive(1, now, { message: n % (30 / perMs) === 0 ? 'regular' : 'stranger' });
    for (const call of serve(10, now)) {
      if (now < 1000) continue;
      served[who(call)]++;
      served.longestWait = Math.max(served.longestWait, now - call.arrival);
    }
  }
  return served;
}

test('at three times capacity every place is used, waits are short, and a flood takes none from regulars', () => {
  const lined = harness();
  const { regular, stranger, longestWait } = overload(lined, 3);
  expect(regular + stranger).toBe(10_000);
  expect(lined.refused.map(who)).not.toContain('regular');
  expect(longestWait).toBeLessThan(20);
});

test('regulars who are themselves too many leave places to others', () => {
  expect(overload(harness(), 15).stranger).toBeGreaterThan(2000);
});

test('after an overload, a burst is served again', () => {
  const lined = harness();
  overload(lined, 3);
  lined.serve(1000, 2000);
  lined.arrive(3000, 2200);
  expect(lined.serve(3000, 2200)).toHaveLength(3000);
});

test('each turn lets a few calls through, from each connection alike, and none while the server is busy', async () => {
  let isBusy = true;
  const admitted = [];
  const turns = new Turns(() => (isBusy ? Infinity : 0));
  const contender = (name, waiting) => ({
    admit: () => admitted.filter((each) => each === name).length < waiting && admitted.push(name) > 0,
    flush() {},
  });
  turns.enter(contender('flood', 3 * MAX_CALLS_PER_TURN));
  turns.enter(contender('probe', 1));
  await nextTurn();
  expect(admitted).toEqual([]);
  isBusy = false;
  const counts = new Set([0]);
  while (admitted.length <= 3 * MAX_CALLS_PER_TURN) counts.add(await nextTurn().then(() => admitted.length));
  const steps = [...counts].map((count, index, all) => count - (all[index - 1] ?? 0));
  expect(Math.max(...steps)).toBeLessThanOrEqual(2 * MAX_CALLS_PER_TURN);
  expect(admitted.indexOf('probe')).toBe(1);
});

test('a turn has fewer calls while their backlog takes long, but not while something else does', async () => {
  const state = { now: 0, backlog: 0 };
  // Looking at a backlog finds it once, and then it has been worked off.
  const backlog = () => {
    const calls = state.backlog;
    state.backlog = 0;
    return calls;
  };
  const turns = new Turns(backlog, () => state.now);
  const settledSize = ({ msPerCall, inOtherThreads }) =>
    new Promise((settled) => {
      let [turn, size] = [0, 0];
      turns.enter({
        admit: () => turn < 40 && ++size > 0,
        flush() {
          if (size === 0) return;
          state.now += size * msPerCall;
          state.backlog = inOtherThreads ? Infinity : 0;
          if (++turn === 40) settled(size);
          size = 0;
        },
      });
    });
  const middling = await settledSize({ msPerCall: 2, inOtherThreads: true });
  expect([middling >= 9, middling <= 14]).toEqual([true, true]);
  expect(await settledSize({ msPerCall: 50, inOtherThreads: true })).toBe(MIN_CALLS_PER_TURN);
  expect(await settledSize({ msPerCall: 50, inOtherThreads: false })).toBe(MAX_CALLS_PER_TURN);
});
