-- What the scripts for idempotency keys share. A record is one string:
--
--   completed:   version (1) | state (1) | fingerprint (32) | owner (16) | response
--   unfinished:  version (1) | state (1) | fingerprint (32) | owner (16) | retention (8) | steps
--
-- A record that is held lives for its lease plus its retention, both in milliseconds, so the lease
-- runs while the TTL exceeds the retention.
--
-- The first release may share the server, and reads only version 1 with these four states. So:
--
-- * A record has version 2 exactly while it has steps, and that release refuses it.
-- * A RELEASED record with a retention of 0 is a failed one. That release sees an abandoned one.
-- * A held record's retention is odd if an earlier attempt failed. Only the record's owner reads
--   this, so it does not matter that the earlier release writes odd ones too.

local CLAIMED, RECOVERED, RELEASED, COMPLETED = string.byte('PRAC', 1, 4)
local WITHOUT_STEPS = 1
local WITH_STEPS = 2
local HEADER = 50
local SIZE_WITHOUT_STEPS = 58

-- A script stops after reading this much, and the client sends the rest of the batch again.
local READ_BUDGET = 8 * 1024 * 1024

-- The answers. `reply.rs` has the same list.
local CORRUPT = -1
local FULL = -2
local ACQUIRED = -3
local TAKEN_OVER = -4
local IN_PROGRESS = -5
local ABANDONED = -6
local MISMATCH = -7
local APPLIED = -8
local FINISHED = -9
local LOST = -10
local ABSENT = -11
local RESUMED = -12
local TAKEN_OVER_WITH_STEPS = -13
local LEFT_OUT = -14

local sub = string.sub
local byte = string.byte

-- The state of a record that can be read, or nil.
local function state_of(record)
  if type(record) ~= 'string' then return nil end
  local version, state = byte(record, 1, 2)
  if state == COMPLETED then
    return version == WITHOUT_STEPS and #record >= HEADER and state or nil
  end
  local expected = #record > SIZE_WITHOUT_STEPS and WITH_STEPS or WITHOUT_STEPS
  if version ~= expected or #record < SIZE_WITHOUT_STEPS then return nil end
  if state == CLAIMED or state == RECOVERED or state == RELEASED then return state end
end

local function retention_of(record)
  return (struct.unpack('>I8', record, HEADER + 1))
end

local function steps_of(record)
  return sub(record, SIZE_WITHOUT_STEPS + 1)
end

local function is_retry(held)
  return retention_of(held) % 2 == 1
end

local function same_owner(record, state, mine)
  return state ~= RELEASED and sub(record, 35, HEADER) == sub(mine, 35, HEADER)
end

-- An unfinished record with the fingerprint and the owner of `mine`.
local function unfinished(mine, state, retention, steps)
  local version = steps == '' and WITHOUT_STEPS or WITH_STEPS
  local header = string.char(version, state) .. sub(mine, 3, HEADER)
  return header .. struct.pack('>I8', retention) .. steps
end

-- Starts a lease. The retention of `mine` is always even.
local function hold(key, mine, ttl, state, retried, steps)
  local retention = retention_of(mine) - (retried and 1 or 0)
  redis.call('SET', key, unfinished(mine, state, retention, steps), 'PX', ttl)
end

-- GET, with a key of another type as a value that `state_of` refuses.
local function read(key)
  local record = redis.pcall('GET', key)
  if type(record) == 'table' and sub(record.err, 1, 9) ~= 'WRONGTYPE' then error(record) end
  return record
end
