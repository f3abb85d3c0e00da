#!lua flags=allow-oom
-- Turn events that are pending for a sink into dead letters. Replies with those events.
-- An entry that was acknowledged in the meantime is left alone, so running twice is safe.

local log, dead_letters = KEYS[1], KEYS[2]
local sink, reason, most_letters, lifetime = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local is_resend_queue = ARGV[5] == '1'  -- which holds only what is still to be delivered
local FIRST_ID = 6

local abandoned = {}
for i = FIRST_ID, #ARGV do
  local id = ARGV[i]
  local pending = redis.call('XPENDING', log, sink, id, id, 1)[1]
  local entry = pending and redis.call('XRANGE', log, id, id)[1]
  if entry then
    local fields = entry[2]
    for j = 1, #fields, 2 do
      if fields[j] == 'event' then
        redis.call('XADD', dead_letters, 'MAXLEN', most_letters, '*',
          'event', fields[j + 1], 'reason', reason)
        abandoned[#abandoned + 1] = fields[j + 1]
      end
    end
  end
  redis.call('XACK', log, sink, id)
  if is_resend_queue then redis.call('XDEL', log, id) end
end
if #abandoned > 0 then redis.call('EXPIRE', dead_letters, lifetime) end
return abandoned
