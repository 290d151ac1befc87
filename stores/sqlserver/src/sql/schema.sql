-- Checks that the tables can be used. `schema/` has the migrations.

-- name: schema/version
-- `version` is the oldest version that may use the tables, and `upgraded_to` the one they are at.
IF OBJECT_ID(N'[{schema}].[{prefix}versions]', N'U') IS NULL
    SELECT CAST(0 AS bigint) AS version, CAST(NULL AS bigint) AS upgraded_to;
ELSE IF COL_LENGTH(N'[{schema}].[{prefix}versions]', N'upgraded_to') IS NULL
    SELECT CAST(COALESCE(MAX(version), 0) AS bigint) AS version, CAST(NULL AS bigint) AS upgraded_to
    FROM [{schema}].[{prefix}versions];
ELSE
    -- A missing column would fail the whole batch, even in a branch that is not taken.
    EXEC (N'SELECT CAST(COALESCE(MAX(version), 0) AS bigint) AS version,
        CAST(MAX(COALESCE(upgraded_to, 0)) AS bigint) AS upgraded_to
        FROM [{schema}].[{prefix}versions]');

-- name: schema/health
-- Names a permission that the login lacks, or else makes a write that leaves nothing behind.
DECLARE @missing nvarchar(300);
SELECT TOP (1) @missing = needed.permission + N' on [{schema}].[{prefix}' + needed.name + N']'
FROM (VALUES
    (N'keys', N'SELECT'), (N'keys', N'INSERT'), (N'keys', N'UPDATE'), (N'keys', N'DELETE'),
    (N'messages', N'SELECT'), (N'messages', N'INSERT'), (N'messages', N'UPDATE'),
    (N'messages', N'DELETE'),
    (N'lanes', N'SELECT'), (N'lanes', N'INSERT'), (N'lanes', N'UPDATE'), (N'lanes', N'DELETE'),
    (N'contents', N'SELECT'), (N'contents', N'INSERT'), (N'contents', N'UPDATE'),
    (N'contents', N'DELETE'),
    (N'arrivals', N'SELECT'), (N'arrivals', N'INSERT'), (N'arrivals', N'DELETE'),
    (N'handled', N'SELECT'), (N'handled', N'INSERT'), (N'handled', N'DELETE'),
    (N'paused', N'SELECT'), (N'paused', N'INSERT'), (N'paused', N'DELETE'),
    (N'receipts', N'SELECT'), (N'receipts', N'INSERT'), (N'receipts', N'DELETE')
) AS needed (name, permission)
WHERE ISNULL(
    HAS_PERMS_BY_NAME(N'[{schema}].[{prefix}' + needed.name + N']', N'OBJECT', needed.permission), 0
) = 0;

IF @missing IS NULL
BEGIN
    -- The response is larger than a page, so a full data file cannot fit it into a gap. The commit
    -- shows that the log, and any synchronous replica, take writes.
    DECLARE @digest binary(32) = HASHBYTES('SHA2_256', CAST(NEWID() AS binary(16))),
        @filler varbinary(max) = CAST(REPLICATE(CAST('x' AS varchar(max)), 9000) AS varbinary(max));
    BEGIN TRANSACTION;
    INSERT INTO [{schema}].[{prefix}keys]
        (digest, format, prefix, fingerprint, recovered, lease_ends_at, expires_at, response)
    VALUES (@digest, 1, N'', @digest, 0, 0, 0, @filler);
    DELETE FROM [{schema}].[{prefix}keys] WHERE digest = @digest;
    COMMIT TRANSACTION;
END;
SELECT @missing AS missing;
