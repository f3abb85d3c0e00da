#!lua flags=no-writes
-- Give a worker what it lacks of several streams of a partition.
--
-- KEYS: heads; then each stream's points and state.
-- ARGV: for each stream, its id and the head that the worker has ('' for none).
-- Returns for each stream one of:
--   {}                                    it does not exist
--   {head, rows}                          the points since the worker's head, perhaps none
--   {head, rows, definition, checkpoint}  the points since the checkpoint, or since the start

local function can_catch_up(known, head)
  if known == '' then return false end
  local known_revision, known_offset = read_head(known)
  local revision, next_offset, _, history = read_head(head)
  return revision == known_revision
    and next_offset > known_offset
    and next_offset - known_offset <= history
end

local function load_stream(id, known, points, state)
  local entry = redis.call('HGET', KEYS[1], id)
  if not entry then return {} end
  local head, waiting = split_entry(entry)
  if head == known or #head ~= HEAD_SIZE then return {head, ''} end
  if can_catch_up(known, head) then
    return {head, read_rows(points, head, waiting, (select(2, read_head(known))))}
  end
  local definition, checkpoint = unpack(redis.call('HMGET', state, 'definition', 'checkpoint'))
  -- A checkpoint begins with the head at which it was taken.
  local first = checkpoint and #checkpoint >= HEAD_SIZE and select(2, read_head(checkpoint)) or 0
  return {head, read_rows(points, head, waiting, first), definition or '', checkpoint or ''}
end

local replies = {}
for i = 1, #ARGV / 2 do
  replies[i] = load_stream(ARGV[2 * i - 1], ARGV[2 * i], KEYS[2 * i], KEYS[2 * i + 1])
end
return replies
