-- Trying a model out. Whatever these functions write, authz._diff undoes.

-- Stores the resources, and returns apply's reasons for refusing them.
CREATE OR REPLACE FUNCTION authz._try_resources(p_wanted authz.resources[])
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_before constant authz.resources[] := ARRAY(SELECT r FROM authz.resources r ORDER BY r.name);
    v_old    authz.resources;
BEGIN
    DELETE FROM authz.resources r WHERE r <> ALL (p_wanted);
    INSERT INTO authz.resources SELECT * FROM unnest(p_wanted) ON CONFLICT DO NOTHING;
    FOREACH v_old IN ARRAY v_before LOOP
        CONTINUE WHEN authz._placement(v_old) = authz._placement(authz._resource_named(v_old.name));
        BEGIN
            PERFORM authz._require_unused(v_old, authz._resource_named(v_old.name));
        EXCEPTION WHEN SQLSTATE 'AZ004' THEN
            RETURN NEXT 'apply may refuse this model: ' || SQLERRM;
        END;
    END LOOP;
END
$$;

-- The roles that are to go while they are assigned, and the keep_one roles that a tenant would be left without.
CREATE OR REPLACE FUNCTION authz._role_warnings(p_gone text[], p_differences authz._difference[])
RETURNS SETOF text LANGUAGE sql STABLE AS $$
    (SELECT format('role %s still has %s assignment(s), so apply will refuse to remove it',
        authz._show(a.role), count(*))
    FROM authz._assignments_on_trial(p_differences) AS a WHERE p_gone <> '{}' AND a.will AND a.role = ANY (p_gone)
    GROUP BY a.role ORDER BY a.role)
    UNION ALL
    (SELECT format('%s tenant(s), such as %s, would have no lasting holder of role %s', count(*),
        authz._show(min(t.tenant)), authz._show(t.role))
    FROM (
        SELECT a.tenant, a.role FROM authz._assignments_on_trial(p_differences) AS a
        JOIN authz.roles r ON r.tenant = '' AND r.role = a.role AND r.keep_one
        WHERE p_differences <> '{}' AND a.tenant <> '' AND a.path = '{0}' AND a.expires_at = 'infinity' GROUP BY 1, 2
        HAVING NOT bool_or(a.will)
    ) AS t
    GROUP BY t.role ORDER BY t.role)
$$;

-- Before the first model there are no tenants, and nobody who could wait for them.
CREATE OR REPLACE FUNCTION authz._try_first_tenants(p_model jsonb)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT p_model ? 'tenant' THEN
        PERFORM authz._add_tenant('default');
    ELSIF p_model -> 'tenant' ? 'table' THEN
        PERFORM authz._add_tenant(o.tenant) FROM authz._out_of_step(authz._resource_named('')) AS o WHERE o.row_exists;
    END IF;
END
$$;

-- Stores the sources, and returns what would start and end. With p_reread, those that are as before are read too.
CREATE OR REPLACE FUNCTION authz._try_sources(p_wanted authz.sources[], p_search_path text, p_reread boolean)
RETURNS SETOF authz._difference LANGUAGE plpgsql AS $$
DECLARE
    v_source authz.sources;
BEGIN
    FOR v_source IN DELETE FROM authz.sources s
        WHERE (s.of_members, s.name) NOT IN (SELECT w.of_members, w.name FROM unnest(p_wanted) AS w) RETURNING * LOOP
        RETURN QUERY EXECUTE format(
            'SELECT $1, $2 COLLATE "C", false, tenant, principal, held, resource COLLATE "C", key COLLATE "C", narrows, starts_at, expires_at, id, false
            FROM (%s) AS h (tenant, principal, held, resource, key, narrows, starts_at, expires_at, id)',
                authz._sql_held(v_source, false))
        USING v_source.of_members, v_source.name;
    END LOOP;

    DELETE FROM authz.sources s WHERE s <> ALL (p_wanted) OR p_reread;
    FOR v_source IN INSERT INTO authz.sources SELECT * FROM unnest(p_wanted) ON CONFLICT DO NOTHING RETURNING * LOOP
        PERFORM authz._execute(o.definition, p_search_path)
        FROM authz._plan_conditions(authz._placement_of(v_source)) AS o;
        RETURN QUERY SELECT * FROM authz._differences(v_source, NULL);
    END LOOP;
END
$$;

-- The same for held_by.
CREATE OR REPLACE FUNCTION authz._try_holders(p_model jsonb)
RETURNS SETOF authz._difference LANGUAGE sql AS $$
    SELECT false, authz._model_source(), false, '', coalesce(a.principal, w.principal), coalesce(a.role, w.role),
        '', '', false,
        '-infinity'::timestamptz, 'infinity'::timestamptz, a.id, a.id IS NULL
    FROM (SELECT * FROM authz.assignments a WHERE a.tenant = '' AND a.source = authz._model_source()) AS a
    FULL JOIN authz._read_holders(p_model) AS w ON (w.principal, w.role) = (a.principal, a.role)
    WHERE a.id IS NULL OR w.role IS NULL
$$;

CREATE OR REPLACE FUNCTION authz._with_new_names(p_value jsonb, p_renamings jsonb)
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    v_renaming record;
BEGIN
    FOR v_renaming IN SELECT * FROM jsonb_each(p_renamings) LOOP
        p_value := replace(p_value::text, to_jsonb(v_renaming.key)::text, v_renaming.value::text)::jsonb;
    END LOOP;
    RETURN p_value;
END
$$;

CREATE OR REPLACE FUNCTION authz._try_model(p_model jsonb, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    v_old_model   constant jsonb := (SELECT m.document FROM authz.model m);
    v_old_grants  constant jsonb := authz._definitions('{}');
    v_old_rules   constant jsonb := authz._rules();
    v_services    constant text[] := ARRAY(SELECT s.principal FROM authz.services s ORDER BY 1);
    v_permissions jsonb;
    v_renamings   jsonb;
    v_resources   authz.resources[];
    v_gone        text[];
    v_warnings    text[];
    v_differences authz._difference[];
BEGIN
    PERFORM authz._store_model(p_model, p_search_path);
    v_permissions := authz._read_permissions(p_model);
    v_renamings := (SELECT coalesce(jsonb_object_agg(r.old_name, r.new_name), '{}')
        FROM authz._renamings(v_permissions) AS r);
    PERFORM authz._try_permissions(v_permissions);

    v_resources := authz._read_resources(p_model, p_search_path);
    v_warnings := ARRAY(SELECT authz._try_resources(v_resources));
    PERFORM authz._try_first_tenants(p_model) WHERE v_old_model IS NULL;
    PERFORM authz._apply_roles(p_model);
    PERFORM authz._apply_forbids(p_model, p_search_path);
    PERFORM authz._apply_services(p_model);
    PERFORM authz._apply_open_tables(p_model, p_search_path);
    v_gone := ARRAY(SELECT r.role FROM authz.roles r WHERE r.tenant = '' AND (p_model -> 'roles' ? r.role) IS NOT TRUE);

    -- A row may name a role that is new, or a scope that is now placed otherwise.
    v_differences := ARRAY(SELECT d
        FROM authz._try_sources(authz._read_sources(p_model, v_resources, p_search_path), p_search_path,
        p_reread => NOT v_old_grants ?& authz._keys(p_model -> 'roles')
            OR v_old_model -> 'resources' IS DISTINCT FROM p_model -> 'resources') AS d)
        || ARRAY(SELECT d FROM authz._try_holders(p_model) AS d);

    RETURN jsonb_build_object(
        'roles', authz._compare_holders(authz._with_new_names(v_old_grants, v_renamings),
            authz._definitions(v_renamings) - v_gone, v_differences, v_services),
        'rules', authz._compare_rules(authz._with_new_names(v_old_rules, v_renamings), authz._rules(),
            v_old_model, p_model),
        'warnings', v_warnings || ARRAY(SELECT authz._role_warnings(v_gone, v_differences)));
END
$$;

CREATE OR REPLACE FUNCTION authz._diff(p_model jsonb, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_diff jsonb;
BEGIN
    PERFORM authz._refuse_app_role('authz._diff(jsonb, text)');
    BEGIN
        v_diff := authz._try_model(p_model, p_search_path);
        RAISE SQLSTATE 'AZ999';
    EXCEPTION WHEN SQLSTATE 'AZ999' THEN
        NULL;
    END;
    RETURN v_diff || jsonb_build_object('same', v_diff -> 'roles' = '[]' AND v_diff -> 'rules' = '[]');
END
$$;

CREATE OR REPLACE FUNCTION authz.diff_model(model jsonb)
RETURNS jsonb LANGUAGE sql
RETURN authz._diff(diff_model.model, authz._callers_search_path());
COMMENT ON FUNCTION authz.diff_model IS 'Who would gain and lose which permissions under a model, and which rules would change. Changes nothing. Owner only.';
