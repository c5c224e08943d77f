-- name: ActAs :exec
SELECT authz.act_as(@tenant::text, @principal::text, @credential::text);

-- name: SetRole :exec
SELECT pg_catalog.set_config('role', @role::text, true);

-- name: Installation :one
SELECT version::integer, has_model::boolean, database_role::text, bypasses::boolean FROM authz._installation();

-- name: ColumnTypes :many
SELECT a.attname::text AS name, a.atttypid::oid AS oid, pg_catalog.format_type(a.atttypid, -1)::text AS type_name
FROM pg_catalog.pg_attribute a
WHERE a.attrelid = (@table_name::text)::regclass AND a.attnum > 0 AND NOT a.attisdropped;

-- name: RecordDenials :exec
SELECT authz._record_denials((@denials::text)::jsonb);

-- name: Authenticate :one
SELECT tenant::text, principal::text, credential::text FROM authz._authenticate(@hash::bytea);

-- name: Shapes :many
SELECT resource::text, table_name::text, shape::integer FROM authz._shapes();
