-- Reading messages without changing them.

-- name: queue/read
-- Returns the messages in @found, then their committed handlers. A message with no state yet is a
-- pending arrival. The states are copied first, so that a client that stops reading holds no lock
-- that a settlement needs.
DECLARE @states TABLE (
    position int NOT NULL PRIMARY KEY, state tinyint NOT NULL, attempts int NOT NULL,
    history varbinary(max) NOT NULL, recoveries int NOT NULL, retry_at bigint NULL
);

INSERT INTO @states (position, state, attempts, history, recoveries, retry_at)
SELECT found.position, m.state, m.attempts, m.history, m.recoveries, m.retry_at
FROM @found AS found
JOIN [{schema}].[{prefix}contents] AS c WITH (FORCESEEK) ON c.sequence = found.sequence
JOIN [{schema}].[{prefix}messages] AS m WITH (FORCESEEK) ON m.id = c.id
OPTION (FORCE ORDER);

SELECT c.format, c.id, c.sequence, CAST(COALESCE(s.state, 0) AS tinyint) AS state, c.stored_at,
    c.source, c.event_type, c.event_id, c.tenant, c.entity,
    CASE WHEN @whole = 1 THEN c.headers END AS headers,
    CASE WHEN @whole = 1 THEN c.payload END AS payload,
    COALESCE(s.attempts, 0) AS attempts, s.history, COALESCE(s.recoveries, 0) AS recoveries,
    s.retry_at
FROM @found AS found
JOIN [{schema}].[{prefix}contents] AS c WITH (FORCESEEK) ON c.sequence = found.sequence
LEFT JOIN @states AS s ON s.position = found.position
ORDER BY found.position;

SELECT h.sequence, h.handler
FROM @found AS found
JOIN [{schema}].[{prefix}handled] AS h WITH (READPAST, READCOMMITTEDLOCK, FORCESEEK)
    ON h.sequence = found.sequence
ORDER BY h.position;

-- name: queue/get
DECLARE @queue varbinary(2000) = @P1, @id binary(16) = @P2, @whole bit = 1, @sequence bigint;
DECLARE @found TABLE (position int IDENTITY (1, 1) PRIMARY KEY, sequence bigint NOT NULL);

SELECT @sequence = sequence
FROM [{schema}].[{prefix}contents] WITH (READPAST, READCOMMITTEDLOCK, INDEX (by_id))
WHERE id = @id;

-- The row itself is read without READPAST, which would miss it while it is being erased.
INSERT INTO @found (sequence)
SELECT sequence
FROM [{schema}].[{prefix}contents] WITH (FORCESEEK)
WHERE sequence = @sequence AND queue = @queue;

{queue/read}

-- name: queue/list
DECLARE @queue varbinary(2000) = @P1, @state tinyint = @P2, @source varbinary(2000) = @P3,
    @event_type varbinary(2000) = @P4, @tenant varbinary(2000) = @P5,
    @event_id varbinary(2000) = @P6, @before bigint = @P7, @limit bigint = @P8, @span bigint = @P9,
    @entity varbinary(2000) = @P10, @whole bit = 0, @resume bigint;
DECLARE @candidates TABLE (sequence bigint NOT NULL PRIMARY KEY);
DECLARE @found TABLE (position int IDENTITY (1, 1) PRIMARY KEY, sequence bigint NOT NULL);

-- Labels have no index, so only the newest @span messages in the state are searched.
IF @state IS NULL
    INSERT INTO @candidates (sequence)
    SELECT TOP (@span) sequence
    FROM [{schema}].[{prefix}contents] WITH (READPAST, READCOMMITTEDLOCK)
    WHERE queue = @queue AND sequence < @before
    ORDER BY sequence DESC;
IF @state = 0
    INSERT INTO @candidates (sequence)
    SELECT TOP (@span) sequence
    FROM [{schema}].[{prefix}arrivals] WITH (READPAST, READCOMMITTEDLOCK)
    WHERE queue = @queue AND sequence < @before
    ORDER BY sequence DESC;
IF @state IS NOT NULL
    INSERT INTO @candidates (sequence)
    SELECT TOP (@span) m.sequence
    FROM [{schema}].[{prefix}messages] AS m WITH (READCOMMITTEDLOCK)
    WHERE m.queue = @queue AND m.state = @state AND m.sequence < @before
        AND NOT EXISTS (SELECT 1 FROM @candidates AS seen WHERE seen.sequence = m.sequence)
    ORDER BY m.sequence DESC;

-- The search stops at candidate number @span, if there are that many.
SET @resume = (
    SELECT sequence
    FROM @candidates
    ORDER BY sequence DESC OFFSET (@span - 1) ROWS FETCH NEXT 1 ROWS ONLY
);
DELETE FROM @candidates WHERE sequence < @resume;

-- ORDER BY decides the identity values, and so the order of the results.
INSERT INTO @found (sequence)
SELECT TOP (@limit) c.sequence
FROM @candidates AS candidate
JOIN [{schema}].[{prefix}contents] AS c WITH (FORCESEEK) ON c.sequence = candidate.sequence
WHERE (@source IS NULL OR c.source = @source)
    AND (@event_type IS NULL OR c.event_type = @event_type)
    AND (@tenant IS NULL OR c.tenant = @tenant)
    AND (@event_id IS NULL OR c.event_id = @event_id)
    AND (@entity IS NULL OR c.entity = @entity)
ORDER BY c.sequence DESC;

{queue/read}
SELECT @resume AS resume;

-- name: queue/count
DECLARE @queue varbinary(2000) = @P1, @state tinyint = @P2, @count bigint = 0, @oldest bigint;
{shared/clock}

-- Arrivals come first, and the second read waits for a fetch that is moving them, so that none is
-- missed.
IF @state = 0
    SELECT @count = COUNT_BIG(*), @oldest = MIN(stored_at)
    FROM [{schema}].[{prefix}arrivals] WITH (READPAST, READCOMMITTEDLOCK)
    WHERE queue = @queue;

SELECT @count + COUNT_BIG(*) AS total,
    @now - CASE
        WHEN @oldest < MIN(stored_at) THEN @oldest
        ELSE COALESCE(MIN(stored_at), @oldest)
    END AS oldest
FROM [{schema}].[{prefix}messages] WITH (READCOMMITTEDLOCK)
WHERE queue = @queue AND state = @state;

-- name: queue/lane_head
DECLARE @lane binary(16) = @P1;
SELECT (SELECT head FROM [{schema}].[{prefix}lanes] WHERE lane = @lane) AS head;
