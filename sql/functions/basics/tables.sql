-- What the system catalog says about the application's tables.

-- Whether an object came with the server. As a test of a catalog's rows, it lets an index pass over thousands.
CREATE OR REPLACE FUNCTION authz._is_postgres_own(p_id oid)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_id < 16384;

-- The type at the bottom of a chain of domains, with the length or precision that they give it.
CREATE OR REPLACE FUNCTION authz._base_type(INOUT id oid, INOUT modifier integer)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_domain pg_type;
BEGIN
    LOOP
        SELECT * INTO v_domain FROM pg_type t WHERE t.oid = id AND t.typtype = 'd';
        EXIT WHEN NOT FOUND;
        id := v_domain.typbasetype;
        modifier := v_domain.typtypmod;
    END LOOP;
END
$$;

-- The functions that a stored expression calls by name.
CREATE OR REPLACE FUNCTION authz._functions_in(p_tree pg_node_tree)
RETURNS SETOF pg_proc LANGUAGE sql STABLE AS $$
    SELECT p.* FROM regexp_matches(p_tree::text, ':funcid (\d+)', 'g') AS call JOIN pg_proc p ON p.oid = call[1]::oid
$$;

-- A column's kind is NULL unless its values can serve as exact keys, and its collation is NULL unless
-- it has one of its own. A generated column has its expression for a default.
CREATE OR REPLACE FUNCTION authz._columns(p_table text, p_names text[] DEFAULT NULL)
RETURNS TABLE (name text, number smallint, type_sql text, base_type_sql text, collation_sql text, kind text,
    is_numeric boolean,
    is_generated boolean, is_virtual boolean, computed boolean, default_sql text, default_varies boolean)
LANGUAGE plpgsql STABLE ROWS 10 SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
SET enable_mergejoin = off AS $$
DECLARE
    v_table constant oid := to_regclass(p_table);
BEGIN
    RETURN QUERY
    SELECT a.attname::text COLLATE "default", a.attnum, format_type(a.atttypid, NULL),
        format_type(base.id, base.modifier),
        CASE WHEN c.collprovider <> 'd' THEN format('%s.%I', c.collnamespace::regnamespace, c.collname) END,
        CASE
            WHEN base.id IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype) THEN 'bigint'
            WHEN base.id = 'uuid'::regtype THEN 'uuid'
            WHEN base.id IN ('text'::regtype, 'varchar'::regtype) AND c.collisdeterministic THEN 'text'
            WHEN NOT authz._is_postgres_own(base.id) THEN (SELECT format_type(b.oid, NULL) FROM pg_type b
                WHERE b.oid = base.id AND (b.typtype = 'e' OR b.typname = 'citext'))
        END,
        base.id::regtype = ANY ('{int2,int4,int8,numeric,float4,float8}'::regtype[]),
        a.attgenerated <> '', a.attgenerated = 'v', a.attgenerated <> '' OR a.attidentity = 'a',
        coalesce(pg_get_expr(d.adbin, d.adrelid), pg_get_expr(t.typdefaultbin, 0), 'NULL'),
        a.attidentity <> '' OR EXISTS (SELECT FROM authz._functions_in(coalesce(d.adbin, t.typdefaultbin)) AS p
            WHERE p.provolatile = 'v')
    FROM pg_attribute a
    JOIN pg_type t ON t.oid = a.atttypid
    LEFT JOIN LATERAL (SELECT * FROM authz._base_type(a.atttypid, a.atttypmod)
        WHERE t.typtype = 'd' OFFSET 0) AS beneath ON true
    CROSS JOIN LATERAL (SELECT coalesce(beneath.id, a.atttypid), coalesce(beneath.modifier, a.atttypmod))
        AS base (id, modifier)
    LEFT JOIN pg_collation c ON c.oid = a.attcollation
    LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
    WHERE a.attrelid = v_table AND a.attnum > 0 AND NOT a.attisdropped
      AND (a.attname::text = ANY (p_names) OR p_names IS NULL)
    ORDER BY a.attnum;
END
$$;

-- The columns through which a statement writes this one: those that it is generated from, or itself.
CREATE OR REPLACE FUNCTION authz._input_columns(p_table text, p_column text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT CASE WHEN a.attgenerated = '' THEN ARRAY[p_column] ELSE ARRAY(
            SELECT input.attname::text
            FROM pg_attrdef d, pg_attribute input
            WHERE d.adrelid = a.attrelid AND d.adnum = a.attnum AND input.attrelid = a.attrelid AND input.attnum > 0
              AND strpos(d.adbin::text, format(':varattno %s ', input.attnum)) > 0
            ORDER BY input.attnum) END
        FROM pg_attribute a WHERE a.attrelid = to_regclass(p_table) AND a.attname = p_column::name);
END
$$;

-- The collation in which to look up one column's value in another, if PostgreSQL could not choose.
CREATE OR REPLACE FUNCTION authz._lookup_collation(p_from_table text, p_from text, p_table text, p_column text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT far.collation_sql FROM authz._columns(p_from_table) AS near, authz._columns(p_table) AS far
        WHERE near.name = p_from AND far.name = p_column AND near.collation_sql <> far.collation_sql);
END
$$;

-- The permission, or "deny", that governs one use of a column. NULL leaves it to the row's rules.
CREATE OR REPLACE FUNCTION authz._field_rule(p_resource authz.resources, p_column text, p_use text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.fields ? p_column THEN p_resource.fields -> p_column ->> p_use
        ELSE nullif(p_resource.field_default, 'allow') END;
END
$$;

-- The columns of each valid unique index that covers the whole table and holds no expression.
-- A deferrable one does not count: while a key is doubled, deleting either row ends the other's assignments.
CREATE OR REPLACE FUNCTION authz._unique_keys(p_table text)
RETURNS SETOF text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        SELECT a.attname::text FROM pg_attribute a
        WHERE a.attrelid = i.indrelid AND a.attnum = ANY ((i.indkey::smallint[])[0:i.indnkeyatts - 1]))
    FROM pg_index i
    WHERE i.indrelid = to_regclass(p_table) AND i.indisunique AND i.indimmediate AND i.indisvalid AND i.indpred IS NULL
      AND i.indexprs IS NULL
$$;

CREATE OR REPLACE FUNCTION authz._is_unique(p_table text, VARIADIC p_columns text[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM authz._unique_keys(p_table) AS key WHERE key <@ p_columns);
END
$$;

-- NULL stands for an expression.
CREATE OR REPLACE FUNCTION authz._column_names(p_table oid, p_numbers smallint[])
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(
        SELECT a.attname::text FROM unnest(p_numbers) WITH ORDINALITY AS k (number, n)
        LEFT JOIN pg_attribute a ON a.attrelid = p_table AND a.attnum = k.number ORDER BY k.n);
END
$$;

-- Whether a foreign key matches this column with that one.
CREATE OR REPLACE FUNCTION authz._key_pairs_columns(p_key pg_constraint, p_from text, p_to text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM unnest(authz._column_names(p_key.conrelid, p_key.conkey),
            authz._column_names(p_key.confrelid, p_key.confkey)) AS pair (near, far)
        WHERE pair.near = p_from AND pair.far = p_to);
END
$$;

-- With p_at_once, one that can be deferred does not count.
CREATE OR REPLACE FUNCTION authz._has_foreign_key(
    p_table text, p_column text, p_to_table text, p_to_column text, p_at_once boolean DEFAULT false)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_constraint k
        WHERE (k.conrelid, k.confrelid) = (to_regclass(p_table), to_regclass(p_to_table))
          AND authz._key_pairs_columns(k, p_column, p_to_column)
          AND NOT (p_at_once AND (k.condeferrable OR NOT k.convalidated)));
END
$$;

-- Whether a column is a foreign key by itself, and so holds keys that are unique across tenants.
CREATE OR REPLACE FUNCTION authz._is_foreign_key_alone(p_table text, p_column text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_constraint k WHERE k.conrelid = to_regclass(p_table) AND k.contype = 'f'
            AND authz._column_names(k.conrelid, k.conkey) = ARRAY[p_column]);
END
$$;

CREATE OR REPLACE FUNCTION authz._table_name(p_table oid)
RETURNS text LANGUAGE sql STABLE
RETURN (pg_identify_object('pg_class'::regclass, p_table, 0)).identity;

-- A table with its partitions and inheriting tables, at every level, but for foreign ones.
CREATE OR REPLACE FUNCTION authz._table_family(p_table text)
RETURNS SETOF text LANGUAGE plpgsql STABLE ROWS 2 AS $$
DECLARE
    v_table constant oid := to_regclass(p_table);
BEGIN
    PERFORM FROM pg_class c WHERE c.oid = v_table AND NOT c.relhassubclass AND c.relkind <> 'f';
    IF FOUND THEN
        RETURN NEXT authz._table_name(v_table);
        RETURN;
    END IF;
    RETURN QUERY
    WITH RECURSIVE family (member) AS (
        SELECT v_table
        UNION
        SELECT i.inhrelid FROM family f JOIN pg_inherits i ON i.inhparent = f.member
    )
    SELECT authz._table_name(f.member) FROM family f
    WHERE (SELECT c.relkind FROM pg_class c WHERE c.oid = f.member) <> 'f';
END
$$;

CREATE OR REPLACE FUNCTION authz._relations(p_names text[])
RETURNS regclass[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT DISTINCT to_regclass(member) FROM unnest(p_names) AS name, authz._table_family(name) AS member)
$$;

-- Why the triggers and policies of a table would not cover every way to its rows; NULL if they do.
CREATE OR REPLACE FUNCTION authz._uncovered_rows(p_table text, OUT problem text, OUT fix text)
LANGUAGE sql STABLE AS $$
    SELECT format(CASE WHEN c.relkind = 'f' THEN '%s is a foreign table, and a partition or child of %s'
        WHEN c.relispartition THEN '%s is a partition of %s' ELSE '%s inherits from %s' END, child, parent),
        format(CASE WHEN c.relispartition THEN 'ALTER TABLE %2$s DETACH PARTITION %1$s;'
            ELSE 'ALTER TABLE %s NO INHERIT %s;' END, child, parent)
    FROM pg_inherits i JOIN pg_class c ON c.oid = i.inhrelid, authz._table_name(i.inhrelid) AS child,
        authz._table_name(i.inhparent) AS parent
    WHERE i.inhrelid = to_regclass(p_table)
       OR (i.inhparent = ANY (ARRAY(SELECT to_regclass(authz._table_family(p_table))))
           AND (c.relkind = 'f' OR NOT c.relispartition))
    ORDER BY child LIMIT 1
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
