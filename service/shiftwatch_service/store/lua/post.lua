#!lua flags=allow-oom
-- Put a message in a worker's inbox. Reading and deleting streams go on when memory is full.
--
-- KEYS: the inbox.   ARGV: the message; the seconds for which to keep an inbox that nobody reads.

redis.call('RPUSH', KEYS[1], ARGV[1])
redis.call('EXPIRE', KEYS[1], ARGV[2])
