import { EventEmitter } from 'node:events';
import { afterEach, describe, expect, it, vi } from 'vitest';
import type { Allowed } from '../../../src/core/decision.js';
import { MAX_QUEUED } from '../../../src/stages/limits/schema.js';
import type { DecideOptions, InProcess } from '../../support/compile.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';
import { as, shop, statuses } from './shop.js';

const slots = { algorithm: 'concurrency', requests: 1 };

async function take(postern: InProcess, options?: DecideOptions): Promise<string> {
  const decision = await postern.decide('/', options);
  expect(decision.allowed).toBe(true);
  return (decision as Allowed).lease as string;
}

describe('a lease', () => {
  it('names nobody, frees its own slots once, and is ignored when malformed', async () => {
    const postern = await shop({ own: slots, 'all.v2': { ...slots, by: 'global' } });
    const { release } = postern.configuration;
    const ada = as('ada@example.com');
    const lease = await take(postern, ada);
    expect(lease).toMatch(/^1 \d+ own:slots=[\w-]{22} all\.v2:slots=[\w-]{22}$/);

    for (const bad of ['', '1', '1 x', `2${lease.slice(1)}`, lease.replace(/ \d+/, ' 7'), lease.repeat(100)])
      release(bad);
    expect(await postern.outcome('/', ada)).toBe('rate_limited');
    release(lease);
    await take(postern, ada);
    release(lease);
    expect(await postern.outcome('/', ada)).toBe('rate_limited');
  });

  it('is given back when a policy refuses the request', async () => {
    const postern = await shop(
      { slots },
      { routes: [{ match: '/', limits: 'slots', require: { roles: 'Admin' } }] },
    );
    expect(await statuses(postern, 2, '/', as('ada'))).toEqual([403, 403]);
  });

  it.skipIf(lacks('redis-server'))('frees a slot for a request that waits on another replica', async () => {
    const counters = { url: (await startRedis()).url, timeout: '20s' };
    const limits = { slots: { ...slots, queue: { size: 1, maxWait: '30s' } } };
    const [one, other] = [await shop(limits, { counters }), await shop(limits, { counters })];
    const lease = await take(one, as('ada'));
    const both = [other.outcome('/', as('ada')), other.outcome('/', as('ada'))];
    expect(await Promise.race(both)).toBe('rate_limited');
    one.configuration.release(lease);
    expect((await Promise.all(both)).sort()).toEqual(['allowed', 'rate_limited']);
  });
});

describe('a queue', () => {
  afterEach(() => vi.useRealTimers());

  async function queueing(limits: object) {
    const postern = await shop(limits, {
      routes: [{ match: '/', public: true, limits: Object.keys(limits) }],
    });
    vi.useFakeTimers();
    const answers: string[] = [];
    const started = performance.now();
    return {
      postern,
      /** As "name status milliseconds". */
      answers,
      send(name: string, options?: DecideOptions) {
        postern
          .decide('/', options)
          .then(({ status }) => answers.push(`${name} ${status} ${performance.now() - started}`));
      },
      async pass(ms: number) {
        await vi.advanceTimersByTimeAsync(0);
        for (let passed = 0; passed < ms; passed += 10) {
          postern.clock.advance(10);
          await vi.advanceTimersByTimeAsync(10);
        }
      },
    };
  }
  const bucket = (queue: object) => ({
    algorithm: 'tokenBucket',
    requests: 1,
    per: '100ms',
    by: 'global',
    queue,
  });

  it('lets requests through oldest first, and refuses at once when it is full', async () => {
    const { send, pass, answers } = await queueing({ api: bucket({ size: 2, maxWait: '1s' }) });
    for (const name of 'abcd') send(name);
    await pass(150);
    send('e');
    await pass(200);
    expect(answers).toEqual(['a 200 0', 'd 429 0', 'b 200 100', 'c 200 200', 'e 200 300']);
  });

  it('refuses as soon as it is clear that there will be no room within maxWait', async () => {
    const { send, pass, answers } = await queueing({ api: bucket({ size: 5, maxWait: '150ms' }) });
    for (const name of 'abc') send(name);
    await pass(300);
    expect(answers).toEqual(['a 200 0', 'b 200 100', 'c 429 100']);
  });

  it('gives a freed slot to the oldest, not to a newcomer, and holds nobody past maxWait', async () => {
    const { postern, send, pass, answers } = await queueing({
      slots: { ...slots, queue: { size: 5, maxWait: '200ms' } },
    });
    const lease = await take(postern);
    send('old');
    await pass(20);
    postern.configuration.release(lease);
    send('new');
    await pass(300);
    expect(answers).toEqual(['old 200 20', 'new 429 220']);
  });

  it('drops a cancelled request, which then uses nothing', async () => {
    const { send, pass, answers } = await queueing({ api: bucket({ size: 1, maxWait: '1s' }) });
    const cancellation = Object.assign(new EventEmitter(), { cancelled: false });
    send('a');
    send('b', { cancellation });
    await pass(30);
    cancellation.cancelled = true;
    cancellation.emit('cancelled');
    await pass(10);
    send('c');
    await pass(100);
    expect(answers).toEqual(['a 200 0', 'b 429 30', 'c 200 100']);
  });

  it('has no place for a request that another limit refuses', async () => {
    const { send, pass, answers } = await queueing({
      api: bucket({ size: 2, maxWait: '1s' }),
      own: { requests: 1, per: '1h' },
    });
    for (const [name, host] of Object.entries({ a: 1, b: 2, again: 1, c: 3 }))
      send(name, { address: `10.0.0.${host}` });
    await pass(300);
    expect(answers).toEqual(['a 200 0', 'again 429 0', 'b 200 100', 'c 200 200']);
  });

  it('holds a bounded number of requests over all callers', async () => {
    const { postern, send, pass, answers } = await queueing({
      api: { ...bucket({ size: 1, maxWait: '1s' }), by: 'ip' },
    });
    for (let caller = 0; caller < MAX_QUEUED + 5; caller++) {
      for (const name of ['first', 'second']) send(name, { address: `10.0.${caller >> 8}.${caller & 255}` });
    }
    await pass(0);
    expect(answers.filter((answer) => answer === 'second 429 0')).toHaveLength(5);
    expect(postern.metrics.render()).toContain(`postern_limit_queued ${MAX_QUEUED}\n`);
    await pass(100);
    expect(postern.metrics.render()).toContain('postern_limit_queued 0\n');
  });
});
