-- Sessions and batches, and the fragments that every table uses.

-- name: shared/session
-- Sent once on each connection. The first line is what filtered indexes require.
SET ANSI_NULLS, ANSI_PADDING, ANSI_WARNINGS, ARITHABORT, CONCAT_NULL_YIELDS_NULL,
    QUOTED_IDENTIFIER ON;
SET NUMERIC_ROUNDABORT, IMPLICIT_TRANSACTIONS OFF;
SET NOCOUNT, XACT_ABORT ON;
SET TRANSACTION ISOLATION LEVEL READ COMMITTED;
-- A lower setting would silently cut the responses and payloads that are read.
SET TEXTSIZE 2147483647;
-- The store can repeat its statements, and the user's transaction may not be able to.
SET DEADLOCK_PRIORITY LOW;
SET LOCK_TIMEOUT {lock_timeout};

-- name: shared/reset
-- Follows a request that failed, so that its connection can be used again.
IF @@TRANCOUNT > 0 ROLLBACK TRANSACTION;

-- name: shared/open_transactions
-- Ends every request on a pooled connection, which is reused only if this is 0.
SELECT @@TRANCOUNT AS open_transactions;

-- name: shared/batch
-- Runs one statement (@P1, declared by @P2) for each call, with one commit. Nothing is sent until
-- the locks are released, so a client that stops reading holds none.
BEGIN TRY
    BEGIN TRANSACTION;
    {calls}
    COMMIT TRANSACTION;
END TRY
BEGIN CATCH
    IF @@TRANCOUNT > 0 ROLLBACK TRANSACTION;
    THROW;
END CATCH;
{replies}

-- name: shared/batch_call
DECLARE @o{call} nvarchar(20), @r{call} varbinary(max), @e{call} bigint;
EXEC sys.sp_executesql @P1, @P2, @o{call} OUTPUT, @r{call} OUTPUT, @e{call} OUTPUT, {arguments};

-- name: shared/batch_reply
SELECT @o{call} AS outcome, @r{call} AS response, @e{call} AS expires_in;

-- name: shared/check_lock
-- sp_getapplock reports failure only through its status.
IF @status = -3
    THROW 51205, N'Chosen as a deadlock victim while waiting for an application lock.', 1;
IF @status = -1 THROW 51222, N'Timed out while waiting for an application lock.', 1;
IF @status < 0 THROW 51000, N'An application lock was refused.', 1;

-- name: shared/clock
-- Times are plain numbers, since DATEADD takes an int and milliseconds overflow that after 24.8
-- days.
DECLARE @now bigint = DATEDIFF_BIG(millisecond, CAST('19700101' AS datetime2), SYSUTCDATETIME());
