-- Finding the messages that can run.

-- name: ready
SELECT sequence, tenant FROM "{prefix}messages" INDEXED BY "{prefix}messages_ready"
WHERE queue = ?1 AND head = 1 AND state < 2 AND ready_at <= ?2
ORDER BY ready_at, sequence

-- name: ready_for_tenant
SELECT sequence FROM "{prefix}messages" INDEXED BY "{prefix}messages_tenant_ready"
WHERE queue = ?1 AND head = 1 AND state < 2 AND ready_at <= ?2 AND tenant = ?3
ORDER BY ready_at, sequence

-- name: first_of_each_tenant
-- Steps from one tenant to the next in the index, whatever the number of messages between them.
WITH RECURSIVE tenants (name) AS (
    SELECT min(tenant) FROM "{prefix}messages" INDEXED BY "{prefix}messages_tenant_ready"
    WHERE queue = ?1 AND head = 1 AND state < 2 AND tenant IS NOT NULL
    UNION ALL
    SELECT (
        SELECT min(tenant) FROM "{prefix}messages" INDEXED BY "{prefix}messages_tenant_ready"
        WHERE queue = ?1 AND head = 1 AND state < 2 AND tenant > name
    )
    FROM tenants WHERE name IS NOT NULL
)
SELECT ready_at, sequence, name FROM tenants CROSS JOIN "{prefix}messages"
WHERE sequence = (
    SELECT sequence FROM "{prefix}messages" INDEXED BY "{prefix}messages_tenant_ready"
    WHERE queue = ?1 AND head = 1 AND state < 2 AND tenant = name AND ready_at <= ?2
    ORDER BY ready_at, sequence LIMIT 1
)

-- name: next_of_tenant
-- The next ready message of the tenant that has message ?4, which became ready at ?3.
SELECT ready_at, sequence FROM "{prefix}messages" INDEXED BY "{prefix}messages_tenant_ready"
WHERE queue = ?1 AND head = 1 AND state < 2 AND ready_at BETWEEN ?3 AND ?2 AND (ready_at, sequence) > (?3, ?4)
  AND tenant = (SELECT tenant FROM "{prefix}messages" WHERE sequence = ?4)
ORDER BY ready_at, sequence LIMIT 1

-- name: next_without_tenant
-- The next ready message without a tenant, after message ?4, which became ready at ?3.
SELECT ready_at, sequence FROM "{prefix}messages" INDEXED BY "{prefix}messages_{index}"
WHERE queue = ?1 AND head = 1 AND state < 2 AND ready_at BETWEEN ?3 AND ?2 AND (ready_at, sequence) > (?3, ?4)
  AND tenant IS NULL
ORDER BY ready_at, sequence LIMIT 1

-- name: has_no_tenant_index
SELECT 1 FROM sqlite_master WHERE name = '{prefix}messages_no_tenant_ready' COLLATE NOCASE
