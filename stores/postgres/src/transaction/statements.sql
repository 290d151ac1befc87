-- The writes inside the user's transaction. Each gives one boolean, named `outcome`.

-- name: complete
SELECT "{schema}"."{prefix}complete_in_2"($1, $2, $3, $4) AS outcome

-- name: save_step
SELECT "{schema}"."{prefix}save_step_in"($1, $2, $3) AS outcome

-- name: mark_handled
SELECT "{schema}"."{prefix}mark_handled_in"(encode($1, 'hex')::uuid, $2, $3) AS outcome

-- name: enqueue
SELECT "{schema}"."{prefix}enqueue_in"(
    encode($1, 'hex')::uuid, $2, encode($3, 'hex')::uuid, $4, $5, $6, $7, $8, $9, $10) AS outcome

-- name: first_seen
WITH inserted AS (
    INSERT INTO "{schema}"."{prefix}receipts" (digest, expires_at)
    VALUES ($1, "{schema}"."{prefix}after"(clock_timestamp(), $2))
    ON CONFLICT (digest) DO NOTHING
    RETURNING true
)
SELECT EXISTS (SELECT FROM inserted) AS outcome
