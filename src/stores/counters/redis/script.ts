/** The first number of each operation. */
export const OPERATION = { charge: 1, peek: 2, release: 3, claim: 4, probe: 5 } as const;

/**
 * Runs a batch of operations, each taking its keys from KEYS in turn. The algorithms are those of ../algorithms.ts.
 *
 * ARGV[1] is the time after which nobody waits for the answer, or 0. ARGV[2] is a JSON list of:
 *   [charge or peek, slot, then for each key: algorithm, period, segments, quota, capacity, shadow]
 *   [release, slot]   [claim, time to live]   [probe]
 *
 * The reply is Redis's time, then a list or an error's text for each operation; or the time alone, if it was too late.
 * For each key, a charge gives what remains (-1 if it refuses) and the time until that grows.
 */
export const COUNTER_SCRIPT = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local deadline = tonumber(ARGV[1])
if deadline > 0 and now > deadline then return { now } end

local function whole(number) return string.format('%d', number) end

local function load(key)
  local packed = redis.call('GET', key)
  return packed and cmsgpack.unpack(packed) or {}
end

local function save(charge, expires)
  redis.call('SET', charge.key, cmsgpack.pack(charge.numbers), 'PX', whole(expires - now))
end

local function windowUsed(charge)
  local stored, live, used = load(charge.key), {}, 0
  for index = 1, #stored, 2 do
    if stored[index] > now then
      live[#live + 1] = stored[index]
      live[#live + 1] = stored[index + 1]
      used = used + stored[index + 1]
    end
  end
  charge.numbers = live
  return used
end

local function windowTimeUntil(target, charge)
  local numbers = charge.numbers
  local index = #numbers - 1
  local kept = numbers[index + 1]
  while kept <= target and index > 1 do
    index = index - 2
    kept = kept + numbers[index + 1]
  end
  return numbers[index] - now
end

local fixedWindow = { used = windowUsed, timeUntil = windowTimeUntil }
function fixedWindow.add(charge)
  charge.numbers = { charge.numbers[1] or now + charge.period, charge.used + 1 }
  save(charge, charge.numbers[1])
end

local slidingWindow = { used = windowUsed, timeUntil = windowTimeUntil }
function slidingWindow.add(charge)
  local numbers = charge.numbers
  local last = #numbers - 1
  local segment = math.ceil(charge.period / charge.segments)
  local expires = math.max(numbers[last] or 0, now + charge.period)
  if last > 0 and math.floor(numbers[last] / segment) == math.floor(expires / segment) then
    numbers[last], numbers[last + 1] = expires, numbers[last + 1] + 1
  else
    numbers[last + 2], numbers[last + 3] = expires, 1
  end
  save(charge, expires)
end

local tokenBucket = {}
function tokenBucket.used(charge)
  local stored = load(charge.key)
  charge.rate = math.max(stored[3] or 0, charge.quota)
  charge.debt = math.max(0, (stored[1] or 0) - math.max(0, now - (stored[2] or 0)) * charge.rate)
  return math.ceil(charge.debt / charge.period)
end
function tokenBucket.add(charge)
  charge.debt, charge.rate = charge.debt + charge.period, charge.quota
  charge.numbers = { charge.debt, now, charge.rate }
  save(charge, now + math.ceil(charge.debt / charge.rate))
end
function tokenBucket.timeUntil(target, charge)
  return math.ceil((charge.debt - target * charge.period) / charge.rate)
end

local concurrency = {}
function concurrency.used(charge)
  redis.call('ZREMRANGEBYSCORE', charge.key, '-inf', whole(now))
  return redis.call('ZCARD', charge.key)
end
function concurrency.add(charge, slot)
  redis.call('ZADD', charge.key, whole(now + charge.period), whole(slot))
  if redis.call('PTTL', charge.key) < charge.period then
    redis.call('PEXPIRE', charge.key, whole(charge.period))
  end
end
function concurrency.timeUntil() return 0 end

local algorithms = {
  fixedWindow = fixedWindow, slidingWindow = slidingWindow, tokenBucket = tokenBucket, concurrency = concurrency,
}

local function chargeAll(operation, keys)
  local charges, adding = {}, operation[1] == ${OPERATION.charge}
  for at = 3, #operation, 6 do
    local charge = {
      key = keys[#charges + 1], algorithm = algorithms[operation[at]], period = operation[at + 1],
      segments = operation[at + 2], quota = operation[at + 3], capacity = operation[at + 4],
    }
    charge.used = charge.algorithm.used(charge)
    if charge.used >= charge.capacity and not operation[at + 5] then adding = false end
    charges[#charges + 1] = charge
  end
  local reply = {}
  for _, charge in ipairs(charges) do
    local algorithm, refuses = charge.algorithm, charge.used >= charge.capacity
    if adding and not refuses then
      algorithm.add(charge, operation[2])
      charge.used = charge.used + 1
    end
    local target = math.min(charge.used, charge.capacity) - 1
    local idle = (charge.capacity == 0 and algorithm ~= concurrency) and charge.period or 0
    reply[#reply + 1] = refuses and -1 or charge.capacity - charge.used
    reply[#reply + 1] = target < 0 and idle or algorithm.timeUntil(target, charge)
  end
  return reply
end

local function perform(operation, keys)
  local kind = operation[1]
  if kind == ${OPERATION.release} then
    redis.call('ZREM', keys[1], whole(operation[2]))
  elseif kind == ${OPERATION.claim} then
    return { redis.call('SET', keys[1], '1', 'PX', whole(operation[2]), 'NX') and 1 or 0 }
  elseif kind == ${OPERATION.probe} then
    -- A write, which a replica or a full server refuses.
    redis.call('SET', keys[1], '1', 'PX', '1000')
    redis.pcall('DEL', keys[1])
  else
    return chargeAll(operation, keys)
  end
  return {}
end

local replies, keysTaken = { now }, 0
for index, operation in ipairs(cjson.decode(ARGV[2])) do
  local isCharge = operation[1] == ${OPERATION.charge} or operation[1] == ${OPERATION.peek}
  local keyCount = isCharge and (#operation - 2) / 6 or 1
  -- An operation that Redis refuses, as for a missing ACL right, must not fail the rest of the batch.
  local done, reply = pcall(perform, operation, { unpack(KEYS, keysTaken + 1, keysTaken + keyCount) })
  replies[index + 1] = done and reply or tostring(type(reply) == 'table' and reply.err or reply)
  keysTaken = keysTaken + keyCount
end
return replies
`;

export type Operation = readonly (number | string | boolean)[];
export type OperationReply = number[] | string;
export type ScriptReply = [now: number, ...replies: OperationReply[]];
