/** The first number of each operation. */
export const OPERATION = {
  charge: 1,
  peek: 2,
  release: 3,
  claim: 4,
  probe: 5,
  refund: 6,
  read: 7,
  reset: 8,
} as const;

/**
 * Runs a batch of operations, each taking its keys from KEYS in turn. The algorithms are those of ../algorithms.ts.
 *
 * ARGV[1] is the time after which nobody waits for the answer, or 0. ARGV[2] is a JSON list of:
 *   [charge or peek, slot, METER…]   [refund, time of the charge, METER…]   [read, 0, METER]
 *   [release, slot]   [claim, time to live]   [probe]   [reset]
 * METER is six items: algorithm, period, segments, quota, capacity, shadow. Lua knows no time zones, so a calendar's
 * period is a list of boundaries around the replica's time, among which Redis's time chooses.
 *
 * The reply is Redis's time, then a list or an error's text for each operation; or the time alone, if it was too late.
 * For each key, a charge gives what remains (-1 if it refuses) and the time until that grows. Redis's time follows.
 * A read gives what is used, the capacity of the last charge (-1 if unknown) and the same time.
 *
 * That capacity is stored where 0.1.0 ignores it: in a window as a last pair that expired at 0, and in a bucket as a
 * fourth number.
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

local function save(key, numbers, expires)
  redis.call('SET', key, cmsgpack.pack(numbers), 'PX', whole(expires - now))
end

local function saveWindow(charge)
  local numbers = charge.numbers
  if #numbers == 0 then return redis.call('DEL', charge.key) end
  local stored = { unpack(numbers) }
  stored[#numbers + 1], stored[#numbers + 2] = 0, charge.capacity
  save(charge.key, stored, numbers[#numbers - 1])
end

local function takeOne(charge, index)
  local numbers = charge.numbers
  numbers[index + 1] = numbers[index + 1] - 1
  if numbers[index + 1] == 0 then
    table.remove(numbers, index)
    table.remove(numbers, index)
  end
  saveWindow(charge)
end

local function windowUsed(charge)
  local stored, live, used = load(charge.key), {}, 0
  for index = 1, #stored, 2 do
    if stored[index] > now then
      live[#live + 1] = stored[index]
      live[#live + 1] = stored[index + 1]
      used = used + stored[index + 1]
    elseif stored[index] == 0 then
      charge.lastCapacity = stored[index + 1]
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
  saveWindow(charge)
end
function fixedWindow.refund(charge, time)
  if charge.numbers[1] <= time + charge.period then takeOne(charge, 1) end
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
  saveWindow(charge)
end
function slidingWindow.refund(charge, time)
  local segment = math.ceil(charge.period / charge.segments)
  for index = 1, #charge.numbers, 2 do
    if math.floor(charge.numbers[index] / segment) == math.floor((time + charge.period) / segment) then
      return takeOne(charge, index)
    end
  end
end

local function saveBucket(charge)
  if charge.debt <= 0 then return redis.call('DEL', charge.key) end
  save(charge.key, { charge.debt, now, charge.rate, charge.capacity }, now + math.ceil(charge.debt / charge.rate))
end

local tokenBucket = {}
function tokenBucket.used(charge)
  local stored = load(charge.key)
  charge.rate, charge.lastCapacity = math.max(stored[3] or 0, charge.quota), stored[4]
  charge.debt = math.max(0, (stored[1] or 0) - math.max(0, now - (stored[2] or 0)) * charge.rate)
  return math.ceil(charge.debt / charge.period)
end
function tokenBucket.add(charge)
  charge.debt, charge.rate = charge.debt + charge.period, charge.quota
  saveBucket(charge)
end
function tokenBucket.refund(charge)
  charge.debt = charge.debt - charge.period
  saveBucket(charge)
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
  calendar = fixedWindow,
}

local function untilNext(boundaries, time)
  for _, boundary in ipairs(boundaries) do
    if boundary > time then return boundary - time end
  end
  error("the replica's clock is more than a calendar period behind Redis's")
end

local function chargesOf(operation, keys, time)
  local charges = {}
  for at = 3, #operation, 6 do
    local charge = {
      key = keys[#charges + 1], algorithm = algorithms[operation[at]], period = operation[at + 1],
      segments = operation[at + 2], quota = operation[at + 3], capacity = operation[at + 4],
      shadow = operation[at + 5], isCalendar = operation[at] == 'calendar',
    }
    if charge.isCalendar then charge.period = untilNext(charge.period, time) end
    charge.used = charge.algorithm.used(charge)
    charges[#charges + 1] = charge
  end
  return charges
end

local function timeUntilMore(charge)
  local target = math.min(charge.used, charge.capacity) - 1
  if target >= 0 then return charge.algorithm.timeUntil(target, charge) end
  local waitsForPeriod = charge.isCalendar or (charge.capacity == 0 and charge.algorithm ~= concurrency)
  return waitsForPeriod and charge.period or 0
end

local function chargeAll(operation, keys)
  local charges, adding = chargesOf(operation, keys, now), operation[1] == ${OPERATION.charge}
  for _, charge in ipairs(charges) do
    if charge.used >= charge.capacity and not charge.shadow then adding = false end
  end
  local reply = {}
  for _, charge in ipairs(charges) do
    local refuses = charge.used >= charge.capacity
    if adding and not refuses then
      charge.algorithm.add(charge, operation[2])
      charge.used = charge.used + 1
    end
    reply[#reply + 1] = refuses and -1 or charge.capacity - charge.used
    reply[#reply + 1] = timeUntilMore(charge)
  end
  reply[#reply + 1] = now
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
  elseif kind == ${OPERATION.refund} then
    for _, charge in ipairs(chargesOf(operation, keys, operation[2])) do
      if charge.used > 0 then charge.algorithm.refund(charge, operation[2]) end
    end
  elseif kind == ${OPERATION.read} then
    local charge = chargesOf(operation, keys, now)[1]
    local capacity = charge.used > 0 and charge.lastCapacity
    charge.capacity = capacity or charge.capacity
    return { charge.used, capacity or -1, timeUntilMore(charge) }
  elseif kind == ${OPERATION.reset} then
    redis.call('DEL', keys[1])
  else
    return chargeAll(operation, keys)
  end
  return {}
end

local replies, keysTaken = { now }, 0
for index, operation in ipairs(cjson.decode(ARGV[2])) do
  local keyCount = #operation > 2 and (#operation - 2) / 6 or 1
  -- An operation that Redis refuses, as for a missing ACL right, must not fail the rest of the batch.
  local done, reply = pcall(perform, operation, { unpack(KEYS, keysTaken + 1, keysTaken + keyCount) })
  replies[index + 1] = done and reply or tostring(type(reply) == 'table' and reply.err or reply)
  keysTaken = keysTaken + keyCount
end
return replies
`;

export type Operation = readonly (number | string | boolean | readonly number[])[];
export type OperationReply = number[] | string;
export type ScriptReply = [now: number, ...replies: OperationReply[]];
