-- The table `paused`.

-- name: has_table
SELECT 1 FROM sqlite_master WHERE name = '{prefix}paused' COLLATE NOCASE

-- name: is_paused
SELECT 1 FROM "{prefix}paused" WHERE queue = ?1

-- name: pause
INSERT INTO "{prefix}paused" (queue) VALUES (?1) ON CONFLICT (queue) DO NOTHING

-- name: resume
DELETE FROM "{prefix}paused" WHERE queue = ?1
