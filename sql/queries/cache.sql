-- name: ChangesSince :many
SELECT history::text, snapshot::text, standby::boolean,
    (tenant IS NOT NULL)::boolean AS changed, coalesce(tenant, '')::text AS tenant, coalesce(subject, '')::text AS subject
FROM authz._changes_since(nullif(@snapshot::text, ''));

-- A transaction that cannot write needs no id, and on a standby could get none.
-- name: TransactionID :one
SELECT (CASE WHEN pg_catalog.current_setting('transaction_read_only')::boolean THEN '0' ELSE pg_catalog.pg_current_xact_id()::text END)::bigint;

-- A transaction has no id until it writes or locks a row, and before that nothing can be deferred to its commit.
-- name: HasWritten :exec
SELECT WHERE pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL;
