/** Longer than the pause between two polls, and short enough for another replica to take over within 2 s. */
const LEASE_MS = 900;
const REPORT_LIFE_MS = 5000;
const COUNTS_LIFE_MS = 86_400_000;
const MAX_POOLED_COUNTS = 2000;

export const RELAY_KEYS = ['lease', 'report', 'counts'];

/**
 * It uses only the commands that limits need. ARGV[1] is JSON: `replica`, and an `action` that is one of
 *   read     ->  [1 if the replica now holds the lease, the report or '', its age]
 *   publish  ->  1 if the replica still holds the lease; `report` is stored only then
 *   resign   ->  frees the lease, if the replica holds it
 *   pool     ->  1 if there was room to add `counts`
 *   collect  ->  the pooled counts as JSON, which it removes
 */
export const RELAY_SCRIPT = `
local lease, report, counts = KEYS[1], KEYS[2], KEYS[3]
local call = cjson.decode(ARGV[1])
local holder = redis.call('GET', lease)

if call.action == 'read' then
  local leads = not holder or holder == call.replica
  if leads then redis.call('SET', lease, call.replica, 'PX', '${LEASE_MS}') end
  return { leads and 1 or 0, redis.call('GET', report) or '', ${REPORT_LIFE_MS} - redis.call('PTTL', report) }
elseif call.action == 'publish' then
  if holder ~= call.replica then return 0 end
  redis.call('SET', lease, call.replica, 'PX', '${LEASE_MS}')
  redis.call('SET', report, call.report, 'PX', '${REPORT_LIFE_MS}')
  return 1
elseif call.action == 'resign' then
  return holder == call.replica and redis.call('DEL', lease) or 0
end

local pooled = redis.call('GET', counts) or '{}'
if call.action == 'collect' then
  redis.call('DEL', counts)
  return pooled
end
local sums, size = cjson.decode(pooled), 0
for name, count in pairs(call.counts) do sums[name] = (sums[name] or 0) + count end
for _ in pairs(sums) do size = size + 1 end
if size > ${MAX_POOLED_COUNTS} then return 0 end
redis.call('SET', counts, cjson.encode(sums), 'PX', '${COUNTS_LIFE_MS}')
return 1
`;
