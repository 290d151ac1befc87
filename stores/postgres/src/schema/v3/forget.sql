-- Deletes a key if it has the state and the owner that a lookup gave, and says whether it did.
CREATE FUNCTION "{schema}"."{prefix}forget_key_if"(
    the_digest bytea, shown_state text, shown_owner bytea
) RETURNS boolean LANGUAGE plpgsql
{indexed} {impatient} AS $$
DECLARE
    moment timestamptz;
BEGIN
    -- The lock comes first, so that the row is judged as an open transaction leaves it.
    PERFORM FROM "{schema}"."{prefix}keys" WHERE digest = the_digest FOR UPDATE;
    moment := clock_timestamp();
    DELETE FROM "{schema}"."{prefix}keys"
    WHERE digest = the_digest AND expires_at > moment
      AND "{schema}"."{prefix}is_readable"(format, fingerprint, steps)
      AND shown_state = CASE
              WHEN response IS NOT NULL THEN 'completed'
              WHEN owner IS NOT NULL AND lease_until > moment THEN 'in_progress'
              WHEN owner IS NULL AND NOT recovered THEN 'failed'
              ELSE 'abandoned'
          END
      AND shown_owner IS NOT DISTINCT FROM
          coalesce(owner, CASE WHEN retried_until = lease_until THEN last_owner END);
    RETURN FOUND;
END
$$;
