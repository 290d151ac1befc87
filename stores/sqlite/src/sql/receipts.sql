-- The table `receipts`.

-- name: insert
INSERT INTO "{prefix}receipts" (digest, expires_at) VALUES (?1, ?2) ON CONFLICT (digest) DO NOTHING RETURNING 1

-- name: purge
DELETE FROM "{prefix}receipts" WHERE digest IN (SELECT digest FROM "{prefix}receipts" WHERE expires_at <= ?1 LIMIT ?2)
