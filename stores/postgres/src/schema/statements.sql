-- Checks that the tables can be used.

-- name: inspect
SELECT to_regclass('"{schema}"."{prefix}migrations"') IS NOT NULL,
       current_setting('transaction_isolation') = 'read committed',
       current_setting('server_encoding') IN ('UTF8', 'SQL_ASCII')

-- name: version
-- The oldest version that may use the tables, and the one that they have reached. Version 1 has no
-- column for the second.
SELECT coalesce(max(version), 0), coalesce(max((to_jsonb(m) ->> 'upgraded_to')::bigint), 0)
FROM "{schema}"."{prefix}migrations" m

-- name: lacking
-- What this role lacks for the store's statements, as a list for people. $1 names the functions.
WITH tables AS (
    SELECT '{prefix}' || name AS name, format('"{schema}"."{prefix}%s"', name) AS path,
           CASE WHEN name IN ('migrations', 'message_states') THEN ARRAY['SELECT']
                WHEN name = 'paused' THEN ARRAY['SELECT', 'INSERT', 'DELETE']
                ELSE ARRAY['SELECT', 'INSERT', 'UPDATE', 'DELETE'] END AS privileges
    FROM unnest(ARRAY['keys', 'messages', 'jobs', 'lane_checks', 'processed', 'receipts', 'paused',
                      'migrations', 'message_states']) name
)
SELECT string_agg(lack, '; ') FROM (
    SELECT string_agg(privilege, ', ') || ' on ' || name FROM tables, unnest(privileges) privilege
    WHERE NOT has_table_privilege(path, privilege) GROUP BY name
    UNION ALL
    SELECT 'a row security policy on ' || name FROM tables
    WHERE row_security_active(path)
      AND NOT EXISTS (SELECT FROM pg_policy WHERE polrelid = path::regclass)
    UNION ALL
    SELECT 'USAGE on {prefix}sequence'
    WHERE NOT has_sequence_privilege('"{schema}"."{prefix}sequence"', 'USAGE, UPDATE')
    UNION ALL
    SELECT 'EXECUTE on ' || proname FROM unnest($1) name
    JOIN pg_proc p ON proname = ('{prefix}' || name)::name
    WHERE pronamespace = '"{schema}"'::regnamespace AND NOT has_function_privilege(p.oid, 'EXECUTE')
) lacks (lack)
