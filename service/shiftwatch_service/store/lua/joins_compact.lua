#!lua flags=allow-oom
-- Replace the beginning of each of some joins' logs with a checkpoint, if it is still as it was read.
-- KEYS: the due set, the streams' heads, then a log for each join.
-- ARGV, for each join: stream, the length and SHA-1 of what was read, checkpoint (empty to forget
-- the join), due time (empty if no row waits), seconds to keep a log in which no row waits.

local due_set, heads = KEYS[1], KEYS[2]

local function replace(key, stream, checkpoint, newer, due, expiry)
  redis.call('HSET', key, 'entries', checkpoint .. newer)
  if redis.call('HEXISTS', heads, stream) == 1 then
    redis.call('HSET', key, 'started', 1)
  end
  if newer ~= '' then
    return -- The log stays due as it is, until the newer entries are compacted too.
  elseif due ~= '' then
    redis.call('ZADD', due_set, due, stream)
  else
    redis.call('ZREM', due_set, stream)
    redis.call('EXPIRE', key, expiry)
  end
end

for join = 1, #KEYS - 2 do
  local key = KEYS[join + 2]
  local stream, length, digest, checkpoint, due, expiry = unpack(ARGV, 6 * join - 5, 6 * join)
  local entries = redis.call('HGET', key, 'entries') or ''

  if redis.sha1hex(entries:sub(1, length)) == digest then
    local newer = entries:sub(length + 1)
    if checkpoint ~= '' then
      replace(key, stream, checkpoint, newer, due, expiry)
    elseif newer == '' then
      redis.call('DEL', key)
      redis.call('ZREM', due_set, stream)
    end
  end
end
