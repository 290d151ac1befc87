-- The table `keys`.

-- name: read
-- The response or the steps are loaded only for the fingerprint ?2, or for any if ?2 is null.
SELECT fingerprint, owner, recovered, lease_until, expires_at, typeof(response) <> 'null',
       CASE WHEN ?2 IS NULL OR fingerprint = ?2 THEN response END
FROM "{prefix}keys" WHERE digest = ?1

-- name: put
INSERT INTO "{prefix}keys" (digest, fingerprint, owner, recovered, lease_until, expires_at, prefix, response)
VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)
ON CONFLICT (digest) DO UPDATE
SET fingerprint = ?2, owner = ?3, recovered = ?4, lease_until = ?5, expires_at = ?6, response = ?8

-- name: put_keeping_content
UPDATE "{prefix}keys" SET fingerprint = ?2, owner = ?3, recovered = ?4, lease_until = ?5, expires_at = ?6
WHERE digest = ?1

-- name: delete
DELETE FROM "{prefix}keys" WHERE digest = ?1

-- name: is_live
SELECT 1 FROM "{prefix}keys" WHERE digest = ?1 AND expires_at > ?2

-- name: purge
DELETE FROM "{prefix}keys" WHERE rowid IN (SELECT rowid FROM "{prefix}keys" WHERE expires_at <= ?1 LIMIT ?2)

-- name: unfinished
-- Rows that do not match are returned too, so that the caller can stop and say how far it got.
SELECT rowid, CASE WHEN lease_until IS NOT NULL AND prefix = ?2 AND expires_at > ?3 THEN digest END
FROM "{prefix}keys" WHERE rowid > ?1 ORDER BY rowid

-- name: trial
INSERT INTO "{prefix}keys" (digest, prefix, fingerprint, recovered, expires_at, response)
VALUES (x'', '', x'', 0, 0, zeroblob(?1))
