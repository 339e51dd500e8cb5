// The schedule behind "a revocation reaches every replica within 2 s", on fake timers.
import { expect, it, vi } from 'vitest';
import { Metrics } from '../../../src/common/metrics.js';
import { silentLog } from '../../../src/core/environment.js';
import { Feed } from '../../../src/stores/records/feed.js';
import { BEFORE_ANY_CHANGE } from '../../../src/stores/records/history.js';
import { Poller } from '../../../src/stores/records/poller.js';
import { Relay } from '../../../src/stores/records/relay/index.js';
import { onCleanup } from '../../support/cleanup.js';

/** Of the 2 s, this much is left for connecting to the database and querying it. */
const QUERY_MS = 250;
const STEP_MS = 10;

/** The lease and the report, as the script in Redis keeps them. The first replica to ask leads for good. */
function redisStandIn() {
  let [leader, report, storedAt] = ['', '', 0];
  return async (_lua: string, _keys: string[], argument: string) => {
    const call = JSON.parse(argument);
    leader ||= call.replica;
    if (call.action === 'read') return [Number(call.replica === leader), report, Date.now() - storedAt];
    [report, storedAt] = [call.report, Date.now()];
    return 1;
  };
}

it.each([
  { redis: 'is not configured', polls: [20, 20] },
  { redis: 'works', polls: [20, 0] },
  { redis: 'refuses', run: () => Promise.reject(new Error('refused')) },
  { redis: 'goes silent', run: () => new Promise(() => {}) },
  { redis: 'keeps the lease of a frozen leader', freezesLeader: true },
])(
  'no replica is 2 s behind the database when Redis $redis',
  async ({ redis, run, polls, freezesLeader }) => {
    vi.useFakeTimers();
    onCleanup(() => vi.useRealTimers());
    const scripts = { run: redisStandIn() };
    const replicas = [0, 1].map(() => {
      const head = vi.fn(async () => BEFORE_ANY_CHANGE);
      const store = { queries: async () => ({ database: { head, hashKey: 'secret' } }) };
      const feed = new Feed(store, Date.now, silentLog, new Metrics());
      const relay = redis === 'is not configured' ? undefined : new Relay(scripts, 'main', Date.now);
      return { head, feed, poller: new Poller(feed, relay, Date.now) };
    });
    for (const { feed, poller } of replicas) await Promise.all([feed.start(), poller.start()]);
    await vi.advanceTimersByTimeAsync(3000);

    for (const { head } of replicas) head.mockClear();
    if (run) scripts.run = run;
    if (freezesLeader) replicas.shift().head.mockReturnValue(new Promise(() => {}));
    let longestLagMs = 0;
    for (let elapsedMs = 0; elapsedMs < 10_000; elapsedMs += STEP_MS) {
      await vi.advanceTimersByTimeAsync(STEP_MS);
      longestLagMs = Math.max(longestLagMs, ...replicas.map(({ feed }) => Date.now() - feed.syncedAt));
    }
    expect(longestLagMs).toBeLessThanOrEqual(2000 - QUERY_MS);
    if (polls) expect(replicas.map(({ head }) => head.mock.calls.length)).toEqual(polls);
  },
);
