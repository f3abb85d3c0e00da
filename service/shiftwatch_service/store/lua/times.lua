#!lua flags=no-writes
-- Read the last points of several streams of a partition: a few, or all back to a given time.
--
-- KEYS: heads, catalog, events, event index; then each stream's points and state.
-- ARGV: for each stream, its id and that time in nanoseconds.
-- Returns for each stream {head, rows, live_until}, or {} if it does not exist.

local SHARED_KEYS = 4
local FEWEST_ROWS = 16

local function last_rows(id, since, points, state)
  local head, waiting = split_entry(redis.call('HGET', KEYS[1], id) or '')
  if #head ~= HEAD_SIZE then return {} end
  local _, next_offset, row_size = read_head(head)
  local count, rows = FEWEST_ROWS / 4
  repeat
    count = count * 4
    rows = read_rows(points, head, waiting, math.max(next_offset - count, 0))
  until #rows < count * row_size or struct.unpack('<i8', rows) < since
  return {head, rows, redis.call('HGET', state, 'live_until') or '0'}
end

local replies = {}
for i = 1, #ARGV / 2 do
  local points, state = KEYS[SHARED_KEYS + 2 * i - 1], KEYS[SHARED_KEYS + 2 * i]
  replies[i] = last_rows(ARGV[2 * i - 1], tonumber(ARGV[2 * i]), points, state)
end
return replies
