#!lua
-- Change partitions, each whole and only if its owner's version is the one expected. Every write
-- to a stream comes through here, so an owner that has been replaced can change nothing.
--
-- For each partition in turn (in a cluster, just one):
-- KEYS: owner; then the keys of each command.
-- ARGV: the expected version, the new one, and the number of commands; then for each command its
--   name, its numbers of keys and of arguments, and its arguments.
-- Returns the owner keys that had another version.

local last_reply

-- These are commands beside Redis's own.
local own = {}

-- Index the event that the command before has added to the log.
function own.INDEX(event_index, id)
  local ms, sequence = last_reply:match('(%d+)-(%d+)')
  redis.call('ZADD', event_index, 0, string.format('%s %015.0f-%09.0f', id, ms, sequence))
end

-- Drop the pages that end at or before an offset.
function own.TRIM(points, offset)
  while end_of(redis.call('LINDEX', points, 0)) <= tonumber(offset) do redis.call('LPOP', points) end
end

local keys_taken, args_taken, fenced = 0, 0, {}

local function next_command()
  local name, key_count, arg_count = unpack(ARGV, args_taken + 1, args_taken + 3)
  local parts = {unpack(KEYS, keys_taken + 1, keys_taken + key_count)}
  for i = 1, arg_count do parts[key_count + i] = ARGV[args_taken + 3 + i] end
  keys_taken, args_taken = keys_taken + key_count, args_taken + 3 + arg_count
  return name, parts
end

while args_taken < #ARGV do
  local owner, expected, version, commands = KEYS[keys_taken + 1], unpack(ARGV, args_taken + 1, args_taken + 3)
  keys_taken, args_taken = keys_taken + 1, args_taken + 3
  local is_owner = redis.call('GET', owner) == expected
  -- The version changes first, so that the owner notices a commit that an error cuts short.
  if is_owner then redis.call('SET', owner, version) else fenced[#fenced + 1] = owner end
  for _ = 1, commands do
    local name, parts = next_command()
    if is_owner and own[name] then
      own[name](unpack(parts))
    elseif is_owner then
      last_reply = redis.call(name, unpack(parts))
    end
  end
end
return fenced
