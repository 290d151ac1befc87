-- Deleting messages and receipts.

-- name: queue/delete_contents
-- Deletes the rest of each message in @gone.
DELETE FROM c
FROM @gone AS gone
JOIN [{schema}].[{prefix}contents] AS c WITH (FORCESEEK) ON c.sequence = gone.sequence;

DELETE FROM h
FROM @gone AS gone
JOIN [{schema}].[{prefix}handled] AS h WITH (READPAST, READCOMMITTEDLOCK, FORCESEEK)
    ON h.sequence = gone.sequence;

-- name: queue/purge
DECLARE @limit bigint = @P1;
DECLARE @gone TABLE (sequence bigint NOT NULL PRIMARY KEY);
BEGIN TRANSACTION;
{queue/lock}

DELETE TOP (@limit) FROM [{schema}].[{prefix}messages] WITH (READPAST, READCOMMITTEDLOCK)
OUTPUT deleted.sequence INTO @gone (sequence)
WHERE expires_at IS NOT NULL AND expires_at <= @now;

{queue/delete_contents}
COMMIT TRANSACTION;
SELECT COUNT_BIG(*) AS affected FROM @gone;

-- name: queue/purge_receipts
DECLARE @limit bigint = @P1;
{shared/clock}
DELETE TOP (@limit) FROM expired
FROM [{schema}].[{prefix}receipts] AS expired WITH (READPAST, READCOMMITTEDLOCK, INDEX (by_expiry))
WHERE expired.expires_at <= @now;
SELECT ROWCOUNT_BIG() AS affected;
