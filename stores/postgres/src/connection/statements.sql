-- The statements on the server and the database as a whole.

-- name: trial_write
SELECT "{schema}"."{prefix}trial_write"()

-- name: can_hold
SELECT "{schema}"."{prefix}can_hold"($1)

-- name: purge
SELECT "{schema}"."{prefix}purge"($1, $2)

-- name: still_running
-- Whether this server has been busy with one of the store's statements for $1 seconds or more. It
-- goes by no process id, because a pooler hides those.
SELECT EXISTS (
    SELECT FROM pg_stat_activity
    WHERE usename = session_user AND datname = current_database() AND pid <> pg_backend_pid()
      AND query_start <= clock_timestamp() - $1 * interval '1 second'
      AND (wait_event = 'SyncRep' OR state = 'active' AND strpos(query, '"{prefix}') > 0)
)
