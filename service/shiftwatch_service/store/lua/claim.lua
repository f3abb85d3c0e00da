#!lua flags=allow-oom
-- Give a partition an owner, unless its version has changed since the caller saw it.
--
-- KEYS: owner.   ARGV: the version that was seen, or '' for none; the new one.
-- Returns the version that it then has.

local version = redis.call('GET', KEYS[1]) or ''
if version ~= ARGV[1] then return version end
redis.call('SET', KEYS[1], ARGV[2])
return ARGV[2]
