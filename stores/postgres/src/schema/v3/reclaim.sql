-- Goes on from `amend`, which leaves each change named 'reclaim' and gave the answers `applied`.
-- Makes those running messages pending whose leases are over, and gives all the answers.
CREATE FUNCTION "{schema}"."{prefix}reclaim"(
    applied boolean[], the_queue text, ids uuid[], old_states text[], old_histories bytea[],
    changes text[], new_histories bytea[]
) RETURNS boolean[] LANGUAGE plpgsql
{indexed} {impatient} AS $$
DECLARE
    moment timestamptz := clock_timestamp();
    n integer;
BEGIN
    FOREACH n IN ARRAY array_positions(changes, 'reclaim') LOOP
        UPDATE "{schema}"."{prefix}jobs"
        SET state = 'pending', owner = NULL, lease_until = NULL, ready_at = moment, retrying = true,
            recoveries = recoveries + (recoveries < 2147483647)::integer, history = new_histories[n]
        WHERE id = (
            SELECT id FROM "{schema}"."{prefix}jobs"
            WHERE id = ids[n] AND queue = the_queue AND state = old_states[n]
              AND history = old_histories[n] AND state = 'running' AND lease_until <= moment
            FOR UPDATE SKIP LOCKED);
        applied[n] := FOUND;
        IF FOUND THEN
            PERFORM pg_notify('{prefix}queues', '{schema}.' || the_queue);
        END IF;
    END LOOP;
    RETURN applied;
END
$$;
