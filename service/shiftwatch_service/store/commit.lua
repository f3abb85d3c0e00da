#!lua
-- Commit one write to each of several streams of a partition. Each write happens whole, and only
-- if its stream's head is the one expected. When memory is full, Redis refuses the whole script.
--
-- KEYS: heads, catalog, events, event index; each stream's points; the state of those with extras.
-- ARGV: the number of streams; their records, joined; then the extras.
--   A record is the expected head (zeros if the stream should not exist), the new head, and the
--   id and the rows, each after its length.
--   Extras are a stream's position, a checkpoint, a definition, a listing (each '' if it is
--   unchanged), a number of events, and the events.
-- Returns the ids of the streams whose head was another.

local heads, catalog, events, event_index = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local count, records = tonumber(ARGV[1]), ARGV[2]
local RECORD = string.format('<c%dc%dI1c0I4c0', HEAD_SIZE, HEAD_SIZE)
local NO_HEAD = string.rep('\0', HEAD_SIZE)

local function write_state(id, state, checkpoint, definition, listing)
  if checkpoint ~= '' then redis.call('HSET', state, 'checkpoint', checkpoint) end
  if definition ~= '' then
    redis.call('HSET', state, 'definition', definition)
    redis.call('ZREMRANGEBYLEX', catalog, '[' .. id .. '\0', '(' .. id .. '\1')
    redis.call('ZADD', catalog, 0, listing)
  end
end

local function write_events(id, state, first, last)
  for at = first, last do
    local entry = redis.call('XADD', events, '*', 'stream', id, 'event', ARGV[at])
    local ms, sequence = entry:match('(%d+)-(%d+)')
    redis.call('ZADD', event_index, 0, string.format('%s %015.0f-%09.0f', id, ms, sequence))
  end
  if first <= last then redis.call('HSET', state, 'last_change', ARGV[last]) end
end

local expected, new_heads, ids, rows = {}, {}, {}, {}
local at = 1
for i = 1, count do
  expected[i], new_heads[i], ids[i], rows[i], at = struct.unpack(RECORD, records, at)
end

local current = redis.call('HMGET', heads, unpack(ids))
local committed, replacements, conflicts = {}, {}, {}
for i = 1, count do
  committed[i] = (current[i] or NO_HEAD) == expected[i]
  if committed[i] then
    if rows[i] ~= '' then write_ring(KEYS[4 + i], new_heads[i], rows[i]) end
    replacements[#replacements + 1] = ids[i]
    replacements[#replacements + 1] = new_heads[i]
  else
    conflicts[#conflicts + 1] = ids[i]
  end
end

at = 3
for key = 5 + count, #KEYS do
  local i, last_event = tonumber(ARGV[at]), at + 4 + ARGV[at + 4]
  if committed[i] then
    if not current[i] then redis.call('DEL', KEYS[key]) end
    write_state(ids[i], KEYS[key], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3])
    write_events(ids[i], KEYS[key], at + 5, last_event)
  end
  at = last_event + 1
end

if #replacements > 0 then redis.call('HSET', heads, unpack(replacements)) end
return conflicts
