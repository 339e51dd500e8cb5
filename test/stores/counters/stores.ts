import { randomUUID } from 'node:crypto';
import { Redis } from 'ioredis';
import { beforeAll, describe, expect } from 'vitest';
import { Metrics } from '../../../src/common/metrics.js';
import type { Build, Service } from '../../../src/config/build.js';
import { Reading } from '../../../src/config/reading.js';
import { Setting } from '../../../src/config/setting.js';
import { type Log, silentLog } from '../../../src/core/environment.js';
import { Calendar } from '../../../src/stores/counters/calendar.js';
import {
  type Charge,
  type Counters,
  compileCounters,
  createMeter,
} from '../../../src/stores/counters/index.js';
import { MemoryCounters } from '../../../src/stores/counters/memory.js';
import { RedisCounters } from '../../../src/stores/counters/redis/counters.js';
import { COUNTER_SCRIPT } from '../../../src/stores/counters/redis/script.js';
import { type RedisTarget, readTarget } from '../../../src/stores/counters/target.js';
import { onCleanup } from '../../support/cleanup.js';
import { eventually } from '../../support/eventually.js';
import { lacks } from '../../support/programs.js';
import { startRedis } from '../../support/redis.js';

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const START = Date.UTC(2030, 0, 1);

export function charge(
  quota: number,
  options: Partial<Parameters<typeof createMeter>[1] & { name: string; key: string; burst: number }> = {},
): Charge {
  const { name = 'api', key = 'ada', burst = quota, ...meter } = options;
  const calendar = meter.algorithm === 'calendar' ? new Calendar('day', 'UTC') : undefined;
  return {
    meter: createMeter(name, { algorithm: 'fixedWindow', periodMs: HOUR, calendar, ...meter }),
    key,
    quota,
    capacity: burst,
  };
}

/** How many of `times` charges, all made at once, are admitted. */
export async function admitted(counters: Counters, times: number, ...charges: Charge[]): Promise<number> {
  const outcomes = await Promise.all(Array.from({ length: times }, () => counters.charge(charges)));
  return outcomes.filter((outcome) => outcome.admitted).length;
}

function settingOf(value: object): Setting {
  const layer = { file: { name: 'postern.yaml', locate: () => ({ line: 1, column: 1 }) }, path: [], value };
  return new Setting([layer], layer, new Reading());
}

export function memory(clock: () => number, bounds?: { tallies?: number; claims?: number }): MemoryCounters {
  return new MemoryCounters({ clock, log: silentLog, metrics: new Metrics(), serving: true }, bounds);
}

export interface Opened {
  counters: Counters;
  metrics: Metrics;
  /** Above debug level, as `message: error`. */
  logged: string[];
  /** Waits until Redis answers. */
  untilUp(): Promise<void>;
}

/** The store that these `counters` settings give, started. */
export async function open(settings: object, name = 'shop'): Promise<Opened> {
  const logged: string[] = [];
  const record: Log['info'] = (fields, message) => logged.push(`${message}: ${fields.error ?? ''}`);
  const services: Service[] = [];
  const metrics = new Metrics();
  const keep: Build['keep'] = (_key, create) => {
    const service = create();
    services.push(service);
    onCleanup(() => service.close?.());
    return service;
  };
  const log = { ...silentLog, info: record, warn: record, error: record };
  const counters = await compileCounters(settingOf(settings), {
    name,
    serving: true,
    clock: Date.now,
    log,
    metrics,
    keep,
  });
  for (const service of services) await service.start?.();
  const untilUp = () =>
    eventually(() => expect(metrics.render(), logged.join('\n')).toContain('postern_counters_up 1'));
  return { counters, metrics, logged, untilUp };
}

export interface Steered {
  counters: Counters;
  /** Another replica's view of the same counts, with its clock `skewMs` ahead. In memory there is only one. */
  replica(skewMs?: number): Promise<Counters>;
  advance(ms: number): Promise<void>;
}

/**
 * Runs a suite on both stores, with a clock that the test moves. Redis's keys still expire in real time, so use
 * periods and steps of minutes.
 */
export function onBothStores(suite: (fresh: () => Promise<Steered>) => void): void {
  describe('in memory', () => {
    suite(async () => {
      let now = START;
      const advance = async (ms: number) => {
        now += ms;
      };
      const counters = memory(() => now);
      return { counters, replica: async () => counters, advance };
    });
  });

  describe.skipIf(lacks('redis-server'))('in Redis', () => {
    const script = COUNTER_SCRIPT.replace("redis.call('TIME')", "redis.call('HMGET', 'clock', 's', 'us')");
    let admin: Redis;
    let target: RedisTarget;
    beforeAll(async () => {
      const { url } = await startRedis();
      admin = new Redis(url);
      onCleanup(() => admin.disconnect());
      target = readTarget(settingOf({ url, timeout: '20s' })) as RedisTarget;
    });
    suite(async () => {
      let now = START;
      const advance = async (ms: number) => {
        now += ms;
        await admin.hset('clock', { s: Math.floor(now / 1000), us: (now % 1000) * 1000 });
      };
      await advance(0);
      const steadyClock = () => now;
      const parts = { target, script, steadyClock, log: silentLog, metrics: new Metrics() };
      const name = randomUUID();
      const replica = async (skewMs = 0) => {
        const counters = new RedisCounters({
          ...parts,
          name,
          clock: () => now + skewMs,
          fallback: memory(steadyClock),
        });
        onCleanup(() => counters.close());
        await counters.start();
        return counters;
      };
      return { counters: await replica(), replica, advance };
    });
  });
}
