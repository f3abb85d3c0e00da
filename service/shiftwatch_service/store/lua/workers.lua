#!lua flags=allow-oom
-- Renew a worker's lease. Redis's clock decides, so the workers' clocks need not agree.
--
-- KEYS: the workers.   ARGV: its name; the lease's length in milliseconds, or 0 to end it.
-- Returns the names of the workers whose leases last.

local seconds, microseconds = unpack(redis.call('TIME'))
local now = seconds * 1000 + math.floor(microseconds / 1000)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
return redis.call('ZRANGE', KEYS[1], 0, -1)
