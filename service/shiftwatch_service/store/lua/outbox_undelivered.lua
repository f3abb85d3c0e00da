#!lua flags=allow-oom
-- Reply with some ids, up to `last_id`, of events that a sink has not received; none if it has all.
-- Those that it has not even read are made pending, so that outbox_abandon.lua can take them.

local log = KEYS[1]
local sink, consumer, last_id, count = ARGV[1], ARGV[2], ARGV[3], ARGV[4]

local ids = {}
for i, pending in ipairs(redis.call('XPENDING', log, sink, '-', last_id, count)) do
  ids[i] = pending[1]
end
if #ids > 0 then return ids end

redis.setresp(3)
local last_read
for _, group in ipairs(redis.call('XINFO', 'GROUPS', log)) do
  if group.map.name == sink then last_read = group.map['last-delivered-id'] end
end
redis.setresp(2)

for i, entry in ipairs(redis.call('XRANGE', log, '(' .. last_read, last_id, 'COUNT', count)) do
  ids[i] = entry[1]
end
if #ids > 0 then
  redis.call('XREADGROUP', 'GROUP', sink, consumer, 'COUNT', #ids, 'STREAMS', log, '>')
end
return ids
