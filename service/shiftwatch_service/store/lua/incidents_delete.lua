#!lua flags=allow-oom
-- Remove members from a sorted set, and the fields of the same names from some hashes.
--
-- KEYS: the sorted set, and then the hashes.   ARGV: the names.

redis.call('ZREM', KEYS[1], unpack(ARGV))
for i = 2, #KEYS do redis.call('HDEL', KEYS[i], unpack(ARGV)) end
return #ARGV
