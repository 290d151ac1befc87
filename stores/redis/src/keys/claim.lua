-- Claims each of KEYS. ARGV[1] has one letter per key, `T` where a lease that is over may be taken.
-- Then each key has the record that would claim it, and that record's TTL. A last argument,
-- if there is one, is the size over which a response is LEFT_OUT.
--
-- The reply has a code for each key, or a completed record's TTL followed by that record. The codes
-- RESUMED and TAKEN_OVER_WITH_STEPS are followed by the steps.
--
-- This script has no flag line, so that a full server still replays: only the commands that add
-- data are refused.

local full = false
local largest_response = tonumber(ARGV[2 * #KEYS + 2]) or math.huge

local function grant(key, record, mine, ttl, state, retried)
  -- The record does not grow. A full server lets a script go on writing once it has begun to.
  if full then redis.call('PEXPIRE', key, ttl) end
  local steps = steps_of(record)
  hold(key, mine, ttl, state, retried, steps)
  if state == RECOVERED then
    if steps == '' then return TAKEN_OVER end
    return TAKEN_OVER_WITH_STEPS, steps
  end
  if steps == '' and not retried then return ACQUIRED end
  return RESUMED, steps
end

-- Returns the answer, and the string that follows it, if one does.
local function claim_existing(key, record, mine, ttl, may_take_over)
  local state = state_of(record)
  local left = redis.call('PTTL', key)
  if not state or left < 0 then return CORRUPT end
  if sub(record, 3, 34) ~= sub(mine, 3, 34) then return MISMATCH end
  if state == COMPLETED then
    if #record - HEADER > largest_response then return LEFT_OUT end
    return left, record
  end
  if same_owner(record, state, mine) then
    return grant(key, record, mine, ttl, state, is_retry(record))
  end
  if state == RELEASED and retention_of(record) == 0 then
    return grant(key, record, mine, ttl, CLAIMED, true)
  end
  if state ~= RELEASED and left > retention_of(record) then return IN_PROGRESS end
  if not may_take_over then return ABANDONED end
  return grant(key, record, mine, ttl, RECOVERED, false)
end

-- Whether `key` is completed with a response to leave out, which this learns without reading it.
local function is_large(key)
  local last = HEADER + largest_response
  local beyond = redis.pcall('GETRANGE', key, last, last)
  if type(beyond) ~= 'string' or beyond == '' then return false end
  return byte(redis.call('GETRANGE', key, 1, 1)) == COMPLETED
end

local reply = {}
local count = 0
local bytes_read = 0
-- Looking first costs a command, so it begins only once the batch has met a large response.
local looks_first = false
for i = 1, #KEYS do
  local key = KEYS[i]
  local mine = ARGV[2 * i]
  local ttl = ARGV[2 * i + 1]
  local is_left_out = looks_first and is_large(key)
  local record
  if not full and not is_left_out then
    record = redis.pcall('SET', key, mine, 'NX', 'GET', 'PX', ttl)
    if type(record) == 'table' then
      full = sub(record.err, 1, 3) == 'OOM'
      if not full and sub(record.err, 1, 9) ~= 'WRONGTYPE' then return record end
    end
  end
  if full and not is_left_out then record = read(key) end

  count = count + 1
  if is_left_out then
    reply[count] = LEFT_OUT
  elseif not record then
    reply[count] = full and FULL or ACQUIRED
  else
    local may_take_over = sub(ARGV[1], i, i) == 'T'
    local answer, following = claim_existing(key, record, mine, ttl, may_take_over)
    reply[count] = answer
    if answer == LEFT_OUT then looks_first = true end
    if following then
      count = count + 1
      reply[count] = following
    end
    bytes_read = bytes_read + #record
    if bytes_read > READ_BUDGET then break end
  end
end
return reply
