#!lua
-- Find a process's slot among those of its group, a JSON list. Times are Unix milliseconds.
--
-- KEYS: the group's slots.
-- ARGV: the process, its command, its export's time, its start time or 0, an expiry in seconds.
-- Returns the slot's number, from 0.

local process, command, time, start = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
-- A live process exports again within its interval. A little less allows for jitter.
local SHARE_OF_INTERVAL = 0.9
local ASSUMED_INTERVAL = 10000
-- This bounds the work of a call. Further processes share the last slot.
local MAX_SLOTS = 1024

local slots = cjson.decode(redis.call('GET', KEYS[1]) or '[]')

local function has_stopped(slot)
  return start > slot.last or time - slot.last >= SHARE_OF_INTERVAL * slot.interval
end

-- Prefer a slot that had the same command line, and then the lowest.
local function free_slot()
  local found
  for number, slot in ipairs(slots) do
    if has_stopped(slot) and slot.command == command then return number end
    found = found or (has_stopped(slot) and number)
  end
  return found
end

local function note_export(slot)
  if time <= slot.last then return end
  -- One export can come in parts, so the interval shrinks by no more than half at a time.
  slot.interval = math.max(time - slot.last, slot.exports > 1 and slot.interval / 2 or 0)
  slot.last, slot.exports = time, slot.exports + 1
end

local function find_slot()
  for number, slot in ipairs(slots) do
    if slot.process == process then
      note_export(slot)
      return number
    end
  end
  for number, slot in ipairs(slots) do
    local former = slot.former
    if former and former.process == process then
      -- It had not stopped after all, so its successor moves. A resent export changes nothing.
      if time > former.last then
        slot.former = nil
        slots[math.min(#slots + 1, MAX_SLOTS)] = slot
        slots[number] = former
        note_export(former)
      end
      return number
    end
  end
  local number = free_slot() or math.min(#slots + 1, MAX_SLOTS)
  local former = slots[number]
  if former then former.former = nil end
  slots[number] = {
    process = process, command = command, last = time, exports = 1, former = former,
    interval = former and former.interval or ASSUMED_INTERVAL,
  }
  return number
end

local number = find_slot()
redis.call('SET', KEYS[1], cjson.encode(slots), 'EX', ARGV[5])
return number - 1
