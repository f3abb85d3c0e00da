#!lua flags=no-writes
-- Read a stream's last points.
--
-- KEYS: heads, points, state.   ARGV: id, lowest offset, most points.
-- Returns {head, pages, definition}, or {} if the stream does not exist.

local entry = redis.call('HGET', KEYS[1], ARGV[1])
if not entry then return {} end
local head, open = split_entry(entry)
if #head ~= HEAD_SIZE then return {head, {}, ''} end
local _, next_offset = read_head(head)
local first = math.max(tonumber(ARGV[2]), next_offset - tonumber(ARGV[3]))
local pages = read_pages(KEYS[2], head, open, first)
return {head, pages, redis.call('HGET', KEYS[3], 'definition') or ''}
