#!lua
-- Commit one write to each of several streams of a partition. Each write happens whole, and only
-- if its stream's head is the one expected. When memory is full, Redis refuses the whole script.
--
-- KEYS: heads, catalog, events, event index; then each stream's points and state.
-- ARGV: the id of each stream; then, for each, its expected head ('' if it should not exist), new
--       head, rows and number of events. That number is '' when there is nothing else to write.
--       Otherwise there follow a checkpoint, a definition, a listing (each '' if it is unchanged)
--       and the events.
-- Returns the positions, from 0, of the streams whose head was another.

local heads, catalog, events, event_index = KEYS[1], KEYS[2], KEYS[3], KEYS[4]
local count = (#KEYS - 4) / 2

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

local current = redis.call('HMGET', heads, unpack(ARGV, 1, count))
local new_heads, conflicts = {}, {}
local at = count + 1
for i = 1, count do
  local id, points, state = ARGV[i], KEYS[3 + 2 * i], KEYS[4 + 2 * i]
  local expected, head, rows = ARGV[at], ARGV[at + 1], ARGV[at + 2]
  local event_count = tonumber(ARGV[at + 3])
  if (current[i] or '') == expected then
    if expected == '' then redis.call('DEL', points, state) end
    if rows ~= '' then write_ring(points, head, rows) end
    if event_count then
      write_state(id, state, ARGV[at + 4], ARGV[at + 5], ARGV[at + 6])
      write_events(id, state, at + 7, at + 6 + event_count)
    end
    new_heads[#new_heads + 1] = id
    new_heads[#new_heads + 1] = head
  else
    conflicts[#conflicts + 1] = i - 1
  end
  at = at + (event_count and 7 + event_count or 4)
end
if #new_heads > 0 then redis.call('HSET', heads, unpack(new_heads)) end
return conflicts
