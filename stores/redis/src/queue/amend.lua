-- Applies an operator's amendments, whose ids are distinct. Each has six arguments: its id, the
-- state and the history that it expects, the change, a retention, and the new history.
--
-- The reply has a letter for each: Applied, Unchanged or Corrupt.

-- Each change returns false, having noted nothing, if it cannot start from the message.
local changes = {}

function changes.revive(m)
  if m.state ~= DEAD then return false end
  revive(m)
  return true
end

function changes.discard(m)
  if m.state ~= DEAD then return false end
  discard(m)
  return true
end

function changes.replay(m)
  if m.state ~= PROCESSED then return false end
  remove(EXPIRY, m.entry)
  revive(m)
  return true
end

function changes.run_now(m)
  if m.state ~= PENDING or m.retry_at == 0 then return false end
  m.retry_at = math.min(m.retry_at, NOW)
  move(m, PENDING)
  schedule(m.entry, m.tenant, m.retry_at)
  return true
end

function changes.reclaim(m)
  if m.state ~= RUNNING then return false end
  -- This reads the score as ZSCORE would, which an ACL for an earlier release does not allow.
  local lease_ends = redis.call('ZADD', READY, 'XX', 'INCR', '0', m.entry)
  if lease_ends and tonumber(lease_ends) > NOW then return false end
  m.owner = NO_OWNER
  m.recoveries = m.recoveries + 1
  m.retry_at = NOW
  move(m, PENDING)
  schedule(m.entry, m.tenant, NOW)
  return true
end

function changes.cancel(m, retention)
  if m.state ~= PENDING and m.state ~= DEAD then return false end
  m.retry_at = 0
  move(m, PROCESSED)
  unschedule(m)
  add(EXPIRY, score(NOW + retention), m.entry)
  if is_head(m) then
    pass_lane(m)
  elseif m.lane ~= '' then
    remove(FOLLOWERS, m.lane .. m.entry)
  end
  return true
end

function changes.erase(m)
  if m.state ~= PROCESSED then return false end
  set(CONTENT .. m.id, redis.call('GETRANGE', CONTENT .. m.id, '0', m.labels_size - 1))
  m.content_size = m.labels_size
  m.payload_size = 0
  move(m, PROCESSED)
  return true
end

local function amend(id, state, expected_history, change, retention, history)
  local record = redis.call('GET', MESSAGE .. id)
  if not record then return 'U' end
  local m = decode(id, record)
  if not m then return 'C' end
  if m.state ~= tonumber(state) or m.history ~= expected_history then return 'U' end
  m.history = history
  local applied = changes[change](m, retention)
  if not applied then return 'U' end
  -- The next amendment may be in the same lane, and must see this one.
  commit()
  forget_writes()
  return 'A'
end

local reply = {}
for i = 1, #ARGV / 6 do reply[i] = amend(unpack(ARGV, 6 * i - 5, 6 * i)) end
return table.concat(reply)
