#!lua
-- Give a stream, or a member of one, to a scope, unless another has it. The claim is a field of the
-- stream's state, and so is deleted with the stream.
--
-- KEYS: state.   ARGV: field, scope, seconds to keep it if the stream is not created.
-- Returns 1 if the scope has it.

local field, scope, expiry = unpack(ARGV)
redis.call('HSETNX', KEYS[1], field, scope)
if redis.call('HEXISTS', KEYS[1], 'definition') == 0 then redis.call('EXPIRE', KEYS[1], expiry) end
return redis.call('HGET', KEYS[1], field) == scope and 1 or 0
