#!lua flags=no-writes
-- Read what is stored of several streams of a partition, beside the snapshots from their owner.
--
-- KEYS: owner, heads, old heads, events, event index; then each stream's points and state.
-- ARGV: the most bytes to return, roughly; the number of the state's fields to read, and their
--   names; then for each stream its id, the offset from which its pages are wanted, a time that
--   they must reach back to, and the offset from which its events are wanted. Each but the id may
--   be '', for none.
-- Returns the owner's version; and for each stream that there is room for, the revision of its head
-- or else its old entry, its pages, its events, the time since which those are complete, and the
-- fields.

local owner, heads, old_heads, log, event_index = unpack(KEYS, 1, 5)
local SHARED_KEYS, ARGS_PER_STREAM = 5, 4
local EVENTS_PER_READ = 20
local room, last_name = tonumber(ARGV[1]), 2 + ARGV[2]

local function is_before(event, offset)
  return tonumber(event:match('"detected_index":(%d+)') or -1) < offset
end

-- The Unix time, in milliseconds, since which no event has left the log.
local function log_complete_since()
  local reply, info = redis.pcall('XINFO', 'STREAM', log), {}
  for i = 1, #reply, 2 do info[reply[i]] = reply[i + 1] end
  if info['length'] and info['entries-added'] == info['length'] then return 0 end
  local oldest = info['first-entry']
  return oldest and tonumber(oldest[1]:match('%d+')) or 2 ^ 53
end

-- A stream's events, newest first, back to one that was detected before `offset`; and the time
-- since which none can be missing.
local function events_since(id, state, offset)
  local last = redis.call('HGET', state, 'last_change')
  if not last or is_before(last, offset) then return {last or nil}, 0 end
  local events, skipped = {}, 0
  repeat
    local members = redis.call('ZREVRANGEBYLEX', event_index, '(' .. id .. '!', '[' .. id .. ' ',
      'LIMIT', skipped, EVENTS_PER_READ)
    for _, member in ipairs(members) do
      local entry_id = string.format('%.0f-%.0f', member:match(' (%d+)-(%d+)$'))
      local entry = redis.call('XRANGE', log, entry_id, entry_id)[1]
      events[#events + 1] = entry and entry[2][4]
      if entry and is_before(entry[2][4], offset) then return events, 0 end
    end
    skipped = skipped + EVENTS_PER_READ
  until #members < EVENTS_PER_READ
  return #events > 0 and events or {last}, log_complete_since()
end

local function read_stream(points, state, id, offset, time, events_offset)
  local head = redis.call('HGET', heads, id)
  local reply = {head and head:sub(1, 8) or redis.call('HGET', old_heads, id) or '', {}, {}, 0, {}}
  if offset ~= '' then reply[2] = read_pages(points, tonumber(offset), tonumber(time)) end
  if events_offset ~= '' then reply[3], reply[4] = events_since(id, state, tonumber(events_offset)) end
  if last_name > 2 then reply[5] = redis.call('HMGET', state, unpack(ARGV, 3, last_name)) end
  for _, page in ipairs(type(reply[2]) == 'table' and reply[2] or {reply[2]}) do room = room - #page end
  for _, field in ipairs(reply[5]) do room = room - #(field or '') end
  return reply
end

local replies = {}
for i = 1, (#KEYS - SHARED_KEYS) / 2 do
  if room <= 0 then break end
  local key, arg = SHARED_KEYS + 2 * i, last_name + ARGS_PER_STREAM * i
  replies[i] = read_stream(KEYS[key - 1], KEYS[key], unpack(ARGV, arg - 3, arg))
end
return {redis.call('GET', owner) or '', replies}
