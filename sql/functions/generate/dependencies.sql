-- What keeps a table closed once DROP ... CASCADE has taken one of its policies or triggers.

-- Row security admits nothing without a permissive policy, and postern_base is the only one. So it is made to depend
-- on all that the table's other policies and triggers do, by naming it in an expression that is never evaluated.
-- p_tables is NULL for all.
CREATE OR REPLACE FUNCTION authz._make_base_policies_dependent(p_tables text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_sql text;
BEGIN
    FOR v_sql IN
        WITH ours (catalog, id, table_id, is_base) AS MATERIALIZED (
            SELECT p.tableoid, p.oid, p.polrelid, p.polname = 'postern_base'
            FROM authz.generated_objects g
            JOIN pg_policy p ON p.polrelid = to_regclass(nullif(g.table_name, '')) AND p.polname = g.name::name
            WHERE (g.table_name = ANY (p_tables)) IS NOT FALSE
            UNION ALL
            SELECT t.tableoid, t.oid, t.tgrelid, false
            FROM authz.generated_objects g
            JOIN pg_trigger t ON t.tgrelid = to_regclass(nullif(g.table_name, '')) AND t.tgname = g.name::name
            WHERE (g.table_name = ANY (p_tables)) IS NOT FALSE
        ), mentions AS (
            SELECT o.table_id, o.is_base, CASE
                WHEN (d.refclassid, d.refobjid) <> ('pg_class'::regclass, o.table_id)
                    THEN quote_literal(d.refobjid) || '::' || kind.type
                WHEN d.refobjsubid > 0
                    THEN quote_ident((authz._column_names(o.table_id, ARRAY[d.refobjsubid::smallint]))[1])
            END COLLATE "C" AS mention
            FROM ours o, LATERAL (SELECT * FROM pg_depend d
                WHERE (d.classid, d.objid) = (o.catalog, o.id) OFFSET 0) AS d
            JOIN (VALUES ('pg_class'::regclass, 'regclass'), ('pg_proc', 'regprocedure'), ('pg_type', 'regtype'),
                ('pg_operator', 'regoperator'), ('pg_collation', 'regcollation'), ('pg_ts_config', 'regconfig')
            ) AS kind (catalog, type) ON kind.catalog = d.refclassid
        )
        SELECT format('ALTER POLICY postern_base ON %s USING (true OR ROW(%s) IS NULL)', m.table_id::regclass,
            string_agg(DISTINCT m.mention, ', ') FILTER (WHERE NOT m.is_base))
        FROM mentions m WHERE m.mention IS NOT NULL AND m.table_id IN (SELECT o.table_id FROM ours o WHERE o.is_base)
        GROUP BY m.table_id
        HAVING array_agg(DISTINCT m.mention) FILTER (WHERE m.is_base) IS DISTINCT FROM array_agg(DISTINCT m.mention)
            FILTER (WHERE NOT m.is_base)
    LOOP
        EXECUTE v_sql;
    END LOOP;
END
$$;

-- No policy stops the owner's writes to a table of roles, or anyone's to a table that has no rls. There a trigger
-- that depends on nothing of the table's counts the others. Its arguments are their names.
CREATE OR REPLACE FUNCTION authz._require_triggers()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF (SELECT count(*) FROM pg_trigger t
        WHERE t.tgrelid = TG_RELID AND t.tgname = ANY (TG_ARGV::name[])) < TG_NARGS THEN
        PERFORM authz._fail('denied',
            format('permission denied: %s has lost a trigger of Postern''s', TG_RELID::regclass),
            'Apply the model again.');
    END IF;
    RETURN NULL;
END
$$;

-- Whether a trigger's WHEN clause names a column, and so goes with it.
CREATE OR REPLACE FUNCTION authz._names_columns(p_definition text)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_definition COLLATE "C" ~ '\nWHEN .*(OLD|NEW)\.';

CREATE OR REPLACE FUNCTION authz._plan_trigger_counts(p_planned authz._object[])
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT o.*
    FROM (
        SELECT p.table_name, string_agg(quote_literal(p.name), ', ' ORDER BY p.name COLLATE "C")
            FILTER (WHERE p.kind = 'trigger' AND authz._names_columns(p.definition))
        FROM unnest(p_planned) AS p GROUP BY p.table_name
        HAVING NOT bool_or(p.kind = 'policy') OR bool_or(p.name = authz._trigger_name('sources_update'))
        ORDER BY p.table_name COLLATE "C"
    ) AS counted (table_name, names), authz._table_family(counted.table_name) AS member,
        authz._trigger_object(member, 'count', 'BEFORE INSERT OR UPDATE OR DELETE', 'STATEMENT', NULL,
            format('authz._require_triggers(%s)', counted.names)) AS o
    WHERE counted.names IS NOT NULL
$$;
