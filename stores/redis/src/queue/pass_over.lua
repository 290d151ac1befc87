-- Finds ready entries that are not those of some tenants, without reading those tenants' backlog.
--
-- A tenant's entry has the same score in READY as in the tenant's own index. So counting both over
-- a range of scores shows whether the range holds anyone else's, and halving it finds the first.

-- How many entries are read at a time.
local WINDOW = 100
-- A search that has found something stops after this many reads of the tenants' indexes.
local READ_BUDGET = 1000

-- The oldest `limit` such entries, or fewer, but never none if there is one. The tenants are
-- distinct. Every range below is of the scores above `low`, up to and including `high`.
local function ready_except(tenants, limit)
  local indexes = {}
  for i, tenant in ipairs(tenants) do indexes[i] = READY .. ':' .. tenant end
  local found = {}
  local reads = 0

  local function count(index, low, high)
    return redis.call('ZCOUNT', index, '(' .. score(low), score(high))
  end

  local function entries(index, low, high)
    return redis.call('ZRANGEBYSCORE', index, '(' .. score(low), score(high))
  end

  local function has_wanted(low, high)
    local wanted = count(READY, low, high)
    for _, index in ipairs(indexes) do wanted = wanted - count(index, low, high) end
    reads = reads + #indexes
    return wanted > 0
  end

  local function collect(low, high)
    local unwanted = {}
    for _, index in ipairs(indexes) do
      for _, entry in ipairs(entries(index, low, high)) do unwanted[entry] = true end
    end
    reads = reads + #indexes
    for _, entry in ipairs(entries(READY, low, high)) do
      if not unwanted[entry] and #found < limit then found[#found + 1] = entry end
    end
  end

  -- The score at which a window that starts above `low` ends.
  local function end_of_window(low)
    local last = redis.call('ZRANGEBYSCORE', READY, '(' .. score(low), score(NOW),
      'WITHSCORES', 'LIMIT', WINDOW - 1, '1')
    return tonumber(last[2]) or NOW
  end

  -- The score of the entry that has `skipped` entries between `low` and itself.
  local function score_after(low, skipped)
    local rank = redis.call('ZCOUNT', READY, '-inf', score(low)) + skipped
    return tonumber(redis.call('ZRANGE', READY, rank, rank, 'WITHSCORES')[2])
  end

  -- A score from which one window reaches the first wanted entry above `low`.
  --
  -- Each cut reads every tenant's index, and there may be thousands. So the cuts halve the entries
  -- and not the time, and the first one tries the last window, where a new arrival is.
  local function skip_unwanted(low)
    local high = NOW
    local size = count(READY, low, high)
    local skipped = size - WINDOW - 1
    while high - low > 1 and size > WINDOW do
      local cut = math.min(score_after(low, skipped), high - 1)
      if has_wanted(low, cut) then high = cut else low = cut end
      size = count(READY, low, high)
      skipped = math.floor(size / 2)
    end
    return low
  end

  -- The first window is read whatever the counts say. The first release postpones a message that it
  -- cannot read in one index only, which leaves the counts wrong at the front.
  local low = -1
  while true do
    local high = math.max(end_of_window(low), low + 1)
    collect(low, high)
    local has_enough = #found == limit or (#found > 0 and reads > READ_BUDGET)
    if has_enough or not has_wanted(high, NOW) then return found end
    low = skip_unwanted(high)
  end
end
