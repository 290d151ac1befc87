-- The statements on keys. The functions that they call are in `schema`.

-- name: claim
-- A response over $8 bytes is left out, unless $8 is null.
SELECT call, outcome,
       CASE WHEN outcome = 'completed' AND octet_length(saved) > $8 THEN NULL ELSE saved END,
       seconds_left
FROM "{schema}"."{prefix}claim_keys_2"($1, $2, $3, $4, $5, $6, $7)

-- name: write
SELECT * FROM "{schema}"."{prefix}write_keys_2"($1, $2, $3, $4, $5, $6, $7, $8)

-- name: lookup
-- A lease that is over still counts while the row is locked, since its owner may be committing.
-- `forget_key_if` must give a row the same state and owner.
SELECT CASE
           WHEN NOT "{schema}"."{prefix}is_readable"(format, fingerprint, steps) THEN 'corrupt'
           WHEN response IS NOT NULL THEN 'completed'
           WHEN owner IS NOT NULL AND lease_until > now() THEN 'in_progress'
           WHEN owner IS NULL AND NOT recovered THEN 'failed'
           WHEN EXISTS (
               SELECT FROM "{schema}"."{prefix}keys" WHERE digest = $1 FOR SHARE SKIP LOCKED
           ) THEN 'abandoned'
           ELSE 'in_progress'
       END,
       fingerprint, response, date_part('epoch', expires_at - now()),
       coalesce(owner, CASE WHEN retried_until = lease_until THEN last_owner END),
       "{schema}"."{prefix}saved_steps"(format, steps)
FROM "{schema}"."{prefix}keys" WHERE digest = $1 AND expires_at > now()

-- name: forget
SELECT "{schema}"."{prefix}forget_key"($1)

-- name: forget_if_unchanged
SELECT "{schema}"."{prefix}forget_key_if"($1, $2, $3)

-- name: unfinished
-- Looks at no more than $3 keys after the cursor. The last of those is returned even if it does not
-- match, to show where the search stopped.
SELECT digest, matches, n = $3 AS is_last, encode(digest, 'hex')
FROM (
    SELECT *, row_number() OVER () AS n FROM (
        SELECT digest, response IS NULL AND prefix = $1 AND expires_at > now() AS matches
        FROM "{schema}"."{prefix}keys" WHERE digest > decode($2, 'hex') ORDER BY digest LIMIT $3
    ) searched
) numbered
WHERE matches OR n = $3
LIMIT $4
