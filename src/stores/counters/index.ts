import type { Build } from '../../config/build.js';
import type { Setting } from '../../config/setting.js';
import type { Counters } from './counters.js';
import { MemoryCounters } from './memory.js';
import { readTarget } from './target.js';

export * from './counters.js';
export { warnOfEviction } from './eviction.js';
export { type Expiring, ExpiringMap } from './expiring-map.js';
export { counterKey, KEY_LENGTH } from './keys.js';
export { countersSchema } from './schema.js';

export async function compileCounters(setting: Setting, build: Build): Promise<Counters> {
  const target = readTarget(setting);
  const { name, serving, clock, log, metrics } = build;
  const memory = build.keep(
    ['memory counters', name],
    () => new MemoryCounters({ serving, clock, log, metrics }),
  );
  if (!target || !serving) return memory;
  const { RedisCounters } = await import('./redis/counters.js');
  return build.keep(
    ['redis counters', name, target, memory],
    () => new RedisCounters({ name, target, fallback: memory, log, metrics }),
  );
}
