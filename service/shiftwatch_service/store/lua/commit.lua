#!lua
-- Commit one write to each of several streams. Each write happens whole, and only if its stream's
-- head is the one expected. When memory is full, Redis refuses the whole script.
--
-- For each partition in turn (in a cluster, just one):
-- KEYS: heads, catalog, events, event index; each stream's points; the state of those with extras.
-- ARGV: the number of streams; their records, joined; the number of arguments left; the extras.
--   A record is the expected head (zeros if the stream should not exist), the new head, and the
--   rows and the id, each after its length.
--   Extras are a stream's position, a checkpoint, a definition, a listing (each '' if it is
--   unchanged), a number of events, and the events.
-- Returns the ids of the streams whose head was another.

local RECORD = string.format('<c%dc%dI4c0I1c0', HEAD_SIZE, HEAD_SIZE)
local NO_HEAD = string.rep('\0', HEAD_SIZE)

local keys_taken, args_taken, conflicts = 0, 0, {}

local function next_key()
  keys_taken = keys_taken + 1
  return KEYS[keys_taken]
end

local function next_arg()
  args_taken = args_taken + 1
  return ARGV[args_taken]
end

local function write_state(catalog, id, state, checkpoint, definition, listing)
  if checkpoint ~= '' then redis.call('HSET', state, 'checkpoint', checkpoint) end
  if definition ~= '' then
    redis.call('HSET', state, 'definition', definition)
    redis.call('ZREMRANGEBYLEX', catalog, '[' .. id .. '\0', '(' .. id .. '\1')
    redis.call('ZADD', catalog, 0, listing)
  end
end

local function write_event(events, event_index, id, state, event)
  local entry = redis.call('XADD', events, '*', 'stream', id, 'event', event)
  local ms, sequence = entry:match('(%d+)-(%d+)')
  redis.call('ZADD', event_index, 0, string.format('%s %015.0f-%09.0f', id, ms, sequence))
  redis.call('HSET', state, 'last_change', event)
end

local function commit_partition()
  local heads, catalog, events, event_index = next_key(), next_key(), next_key(), next_key()
  local count, records, extra_args = tonumber(next_arg()), next_arg(), tonumber(next_arg())

  local expected, new_heads, rows, ids, at = {}, {}, {}, {}, 1
  for i = 1, count do
    expected[i], new_heads[i], rows[i], ids[i], at = struct.unpack(RECORD, records, at)
  end

  local current = redis.call('HMGET', heads, unpack(ids))
  local committed, replacements = {}, {}
  for i = 1, count do
    local points = next_key()
    local head, waiting = split_entry(current[i] or NO_HEAD)
    committed[i] = head == expected[i]
    if committed[i] then
      write_rows(points, new_heads[i], waiting, rows[i])
      replacements[#replacements + 1] = ids[i]
      replacements[#replacements + 1] = new_heads[i]
    else
      conflicts[#conflicts + 1] = ids[i]
    end
  end

  local last_arg = args_taken + extra_args
  while args_taken < last_arg do
    local state, i = next_key(), tonumber(next_arg())
    local checkpoint, definition, listing = next_arg(), next_arg(), next_arg()
    if committed[i] then
      if not current[i] then redis.call('DEL', state) end
      write_state(catalog, ids[i], state, checkpoint, definition, listing)
    end
    for _ = 1, tonumber(next_arg()) do
      local event = next_arg()
      if committed[i] then write_event(events, event_index, ids[i], state, event) end
    end
  end

  if #replacements > 0 then redis.call('HSET', heads, unpack(replacements)) end
end

while args_taken < #ARGV do commit_partition() end
return conflicts
