#!lua flags=allow-oom
-- Take a lease if nobody holds it. This works when memory is full, as sweeping must.
--
-- KEYS: the lease.   ARGV: its length in milliseconds.

return redis.call('SET', KEYS[1], '', 'NX', 'PX', ARGV[1]) and 1 or 0
