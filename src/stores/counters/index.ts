import type { Build } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { Counters } from './counters.js';
import { MemoryCounters } from './memory.js';
import { type RedisTarget, readTarget } from './target.js';

export * from './counters.js';
export { warnOfEviction } from './eviction.js';
export { type Expiring, ExpiringMap } from './expiring-map.js';
export { counterKey, KEY_LENGTH } from './keys.js';
export { countersSchema } from './schema.js';

/** An operator's command may be far from Redis, and no request waits for it. */
const COMMAND_TIMEOUT_MS = 2000;

function memoryCounters({ name, serving, clock, log, metrics, keep }: Build): MemoryCounters {
  return keep(['memory counters', name], () => new MemoryCounters({ serving, clock, log, metrics }));
}

async function redisCounters(target: RedisTarget, build: Build): Promise<Counters> {
  const { name, clock, log, metrics } = build;
  const fallback = memoryCounters(build);
  const { RedisCounters } = await import('./redis/counters.js');
  return build.keep(
    ['redis counters', name, target, fallback],
    () => new RedisCounters({ name, target, fallback, clock, log, metrics }),
  );
}

export function namesRedis(setting: Setting): boolean {
  return (
    setting.has('cluster') || setting.has('sentinel') || (setting.at('url').value ?? 'memory') !== 'memory'
  );
}

/** For a command that works on the replicas' own counts. Undefined if they count in memory. */
export async function sharedCounters(setting: Setting, build: Build): Promise<Counters | undefined> {
  const target = readTarget(setting);
  return (
    target && redisCounters({ ...target, timeoutMs: Math.max(target.timeoutMs, COMMAND_TIMEOUT_MS) }, build)
  );
}

export async function compileCounters(setting: Setting, build: Build): Promise<Counters> {
  const target = readTarget(setting);
  return target && build.serving ? redisCounters(target, build) : memoryCounters(build);
}
