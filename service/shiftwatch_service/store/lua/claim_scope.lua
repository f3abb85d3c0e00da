#!lua
-- Give a stream, or a member of one, to a scope, unless another has it. The claim is a field of the
-- stream's state, and so is deleted with the stream.
--
-- KEYS: heads, state.   ARGV: id, field, scope, seconds to keep it if the stream is not created.
-- Returns 1 if the scope has it.

local id, field, scope, expiry = unpack(ARGV)
redis.call('HSETNX', KEYS[2], field, scope)
if redis.call('HEXISTS', KEYS[1], id) == 0 then redis.call('EXPIRE', KEYS[2], expiry) end
return redis.call('HGET', KEYS[2], field) == scope and 1 or 0
