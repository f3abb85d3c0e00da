#!lua
-- Change partitions, each whole and only if its owner's version is the one expected. Every write
-- to a stream comes through here, so an owner that has been replaced can change nothing.
--
-- For each partition in turn (in a cluster, just one):
-- KEYS: owner; then the keys of each command.
-- ARGV: a JSON list of the expected version, the new one, and each command's name and numbers of
--   keys and of arguments; then the arguments of each command.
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

local function next_parts(key_count, arg_count)
  local parts = {unpack(KEYS, keys_taken + 1, keys_taken + key_count)}
  for i = 1, arg_count do parts[key_count + i] = ARGV[args_taken + i] end
  keys_taken, args_taken = keys_taken + key_count, args_taken + arg_count
  return parts
end

while args_taken < #ARGV do
  local owner, plan = KEYS[keys_taken + 1], cjson.decode(ARGV[args_taken + 1])
  keys_taken, args_taken = keys_taken + 1, args_taken + 1
  local is_owner = redis.call('GET', owner) == plan[1]
  -- The version changes first, so that the owner notices a commit that an error cuts short.
  if is_owner then redis.call('SET', owner, plan[2]) else fenced[#fenced + 1] = owner end
  for at = 3, #plan, 3 do
    local name, parts = plan[at], next_parts(plan[at + 1], plan[at + 2])
    if is_owner and own[name] then
      own[name](unpack(parts))
    elseif is_owner then
      last_reply = redis.call(name, unpack(parts))
    end
  end
end
return fenced
