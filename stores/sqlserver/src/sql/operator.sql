-- An operator's changes to messages and to a queue.

-- name: queue/revive
DECLARE @queue varbinary(2000) = @P1, @id binary(16) = @P2, @lane binary(16), @affected bigint = 0;
BEGIN TRANSACTION;
{queue/lock}

SELECT @affected = 1, @lane = lane
FROM [{schema}].[{prefix}messages] WITH (INDEX (1))
WHERE id = @id AND queue = @queue AND state = 3;

IF @affected = 1
BEGIN
    {queue/requeue}
END;
COMMIT TRANSACTION;
SELECT @affected AS affected;

-- name: queue/discard
DECLARE @queue varbinary(2000) = @P1, @id binary(16) = @P2, @lane binary(16);
DECLARE @gone TABLE (sequence bigint NOT NULL PRIMARY KEY, lane binary(16) NULL);
BEGIN TRANSACTION;
{queue/lock}

DELETE FROM [{schema}].[{prefix}messages]
OUTPUT deleted.sequence, deleted.lane INTO @gone (sequence, lane)
WHERE id = @id AND queue = @queue AND state = 3;

SELECT @lane = lane FROM @gone;
{queue/vacate}

{queue/delete_contents}
COMMIT TRANSACTION;
SELECT COUNT_BIG(*) AS affected FROM @gone;

-- name: queue/amend
DECLARE @queue varbinary(2000) = @P1, @id binary(16) = @P2, @state tinyint = @P3,
    @old_history varbinary(max) = @P4, @history varbinary(max) = @P5, @change nvarchar(20) = @P6,
    @retention bigint = @P7, @packed varbinary(max) = @P8;
DECLARE @sequence bigint, @lane binary(16);
{queue/lock}

IF @change = N'cancel' AND @state = 0 AND DATALENGTH(@old_history) = 0
BEGIN
    {queue/admit_cancelled}
END;

-- `=` ignores zeros at the end.
SELECT @sequence = sequence, @lane = lane
FROM [{schema}].[{prefix}messages] WITH (INDEX (1))
WHERE id = @id AND queue = @queue AND state = @state
    AND history = @old_history AND DATALENGTH(history) = DATALENGTH(@old_history)
    AND (@change <> N'run_now' OR retry_at IS NOT NULL)
    AND (@change <> N'reclaim' OR (state = 1 AND ready_at <= @now));

IF @change = N'reclaim' AND @sequence IS NOT NULL
BEGIN
    -- A lease is not taken from a handler whose open transaction has recorded its success.
    DECLARE @held nvarchar(255) = CONVERT(nvarchar(32), @id, 2) + N'/held/{locks}';
    EXEC @status = sys.sp_getapplock @held, 'Shared', 'Transaction', 0;
    IF @status = -1
        SET @sequence = NULL;
    ELSE
    BEGIN
        {shared/check_lock}
    END;
END;

IF @sequence IS NULL
    SET @outcome = N'changed';
ELSE
BEGIN
    SET @outcome = N'applied';
    UPDATE [{schema}].[{prefix}messages] SET history = @history WHERE id = @id;

    IF @change = N'replay'
    BEGIN
        {queue/unpack}
        DELETE FROM h
        FROM [{schema}].[{prefix}handled] AS h WITH (FORCESEEK)
        WHERE h.sequence = @sequence AND h.handler IN (SELECT name FROM @names);
    END;

    IF @change IN (N'revive', N'replay')
    BEGIN
        {queue/requeue}
    END;

    IF @change = N'reclaim'
        UPDATE [{schema}].[{prefix}messages]
        SET state = 0, owner = NULL, ready_at = @now, retry_at = @now,
            recoveries = recoveries + CASE WHEN recoveries < 2147483647 THEN 1 ELSE 0 END
        WHERE id = @id;

    IF @change = N'run_now'
        UPDATE [{schema}].[{prefix}messages]
        SET retry_at = @now, ready_at = CASE WHEN ready_at < @now THEN ready_at ELSE @now END
        WHERE id = @id;

    IF @change = N'cancel'
        UPDATE [{schema}].[{prefix}messages]
        SET state = 2, ready_at = NULL, retry_at = NULL, expires_at = @now + @retention
        WHERE id = @id;

    IF @change = N'discard'
    BEGIN
        DECLARE @gone TABLE (sequence bigint NOT NULL PRIMARY KEY);
        INSERT INTO @gone (sequence) VALUES (@sequence);
        DELETE FROM [{schema}].[{prefix}messages] WHERE id = @id;
        {queue/delete_contents}
    END;

    IF @change IN (N'cancel', N'discard')
    BEGIN
        {queue/vacate}
    END;

    IF @change = N'erase'
        UPDATE c SET headers = 0x, payload = 0x
        FROM [{schema}].[{prefix}contents] AS c WITH (FORCESEEK)
        WHERE c.sequence = @sequence;
END;

-- name: queue/set_paused
DECLARE @queue varbinary(2000) = @P1, @paused bit = @P2;
IF @paused = 1
    MERGE INTO [{schema}].[{prefix}paused] WITH (UPDLOCK, HOLDLOCK) AS known
    USING (SELECT @queue AS queue) AS wanted ON known.queue = wanted.queue
    WHEN NOT MATCHED THEN INSERT (queue) VALUES (wanted.queue);
ELSE
    DELETE FROM [{schema}].[{prefix}paused] WHERE queue = @queue;

-- name: queue/is_paused
DECLARE @queue varbinary(2000) = @P1;
SELECT CAST(COUNT(*) AS bit) AS paused FROM [{schema}].[{prefix}paused] WHERE queue = @queue;
