-- The tables of the second file, `PATH-leases`.

-- name: until
SELECT until FROM extensions_1 WHERE owner = ?1 AND subject = ?2

-- name: extend
INSERT INTO extensions_1 (owner, subject, until) VALUES (?1, ?2, ?3)
ON CONFLICT (owner, subject) DO UPDATE SET until = max(until, ?3)

-- name: purge
DELETE FROM extensions_1 WHERE until <= ?1

-- name: replaced_at
SELECT replaced_at FROM replacements_1

-- name: replace
INSERT INTO replacements_1 VALUES (?1)
