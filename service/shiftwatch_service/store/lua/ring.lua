-- Shared by the scripts that use a stream's head or points.
--
-- The points are rows of equal size in one string, with point i at row i % history. Appending
-- thus costs one SETRANGE, and nothing is ever trimmed. A stream's last few rows may not be in the
-- ring yet: they then wait in front of its head, in its entry of the heads (see commit.lua).

local HEAD_SIZE = 54

-- The head of an entry, and the rows that wait.
local function split_entry(entry)
  if #entry <= HEAD_SIZE then return entry, '' end
  return entry:sub(-HEAD_SIZE), entry:sub(1, -HEAD_SIZE - 1)
end

-- The revision, next offset, row size and history of a head (see records.py).
local function read_head(head)
  local revision, next_offset, dim, history = struct.unpack('<c8i8I2I4', head)
  return revision, next_offset, 8 * (1 + dim), history
end

-- The rows from offset `first` up to the head, or as many of the last of them as the history holds.
local function read_rows(key, head, waiting, first)
  local _, next_offset, row_size, history = read_head(head)
  local count = math.min(next_offset - first, history)
  if count <= 0 then return '' end
  if count * row_size <= #waiting then return waiting:sub(-count * row_size) end
  local size, start = history * row_size, (next_offset - count) % history * row_size
  local stop = start + count * row_size - #waiting
  local rows = redis.call('GETRANGE', key, start, math.min(stop, size) - 1)
  if stop > size then rows = rows .. redis.call('GETRANGE', key, 0, stop - size - 1) end
  return rows .. waiting
end

-- Store the rows that waited and then `rows`, at most a ring of them, as the last before the head.
local function write_rows(key, head, waiting, rows)
  local _, next_offset, row_size, history = read_head(head)
  local size, stop = history * row_size, next_offset * row_size
  -- A backfill gives all of a stream's rows again, those that waited among them.
  if waiting ~= '' then rows = (waiting .. rows):sub(-math.min(size, stop)) end
  if rows == '' then return end
  local first = stop - #rows
  local start = first % size
  if #rows == size then
    redis.call('SET', key, start == 0 and rows or rows:sub(-start) .. rows:sub(1, -start - 1))
    return
  end
  -- Redis doubles the allocation of a string that grows. So a ring grows only while it is small,
  -- and is then allocated once, at exactly its full size.
  if stop > size / 4 and first <= size / 4 then
    local earlier = redis.call('GET', key) or ''
    redis.call('DEL', key)
    redis.call('SETRANGE', key, size - 1, '\0')
    redis.call('SETRANGE', key, 0, earlier)
  end
  if start + #rows <= size then
    redis.call('SETRANGE', key, start, rows)
  else
    redis.call('SETRANGE', key, start, rows:sub(1, size - start))
    redis.call('SETRANGE', key, 0, rows:sub(size - start + 1))
  end
end
