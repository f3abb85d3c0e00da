#!lua
-- Run some commands, all or none, if the incident engine's state still has the expected revision.
--
-- KEYS: the engine's state, and then the keys of the commands.
-- ARGV: the expected revision ('' if there is none yet); then for each command its name, the
--   position of its key, the number of its further arguments, and those.
-- Returns 1, or 0 if another worker was first.

if (redis.call('HGET', KEYS[1], 'revision') or '') ~= ARGV[1] then return 0 end

local at = 2
while at <= #ARGV do
  local last = at + 2 + tonumber(ARGV[at + 2])
  redis.call(ARGV[at], KEYS[tonumber(ARGV[at + 1])], unpack(ARGV, at + 3, last))
  at = last + 1
end
return 1
