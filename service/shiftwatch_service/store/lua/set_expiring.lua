#!lua flags=allow-oom
-- Set a small key, also when memory is full: deliveries and signing out must go on.
--
-- KEYS: the key.   ARGV: its value; the seconds for which to keep it.

return redis.call('SET', KEYS[1], ARGV[1], 'EX', ARGV[2])
