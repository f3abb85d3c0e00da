-- Shared by the scripts that use a stream's points: a list of pages (see pages.py), each after the
-- offset at which it ends. In format 1 they are one string, a ring of plain rows.

local MARK, START_SIZE = '\240', 5  -- with a checksum, it begins a page from format 3 on
local END_SIZE = 8

local function end_of(page)
  if not page then return math.huge end
  return #page >= END_SIZE and struct.unpack('<i8', page) or 0
end

-- A page's first point is a byte and a whole time.
local function begins_before(page, time)
  local at = END_SIZE + (page:sub(END_SIZE + 1, END_SIZE + 1) == MARK and START_SIZE + 2 or 2)
  return #page < at + 7 or struct.unpack('<i8', page, at) < time
end

-- The last pages, back to an offset and, if one is given, to a time. A ring is returned whole.
local function read_pages(key, offset, time)
  local wanted, stored = 0.5
  repeat
    wanted = wanted * 4
    stored = redis.pcall('LRANGE', key, -wanted, -1)
    if stored.err then return redis.call('GET', key) end
  until #stored < wanted or (end_of(stored[1]) <= offset and (not time or begins_before(stored[1], time)))
  local first = 1
  while first <= #stored and end_of(stored[first]) <= offset
    and (not time or (first < #stored and begins_before(stored[first + 1], time))) do
    first = first + 1
  end
  return {unpack(stored, first)}
end
