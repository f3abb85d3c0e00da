#!lua flags=no-writes
-- Read a stream's last points.
--
-- KEYS: heads, points, state.   ARGV: id, lowest offset, most points.
-- Returns {head, rows, definition}, or {} if the stream does not exist.

local entry = redis.call('HGET', KEYS[1], ARGV[1])
if not entry then return {} end
local head, waiting = split_entry(entry)
if #head ~= HEAD_SIZE then return {head, '', ''} end
local _, next_offset = read_head(head)
local first = math.max(tonumber(ARGV[2]), next_offset - tonumber(ARGV[3]))
local rows = read_rows(KEYS[2], head, waiting, first)
return {head, rows, redis.call('HGET', KEYS[3], 'definition') or ''}
