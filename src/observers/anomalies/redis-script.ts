import { MAX_BLOCKS } from './block-list.js';

/** New callers in one window. Past this, each replica counts further ones in its own memory. */
const MAX_CALLERS_IN_REDIS = 250_000;
/** Redis does nothing else while a script runs, so one must stay short. */
export const MAX_ITEMS_PER_CALL = 100;

/** The first keys of every call. Those of the callers follow, one for each entry. */
export const SHARED_KEYS = ['blocks', 'block-ends', 'block-changes', 'block-sequence', 'callers'];

/**
 * Counts by the rules of memory-counts.ts, and keeps the blocks as a log that replicas follow. A lifted block stays
 * in the log, marked, until it would have ended.
 *
 * ARGV[1] is JSON: the replica's `now`, and one of
 *   entries, replica  ->  for each [window start, count, whether to alert, the block begun or ''], or [] if there is no room
 *   put               ->  for each block, whether there was room
 *   after             ->  [the next `after`, the blocks changed since]
 */
export const ANOMALY_SCRIPT = `
local blocks, ends, changes, sequence, callers = KEYS[1], KEYS[2], KEYS[3], KEYS[4], KEYS[5]
local call = cjson.decode(ARGV[1])
local now = call.now

local function whole(number) return string.format('%d', number) end

-- Numbering changes by the clock keeps them in order even if Redis loses its data.
local function nextNumber()
  local time = redis.call('TIME')
  return math.max(time[1] * 1000000 + time[2], (tonumber(redis.call('GET', sequence)) or 0) + 1)
end

local function put(id, ending, text)
  for _, ended in ipairs(redis.call('ZRANGEBYSCORE', ends, '-inf', whole(now), 'LIMIT', 0, 4)) do
    redis.call('HDEL', blocks, ended)
    redis.call('ZREM', ends, ended)
    redis.call('ZREM', changes, ended)
  end
  if redis.call('HLEN', blocks) >= ${MAX_BLOCKS} and redis.call('HEXISTS', blocks, id) == 0 then return false end
  local number = whole(nextNumber())
  local life = whole(math.max(ending - now, redis.call('PTTL', blocks), 1))
  redis.call('SET', sequence, number, 'PX', life)
  redis.call('HSET', blocks, id, text)
  redis.call('ZADD', ends, whole(ending), id)
  redis.call('ZADD', changes, number, id)
  for _, key in ipairs({ blocks, ends, changes }) do redis.call('PEXPIRE', key, life) end
  return true
end

local function isBlocked(id)
  local text = redis.call('HGET', blocks, id)
  local block = text and cjson.decode(text)
  return block and block.ending > now and not block.lifted
end

local function admits(windowMs)
  redis.call('SET', callers, '0', 'PX', whole(windowMs), 'NX')
  return redis.call('INCR', callers) <= ${MAX_CALLERS_IN_REDIS}
end

local function add(key, entry)
  local stored = redis.call('GET', key)
  if not stored and not admits(entry.windowMs) then return {} end
  local account = stored and cjson.decode(stored) or { expires = 0, windows = {} }
  local window = account.windows[entry.kind]
  if not window or window.start + entry.windowMs <= now then
    window = { start = now, count = 0, strikes = 0 }
    account.windows[entry.kind] = window
  end
  account.expires = math.max(account.expires, window.start + entry.windowMs)
  window.count = window.count + entry.count
  -- Remembered, so that a replica which missed this reply is told again with its next.
  if window.count > entry.threshold then window.reporter = window.reporter or call.replica end

  local begun = ''
  if entry.cause and not isBlocked(entry.id) then
    window.strikes = window.strikes + entry.count
    if window.strikes > entry.threshold then
      local ending = now + entry.blockMs
      local text = cjson.encode({ id = entry.id, since = now, ending = ending, cause = entry.cause })
      if put(entry.id, ending, text) then
        begun = text
        for _, each in pairs(account.windows) do each.strikes = 0 end
      end
    end
  end
  redis.call('SET', key, cjson.encode(account), 'PX', whole(account.expires - now))
  return { window.start, window.count, window.reporter == call.replica and 1 or 0, begun }
end

local reply = {}
if call.entries then
  for index, entry in ipairs(call.entries) do reply[index] = add(KEYS[${SHARED_KEYS.length} + index], entry) end
elseif call.put then
  for index, block in ipairs(call.put) do
    reply[index] = put(block.id, block.ending, cjson.encode(block)) and 1 or 0
  end
else
  -- It removes nothing, but a former master refuses it: what that one holds is out of date.
  redis.call('ZREM', changes, '')
  -- If the last change that the replica saw is gone, a failover may have lost it, and numbered others below it.
  local after = #redis.call('ZRANGEBYSCORE', changes, call.after, call.after) > 0 and call.after or '0'
  local changed = redis.call('ZRANGEBYSCORE', changes, '(' .. after, '+inf', 'WITHSCORES', 'LIMIT', 0, ${MAX_ITEMS_PER_CALL})
  reply[1] = #changed > 0 and whole(tonumber(changed[#changed])) or after
  for index = 1, #changed, 2 do reply[#reply + 1] = redis.call('HGET', blocks, changed[index]) or nil end
end
return reply
`;
