-- Leasing messages, and settling them.

-- name: queue/fetch_parameters
DECLARE @queue varbinary(2000) = @P1, @owner binary(16) = @P2, @lease bigint = @P3,
    @limit bigint = @P4, @max_bytes bigint = @P5;
-- @step bounds the time under the lock. @more says that arrivals or vacant lanes were left for
-- another round.
DECLARE @step int = 1000, @more bit = 0, @whole bit = 1;
DECLARE @found TABLE (position int IDENTITY (1, 1) PRIMARY KEY, sequence bigint NOT NULL);
DECLARE @tried TABLE (id binary(16) NOT NULL PRIMARY KEY);
DECLARE @taken bigint = 0, @bytes bigint = 0, @id binary(16), @sequence bigint, @state tinyint,
    @size bigint, @held nvarchar(255);

-- name: queue/unpack
-- Fills @names from @packed, in which each name follows its length in two bytes.
DECLARE @names TABLE (name varbinary(2000) NULL);
DECLARE @start bigint = 1, @length int;
WHILE @start < DATALENGTH(@packed)
BEGIN
    SET @length = CAST(CAST(SUBSTRING(@packed, @start, 2) AS binary(2)) AS int);
    INSERT INTO @names (name) VALUES (SUBSTRING(@packed, @start + 2, @length));
    SET @start += 2 + @length;
END;

-- name: queue/search
-- Fills @candidates with the oldest messages that are due, not tried, and not of @excepted.
--
-- Reading the queue in order is slow behind a long backlog, and asking each tenant is slow among
-- very many. So this tries both with a growing budget, and costs about as much as the cheaper one.
WHILE 1 = 1
BEGIN
    INSERT INTO @candidates (id, ready_at, sequence)
    SELECT TOP (@limit) oldest.id, oldest.ready_at, oldest.sequence
    FROM (
        SELECT TOP (@budget) m.id, m.ready_at, m.sequence, m.tenant_hash
        FROM [{schema}].[{prefix}messages] AS m WITH (INDEX (by_readiness))
        WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
        ORDER BY m.ready_at, m.sequence
    ) AS oldest
    WHERE NOT EXISTS (SELECT 1 FROM @excepted AS e WHERE e.tenant_hash = oldest.tenant_hash)
        AND NOT EXISTS (SELECT 1 FROM @tried AS tried WHERE tried.id = oldest.id)
    ORDER BY oldest.ready_at, oldest.sequence;
    IF @@ROWCOUNT > 0 BREAK;

    IF @budget > (
        SELECT COUNT_BIG(*)
        FROM (
            SELECT TOP (@budget) m.id
            FROM [{schema}].[{prefix}messages] AS m
            WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
        ) AS due
    )
        BREAK;

    -- Meeting a tenant costs about as much as reading eight rows.
    WHILE @last_tenant IS NOT NULL AND @tenants_met < @budget / 8
    BEGIN
        SET @last_tenant = (
            SELECT TOP (1) m.tenant_hash
            FROM [{schema}].[{prefix}messages] AS m
            WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.tenant_hash IS NOT NULL
                AND m.tenant_hash > @last_tenant
            ORDER BY m.tenant_hash
        );
        IF @last_tenant IS NOT NULL INSERT INTO @tenants (tenant_hash) VALUES (@last_tenant);
        SET @tenants_met += 1;
    END;

    IF @last_tenant IS NULL
    BEGIN
        {queue/search_tenants}
        BREAK;
    END;
    SET @budget *= 4;
END;

-- name: queue/search_tenants
-- Adds to @candidates the oldest messages of the other @tenants, and the oldest without a tenant.
DELETE FROM @tenants WHERE tenant_hash IN (SELECT e.tenant_hash FROM @excepted AS e);

INSERT INTO @candidates (id, ready_at, sequence)
SELECT TOP (@limit) oldest.id, oldest.ready_at, oldest.sequence
FROM @tenants AS tenant
CROSS APPLY (
    SELECT TOP (@limit) m.id, m.ready_at, m.sequence
    FROM [{schema}].[{prefix}messages] AS m
    WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
        AND m.tenant_hash IS NOT NULL AND m.tenant_hash = tenant.tenant_hash
        AND NOT EXISTS (SELECT 1 FROM @tried AS tried WHERE tried.id = m.id)
    ORDER BY m.ready_at, m.sequence
) AS oldest
ORDER BY oldest.ready_at, oldest.sequence;

-- The index of messages without a tenant is optional, since every fetch would have to keep it up.
-- Without it, counting two narrow indexes is the cheapest way to learn that none is due.
DECLARE @without_tenant bigint;
IF INDEXPROPERTY(OBJECT_ID(N'[{schema}].[{prefix}messages]'), N'by_no_tenant', N'IndexID') IS NULL
    SET @without_tenant = (
        SELECT COUNT_BIG(*)
        FROM [{schema}].[{prefix}messages] AS m
        WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
    ) - (
        SELECT COUNT_BIG(*)
        FROM [{schema}].[{prefix}messages] AS m
        WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
            AND m.tenant_hash IS NOT NULL
    );

IF @without_tenant IS NULL OR @without_tenant > 0
    INSERT INTO @candidates (id, ready_at, sequence)
    SELECT TOP (@limit) m.id, m.ready_at, m.sequence
    FROM [{schema}].[{prefix}messages] AS m
    WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
        AND m.tenant_hash IS NULL
        AND NOT EXISTS (SELECT 1 FROM @tried AS tried WHERE tried.id = m.id)
    ORDER BY m.ready_at, m.sequence;

-- name: queue/take
-- Leases the message @id, as the end of a fetch's loop.
INSERT INTO @tried (id) VALUES (@id);
SELECT @sequence = sequence, @state = state, @size = payload_size
FROM [{schema}].[{prefix}messages]
WHERE id = @id;

IF @state = 1
BEGIN
    -- A lease is not taken from a handler whose open transaction has recorded its success.
    SET @held = CONVERT(nvarchar(32), @id, 2) + N'/held/{locks}';
    EXEC @status = sys.sp_getapplock @held, 'Shared', 'Transaction', 0;
    IF @status = -1 CONTINUE;
    {shared/check_lock}
END;

UPDATE [{schema}].[{prefix}messages]
SET state = 1, owner = @owner, ready_at = @now + @lease, retry_at = NULL,
    recoveries = recoveries + CASE WHEN @state = 1 AND recoveries < 2147483647 THEN 1 ELSE 0 END
WHERE id = @id;
INSERT INTO @found (sequence) VALUES (@sequence);
SELECT @taken += 1, @bytes += @size;

-- name: queue/fetch
{queue/fetch_parameters}
DECLARE @tenant varbinary(2000) = @P6;
DECLARE @tenant_hash binary(32) = HASHBYTES('SHA2_256', @tenant);

BEGIN TRANSACTION;
{queue/lock}
{queue/admit}
{queue/elect}

WHILE @taken < @limit AND @bytes < @max_bytes
BEGIN
    SET @id = NULL;
    IF @tenant IS NULL
        SELECT TOP (1) @id = m.id
        FROM [{schema}].[{prefix}messages] AS m
        WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
            AND NOT EXISTS (SELECT 1 FROM @tried AS tried WHERE tried.id = m.id)
        ORDER BY m.ready_at, m.sequence;
    ELSE
        SELECT TOP (1) @id = m.id
        FROM [{schema}].[{prefix}messages] AS m
        WHERE m.queue = @queue AND m.ready_at IS NOT NULL AND m.ready_at <= @now
            AND m.tenant_hash IS NOT NULL AND m.tenant_hash = @tenant_hash
            AND NOT EXISTS (SELECT 1 FROM @tried AS tried WHERE tried.id = m.id)
        ORDER BY m.ready_at, m.sequence;
    IF @id IS NULL BREAK;

    {queue/take}
END;
COMMIT TRANSACTION;

{queue/read}
SELECT @more AS more;

-- name: queue/fetch_except
{queue/fetch_parameters}
DECLARE @packed varbinary(max) = @P6;
{queue/unpack}
DECLARE @excepted TABLE (tenant_hash binary(32) NOT NULL PRIMARY KEY);
INSERT INTO @excepted (tenant_hash) SELECT DISTINCT HASHBYTES('SHA2_256', name) FROM @names;

DECLARE @candidates TABLE (
    id binary(16) NOT NULL PRIMARY KEY, ready_at bigint NOT NULL, sequence bigint NOT NULL
);
-- The tenants that the search has met, in order. @last_tenant is NULL once it has met them all.
DECLARE @tenants TABLE (tenant_hash binary(32) NOT NULL PRIMARY KEY);
DECLARE @last_tenant binary(32) = 0x00, @tenants_met bigint = 0, @budget bigint = 256;

BEGIN TRANSACTION;
{queue/lock}
{queue/admit}
{queue/elect}

WHILE @taken < @limit AND @bytes < @max_bytes
BEGIN
    -- It searches again only if every candidate was held by its handler's open transaction.
    IF @taken = 0 AND NOT EXISTS (SELECT 1 FROM @candidates)
    BEGIN
        {queue/search}
    END;

    SET @id = (SELECT TOP (1) id FROM @candidates ORDER BY ready_at, sequence);
    IF @id IS NULL BREAK;
    DELETE FROM @candidates WHERE id = @id;

    {queue/take}
END;
COMMIT TRANSACTION;

{queue/read}
SELECT @more AS more;

-- name: queue/settle
DECLARE @queue varbinary(2000) = @P1, @id binary(16) = @P2, @owner binary(16) = @P3,
    @next nvarchar(20) = @P4, @duration bigint = @P5, @attempts int = @P6,
    @history varbinary(max) = @P7;
DECLARE @lane binary(16), @held nvarchar(255) = CONVERT(nvarchar(32), @id, 2) + N'/held/{locks}';
{queue/lock}

SET @outcome = N'lost';
SELECT @outcome = N'applied', @lane = lane
FROM [{schema}].[{prefix}messages] WITH (INDEX (1))
WHERE id = @id AND queue = @queue AND state = 1 AND owner = @owner;

IF @outcome = N'applied'
BEGIN
    EXEC @status = sys.sp_getapplock @held, 'Shared', 'Transaction', 0;
    IF @status = -1
        SET @outcome = N'busy';
    ELSE
    BEGIN
        {shared/check_lock}
        UPDATE [{schema}].[{prefix}messages]
        SET state = CASE @next
                WHEN N'renew' THEN 1 WHEN N'retry' THEN 0 WHEN N'processed' THEN 2 ELSE 3
            END,
            owner = CASE WHEN @next = N'renew' THEN owner END,
            ready_at = CASE WHEN @next IN (N'renew', N'retry') THEN @now + @duration END,
            retry_at = CASE WHEN @next = N'retry' THEN @now + @duration END,
            expires_at = CASE WHEN @next = N'processed' THEN @now + @duration END,
            attempts = COALESCE(@attempts, attempts),
            history = COALESCE(@history, history)
        WHERE id = @id;

        IF @next IN (N'processed', N'dead')
        BEGIN
            {queue/vacate}
        END;
    END;
END;
