#!lua flags=no-writes
-- Reply with {sink, events that it has yet to receive, id of the oldest or nil} for each sink.

local log = KEYS[1]
-- Redis gives no lag after some kinds of trimming. Entries are counted then, up to this many.
local MOST_COUNTED = 1000

if redis.call('EXISTS', log) == 0 then return {} end
redis.setresp(3)
local groups = redis.call('XINFO', 'GROUPS', log)
redis.setresp(2)

local backlogs = {}
for i, reply in ipairs(groups) do
  local group = reply.map
  local unread = redis.call('XRANGE', log, '(' .. group['last-delivered-id'], '+',
    'COUNT', group.lag and 1 or MOST_COUNTED)
  local lag = #unread > 0 and group.lag or #unread
  local oldest = redis.call('XPENDING', log, group.name, '-', '+', 1)[1] or unread[1]
  backlogs[i] = {group.name, group.pending + lag, oldest and oldest[1] or false}
end
return backlogs
