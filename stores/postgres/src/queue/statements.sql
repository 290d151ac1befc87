-- The statements on messages. The functions that they call are in `schema`.

-- name: enqueue
SELECT * FROM "{schema}"."{prefix}enqueue"($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)

-- name: fetch
SELECT * FROM "{schema}"."{prefix}fetch"($1, $2, $3, $4, $5, $6, $7)

-- name: fetch_except
SELECT * FROM "{schema}"."{prefix}fetch_except"($1, $2, $3, $4, $5, $6, $7)

-- name: check_lanes
SELECT "{schema}"."{prefix}check_lanes"($1)

-- name: settle
SELECT "{schema}"."{prefix}settle"($1, $2, $3, $4, $5, $6, $7)

-- name: listen
LISTEN "{prefix}queues"

-- name: waiting
SELECT * FROM "{schema}"."{prefix}waiting_queues"($1)

-- name: count
SELECT count(*), date_part('epoch', clock_timestamp() - min(stored_at))
FROM (
    SELECT stored_at FROM "{schema}"."{prefix}jobs" WHERE queue = $1 AND state = $2 AND $2 <> 'processed'
    UNION ALL
    SELECT NULL FROM "{schema}"."{prefix}processed" WHERE queue = $1 AND $2 = 'processed'
) counted

-- name: list
-- Looks at no more than $9 messages, newest first. The last of those is returned even if it does not match, to show
-- where the search stopped. The server plans with the parameters' values, so only one branch of the union remains.
SELECT m.id, m.sequence, m.stored_at, 1::smallint, m.queue, m.source, m.event_type, m.event_id, m.tenant, m.entity,
       ''::bytea, ''::bytea, m.state, m.attempts, m.recoveries, m.history, m.committed, m.retry_at,
       m.matches, c.n = $9 AS is_last
FROM (
    SELECT id, row_number() OVER () AS n FROM (
        (SELECT id FROM "{schema}"."{prefix}jobs"
         WHERE queue = $1 AND sequence < $7 AND state = $2 AND $2 <> 'processed' ORDER BY sequence DESC LIMIT $9)
        UNION ALL
        (SELECT id FROM "{schema}"."{prefix}messages"
         WHERE queue = $1 AND sequence < $7 AND coalesce($2, 'processed') = 'processed' ORDER BY sequence DESC LIMIT $9)
    ) candidates
) c, LATERAL (
    SELECT *, coalesce(
        state = coalesce($2, state) AND ($3 IS NULL OR source = $3) AND ($4 IS NULL OR event_type = $4)
        AND ($5 IS NULL OR tenant = $5) AND ($6 IS NULL OR event_id = $6)
        AND ($10 IS NULL OR entity = $10), false) AS matches
    FROM "{schema}"."{prefix}message_states" WHERE id = c.id OFFSET 0
) m
WHERE m.matches OR c.n = $9
LIMIT $8

-- name: get
SELECT * FROM (SELECT * FROM "{schema}"."{prefix}message_states" WHERE id = $2 OFFSET 0) m WHERE queue = $1

-- name: lane_head
SELECT id FROM (
    SELECT id, queue FROM "{schema}"."{prefix}jobs" WHERE lane = $2 AND place = 'head' OFFSET 0
) head
WHERE queue = $1

-- name: revive
SELECT "{schema}"."{prefix}revive"($1, $2)

-- name: discard
SELECT "{schema}"."{prefix}discard"($1, $2)

-- name: amend
SELECT "{schema}"."{prefix}reclaim"(
    "{schema}"."{prefix}amend"(
        $1, $2, $3, $4, $5, $6, $7, "{schema}"."{prefix}replay_lanes"($2, $8), $9, $10),
    $1, $2, $3, $4, $5, $6)

-- name: set_paused
SELECT "{schema}"."{prefix}set_paused"($1, $2)

-- name: is_paused
SELECT EXISTS (SELECT FROM "{schema}"."{prefix}paused" WHERE queue = $1)
