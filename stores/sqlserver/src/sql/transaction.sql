-- The writes inside the user's transaction.

-- name: transaction/require
-- These statements run in the user's session, at any isolation level. Their table hints make them
-- read the latest rows and take no range locks.
DECLARE @outcome nvarchar(20);
IF @@TRANCOUNT = 0
BEGIN
    SELECT N'no_transaction' AS outcome;
    RETURN;
END;

-- name: transaction/hold
-- Tells the store's own statements, until the transaction ends, that they must not wait for this
-- record.
EXEC @status = sys.sp_getapplock @held, 'Exclusive', 'Transaction';
{shared/check_lock}

-- name: transaction/hold_key
{transaction/require}
{keys/parameters}
DECLARE @status int, @held nvarchar(255) = CONVERT(nvarchar(64), @digest, 2) + N'/held/{locks}';
{transaction/hold}
{shared/clock}

-- name: transaction/as_owner
-- Ends an `UPDATE k SET`: makes it only if the key is unfinished under @owner, and answers.
FROM [{schema}].[{prefix}keys] AS k WITH (READCOMMITTEDLOCK, INDEX (1))
WHERE k.digest = @digest AND k.format IN (1, 2) AND k.owner = @owner AND k.lease_ends_at <> 0
    AND k.response IS NULL AND k.expires_at > @now;

IF @@ROWCOUNT = 1
    SET @outcome = N'applied';
ELSE
BEGIN
    SET @outcome = N'lost';
    SELECT @outcome = CASE
        WHEN format NOT IN (1, 2) THEN N'corrupt'
        WHEN owner = @owner AND response IS NOT NULL THEN N'finished'
        ELSE N'lost'
    END
    FROM [{schema}].[{prefix}keys] WITH (READCOMMITTEDLOCK, INDEX (1))
    WHERE digest = @digest AND expires_at > @now;
    EXEC sys.sp_releaseapplock @held, 'Transaction';
END;
SELECT @outcome AS outcome;

-- name: transaction/complete
{transaction/hold_key}
UPDATE k SET format = 1, response = @data, steps = NULL, expires_at = @now + @retention
{transaction/as_owner}

-- name: transaction/save_step
{transaction/hold_key}
UPDATE k SET {keys/append_step}
{transaction/as_owner}

-- name: transaction/mark_handled
{transaction/require}
DECLARE @id binary(16) = @P1, @owner binary(16) = @P2, @handler varbinary(200) = @P3,
    @sequence bigint;
DECLARE @status int, @held nvarchar(255) = CONVERT(nvarchar(32), @id, 2) + N'/held/{locks}';
{transaction/hold}

SELECT @sequence = sequence
FROM [{schema}].[{prefix}messages] WITH (READCOMMITTEDLOCK, INDEX (1))
WHERE id = @id AND state = 1 AND owner = @owner;

IF @sequence IS NULL
    SET @outcome = N'lost';
-- Under the lock, an uncommitted row of this message can only be this transaction's.
ELSE IF EXISTS (
    SELECT 1
    FROM [{schema}].[{prefix}handled] WITH (READUNCOMMITTED)
    WHERE sequence = @sequence AND handler = @handler
)
    SET @outcome = N'finished';
ELSE
    SET @outcome = N'applied';

IF @outcome = N'applied'
    INSERT INTO [{schema}].[{prefix}handled] (sequence, handler) VALUES (@sequence, @handler);
ELSE
    EXEC sys.sp_releaseapplock @held, 'Transaction';
SELECT @outcome AS outcome;

-- name: transaction/enqueue
{transaction/require}
{queue/parameters}
-- A known id takes no lock, so it never waits for a handler that is running the message.
IF EXISTS (
    SELECT 1 FROM [{schema}].[{prefix}contents] WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE id = @id
)
    SET @outcome = N'duplicate';
ELSE
BEGIN
    {transaction/hold}
    {queue/insert}
END;
SELECT @outcome AS outcome;

-- name: transaction/first_seen
{transaction/require}
DECLARE @digest binary(32) = @P1, @retention bigint = @P2;
DECLARE @status int, @held nvarchar(255) = CONVERT(nvarchar(64), @digest, 2) + N'/receipt/{locks}';
{transaction/hold}
{shared/clock}

IF EXISTS (
    SELECT 1
    FROM [{schema}].[{prefix}receipts] WITH (READCOMMITTEDLOCK, INDEX (1))
    WHERE digest = @digest
)
BEGIN
    EXEC sys.sp_releaseapplock @held, 'Transaction';
    SET @outcome = N'duplicate';
END
ELSE
BEGIN
    INSERT INTO [{schema}].[{prefix}receipts] (digest, expires_at)
    VALUES (@digest, @now + @retention);
    SET @outcome = N'stored';
END;
SELECT @outcome AS outcome;
