#!lua flags=allow-oom
-- Delete a stream. Its events stay in the log, where sinks may still need them.
--
-- KEYS: heads, catalog, event index, points, state.
-- ARGV: id, and the entry of the heads that the stream must still have ('' for any).
-- Returns 1 if it was deleted.

local id, expected = ARGV[1], ARGV[2]
local entry = redis.call('HGET', KEYS[1], id)
if not entry or (expected ~= '' and entry ~= expected) then return 0 end
redis.call('HDEL', KEYS[1], id)
redis.call('ZREMRANGEBYLEX', KEYS[2], '[' .. id .. '\0', '(' .. id .. '\1')
redis.call('ZREMRANGEBYLEX', KEYS[3], '[' .. id .. ' ', '(' .. id .. '!')
redis.call('DEL', KEYS[4], KEYS[5])
return 1
