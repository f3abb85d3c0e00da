#!lua flags=allow-oom
-- Renew a worker's lease. Redis's clock decides, so the workers' clocks need not agree.
--
-- KEYS: the workers.   ARGV: its name; the lease's length in milliseconds, or 0 to end it.
-- Returns the workers whose leases last, each followed by the milliseconds that it has left.

local seconds, microseconds = unpack(redis.call('TIME'))
local now = seconds * 1000 + math.floor(microseconds / 1000)
redis.call('ZADD', KEYS[1], now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
local workers = redis.call('ZRANGE', KEYS[1], 0, -1, 'WITHSCORES')
for i = 2, #workers, 2 do workers[i] = workers[i] - now end
return workers
