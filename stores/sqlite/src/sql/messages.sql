-- The tables `messages` and `contents`.

-- name: find
-- By its id, in the queue ?2, or in any if ?2 is null.
SELECT sequence, lane, state, head, retrying, ready_at, expires_at, owner, attempts, recoveries, committed, history
FROM "{prefix}messages" WHERE id = ?1 AND (?2 IS NULL OR +queue = ?2)

-- name: at
-- As `find`, by its sequence.
SELECT sequence, lane, state, head, retrying, ready_at, expires_at, owner, attempts, recoveries, committed, history
FROM "{prefix}messages" WHERE sequence = ?1

-- name: content
-- The headers and the payload are loaded only if ?2.
SELECT id, source, event_type, event_id, tenant, entity, stored_at,
       CASE WHEN ?2 THEN headers ELSE x'' END,
       CASE WHEN ?2 THEN payload ELSE x'' END
FROM "{prefix}messages" LEFT JOIN "{prefix}contents" USING (sequence) WHERE sequence = ?1

-- name: insert
INSERT INTO "{prefix}messages"
    (state, head, retrying, ready_at, expires_at, owner, attempts, recoveries, committed, history,
     id, queue, tenant, lane, stored_at)
VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15)

-- name: insert_content
-- It must follow `insert`.
INSERT INTO "{prefix}contents" (sequence, source, event_type, event_id, entity, headers, payload)
VALUES (last_insert_rowid(), ?1, ?2, ?3, ?4, ?5, ?6)

-- name: put
UPDATE "{prefix}messages"
SET state = ?1, head = ?2, retrying = ?3, ready_at = ?4, expires_at = ?5, owner = ?6,
    attempts = ?7, recoveries = ?8, committed = ?9, history = ?10
WHERE sequence = ?11

-- name: set_stage_of_first_follower
UPDATE "{prefix}messages"
SET state = ?1, head = ?2, retrying = ?3, ready_at = ?4, expires_at = ?5, owner = ?6
WHERE sequence = (
    SELECT sequence FROM "{prefix}messages" INDEXED BY "{prefix}messages_followers"
    WHERE lane = ?7 AND head = 0 AND state = 0 ORDER BY sequence LIMIT 1
)

-- name: lane_head
-- In the queue ?2, or in any if ?2 is null.
SELECT id FROM "{prefix}messages" WHERE lane = ?1 AND head = 1 AND (?2 IS NULL OR +queue = ?2)

-- name: erase
UPDATE "{prefix}contents" SET headers = x'', payload = x'' WHERE sequence = ?1

-- name: delete
DELETE FROM "{prefix}messages" WHERE sequence = ?1

-- name: delete_content
DELETE FROM "{prefix}contents" WHERE sequence = ?1

-- name: expired
SELECT sequence FROM "{prefix}messages" INDEXED BY "{prefix}messages_expiry"
WHERE state = 2 AND expires_at <= ?1 LIMIT ?2

-- name: count
SELECT (SELECT count(*) FROM "{prefix}messages" WHERE queue = ?1 AND state = ?2),
       (SELECT stored_at FROM "{prefix}messages" WHERE queue = ?1 AND state = ?2 ORDER BY sequence LIMIT 1)

-- name: search
-- Rows that do not match are returned too, so that the caller can stop a long search and say how far it got.
SELECT sequence,
       queue IS ?1 AND (?3 IS NULL OR source IS ?3) AND (?4 IS NULL OR event_type IS ?4)
                   AND (?5 IS NULL OR tenant IS ?5) AND (?6 IS NULL OR event_id IS ?6)
                   AND (?7 IS NULL OR entity IS ?7)
FROM "{prefix}messages" LEFT JOIN "{prefix}contents" USING (sequence)
WHERE sequence < ?2 {and_state}
ORDER BY sequence DESC
