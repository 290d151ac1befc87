-- The table of keys.

-- name: keys/parameters
-- @data is the response or the step to save, and NULL in the other statements.
DECLARE @digest binary(32) = @P1, @prefix nvarchar(128) = @P2, @fingerprint binary(32) = @P3,
    @owner binary(16) = @P4, @lease bigint = @P5, @retention bigint = @P6, @take_over bit = @P7,
    @data varbinary(max) = @P8;

-- name: keys/read
-- Locks a key and reads its record. An absent or expired record leaves the @found_ variables NULL.
--
-- Two application locks guard the key, whether or not it has a row. A HOLDLOCK read would not do:
-- on an absent key it locks the range up to the next key, and so waits for any open transaction
-- that has written that unrelated key.
--   @held is exclusive in a user's transaction. The store never waits for it, and is @busy instead.
--   @store_lock is exclusive among the store's own short transactions, which take it in the order
--   of the digests.
--
-- `format` is 2 while the record has steps, and otherwise 1. A `lease_ends_at` of 0 says that the
-- owner has given the key up.
DECLARE @status int, @busy bit = 0, @has_row bit = 0, @found_format tinyint,
    @found_fingerprint binary(32), @found_owner binary(16), @found_recovered bit,
    @found_retried bit, @found_lease_ends_at bigint, @found_expires_at bigint, @found_completed bit;
DECLARE @held nvarchar(255) = CONVERT(nvarchar(64), @digest, 2) + N'/held/{locks}',
    @store_lock nvarchar(255) = CONVERT(nvarchar(64), @digest, 2) + N'/turn/{locks}';

EXEC @status = sys.sp_getapplock @held, 'Shared', 'Transaction', 0;
IF @status = -1
    SET @busy = 1;
ELSE
BEGIN
    IF @status >= 0 EXEC @status = sys.sp_getapplock @store_lock, 'Exclusive', 'Transaction';
    {shared/check_lock}
END;
{shared/clock}

IF @busy = 1
    -- Of these, the open transaction changes only the format, between two known values, and the
    -- expiry, which is only reported.
    SELECT @found_format = format, @found_fingerprint = fingerprint, @found_owner = owner,
        @found_recovered = recovered, @found_lease_ends_at = lease_ends_at,
        @found_expires_at = expires_at, @found_completed = 0
    FROM [{schema}].[{prefix}keys] WITH (READUNCOMMITTED)
    WHERE digest = @digest;
ELSE
BEGIN
    -- An expired row is locked too, so that no purge can make @has_row untrue.
    SELECT @has_row = 1, @found_format = format, @found_fingerprint = fingerprint,
        @found_owner = owner, @found_recovered = recovered, @found_retried = retried,
        @found_lease_ends_at = lease_ends_at, @found_expires_at = expires_at,
        @found_completed = CASE WHEN response IS NULL THEN 0 ELSE 1 END
    FROM [{schema}].[{prefix}keys] WITH (UPDLOCK, INDEX (1))
    WHERE digest = @digest;

    IF @found_expires_at <= @now
        SELECT @found_format = NULL, @found_fingerprint = NULL, @found_owner = NULL,
            @found_recovered = NULL, @found_retried = NULL, @found_lease_ends_at = NULL,
            @found_expires_at = NULL, @found_completed = NULL;
END;

-- name: keys/check_owner
SET @outcome = CASE
    WHEN @busy = 1 THEN N'busy'
    WHEN @found_format NOT IN (1, 2) THEN N'corrupt'
    WHEN @found_owner = @owner AND @found_completed = 1 THEN N'finished'
    WHEN @found_owner = @owner AND @found_lease_ends_at <> 0 THEN N'applied'
    ELSE N'lost'
END;

-- name: keys/grant
-- Writes the claim of a key that is locked.
DECLARE @format tinyint = COALESCE(@found_format, 1),
    @recovered bit = CASE WHEN @outcome = N'recovered' THEN 1 ELSE 0 END,
    @retried bit = CASE WHEN @outcome = N'retried' THEN 1 ELSE 0 END,
    @lease_ends_at bigint = @now + @lease, @expires_at bigint = @now + @lease + @retention;

-- HOLDLOCK on an absent key would take a RangeS-U lock on the next key. That waits for the X lock
-- of a user's open transaction on this unrelated neighbour, and would stall the whole batch. So the
-- key gets a row first. An INSERT only tests the gap with RangeI-N, which is compatible with X, and
-- a seek that finds its key in a unique index locks that key alone. The application locks keep
-- everyone else off the key between the two statements, and both commit together.
IF @has_row = 0
    INSERT INTO [{schema}].[{prefix}keys]
        (digest, format, prefix, fingerprint, recovered, lease_ends_at, expires_at)
    VALUES (@digest, 1, @prefix, @fingerprint, 0, @lease_ends_at, @expires_at);

-- The MERGE is right without that INSERT, which only narrows its lock. FORCESEEK rules out a scan,
-- which would lock every range.
MERGE INTO [{schema}].[{prefix}keys] WITH (HOLDLOCK, FORCESEEK) AS known
USING (SELECT @digest AS digest) AS claimed ON known.digest = claimed.digest
WHEN MATCHED THEN
    UPDATE SET format = @format, fingerprint = @fingerprint, owner = @owner, recovered = @recovered,
        retried = @retried, lease_ends_at = @lease_ends_at, expires_at = @expires_at,
        response = NULL, steps = CASE WHEN @format = 2 THEN known.steps END
WHEN NOT MATCHED THEN
    INSERT (digest, format, prefix, fingerprint, owner, recovered, lease_ends_at, expires_at)
    VALUES (@digest, 1, @prefix, @fingerprint, @owner, 0, @lease_ends_at, @expires_at);

-- name: keys/give_up
-- Version 1 reads this as a lease that has run out, and each of its claims overwrites the mark.
UPDATE [{schema}].[{prefix}keys]
SET lease_ends_at = 0, expires_at = @now + @retention
WHERE digest = @digest;

-- name: keys/append_step
steps = CASE WHEN format = 2 THEN steps + @data ELSE @data END, format = 2

-- name: keys/claim
{keys/parameters}
{keys/read}
SET @outcome = CASE
    WHEN @found_format NOT IN (1, 2) THEN N'corrupt'
    WHEN @found_fingerprint <> @fingerprint THEN N'mismatch'
    WHEN @busy = 1 THEN N'in_progress'
    WHEN @found_format IS NULL THEN N'acquired'
    WHEN @found_completed = 1 THEN N'completed'
    WHEN @found_owner = @owner AND @found_lease_ends_at <> 0 THEN CASE
        WHEN @found_recovered = 1 THEN N'recovered'
        WHEN @found_retried = 1 THEN N'retried'
        ELSE N'acquired'
    END
    WHEN @found_lease_ends_at = 0 AND @found_recovered = 0 THEN N'retried'
    WHEN @found_lease_ends_at > @now THEN N'in_progress'
    WHEN @take_over = 1 THEN N'recovered'
    ELSE N'abandoned'
END;

IF @outcome = N'completed'
    SELECT @response = response, @expires_in = expires_at - @now
    FROM [{schema}].[{prefix}keys]
    WHERE digest = @digest;

-- A grant answers with the saved steps in @response. If they are gone, nothing may run again.
IF @found_format = 2 AND @outcome IN (N'acquired', N'retried', N'recovered')
BEGIN
    SELECT @response = steps FROM [{schema}].[{prefix}keys] WHERE digest = @digest;
    IF @response IS NULL SET @outcome = N'corrupt';
END;

IF @outcome IN (N'acquired', N'retried', N'recovered')
BEGIN
    {keys/grant}
END;

-- name: keys/renew
{keys/parameters}
{keys/read}
{keys/check_owner}
IF @outcome = N'applied'
    UPDATE [{schema}].[{prefix}keys]
    SET lease_ends_at = @now + @lease, expires_at = @now + @lease + @retention
    WHERE digest = @digest;

-- name: keys/complete
{keys/parameters}
{keys/read}
{keys/check_owner}
-- The handler has run, so its response is saved even if the claim is gone.
IF @outcome = N'lost' AND @found_format IS NULL SET @outcome = N'applied';

IF @outcome = N'applied' AND @has_row = 1
    UPDATE [{schema}].[{prefix}keys]
    SET format = 1, fingerprint = @fingerprint, owner = @owner, lease_ends_at = @now + @lease,
        expires_at = @now + @retention, response = @data, steps = NULL
    WHERE digest = @digest;
IF @outcome = N'applied' AND @has_row = 0
    INSERT INTO [{schema}].[{prefix}keys]
        (digest, format, prefix, fingerprint, owner, recovered, lease_ends_at, expires_at, response)
    VALUES (@digest, 1, @prefix, @fingerprint, @owner, 0, @now + @lease, @now + @retention, @data);

-- name: keys/release
{keys/parameters}
{keys/read}
{keys/check_owner}
IF @outcome = N'applied'
BEGIN
    IF @found_recovered = 1 OR @found_retried = 1 OR @found_format = 2
        {keys/give_up}
    ELSE
        DELETE FROM [{schema}].[{prefix}keys] WHERE digest = @digest;
END;

-- name: keys/keep_for_retry
{keys/parameters}
{keys/read}
{keys/check_owner}
IF @outcome = N'applied'
    {keys/give_up}

-- name: keys/save_step
{keys/parameters}
{keys/read}
{keys/check_owner}
IF @outcome = N'applied'
    UPDATE [{schema}].[{prefix}keys]
    SET {keys/append_step}
    WHERE digest = @digest;

-- name: keys/lookup
DECLARE @digest binary(32) = @P1, @response varbinary(max), @steps varbinary(max);
BEGIN TRANSACTION;
{keys/read}
IF @found_completed = 1
    SELECT @response = response FROM [{schema}].[{prefix}keys] WHERE digest = @digest;
-- A step that may yet be rolled back must not be reported. So while a user's transaction holds the
-- key, this waits for it, unless READ_COMMITTED_SNAPSHOT is on.
IF @found_format = 2
    SELECT @steps = steps FROM [{schema}].[{prefix}keys] WHERE digest = @digest AND format = 2;
COMMIT TRANSACTION;

SELECT
    CASE
        WHEN @found_format IS NULL THEN N'absent'
        WHEN @found_format NOT IN (1, 2) THEN N'corrupt'
        WHEN @found_completed = 1 THEN N'completed'
        WHEN @found_lease_ends_at > @now THEN N'in_progress'
        WHEN @found_lease_ends_at = 0 AND @found_recovered = 0 THEN N'failed'
        ELSE N'abandoned'
    END AS outcome,
    @found_fingerprint AS fingerprint, @found_owner AS owner, @response AS response,
    @steps AS steps, @found_expires_at - @now AS expires_in;

-- name: keys/forget
DECLARE @digest binary(32) = @P1;
DECLARE @gone TABLE (expires_at bigint NOT NULL);
DELETE FROM [{schema}].[{prefix}keys]
OUTPUT deleted.expires_at INTO @gone (expires_at)
WHERE digest = @digest;
{shared/clock}
SELECT COUNT_BIG(*) AS affected FROM @gone WHERE expires_at > @now;

-- name: keys/forget_if_unchanged
-- The states are those of `keys/lookup`. One DELETE is atomic: it waits for whoever has the row,
-- and judges the row under its own update lock. The hint keeps that so under optimized locking.
DECLARE @digest binary(32) = @P1, @state nvarchar(20) = @P2, @owner binary(16) = @P3;
{shared/clock}
DELETE FROM [{schema}].[{prefix}keys] WITH (READCOMMITTEDLOCK)
WHERE digest = @digest AND format IN (1, 2) AND expires_at > @now
    AND (owner = @owner OR owner IS NULL AND @owner IS NULL)
    AND @state = CASE
        WHEN response IS NOT NULL THEN N'completed'
        WHEN lease_ends_at > @now THEN N'in_progress'
        WHEN lease_ends_at = 0 AND recovered = 0 THEN N'failed'
        ELSE N'abandoned'
    END;
SELECT ROWCOUNT_BIG() AS affected;

-- name: keys/unfinished
-- Looks at no more than @span keys after the cursor. The last of those is returned even if it does
-- not match, to show where the search stopped.
DECLARE @prefix nvarchar(4000) = @P1, @after binary(32) = CONVERT(binary(32), @P2, 2),
    @span bigint = @P3, @limit bigint = @P4;
{shared/clock}

SELECT TOP (@limit) digest, CAST(is_match AS bit) AS is_match,
    CAST(CASE WHEN position = @span THEN 1 ELSE 0 END AS bit) AS is_last,
    CONVERT(nvarchar(64), digest, 2) AS digest_in_hex
FROM (
    SELECT TOP (@span) digest, ROW_NUMBER() OVER (ORDER BY digest) AS position,
        -- A collation may ignore case, and `=` ignores padding.
        CASE WHEN response IS NULL AND expires_at > @now
            AND CAST(prefix AS varbinary(8000)) = CAST(@prefix AS varbinary(8000))
            AND DATALENGTH(prefix) = DATALENGTH(@prefix)
        THEN 1 ELSE 0 END AS is_match
    -- A locked key must be neither skipped nor waited for. The caller looks each one up.
    FROM [{schema}].[{prefix}keys] WITH (READUNCOMMITTED)
    WHERE digest > @after
    ORDER BY digest
) AS searched
WHERE searched.is_match = 1 OR searched.position = @span
ORDER BY searched.digest;

-- name: keys/purge
DECLARE @limit bigint = @P1;
{shared/clock}
-- READPAST needs READCOMMITTEDLOCK where READ_COMMITTED_SNAPSHOT is on.
DELETE TOP (@limit) FROM expired
FROM [{schema}].[{prefix}keys] AS expired WITH (READPAST, READCOMMITTEDLOCK, INDEX (by_expiry))
WHERE expired.expires_at <= @now;
SELECT ROWCOUNT_BIG() AS affected;
