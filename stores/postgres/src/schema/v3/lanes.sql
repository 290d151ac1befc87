-- While this waits for its lock, the queue waits behind it. So it steps back now and then, if a
-- user's open transaction is in the way. Autovacuum gives way only after a second.
DECLARE
    usual_timeout text := current_setting('lock_timeout');
BEGIN
    PERFORM set_config('lock_timeout', '1500ms', true);
    FOR try IN 1..20 LOOP
        BEGIN
            LOCK "{schema}"."{prefix}messages";
            EXIT;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            IF try = 20 THEN
                RAISE;
            END IF;
            PERFORM pg_sleep(1.5);
        END;
    END LOOP;
    PERFORM set_config('lock_timeout', usual_timeout, true);
END;

-- The lane with which a message was enqueued, which outlasts its row in `jobs`. The names are new
-- to `jobs` too, since older functions join the two tables.
ALTER TABLE "{schema}"."{prefix}messages"
    -- Null for a message that was stored without order.
    ADD COLUMN first_lane uuid,
    -- False for a message that was stored before version 3, whose lane only its labels can give.
    ADD COLUMN knows_first_lane boolean NOT NULL DEFAULT false;

-- As in version 1, and fills the new columns. It is replaced, so that instances of earlier releases
-- fill them too.
CREATE OR REPLACE FUNCTION "{schema}"."{prefix}insert_messages"(
    ids uuid[], queues text[], lanes uuid[], sources text[], event_types text[], event_ids text[],
    tenants text[], entities text[], header_lists bytea[], payloads bytea[], moment timestamptz
) RETURNS uuid[] LANGUAGE plpgsql AS $$
DECLARE
    stored uuid[];
BEGIN
    -- Sequences follow the order of the calls, and inserts the order of the ids, so that batches
    -- cannot deadlock.
    WITH numbered AS MATERIALIZED (
        SELECT n, nextval('"{schema}"."{prefix}sequence"') AS sequence
        FROM generate_series(1, cardinality(ids)) n
    ), contents AS (
        INSERT INTO "{schema}"."{prefix}messages"
            (id, sequence, stored_at, queue, source, event_type, event_id, tenant, entity, headers,
             payload, first_lane, knows_first_lane)
        SELECT ids[n], sequence, moment, queues[n], sources[n], event_types[n], event_ids[n],
               tenants[n], entities[n], header_lists[n], payloads[n], lanes[n], true
        FROM (SELECT * FROM numbered ORDER BY ids[n] OFFSET 0) sorted
        ON CONFLICT (id) DO NOTHING
        RETURNING id, sequence, queue, tenant, length(payload) AS size, first_lane AS lane
    ), jobs AS (
        INSERT INTO "{schema}"."{prefix}jobs"
            (id, sequence, stored_at, queue, tenant, payload_size, lane, place, ready_at)
        SELECT id, sequence, moment, queue, tenant, size, lane,
               CASE WHEN lane IS NOT NULL THEN 'follower' END,
               CASE WHEN lane IS NULL THEN moment END
        FROM contents
    )
    SELECT coalesce(array_agg(id), '{}') INTO stored FROM contents;
    RETURN stored;
END
$$;

-- The lanes in which to replay the messages `ids`, where `derived` has those that their labels give.
CREATE FUNCTION "{schema}"."{prefix}replay_lanes"(ids uuid[], derived uuid[])
RETURNS uuid[] LANGUAGE plpgsql
{indexed} {impatient} AS $$
BEGIN
    RETURN ARRAY(
        SELECT CASE WHEN m.knows_first_lane THEN m.first_lane ELSE derived[n] END
        FROM generate_series(1, cardinality(ids)) n
        LEFT JOIN LATERAL (
            SELECT first_lane, knows_first_lane FROM "{schema}"."{prefix}messages"
            WHERE id = ids[n] OFFSET 0
        ) m ON true
        ORDER BY n);
END
$$;
