-- Taking generated objects out of the way of the application's own migrations.

-- Declared IMMUTABLE so that it is called while a statement is planned, and so also for a table with no rows.
CREATE OR REPLACE FUNCTION authz._refuse_detached(p_table text)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    RAISE object_not_in_prerequisite_state USING
        MESSAGE = pg_catalog.format(
            'table %s is detached from the model, and closed until that is applied again', p_table),
        HINT = 'As the owner, run "postern apply FILE" or call authz.reapply_model().';
END
$$;

-- The generated objects that would stop a change to some tables: those on them, and all that depend on them.
-- A table that loses one of its policies loses all.
CREATE OR REPLACE FUNCTION authz._dependent_objects(p_tables regclass[])
RETURNS SETOF authz.generated_objects LANGUAGE sql STABLE AS $$
    WITH RECURSIVE made (object, table_id, catalog, id) AS MATERIALIZED (
        SELECT g, to_regclass(nullif(g.table_name, '')), o.*
        FROM authz.generated_objects g LEFT JOIN LATERAL (
            SELECT p.tableoid, p.oid FROM pg_policy p
                WHERE g.kind = 'policy' AND p.polrelid = to_regclass(nullif(g.table_name, ''))
                  AND p.polname = g.name::name
            UNION ALL SELECT t.tableoid, t.oid FROM pg_trigger t
                WHERE g.kind = 'trigger' AND t.tgrelid = to_regclass(nullif(g.table_name, ''))
                  AND t.tgname = g.name::name
        ) AS o ON true WHERE g.kind IN ('policy', 'trigger')
        UNION ALL
        SELECT g, NULL, 'pg_class'::regclass, to_regclass(g.name) FROM authz.generated_objects g WHERE g.kind = 'view'
        UNION ALL
        -- The types of a function's arguments may have been renamed since.
        SELECT g, NULL, p.tableoid, p.oid FROM authz.generated_objects g
        JOIN pg_proc p ON p.pronamespace = to_regnamespace('authz_generated')
            AND p.proname = (parse_ident(CASE g.kind WHEN 'function' THEN g.name END, false))[2]::name
    ), uses AS MATERIALIZED (
        SELECT m.catalog, m.id, d.refclassid, d.refobjid FROM made m, LATERAL (
            SELECT d.* FROM pg_depend d WHERE (d.classid, d.objid) = (m.catalog, m.id)
            UNION ALL SELECT d.* FROM pg_rewrite w JOIN pg_depend d ON (d.classid, d.objid) = (w.tableoid, w.oid)
                WHERE (m.object).kind = 'view' AND w.ev_class = m.id) AS d
    ), reached (catalog, id) AS (
        SELECT 'pg_class'::regclass::oid, unnest(p_tables)::oid
        UNION
        SELECT u.catalog, u.id FROM reached r JOIN uses u ON (u.refclassid, u.refobjid) = (r.catalog, r.id)
    ), hit AS (
        SELECT m.* FROM made m WHERE (m.catalog, m.id) IN (TABLE reached) OR m.table_id = ANY (p_tables)
    )
    SELECT (h.object).* FROM hit h
    UNION
    SELECT (m.object).* FROM made m JOIN hit h USING (table_id) WHERE (m.object).kind = 'policy'
$$;

-- Drops every generated object but these, and makes those of them that close a table.
CREATE OR REPLACE FUNCTION authz._drop_objects_except(p_objects authz._object[])
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._detach_objects(p_objects);
    PERFORM authz._make_objects(ARRAY(SELECT o FROM unnest(p_objects) AS o
        WHERE o.definition ~ 'authz\._(refuse|on)_detached'));
    PERFORM authz._drop_objects(p_objects);
    RETURN NULL;
END
$$;

-- For a table that no policy binds, such as an open table of roles.
CREATE OR REPLACE FUNCTION authz._on_detached_write()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._refuse_detached(TG_RELID::regclass::text);
    RETURN NULL;
END
$$;

-- What closes a table that has lost its objects. The policy is there twice, so that neither dropping one nor a policy
-- of the application's opens it.
CREATE OR REPLACE FUNCTION authz._plan_closing(p_table text, p_has_policies boolean)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT authz._policy_object(p_table, p.name, p.mode, 'ALL', format('authz._refuse_detached(%L)', p_table), NULL)
    FROM (VALUES ('postern_detached', 'RESTRICTIVE'), ('postern_base', 'PERMISSIVE')) AS p (name, mode)
    WHERE p_has_policies
    UNION ALL
    SELECT authz._trigger_object(p_table, 'detached', 'BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE', 'STATEMENT',
        authz._sql_is_bound(NULL, p_table), 'authz._on_detached_write()')
$$;

CREATE OR REPLACE FUNCTION authz._detach_tables(p_names text[], p_search_path text)
RETURNS text[] LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_named   regclass[];
    v_dropped authz.generated_objects[];
    v_tables  text[];
    v_objects authz._object[];
BEGIN
    PERFORM authz._refuse_app_role('authz._detach_tables(text[], text)');
    PERFORM authz._lock_upkeep();
    PERFORM authz._fail('not found', format('table %s does not exist', authz._show(name)),
        CASE WHEN name ~ '^[^"]*[A-Z][^"]*$' THEN 'As in SQL, a name with capitals needs double quotes.' END)
    FROM unnest(p_names) AS name WHERE authz._find_table(name, p_search_path) IS NULL;
    v_named := authz._relations(CASE WHEN p_names IS NULL
        THEN ARRAY(SELECT nullif(g.table_name, '') FROM authz.generated_objects g)
        ELSE ARRAY(SELECT authz._table_name(coalesce(pg_partition_root(id), id))
            FROM unnest(p_names) AS name, authz._find_table(name, p_search_path) AS id) END);
    v_dropped := ARRAY(SELECT g FROM authz._dependent_objects(v_named) AS g);
    v_tables := ARRAY(SELECT DISTINCT g.table_name COLLATE "C" FROM unnest(v_dropped) AS g WHERE g.table_name <> ''
        ORDER BY 1);

    v_objects := ARRAY(
        SELECT (g.kind, g.name, g.table_name, g.definition)::authz._object FROM authz.generated_objects g
        WHERE g <> ALL (v_dropped)
        UNION ALL
        SELECT o FROM unnest(v_tables) AS closed, authz._plan_closing(closed, EXISTS (
            SELECT FROM unnest(v_dropped) AS g WHERE g.kind = 'policy' AND g.table_name = closed)) AS o);
    -- Roles from these tables will be read again, for which no other change of access may be waiting on them.
    PERFORM authz._with_locks(v_named || authz._relations(v_tables) || authz._relations_to_lock('{}', v_objects),
        ARRAY(SELECT 'authz.tenant_locks'::regclass FROM unnest(v_dropped) AS g
            WHERE starts_with(g.name, authz._trigger_name('sources')) LIMIT 1),
        'SELECT authz._drop_objects_except($1)', v_objects);
    RETURN v_tables;
END
$$;

-- Not SECURITY DEFINER, because the names mean what they mean to the caller.
CREATE OR REPLACE FUNCTION authz.detach_tables(VARIADIC tables text[] DEFAULT NULL)
RETURNS text[] LANGUAGE sql
RETURN authz._detach_tables(detach_tables.tables, authz._callers_search_path());
COMMENT ON FUNCTION authz.detach_tables IS
    'Drops the generated objects that depend on these tables, or on any, and returns the tables that are closed until the next apply. Owner only.';

CREATE OR REPLACE FUNCTION authz.detach_model()
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_kept authz._object[];
BEGIN
    PERFORM authz._refuse_app_role('authz.detach_model()');
    PERFORM authz._lock_upkeep();
    -- What binds no column stands in nobody's way: the functions that checks call, and the
    -- guards against TRUNCATE, which row security does not stop.
    v_kept := ARRAY(
        SELECT (g.kind, g.name, g.table_name, g.definition)::authz._object FROM authz.generated_objects g
        WHERE g.name ~ '^authz_generated\.(tenant_key|principal_key|is_\w+|level_of|find_row|row_facts)\('
            OR g.name = authz._trigger_name('guard_truncate'));
    PERFORM authz._with_locks(authz._relations_to_lock('{}', v_kept), '{authz.tenant_locks}',
        'SELECT authz._drop_objects_except($1)', v_kept);
END
$$;
COMMENT ON FUNCTION authz.detach_model IS
    'Drops the generated policies, triggers and views, so that columns can be altered. The tables stay closed to the app role until apply_model. Owner only.';
