#!lua flags=allow-oom
-- Take keys from the instances of formats 1 and 2, which write to a stream without owning it. Each
-- key gets a new name, and a string in its place makes their scripts fail before they write.
--
-- KEYS: each old name, followed by its new one.

for i = 1, #KEYS, 2 do
  local kind = redis.call('TYPE', KEYS[i]).ok
  if kind ~= 'none' and kind ~= 'string' then redis.call('RENAME', KEYS[i], KEYS[i + 1]) end
  redis.call('SET', KEYS[i], 'format 3')
end
