-- The keys of `jobs_ready_tenant` in one queue that belong to none of `tenants`, or null if finding
-- them all takes more than `probes` descents of the index.
--
-- It looks only between the keys of `tenants`. So it never enters their backlogs, which begin with
-- every entry that has been processed since the last vacuum.
CREATE FUNCTION "{schema}"."{prefix}other_tenant_keys"(
    the_queue text, tenants text[], probes bigint
) RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    -- Where each gap ends. '.' is the character before '/', and '0' the one after.
    ends text[] COLLATE "C";
    steps bigint;
    keys text[];
BEGIN
    IF cardinality(tenants) >= probes THEN
        RETURN NULL;
    END IF;
    ends := ARRAY(
        SELECT (the_queue || '/' || name) COLLATE "C" FROM unnest(tenants) name ORDER BY 1
    ) || (the_queue || '0');

    WITH RECURSIVE walk (key, gap, is_found) AS (
        SELECT (the_queue || '.') COLLATE "C", 1, false
        UNION ALL
        SELECT coalesce(following.key, ends[walk.gap]),
               walk.gap + (following.key IS NULL)::integer, following.key IS NOT NULL
        FROM walk LEFT JOIN LATERAL (
            SELECT queue || '/' || tenant AS key FROM "{schema}"."{prefix}jobs"
            WHERE ready_at IS NOT NULL AND tenant IS NOT NULL
              AND queue || '/' || tenant > walk.key AND queue || '/' || tenant < ends[walk.gap]
            ORDER BY 1 LIMIT 1
        ) following ON true
        WHERE walk.gap <= cardinality(ends)
    )
    SELECT count(*), coalesce(array_agg(key) FILTER (WHERE is_found), '{}') INTO steps, keys
    FROM (SELECT * FROM walk LIMIT probes) walked;
    RETURN CASE WHEN steps < probes THEN keys END;
END
$$;

-- The oldest `most` messages that can run, among those that have no tenant or have one of these
-- keys of `jobs_ready_tenant`.
CREATE FUNCTION "{schema}"."{prefix}ready_among"(
    the_queue text, keys text[], most bigint, moment timestamptz
) RETURNS uuid[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        WITH heads AS (
            -- No other tenant can have one of the oldest.
            SELECT key, head.ready_at FROM unnest(keys) key, LATERAL (
                SELECT ready_at, sequence FROM "{schema}"."{prefix}jobs"
                WHERE queue || '/' || tenant = key AND tenant IS NOT NULL
                  AND ready_at <= moment AND (lease_until IS NULL OR lease_until <= moment)
                ORDER BY ready_at, sequence LIMIT 1
            ) head
            ORDER BY head.ready_at, head.sequence LIMIT most
        ), cutoff AS (
            -- If the heads alone are enough, nothing later than all of them is needed.
            SELECT CASE WHEN count(*) = most THEN max(ready_at) ELSE moment END AS latest FROM heads
        )
        SELECT id FROM (
            SELECT oldest.* FROM heads, LATERAL (
                SELECT id, ready_at, sequence FROM "{schema}"."{prefix}jobs"
                WHERE queue || '/' || tenant = heads.key AND tenant IS NOT NULL
                  AND ready_at <= (SELECT latest FROM cutoff)
                  AND (lease_until IS NULL OR lease_until <= moment)
                ORDER BY ready_at, sequence LIMIT most
            ) oldest
            UNION ALL
            (SELECT id, ready_at, sequence FROM "{schema}"."{prefix}jobs"
             WHERE queue || '/' = the_queue || '/' AND tenant IS NULL
               AND ready_at <= moment AND (lease_until IS NULL OR lease_until <= moment)
             ORDER BY ready_at, sequence LIMIT most)
        ) ready
        ORDER BY ready_at, sequence LIMIT most);
END
$$;

-- Messages that can run and belong to none of `tenants`, oldest first: all, or `most` of them. It
-- replaces that of version 2, which compared each row that it passed with each of `tenants`.
--
-- Asking each tenant is slow among very many, and reading the queue in order is slow behind a long
-- backlog. So this tries both with a growing budget, and costs about as much as the cheaper one.
CREATE OR REPLACE FUNCTION "{schema}"."{prefix}ready_except"(
    the_queue text, tenants text[], most bigint, moment timestamptz
) RETURNS uuid[] LANGUAGE plpgsql AS $$
DECLARE
    rows_per_probe constant integer := 8;
    budget bigint := 256;
    keys text[];
    ids uuid[];
    has_spent_budget boolean;
BEGIN
    LOOP
        keys := "{schema}"."{prefix}other_tenant_keys"(the_queue, tenants, budget / rows_per_probe);
        IF keys IS NOT NULL THEN
            RETURN "{schema}"."{prefix}ready_among"(the_queue, keys, most, moment);
        END IF;

        SELECT coalesce(array_agg(id) FILTER (WHERE is_wanted), '{}'), bool_or(n = budget)
        INTO ids, has_spent_budget
        FROM (
            SELECT * FROM (
                -- A subquery is hashed, where `<> ALL` would search the array for each row.
                SELECT id, row_number() OVER () AS n,
                       (tenant IS NULL OR tenant NOT IN (SELECT unnest(tenants)))
                       AND (lease_until IS NULL OR lease_until <= moment) AS is_wanted
                FROM (
                    SELECT id, tenant, lease_until FROM "{schema}"."{prefix}jobs"
                    WHERE queue = the_queue AND ready_at <= moment
                    ORDER BY ready_at, sequence LIMIT budget
                ) oldest
            ) judged
            WHERE is_wanted OR n = budget LIMIT most
        ) kept;
        IF cardinality(ids) = most OR has_spent_budget IS NOT TRUE THEN
            RETURN ids;
        END IF;
        budget := budget * 4;
    END LOOP;
END
$$;
