-- What the queue scripts share. `contributing/formats.md` describes the keys and the record.
--
-- KEYS[1] is the prefix of the queue's keys. KEYS[2] is in the same slot and never exists. Redis
-- Cluster refuses a call with a missing key while the slot is moving, so a script never sees half
-- of a queue.
--
-- Lua cannot roll back. So a script only reads, and notes its writes, until `commit` has checked
-- them all.

local PREFIX = KEYS[1]
local READY = PREFIX .. 'ready'
local FOLLOWERS = PREFIX .. 'followers'
local HEADS = PREFIX .. 'heads'
local EXPIRY = PREFIX .. 'expiry'
local MESSAGE = PREFIX .. 'message:'
local CONTENT = PREFIX .. 'content:'
local PENDING = 1
local RUNNING = 2
local PROCESSED = 3
local DEAD = 4
local IN_STATE = {
  PREFIX .. 'pending', PREFIX .. 'running', PREFIX .. 'processed', PREFIX .. 'dead',
}
local LAYOUT = '>BBI8I8I8c16I4I4I4I4I4Bc0I2c0I4c0'
local NO_OWNER = string.rep('\0', 16)

local sub = string.sub

local version, last_sequence = unpack(redis.call('HMGET', PREFIX, 'version', 'sequence'))
if version and version ~= '1' then
  return redis.error_reply('SCHEMA the queue has a format version that this release does not know')
end

local clock = redis.call('TIME')
local NOW = clock[1] * 1000000 + clock[2]

-- Formatting a number is slow, and a batch has few distinct times.
local scores = {}
local function score(time)
  scores[time] = scores[time] or string.format('%.0f', time)
  return scores[time]
end

-- An index entry is the sequence, then the id. Entries with equal scores therefore sort in the
-- order stored.
local function entry_of(sequence, id)
  return struct.pack('>I8', sequence) .. id
end

local function id_in(entry)
  return sub(entry, 9)
end

local function fields(id, record)
  local m = { id = id }
  local format, after
  format, m.state, m.sequence, m.stored_at, m.retry_at, m.owner, m.attempts, m.recoveries,
    m.content_size, m.labels_size, m.payload_size, m.lane, m.tenant, m.history,
    after = struct.unpack(LAYOUT, record)
  m.entry = entry_of(m.sequence, id)
  return format == 1 and IN_STATE[m.state] and after == #record + 1 and m
end

-- A message's fields, or nil if its record cannot be read.
local function decode(id, record)
  local ok, m = pcall(fields, id, record)
  return ok and m or nil
end

local function encode(m)
  return struct.pack(LAYOUT, 1, m.state, m.sequence, m.stored_at, m.retry_at, m.owner,
    m.attempts, m.recoveries, m.content_size, m.labels_size, m.payload_size,
    #m.lane, m.lane, #m.tenant, m.tenant, #m.history, m.history)
end

-- The records of `ids`, with false for a missing one.
local function records_of(ids)
  if #ids == 0 then return {} end
  local keys = {}
  for i, id in ipairs(ids) do keys[i] = MESSAGE .. id end
  return redis.call('MGET', unpack(keys))
end

local function corrupt()
  return redis.error_reply(
    'CORRUPT the message is damaged, or has a format version that this release does not know')
end
