#!lua flags=no-writes
-- Find the next streams of a partition, in the order of their ids, that match a search.
--
-- KEYS: catalog.
-- ARGV: the id to start after, most matches, most streams to look at, the number of words; then
--       the words, to find anywhere and in any case; then texts to find exactly.
-- Returns {listings, the last id looked at, or '' if the catalog has no more}.

local CHUNK = 250
local after, limit, budget = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
local last_word = 4 + tonumber(ARGV[4])
for i = 5, last_word do ARGV[i] = ARGV[i]:lower() end

local function matches(listing)
  for i = last_word + 1, #ARGV do
    if not listing:find(ARGV[i], 1, true) then return false end
  end
  local folded = last_word >= 5 and listing:lower()
  for i = 5, last_word do
    if not folded:find(ARGV[i], 1, true) then return false end
  end
  return true
end

local function id_of(listing)
  return listing:match('^%Z*')
end

local found = {}
for _ = 1, math.ceil(budget / CHUNK) do
  local chunk = redis.call('ZRANGE', KEYS[1], '[' .. after .. '\1', '+', 'BYLEX', 'LIMIT', 0, CHUNK)
  for _, listing in ipairs(chunk) do
    if matches(listing) then
      found[#found + 1] = listing
      if #found == limit then return {found, id_of(listing)} end
    end
  end
  if #chunk < CHUNK then return {found, ''} end
  after = id_of(chunk[CHUNK])
end
return {found, after}
