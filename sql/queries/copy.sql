-- Each column with the type under all of its domains. An array type has no array_oid.
-- name: ColumnTypes :many
WITH RECURSIVE layers AS (
    SELECT a.attname, a.atttypid AS type_oid
    FROM pg_catalog.pg_attribute a
    WHERE a.attrelid = (@table_name::text)::regclass AND a.attnum > 0 AND NOT a.attisdropped
    UNION ALL
    SELECT l.attname, t.typbasetype FROM layers l JOIN pg_catalog.pg_type t ON t.oid = l.type_oid WHERE t.typtype = 'd'
)
SELECT l.attname::text AS name, t.oid::oid AS oid, t.typarray::oid AS array_oid, pg_catalog.format_type(t.oid, -1)::text AS type_name
FROM layers l JOIN pg_catalog.pg_type t ON t.oid = l.type_oid
WHERE t.typtype <> 'd';

-- name: RefersToItself :one
WITH family AS (
    SELECT (@table_name::text)::regclass::oid AS member
    UNION ALL
    SELECT relid::oid FROM pg_catalog.pg_partition_tree(pg_catalog.pg_partition_root((@table_name::text)::regclass))
)
SELECT EXISTS (
    SELECT FROM pg_catalog.pg_constraint c
    WHERE c.conrelid IN (SELECT member FROM family) AND c.confrelid IN (SELECT member FROM family))::boolean;

-- What is printed in these styles reads back the same in any session.
-- name: PrintExactly :exec
SELECT pg_catalog.set_config('DateStyle', 'ISO', true), pg_catalog.set_config('IntervalStyle', 'iso_8601', true),
    pg_catalog.set_config('extra_float_digits', '3', true);
