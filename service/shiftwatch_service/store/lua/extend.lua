#!lua
-- Commit one more point, and nothing else, to each of several streams of one dimension, provided
-- that its head is the one expected. The row waits in front of the head until commit.lua moves it
-- to the ring, so a partition takes two commands however many streams it has.
--
-- KEYS: the heads of each partition (in a cluster, of just one).
-- ARGV: for each key, the ids, each after its length; and for each id, the expected head, the row
--   and the new head.
-- Returns the ids of the streams whose head was another.

local ROW_SIZE = 16
local STEP = string.format('c%dc%d', HEAD_SIZE, ROW_SIZE + HEAD_SIZE)
local STEP_SIZE = struct.size(STEP)

local conflicts = {}

local function extend_partition(heads, sized_ids, steps)
  local count = #steps / STEP_SIZE
  local ids = {struct.unpack(string.rep('Bc0', count), sized_ids)}
  local entries = redis.call('HMGET', heads, unpack(ids, 1, count))
  local replacements, filled = {}, 0
  for i = 1, count do
    local entry = entries[i]
    local expected, row_and_head = struct.unpack(STEP, steps, (i - 1) * STEP_SIZE + 1)
    if entry and entry:find(expected, -HEAD_SIZE, true) then
      replacements[filled + 1] = ids[i]
      replacements[filled + 2] = entry:sub(1, -HEAD_SIZE - 1) .. row_and_head
      filled = filled + 2
    else
      conflicts[#conflicts + 1] = ids[i]
    end
  end
  if filled > 0 then redis.call('HSET', heads, unpack(replacements)) end
end

for i, heads in ipairs(KEYS) do extend_partition(heads, ARGV[2 * i - 1], ARGV[2 * i]) end
return conflicts
