-- The fragments that move messages into their lanes and out, under the queues' lock.

-- name: queue/lock
-- Every write to the messages and lanes tables is made under this lock. No user's transaction takes
-- it, and its holder never waits for one.
DECLARE @status int;
EXEC @status = sys.sp_getapplock N'{locks}/queue', 'Exclusive', 'Transaction';
{shared/check_lock}
{shared/clock}

-- name: queue/admit
-- Moves the oldest committed arrivals, of every queue, into the messages table.
DECLARE @arrived TABLE (
    sequence bigint NOT NULL PRIMARY KEY, writer bigint NOT NULL, UNIQUE (writer, sequence)
);
DECLARE @added int, @last bigint;

INSERT INTO @arrived (sequence, writer)
SELECT TOP (@step) sequence, writer
FROM [{schema}].[{prefix}arrivals] WITH (READPAST, READCOMMITTEDLOCK)
ORDER BY sequence;
SET @added = @@ROWCOUNT;
IF @added = @step SET @more = 1;
SELECT @last = MAX(sequence) FROM @arrived;

-- A transaction that commits during a scan can have its first rows skipped and its later ones read.
-- Order within a lane needs them all, so look again until nothing new turns up.
WHILE @added > 0
BEGIN
    INSERT INTO @arrived (sequence, writer)
    SELECT a.sequence, a.writer
    FROM [{schema}].[{prefix}arrivals] AS a WITH (READPAST, READCOMMITTEDLOCK)
    WHERE a.sequence < @last
        AND NOT EXISTS (SELECT 1 FROM @arrived AS seen WHERE seen.sequence = a.sequence);
    SET @added = @@ROWCOUNT;

    -- A commit frees its locks one by one. A row that is still locked is committed if a later one
    -- of its writer is.
    INSERT INTO @arrived (sequence, writer)
    SELECT a.sequence, a.writer
    FROM [{schema}].[{prefix}arrivals] AS a WITH (READUNCOMMITTED)
    WHERE a.sequence < @last
        AND NOT EXISTS (SELECT 1 FROM @arrived AS seen WHERE seen.sequence = a.sequence)
        AND EXISTS (
            SELECT 1
            FROM @arrived AS later
            WHERE later.writer = a.writer AND later.sequence > a.sequence
        );
    SET @added += @@ROWCOUNT;
END;

IF @last IS NOT NULL
BEGIN
    DECLARE @joined TABLE (lane binary(16) NULL, stored_at bigint NOT NULL);

    -- FORCESEEK keeps these statements off the rows of transactions that are still open.
    INSERT INTO [{schema}].[{prefix}messages]
        (id, sequence, queue, lane, tenant_hash, payload_size, stored_at, state,
        ready_at, attempts, recoveries, history)
    OUTPUT inserted.lane, inserted.stored_at INTO @joined (lane, stored_at)
    SELECT a.id, a.sequence, a.queue, a.lane, a.tenant_hash, a.payload_size, a.stored_at, 0,
        CASE WHEN a.lane IS NULL THEN
            CASE WHEN a.stored_at < @now THEN a.stored_at ELSE @now END
        END,
        0, 0, 0x
    FROM @arrived AS seen
    JOIN [{schema}].[{prefix}arrivals] AS a WITH (READCOMMITTEDLOCK, FORCESEEK)
        ON a.sequence = seen.sequence;

    DELETE FROM a
    FROM @arrived AS seen
    JOIN [{schema}].[{prefix}arrivals] AS a WITH (FORCESEEK) ON a.sequence = seen.sequence;

    MERGE INTO [{schema}].[{prefix}lanes] WITH (UPDLOCK, HOLDLOCK) AS known
    USING (
        SELECT lane, MIN(stored_at) AS since FROM @joined WHERE lane IS NOT NULL GROUP BY lane
    ) AS joined
        ON known.lane = joined.lane
    WHEN NOT MATCHED THEN INSERT (lane, vacant_since) VALUES (joined.lane, joined.since);
END;

-- name: queue/admit_cancelled
-- Moves the message @id into the messages table, if it is still an arrival of @queue. It joins no
-- lane and is not due, so the caller must go on to cancel it.
DECLARE @stored bigint, @arrival bigint;
SELECT @stored = sequence
FROM [{schema}].[{prefix}contents] WITH (READPAST, READCOMMITTEDLOCK, INDEX (by_id))
WHERE id = @id;

SELECT @arrival = sequence
FROM [{schema}].[{prefix}arrivals] WITH (READCOMMITTEDLOCK, FORCESEEK)
WHERE sequence = @stored AND queue = @queue;

IF @arrival IS NOT NULL
BEGIN
    INSERT INTO [{schema}].[{prefix}messages]
        (id, sequence, queue, lane, tenant_hash, payload_size, stored_at, state,
        attempts, recoveries, history)
    SELECT id, sequence, queue, lane, tenant_hash, payload_size, stored_at, 0, 0, 0, 0x
    FROM [{schema}].[{prefix}arrivals] WITH (READCOMMITTEDLOCK, FORCESEEK)
    WHERE sequence = @arrival;

    DELETE FROM a
    FROM [{schema}].[{prefix}arrivals] AS a WITH (FORCESEEK)
    WHERE a.sequence = @arrival;
END;

-- name: queue/elect
-- Gives each vacant lane its pending message with the lowest sequence, in one seek, and drops the
-- lanes that have none.
DECLARE @elected TABLE (
    lane binary(16) NOT NULL PRIMARY KEY, since bigint NOT NULL, head binary(16) NULL
);

INSERT INTO @elected (lane, since, head)
SELECT TOP (@step) vacant.lane, vacant.vacant_since, (
    SELECT TOP (1) m.id
    FROM [{schema}].[{prefix}messages] AS m
    WHERE m.lane = vacant.lane AND m.lane IS NOT NULL AND m.state = 0
    ORDER BY m.sequence
)
FROM [{schema}].[{prefix}lanes] AS vacant
WHERE vacant.vacant_since IS NOT NULL
ORDER BY vacant.vacant_since;
IF @@ROWCOUNT = @step SET @more = 1;

UPDATE m SET ready_at = CASE WHEN e.since < @now THEN e.since ELSE @now END
FROM @elected AS e
JOIN [{schema}].[{prefix}messages] AS m WITH (FORCESEEK) ON m.id = e.head;

UPDATE l SET head = e.head, vacant_since = NULL
FROM @elected AS e
JOIN [{schema}].[{prefix}lanes] AS l WITH (FORCESEEK) ON l.lane = e.lane
WHERE e.head IS NOT NULL;

DELETE FROM l
FROM @elected AS e
JOIN [{schema}].[{prefix}lanes] AS l WITH (FORCESEEK) ON l.lane = e.lane
WHERE e.head IS NULL;

-- name: queue/requeue
-- Makes the message @id pending again, in @lane.
DECLARE @ready_at bigint;
IF @lane IS NULL OR EXISTS (
    SELECT 1 FROM [{schema}].[{prefix}lanes] WHERE lane = @lane AND head = @id
)
    SET @ready_at = @now;
ELSE
    MERGE INTO [{schema}].[{prefix}lanes] WITH (UPDLOCK, HOLDLOCK) AS known
    USING (SELECT @lane AS lane) AS joined ON known.lane = joined.lane
    WHEN NOT MATCHED THEN INSERT (lane, vacant_since) VALUES (joined.lane, @now);

UPDATE [{schema}].[{prefix}messages]
SET state = 0, ready_at = @ready_at, expires_at = NULL, attempts = 0, recoveries = 0
WHERE id = @id;

-- name: queue/vacate
-- Leaves @lane to the next fetch's election, if the message @id is its head.
UPDATE [{schema}].[{prefix}lanes]
SET head = NULL, vacant_since = @now
WHERE lane = @lane AND head = @id;
