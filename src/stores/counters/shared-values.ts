import type { Build } from '../../config/build.js';
import type { Clock } from '../../core/environment.js';
import type { Counters, Scripts } from './counters.js';
import { type Expiring, ExpiringMap } from './expiring-map.js';

/** The objects around a key and its value in memory. */
const ENTRY_OVERHEAD_BYTES = 200;
/** The end of a ciphertext is its authentication tag, which differs at each write. */
const VERSION_LENGTH = 22;

/** Stands for the value whose version the caller named. */
export const UNCHANGED = Symbol('unchanged');

export function versionOf(value: string): string {
  return value.slice(-VERSION_LENGTH);
}

export interface Member {
  readonly key: string;
  readonly rank: number;
}

/** Texts that expire, and that replicas share if they share Redis. Each call is atomic, and rejects if the store fails. */
export interface SharedValues {
  /** With `ttlMs`, the value lives that long from now. */
  read(
    key: string,
    options?: { ttlMs: number; version?: string | undefined },
  ): Promise<string | typeof UNCHANGED | undefined>;
  /** Writes only over the value of this version, or with none, only where there is no value. Says whether it did. */
  write(key: string, value: string, ttlMs: number, version?: string): Promise<boolean>;
  /** With `version`, only the value of that version. */
  remove(key: string, version?: string): Promise<void>;
  /** Lists a key in a group of at most `max`. Gives the lowest-ranked keys, which no longer fit. */
  join(group: string, member: Member, limits: { max: number; ttlMs: number }): Promise<string[]>;
  members(group: string, maxRank: number): Promise<string[]>;
}

const SCRIPT = `
local key, call = KEYS[1], cjson.decode(ARGV[1])
if call.op == 'members' then return redis.call('ZRANGEBYSCORE', key, '-inf', call.rank) end
if call.op == 'join' then
  redis.call('ZADD', key, call.rank, call.member)
  redis.call('PEXPIRE', key, call.ttl)
  local excess = redis.call('ZCARD', key) - call.max
  if excess <= 0 then return {} end
  local dropped = redis.call('ZRANGEBYSCORE', key, '-inf', '+inf', 'LIMIT', 0, excess)
  redis.call('ZREM', key, unpack(dropped))
  return dropped
end
local value = redis.call('GET', key)
local version = value and string.sub(value, -${VERSION_LENGTH}) or nil
if call.op == 'read' then
  if value and call.ttl then redis.call('PEXPIRE', key, call.ttl) end
  return value and version == call.version and 1 or value
end
if call.op == 'remove' then
  return (call.version == nil or version == call.version) and redis.call('DEL', key)
end
return version == call.version and redis.call('SET', key, call.value, 'PX', call.ttl)
`;

function inRedis(scripts: Scripts, space: string): SharedValues {
  // Lua would write a large number with an exponent, so numbers that go to a command are sent as text.
  const run = (key: string, call: object): Promise<unknown> =>
    scripts.run(SCRIPT, [`${space}:${key}`], JSON.stringify(call));
  return {
    async read(key, options) {
      const reply = await run(key, { op: 'read', ttl: options?.ttlMs.toFixed(), version: options?.version });
      if (reply === 1) return UNCHANGED;
      return typeof reply === 'string' ? reply : undefined;
    },
    write: async (key, value, ttlMs, version) =>
      Boolean(await run(key, { op: 'write', value, ttl: ttlMs.toFixed(), version })),
    remove: async (key, version) => void (await run(key, { op: 'remove', version })),
    join: (group, { key, rank }, { max, ttlMs }) =>
      run(group, { op: 'join', member: key, rank: `${rank}`, max, ttl: ttlMs.toFixed() }) as Promise<
        string[]
      >,
    members: (group, maxRank) => run(group, { op: 'members', rank: `${maxRank}` }) as Promise<string[]>,
  };
}

function inMemory(capacityBytes: number, clock: Clock): SharedValues {
  const entries = new ExpiringMap<Expiring & { readonly value: string }>(capacityBytes);
  const get = (key: string): string | undefined => entries.get(key, clock())?.value;
  const set = (key: string, value: string, ttlMs: number): void => {
    const now = clock();
    const before = entries.get(key, now);
    if (entries.set(key, { value, expires: now + ttlMs, weight: ENTRY_OVERHEAD_BYTES + value.length }, now))
      return;
    if (before) entries.set(key, before, now);
    throw new Error('memory is full of logins that have not expired; keep `counters` in Redis');
  };
  const membersOf = (group: string): Member[] => JSON.parse(get(group) ?? '[]');
  return {
    async read(key, options) {
      const value = get(key);
      if (value === undefined || !options) return value;
      set(key, value, options.ttlMs);
      return versionOf(value) === options.version ? UNCHANGED : value;
    },
    async write(key, value, ttlMs, version) {
      const before = get(key);
      if ((before && versionOf(before)) !== version) return false;
      set(key, value, ttlMs);
      return true;
    },
    async remove(key, version) {
      if (version === undefined || versionOf(get(key) ?? '') === version) entries.delete(key);
    },
    async join(group, member, { max, ttlMs }) {
      const members = [...membersOf(group), member].sort((a, b) => a.rank - b.rank);
      set(group, JSON.stringify(members.slice(-max)), ttlMs);
      return members.slice(0, -max).map(({ key }) => key);
    },
    members: async (group, maxRank) =>
      membersOf(group).flatMap(({ key, rank }) => (rank <= maxRank ? key : [])),
  };
}

/** `space` begins each key in Redis. `capacityBytes` applies only in memory. */
export function sharedValues(
  space: string,
  capacityBytes: number,
  counters: Counters,
  build: Build,
): SharedValues {
  const { scripts } = counters;
  const { clock } = build;
  return build.keep(['shared values', space, counters], () =>
    scripts ? inRedis(scripts, space) : inMemory(capacityBytes, clock),
  );
}
