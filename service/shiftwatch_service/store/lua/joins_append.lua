#!lua
-- Append an entry to each of some joins' logs, and return the logs.
-- KEYS: the due set, the streams' heads, then a log for each join.
-- ARGV, for each join: stream, entry, due time, definition (empty to keep the stored one).
-- Returns {stream, definition, entries} for each log that exists.

local due_set, heads = KEYS[1], KEYS[2]
local logs = {}

for join = 1, #KEYS - 2 do
  local key = KEYS[join + 2]
  local stream, entry, due, definition = unpack(ARGV, 4 * join - 3, 4 * join)
  local stored_definition, entries, started =
    unpack(redis.call('HMGET', key, 'definition', 'entries', 'started'))

  -- A stream that was deleted or has expired starts afresh.
  if started and redis.call('HEXISTS', heads, stream) == 0 then
    redis.call('DEL', key)
    entries = false
  end

  if definition ~= '' then
    redis.call('ZADD', due_set, 'LT', due, stream)
  elseif entries then
    -- Putting the due time off keeps other workers from the log while this one attends to it.
    redis.call('ZADD', due_set, due, stream)
    definition = stored_definition
  else
    redis.call('ZREM', due_set, stream)
  end

  if definition ~= '' then
    entries = (entries or '') .. entry
    redis.call('HSET', key, 'definition', definition, 'entries', entries)
    redis.call('PERSIST', key)
    logs[#logs + 1] = {stream, definition, entries}
  end
end

return logs
