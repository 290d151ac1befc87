-- Deletes KEYS[1] if a lookup would give it the state ARGV[1] and the owner ARGV[2], and says
-- whether it did. `record.rs` reads a record's state in the same way.

local record = read(KEYS[1])
local state = state_of(record)
local left = redis.call('PTTL', KEYS[1])
if not state or left < 0 then return 0 end

local function state_name()
  if state == COMPLETED then return 'completed' end
  if state == RELEASED then return retention_of(record) == 0 and 'failed' or 'abandoned' end
  return left > retention_of(record) and 'in_progress' or 'abandoned'
end

if state_name() ~= ARGV[1] or sub(record, 35, HEADER) ~= ARGV[2] then return 0 end
return redis.call('UNLINK', KEYS[1])
