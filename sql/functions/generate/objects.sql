-- Making the database hold exactly the generated objects that the model calls for.

-- All of a table's objects that depend on its level.
CREATE OR REPLACE FUNCTION authz._plan_by_level(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
SET jit = off AS $$
BEGIN
    IF p_resource.fields <> '{}' THEN
        RETURN QUERY SELECT * FROM authz._plan_masking(p_resource);
    END IF;
    IF p_resource.rls IS NOT NULL THEN
        RETURN QUERY SELECT * FROM authz._plan_rehearsal(p_resource)
        UNION ALL SELECT * FROM authz._plan_policies(p_resource);
    END IF;
END
$$;

-- In an order in which they can be made. A plan for one resource's values would work out fragments
-- that a WHERE clause rules out, and fail on those that name a column which the resource lacks.
-- One made while the system catalog was small must not scan it.
CREATE OR REPLACE FUNCTION authz._plan_model()
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
SET jit = off AS $$
DECLARE
    v_tables   constant authz.resources[] := ARRAY(SELECT r FROM authz.resources r WHERE r.table_name IS NOT NULL
        ORDER BY r.name);
    v_resource authz.resources;
    v_done     integer := 0;
    v_told     timestamptz := clock_timestamp();
BEGIN
    RETURN NEXT authz._plan_tenant_key();
    RETURN NEXT authz._plan_principal_key();
    RETURN NEXT authz._plan_is_linked();
    RETURN NEXT authz._plan_level_of();
    RETURN NEXT authz._plan_is_forbiddable();
    RETURN NEXT authz._plan_is_in_force();
    RETURN QUERY SELECT * FROM authz._plan_forbid_columns();
    RETURN QUERY SELECT * FROM authz._plan_own_views();
    RETURN QUERY SELECT o.* FROM unnest(v_tables) AS r, authz._plan_conditions(r) AS o;
    RETURN QUERY SELECT o.* FROM unnest(v_tables) AS r, authz._links(r) AS l,
        authz._plan_conditions(authz._test_of(l)) AS o;
    RETURN QUERY SELECT o.* FROM (SELECT s FROM authz.sources s ORDER BY s.of_members, s.name) AS sorted,
        authz._plan_conditions(authz._placement_of(sorted.s)) AS o;
    RETURN QUERY SELECT * FROM authz._plan_sources();
    RETURN QUERY SELECT * FROM authz._plan_reference_guards();
    RETURN QUERY SELECT o.* FROM (SELECT r FROM unnest(v_tables) AS r WHERE NOT r.follows OFFSET 0) AS placed,
        authz._plan_row_tests(placed.r) AS o;
    RETURN NEXT authz._plan_find_row();
    RETURN NEXT authz._plan_row_facts();
    RETURN QUERY SELECT DISTINCT ON (o.name COLLATE "C") o.* FROM unnest(v_tables) AS r, authz._plan_key_views(r) AS o;
    FOREACH v_resource IN ARRAY v_tables LOOP
        v_told := authz._tell_progress(v_told, 'tables', v_done, cardinality(v_tables));
        v_done := v_done + 1;
        RETURN QUERY
        SELECT * FROM authz._plan_mirror(v_resource) WHERE v_resource.has_scopes
        UNION ALL SELECT * FROM authz._plan_guard(v_resource)
        UNION ALL SELECT * FROM authz._plan_source_recheck(v_resource)
        UNION ALL SELECT * FROM authz._plan_orphan_guard(v_resource)
        UNION ALL SELECT * FROM authz._plan_new_row_record(v_resource)
        UNION ALL SELECT * FROM authz._plan_link_guards(v_resource)
        UNION ALL SELECT * FROM authz._plan_insert_recheck(v_resource)
        UNION ALL SELECT * FROM authz._plan_refusals(v_resource) WHERE v_resource.rls IS NOT NULL
        UNION ALL SELECT * FROM authz._plan_self_granted_returning(v_resource);
        IF v_resource.fields <> '{}' THEN
            RETURN QUERY
            SELECT * FROM authz._plan_field_inserts(v_resource)
            UNION ALL SELECT * FROM authz._plan_field_updates(v_resource)
            UNION ALL SELECT * FROM authz._plan_unlisted_fields(v_resource);
        END IF;
        RETURN QUERY SELECT * FROM authz._plan_by_level(v_resource);
    END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION authz._planned_objects()
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_planned constant authz._object[] := ARRAY(SELECT o FROM authz._plan_model() AS o);
BEGIN
    RETURN QUERY SELECT * FROM unnest(v_planned) UNION ALL SELECT * FROM authz._plan_trigger_counts(v_planned);
END
$$;

CREATE OR REPLACE FUNCTION authz._make_generated_schema()
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF to_regnamespace('authz_generated') IS NULL THEN
        CREATE SCHEMA authz_generated;
        COMMENT ON SCHEMA authz_generated IS 'What Postern generates from the model. Not for direct use.';
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz.generated_sql()
RETURNS text LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT authz._refuse_app_role('authz.generated_sql()'::text::regprocedure);
    SELECT string_agg(o.definition, E'\n\n' ORDER BY o.ordinality) || E'\n'
    FROM authz._planned_objects() WITH ORDINALITY AS o
$$;
COMMENT ON FUNCTION authz.generated_sql IS 'The SQL that the applied model generates, for reading. Owner only.';

-- What the system catalog says of an object now; NULL if it is missing. A plan made while the catalog was small must
-- not scan it.
CREATE OR REPLACE FUNCTION authz._fingerprint(p_kind text, p_name text, p_table text)
RETURNS text LANGUAGE plpgsql STABLE
SET enable_seqscan = off SET quote_all_identifiers = off SET timezone = 'UTC' SET datestyle = 'ISO'
    SET intervalstyle = 'postgres' AS $$
DECLARE
    v_text text;
BEGIN
    CASE p_kind
    WHEN 'function' THEN
        v_text := pg_get_functiondef(to_regprocedure(p_name));
    WHEN 'view' THEN
        SELECT concat(c.reloptions, pg_get_viewdef(c.oid)) INTO v_text FROM pg_class c
        WHERE c.oid = to_regclass(p_name) AND c.relkind = 'v';
    WHEN 'row security' THEN
        SELECT c.relrowsecurity::text INTO v_text FROM pg_class c WHERE c.oid = to_regclass(p_table);
    WHEN 'column privileges' THEN
        SELECT string_agg(c.name, ',' ORDER BY c.name COLLATE "C")
            FILTER (WHERE has_column_privilege(r.oid, to_regclass(p_table), c.number, 'SELECT'))
            || bool_or(has_table_privilege(r.oid, to_regclass(p_table), 'SELECT'))
                || bool_and(has_column_privilege(r.oid, to_regclass(p_table), 'ctid', 'SELECT'))
        INTO v_text FROM pg_roles r, authz._columns(p_table) AS c WHERE r.rolname = p_name;
    WHEN 'policy' THEN
        SELECT concat(p.polcmd, p.polpermissive, p.polroles::regrole[],
            -- What postern_base is tied to follows from the other objects.
            regexp_replace(pg_get_expr(p.polqual, p.polrelid), '^\(true OR .*', 'true'), '/',
                pg_get_expr(p.polwithcheck, p.polrelid))
        INTO v_text FROM pg_policy p WHERE p.polrelid = to_regclass(p_table) AND p.polname = p_name::name;
    WHEN 'trigger' THEN
        SELECT pg_get_triggerdef(t.oid) || EXISTS (
            SELECT FROM authz._table_family(p_table) AS member
            JOIN pg_trigger copy ON copy.tgrelid = to_regclass(member) AND copy.tgname = t.tgname
                AND copy.tgenabled NOT IN ('O', 'A'))
        INTO v_text FROM pg_trigger t WHERE t.tgrelid = to_regclass(p_table) AND t.tgname = p_name::name;
    END CASE;
    RETURN encode(sha256(convert_to(v_text, 'UTF8')), 'hex');
END
$$;


-- Whether an object was made from this definition, and nobody has touched it since.
CREATE OR REPLACE FUNCTION authz._is_current(p_object authz._object)
RETURNS boolean LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM authz.generated_objects g
        WHERE (g.kind, g.name, g.table_name, g.definition) = (p_object.kind, p_object.name, p_object.table_name,
            p_object.definition)
          AND g.fingerprint = authz._fingerprint(g.kind, g.name, g.table_name));
END
$$;

CREATE OR REPLACE FUNCTION authz._describe_object(p_kind text, p_name text, p_table text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN concat_ws(' ', p_kind, CASE p_kind WHEN 'column privileges' THEN 'of' END,
        CASE p_kind WHEN 'trigger' THEN quote_ident(p_name) ELSE nullif(p_name, '') END, 'on ' || nullif(p_table, ''));
END
$$;

CREATE OR REPLACE FUNCTION authz._make_view(p_view authz._object)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF octet_length((parse_ident(p_view.name))[2]) > 63 THEN
        PERFORM authz._reject('/resources',
            format('the name of view %s would be longer than PostgreSQL allows', p_view.name));
    ELSIF to_regclass(p_view.name) IS NOT NULL AND NOT starts_with(p_view.name, 'authz_generated.')
        AND NOT EXISTS (SELECT FROM authz.generated_objects g WHERE g.name = p_view.name) THEN
        PERFORM authz._reject('/resources',
            format('Postern needs the name %s for a view, and it is taken', p_view.name));
    END IF;
    BEGIN
        EXECUTE p_view.definition;
    EXCEPTION WHEN invalid_table_definition THEN
        EXECUTE format('DROP VIEW %s', p_view.name);
        EXECUTE p_view.definition;
    END;
END
$$;

-- Some expressions, such as IN on a varchar, print differently once they have been read back from
-- a dump. Reading them back now lets a restored function keep its fingerprint.
CREATE OR REPLACE FUNCTION authz._read_back(p_function regprocedure)
RETURNS void LANGUAGE plpgsql SET datestyle = 'ISO' SET extra_float_digits = 3 AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_proc p WHERE p.oid = p_function AND p.prosqlbody IS NOT NULL) THEN
        EXECUTE pg_get_functiondef(p_function);
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._make_object(p_object authz._object)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    -- Only a function can hold an expression that the model's author wrote, and no test of a region does.
    v_is_authored constant boolean := p_object.kind = 'function' AND p_object.name NOT LIKE '%(authz._region%';
BEGIN
    IF p_object.kind = 'view' THEN
        PERFORM authz._make_view(p_object);
    ELSE
        PERFORM authz._execute(p_object.definition,
            coalesce((SELECT m.search_path FROM authz.model m WHERE v_is_authored), 'pg_catalog, pg_temp'));
    END IF;
    IF v_is_authored THEN
        PERFORM authz._read_back(to_regprocedure(p_object.name));
    END IF;
    INSERT INTO authz.generated_objects
    SELECT (p_object).*, coalesce(authz._fingerprint(p_object.kind, p_object.name, p_object.table_name), '')
    ON CONFLICT (kind, name, table_name) DO UPDATE SET definition = excluded.definition,
        fingerprint = excluded.fingerprint;
EXCEPTION WHEN syntax_error_or_access_rule_violation OR data_exception OR feature_not_supported THEN
    -- A function or view has its resource in its name.
    RAISE USING ERRCODE = SQLSTATE, MESSAGE = format('cannot create %s%s: %s',
        authz._describe_object(p_object.kind, p_object.name, p_object.table_name),
        (SELECT ' for resource ' || authz._show(coalesce(nullif(r.name, ''), 'tenant')) FROM authz.resources r
            WHERE r.table_name = p_object.table_name
                OR starts_with(p_object.name, format('authz_generated."%s:', r.name))), SQLERRM);
END
$$;

-- Postern's policies and triggers, on whichever table has them now. A renamed table takes its own along.
CREATE OR REPLACE FUNCTION authz._attached_objects()
RETURNS TABLE (kind text, name text, table_name text) LANGUAGE sql STABLE AS $$
    WITH attached (kind, name, table_id) AS (
        SELECT 'trigger', t.tgname, t.tgrelid
        FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
        WHERE p.pronamespace IN ('authz'::regnamespace, to_regnamespace('authz_generated')) AND t.tgparentid = 0
    ), policies AS (
        SELECT 'policy', p.polname, p.polrelid FROM pg_policy p
        WHERE p.polname::text IN (SELECT g.name FROM authz.generated_objects g WHERE g.kind = 'policy')
          AND p.polrelid IN (SELECT s.polrelid FROM pg_policy s
              WHERE s.polname = ANY ('{postern_select,postern_detached}')
              UNION SELECT to_regclass(g.table_name) FROM authz.generated_objects g WHERE g.kind = 'policy')
    )
    SELECT o.kind, o.name::text COLLATE "default", authz._table_name(c.oid)
    FROM (TABLE attached UNION ALL TABLE policies) AS o JOIN pg_class c ON c.oid = o.table_id
    WHERE c.relnamespace <> 'authz'::regnamespace AND pg_has_role(c.relowner, 'USAGE')
$$;

CREATE OR REPLACE FUNCTION authz._detach_objects(p_keep authz._object[])
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_object record;
BEGIN
    FOR v_object IN SELECT * FROM authz._attached_objects() EXCEPT SELECT k.kind, k.name, k.table_name
        FROM unnest(p_keep) AS k ORDER BY 1, 2, 3 LOOP
        EXECUTE format('DROP %s %I ON %s', v_object.kind, v_object.name, v_object.table_name);
        RETURN NEXT 'drop ' || authz._describe_object(v_object.kind, v_object.name, v_object.table_name);
    END LOOP;
END
$$;

-- Follows _detach_objects. Row security stays on, so a table that loses its policies is closed, unless the model calls
-- it open.
CREATE OR REPLACE FUNCTION authz._drop_objects(p_keep authz._object[])
RETURNS SETOF text LANGUAGE plpgsql SET client_min_messages = warning AS $$
DECLARE
    v_objects authz.generated_objects[];
    v_object  authz.generated_objects;
    v_sql     text;
BEGIN
    WITH gone AS (
        DELETE FROM authz.generated_objects g
        WHERE (g.kind, g.name, g.table_name) NOT IN (SELECT k.kind, k.name, k.table_name FROM unnest(p_keep) AS k)
        RETURNING g
    )
    SELECT coalesce(array_agg(gone.g ORDER BY gone.g), '{}') INTO v_objects FROM gone
    WHERE (gone.g).kind NOT IN ('policy', 'trigger');
    -- Like the private functions that call them, these outlast an upgrade.
    FOR v_object IN SELECT * FROM unnest(v_objects) AS o
        WHERE authz._is_upgrading() AND o.name ~ '^authz_generated\.\w+\(' LOOP
        CONTINUE WHEN to_regprocedure(v_object.name) IS NULL;
        EXECUTE format('COMMENT ON FUNCTION %s IS ''Retired.''', v_object.name);
        v_objects := array_remove(v_objects, v_object);
    END LOOP;

    FOREACH v_object IN ARRAY v_objects LOOP
        IF v_object.kind = 'column privileges' AND EXISTS (SELECT FROM pg_roles r WHERE r.rolname = v_object.name)
            -- Another table may have the name by now.
            AND EXISTS (SELECT FROM pg_class c WHERE c.oid = to_regclass(v_object.table_name) AND c.relrowsecurity)
        THEN
            EXECUTE format('REVOKE SELECT ON %1$s FROM %2$I; GRANT SELECT ON %1$s TO %2$I', v_object.table_name,
                v_object.name);
        ELSIF v_object.kind = 'row security' AND to_regclass(v_object.table_name) IN (SELECT authz._open_tables()) THEN
            EXECUTE format('ALTER TABLE %s DISABLE ROW LEVEL SECURITY', v_object.table_name);
            RETURN NEXT format('disable row security on %s, which is open', v_object.table_name);
            CONTINUE;
        END IF;
        CONTINUE WHEN v_object.kind = 'row security' AND to_regclass(v_object.table_name) IS NULL;
        RETURN NEXT CASE v_object.kind
            WHEN 'row security' THEN format('leave row security enabled on %s, with no policy of Postern''s',
                v_object.table_name)
            ELSE 'drop ' || authz._describe_object(v_object.kind, v_object.name, v_object.table_name)
        END;
    END LOOP;

    -- One statement for each kind, since they may depend on each other. No CASCADE: what the application has built on
    -- them is not ours to drop. Some functions read a view of their own name, and others that of tenants.
    FOR v_sql IN
        SELECT format('DROP %s IF EXISTS %s', o.kind, string_agg(o.name, ', '))
        FROM unnest(v_objects) AS o, LATERAL (SELECT CASE
            WHEN o.name IN (SELECT v.name || '()' FROM unnest(v_objects) AS v WHERE v.kind = 'view') THEN 1
            WHEN o.name = 'authz_generated.tenants' THEN 3 ELSE 2 END) AS t (turn)
        WHERE o.kind IN ('view', 'function')
        GROUP BY o.kind, turn ORDER BY turn, o.kind DESC
    LOOP
        EXECUTE v_sql;
    END LOOP;
END
$$;

-- Makes those of the objects that are missing or differ, and says so.
CREATE OR REPLACE FUNCTION authz._make_objects(p_objects authz._object[])
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_object authz._object;
    v_done   integer := 0;
    v_told   timestamptz := clock_timestamp();
BEGIN
    FOREACH v_object IN ARRAY p_objects LOOP
        v_told := authz._tell_progress(v_told, 'policies, triggers and functions', v_done, cardinality(p_objects));
        v_done := v_done + 1;
        CONTINUE WHEN authz._is_current(v_object);
        RETURN NEXT CASE
            WHEN v_object.kind = 'row security' THEN 'enable '
            WHEN v_object.kind = 'column privileges' THEN 'set '
            WHEN authz._fingerprint(v_object.kind, v_object.name, v_object.table_name) IS NULL THEN 'create '
            ELSE 'replace '
        END || authz._describe_object(v_object.kind, v_object.name, v_object.table_name);
        PERFORM authz._make_object(v_object);
        PERFORM authz._respell_principals() WHERE v_object.name = 'authz_generated.principal_key(text)';
    END LOOP;
END
$$;
