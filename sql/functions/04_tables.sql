-- What the system catalog says about the application's tables.

-- A column's kind is NULL unless its values can serve as exact keys.
CREATE OR REPLACE FUNCTION authz._columns(p_table text)
RETURNS TABLE (name text, number smallint, type_sql text, stored_type_sql text, kind text, is_numeric boolean,
    computed boolean, default_sql text, default_varies boolean)
LANGUAGE sql STABLE AS $$
    SELECT a.attname::text, a.attnum, format_type(a.atttypid, NULL), format_type(a.atttypid, a.atttypmod),
        CASE
            WHEN base.oid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'bigint'
            WHEN base.oid = 'uuid'::regtype THEN 'uuid'
            WHEN base.oid IN ('text'::regtype, 'varchar'::regtype) AND c.collisdeterministic THEN 'text'
        END,
        base.oid = ANY ('{int2,int4,int8,numeric,float4,float8}'::regtype[]),
        a.attgenerated <> '' OR a.attidentity = 'a',
        coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_expr(t.typdefaultbin, 0), 'NULL'),
        a.attidentity <> '' OR EXISTS (
            SELECT FROM regexp_matches(d.adbin::text, ':funcid (\d+)', 'g') AS call
            JOIN pg_proc p ON p.oid = call[1]::oid AND p.provolatile = 'v')
    FROM pg_attribute a
    JOIN pg_type t ON t.oid = a.atttypid
    CROSS JOIN LATERAL (SELECT coalesce(nullif(t.typbasetype, 0), t.oid)::regtype) AS base (oid)
    LEFT JOIN pg_collation c ON c.oid = a.attcollation
    LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
    WHERE a.attrelid = to_regclass(p_table) AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY a.attnum
$$;

-- The permission, or "deny", that governs one use of a column. NULL leaves it to the row's rules.
CREATE OR REPLACE FUNCTION authz._field_rule(p_resource authz.resources, p_column text, p_use text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN p_resource.fields ? p_column THEN p_resource.fields -> p_column ->> p_use ELSE nullif(p_resource.field_default, 'allow') END
$$;

-- The columns of each valid unique index that covers the whole table and holds no expression.
-- A deferrable one does not count: while a key is doubled, deleting either row ends the other's assignments.
CREATE OR REPLACE FUNCTION authz._unique_keys(p_table text)
RETURNS SETOF text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        SELECT a.attname::text FROM pg_attribute a
        WHERE a.attrelid = i.indrelid AND a.attnum = ANY ((i.indkey::smallint[])[0:i.indnkeyatts - 1]))
    FROM pg_index i
    WHERE i.indrelid = to_regclass(p_table) AND i.indisunique AND i.indimmediate AND i.indisvalid AND i.indpred IS NULL AND i.indexprs IS NULL
$$;

CREATE OR REPLACE FUNCTION authz._is_unique(p_table text, VARIADIC p_columns text[])
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT EXISTS (SELECT FROM authz._unique_keys(p_table) AS key WHERE key <@ p_columns)
$$;

CREATE OR REPLACE FUNCTION authz._table_name(p_table oid)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('%I.%I', n.nspname, c.relname) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = p_table
$$;

-- A table with its partitions and inheriting tables, at every level.
CREATE OR REPLACE FUNCTION authz._table_family(p_table text)
RETURNS SETOF text LANGUAGE sql STABLE AS $$
    WITH RECURSIVE family (member) AS (
        SELECT to_regclass(p_table)::oid
        UNION
        SELECT i.inhrelid FROM family f JOIN pg_inherits i ON i.inhparent = f.member
    )
    SELECT authz._table_name(f.member) FROM family f WHERE f.member IS NOT NULL
$$;

-- These two resolve the model's names as its author's session would. The SET clause undoes set_config.
CREATE OR REPLACE FUNCTION authz._find_table(p_name text, p_search_path text)
RETURNS oid LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM set_config('search_path', p_search_path, true);
    RETURN pg_catalog.to_regclass(p_name);
EXCEPTION WHEN invalid_name OR syntax_error OR feature_not_supported THEN
    RETURN NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._execute(p_sql text, p_search_path text)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET client_min_messages = warning AS $$
BEGIN
    PERFORM set_config('search_path', p_search_path, true);
    EXECUTE p_sql;
END
$$;
