-- Storing a message.

-- name: queue/parameters
DECLARE @id binary(16) = @P1, @queue varbinary(2000) = @P2, @lane binary(16) = @P3,
    @source varbinary(2000) = @P4, @event_type varbinary(2000) = @P5,
    @event_id varbinary(2000) = @P6, @tenant varbinary(2000) = @P7, @entity varbinary(2000) = @P8,
    @headers varbinary(max) = @P9, @payload varbinary(max) = @P10;
DECLARE @status int, @held nvarchar(255) = CONVERT(nvarchar(32), @id, 2) + N'/held/{locks}';

-- name: queue/insert
-- Runs with the id locked. Both rows come from one statement, so that neither can exist alone.
IF EXISTS (
    SELECT 1 FROM [{schema}].[{prefix}contents] WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE id = @id
)
BEGIN
    EXEC sys.sp_releaseapplock @held, 'Transaction';
    SET @outcome = N'duplicate';
END
ELSE
BEGIN
    {shared/clock}
    DECLARE @writer bigint = CURRENT_TRANSACTION_ID(), @payload_size bigint = DATALENGTH(@payload),
        @tenant_hash binary(32) = HASHBYTES('SHA2_256', @tenant);
    INSERT INTO [{schema}].[{prefix}contents]
        (id, format, queue, stored_at, source, event_type, event_id, tenant, entity,
        headers, payload)
    OUTPUT inserted.sequence, inserted.id, inserted.queue, @lane, @tenant_hash, @payload_size,
        @now, @writer
    INTO [{schema}].[{prefix}arrivals]
        (sequence, id, queue, lane, tenant_hash, payload_size, stored_at, writer)
    VALUES (@id, 1, @queue, @now, @source, @event_type, @event_id, @tenant, @entity,
        @headers, @payload);
    SET @outcome = N'stored';
END;

-- name: queue/enqueue
{queue/parameters}
-- The state is read before the contents, so that a dead letter that is being discarded is never
-- called a duplicate.
IF EXISTS (
    SELECT 1
    FROM [{schema}].[{prefix}messages] WITH (READCOMMITTEDLOCK, INDEX (1))
    WHERE id = @id AND state = 3
)
    SET @outcome = N'dead';
ELSE IF EXISTS (
    SELECT 1
    FROM [{schema}].[{prefix}contents] WITH (READPAST, READCOMMITTEDLOCK, FORCESEEK)
    WHERE id = @id
)
    SET @outcome = N'duplicate';
ELSE
BEGIN
    -- Waiting for another insert of this id would stall the rest of the batch, so the caller asks
    -- again instead.
    EXEC @status = sys.sp_getapplock @held, 'Exclusive', 'Transaction', 0;
    IF @status = -1
        SET @outcome = N'busy';
    ELSE
    BEGIN
        {shared/check_lock}
        {queue/insert}
    END;
END;
