-- Setting up a connection, and checking what it is connected to.

-- name: durability
PRAGMA synchronous = FULL;
-- On macOS a plain fsync leaves the data in the drive's cache.
PRAGMA fullfsync = ON;

-- name: tuning
PRAGMA cache_size = -16384;
PRAGMA wal_autocheckpoint = 4096;
PRAGMA journal_size_limit = 67108864;

-- name: has_tables
SELECT 1 FROM sqlite_master WHERE name = '{prefix}schema' COLLATE NOCASE

-- name: version
SELECT max(version) FROM "{prefix}schema"

-- name: take_write_lock
-- It deletes nothing.
DELETE FROM "{prefix}keys" WHERE 0
