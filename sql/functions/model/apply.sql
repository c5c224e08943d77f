-- Applying a model. Each step returns a line for each thing that it changes.

CREATE OR REPLACE FUNCTION authz._apply_services(p_model jsonb)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_wanted constant text[] := ARRAY(SELECT 'service:' || s.value
        FROM authz._read_texts(p_model, '', 'services') AS s);
BEGIN
    PERFORM authz._reject(s.at, format('%s cannot be the name of a service', authz._show(s.value)),
        'Write the bare name, of 1 to 500 bytes.')
    FROM authz._read_texts(p_model, '', 'services') AS s
    WHERE octet_length(s.value) NOT BETWEEN 1 AND 500 OR starts_with(s.value, 'service:');

    RETURN QUERY
    WITH removed AS (
        DELETE FROM authz.services s WHERE s.principal <> ALL (v_wanted) RETURNING s.principal
    ), added AS (
        INSERT INTO authz.services SELECT unnest(v_wanted) ON CONFLICT DO NOTHING RETURNING principal
    )
    SELECT 'remove ' || r.principal FROM removed r UNION ALL SELECT 'add ' || a.principal FROM added a;
END
$$;

CREATE OR REPLACE FUNCTION authz._apply_resources(p_plan authz._plan)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_before constant authz.resources[] := ARRAY(SELECT r FROM authz.resources r);
    v_pair   record;
    v_old    authz.resources;
    v_new    authz.resources;
    v_gone   text[];
BEGIN
    DELETE FROM authz.resources r WHERE r <> ALL (p_plan.resources);
    INSERT INTO authz.resources SELECT * FROM unnest(p_plan.resources) ON CONFLICT DO NOTHING;
    FOR v_pair IN
        SELECT o::authz.resources AS old, n::authz.resources AS new FROM unnest(v_before) AS o
        FULL JOIN unnest(p_plan.resources) AS n USING (name) ORDER BY name
    LOOP
        v_old := v_pair.old;
        v_new := v_pair.new;
        IF (v_new.name IS NULL AND v_old.name <> ALL (p_plan.dropped)) OR (v_new.name = ANY (p_plan.moved)
            AND (v_new.has_scopes OR v_old IS DISTINCT FROM v_new)) THEN
            PERFORM authz._require_unused(v_old, v_new);
        END IF;
        CONTINUE WHEN v_old IS NOT DISTINCT FROM v_new;
        IF v_new.name IS NULL OR (v_new.table_name IS NOT NULL AND NOT v_new.has_scopes) THEN
            v_gone := v_gone || v_old.name;
        END IF;
        RETURN NEXT concat(
            CASE WHEN v_old.name IS NULL THEN 'add' WHEN v_new.name IS NULL THEN 'remove' ELSE 'change' END,
            coalesce(' resource ' || nullif(coalesce(v_new.name, v_old.name), ''), ' tenants'));
    END LOOP;
    DELETE FROM authz.scopes s WHERE s.resource = ANY (array_remove(v_gone, NULL));
END
$$;

-- A model without tenants has the one named default.
CREATE OR REPLACE FUNCTION authz._apply_default_tenant()
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._fail('in use', format('a model without "tenant" would drop tenant %s, which has assignments',
        authz._show(a.tenant)), NULL, 'At /tenant')
    FROM authz.tenants t, LATERAL (SELECT a.tenant FROM authz.assignments a WHERE a.tenant = t.tenant LIMIT 1) AS a
    WHERE t.tenant NOT IN ('', 'default');
    DELETE FROM authz.tenants t WHERE t.tenant NOT IN ('', 'default');
    PERFORM authz._add_tenant('default');
END
$$;

-- The private functions that the last upgrade left for the calls that were running at the time.
CREATE OR REPLACE FUNCTION authz._drop_retired_functions()
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_retired constant text := (
        SELECT string_agg(p.oid::regprocedure::text, ', ')
        FROM pg_description d JOIN pg_proc p ON (d.classoid, d.objoid) = (p.tableoid, p.oid)
        WHERE p.pronamespace IN ('authz'::regnamespace, to_regnamespace('authz_generated'))
          AND d.description = 'Retired.');
BEGIN
    IF v_retired IS NOT NULL THEN
        EXECUTE 'DROP FUNCTION ' || v_retired;
    END IF;
END
$$;

-- The unchanged tables of roles in which a row names a role that the model adds.
CREATE OR REPLACE FUNCTION authz._sources_naming_new_roles(p_plan authz._plan)
RETURNS authz.sources[] LANGUAGE plpgsql AS $$
DECLARE
    v_new constant text[] := ARRAY(SELECT unnest(authz._keys(p_plan.model -> 'roles'))
        EXCEPT SELECT r.role COLLATE "default" FROM authz.roles r WHERE r.tenant = '');
BEGIN
    RETURN ARRAY(
        SELECT s FROM authz.sources s
        WHERE CASE WHEN v_new <> '{}' AND s = ANY (p_plan.sources) AND s <> ALL (p_plan.rereads)
            THEN EXISTS (SELECT FROM authz._unknown_roles(s) AS u WHERE u.value = ANY (v_new)) END);
END
$$;

-- Among hundreds of changes, the line that says so is easy to miss.
CREATE OR REPLACE FUNCTION authz._warn_of_removed_tables(p_tables text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_table text;
BEGIN
    FOR v_table IN
        SELECT name FROM unnest(p_tables) AS name JOIN pg_class c ON c.oid = to_regclass(name)
        WHERE c.relrowsecurity AND NOT EXISTS (SELECT FROM pg_policy p WHERE p.polrelid = c.oid)
    LOOP
        RAISE WARNING '% has left the model, and shows the app role no rows. List it under "open" to open it.', v_table;
    END LOOP;
END
$$;

-- Stores the model, makes the objects that have gone stale, and brings into step the rows that the plan names.
CREATE OR REPLACE FUNCTION authz._store_and_adopt(p_plan authz._plan)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    v_model   constant jsonb := p_plan.model;
    v_changes text[];
    v_sources text[];
BEGIN
    PERFORM authz._store_model(v_model, p_plan.search_path);
    v_changes := ARRAY(SELECT authz._apply_permissions(v_model));
    IF v_changes <> '{}' THEN
        -- A transaction with an older snapshot must not go on to make a role or a key.
        UPDATE authz.installation i SET version = i.version WHERE i.only_row;
        PERFORM authz._work_out_custom_role(r.tenant, r.role) FROM authz.roles r WHERE r.tenant <> '';
        PERFORM authz._work_out_credential(c) FROM authz.credentials c WHERE c.revoked_at IS NULL;
    END IF;
    v_sources := ARRAY(SELECT authz._apply_sources(p_plan.sources));
    v_changes := v_changes || ARRAY(SELECT authz._apply_resources(p_plan));
    PERFORM authz._apply_default_tenant() WHERE NOT v_model ? 'tenant';
    p_plan.rereads := p_plan.rereads || authz._sources_naming_new_roles(p_plan);
    v_changes := v_changes || ARRAY(SELECT authz._apply_roles(v_model)) || v_sources;
    v_changes := v_changes || ARRAY(SELECT authz._apply_forbids(v_model, p_plan.search_path));
    v_changes := v_changes || ARRAY(SELECT authz._apply_services(v_model));
    v_changes := v_changes || ARRAY(SELECT authz._apply_open_tables(v_model, p_plan.search_path));
    v_changes := v_changes || ARRAY(SELECT authz._store_levels(p_plan.levels));

    -- While no trigger watched a table, its rows may have taken new keys, and left their assignments behind.
    PERFORM authz._require_unused(r, r)
    FROM unnest(p_plan.stale) AS o JOIN authz.resources r USING (table_name)
    WHERE CASE WHEN o.name = authz._trigger_name('mirror_move') AND r.name <> ALL (p_plan.moved)
        AND authz._fingerprint(o.kind, o.name, o.table_name) IS NULL AND NOT authz._is_upgrading()
        THEN authz._may_have_new_keys(r) END;
    v_changes := v_changes || ARRAY(SELECT authz._make_objects(p_plan.stale));
    v_changes := v_changes || ARRAY(SELECT authz._reconcile_all(p_plan.mirrors));
    v_changes := v_changes || ARRAY(SELECT authz._sync_sources(p_plan.rereads));
    v_changes := v_changes || ARRAY(SELECT authz._remove_roles(v_model));
    v_changes := v_changes || ARRAY(SELECT authz._apply_holders(v_model));
    PERFORM authz._warn_of_findings('unknown_roles', 'unplaced_rows', 'ownerless_tenants') WHERE v_sources <> '{}';
    RETURN v_changes;
END
$$;

-- The part of an apply that runs under its locks.
CREATE OR REPLACE FUNCTION authz._apply_under_locks(p_plan authz._plan)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    v_former_app_role constant text := authz._app_role();
    v_protected       constant text[] := ARRAY(SELECT l.table_name FROM authz.levels l WHERE l.has_policies);
    v_changes         text[];
BEGIN
    PERFORM authz._lock_tenant('') WHERE authz._changes_assignments(p_plan);
    -- First, since a table that has become a partition still has triggers of the names that it is to inherit.
    v_changes := ARRAY(SELECT authz._detach_objects(p_plan.objects));
    v_changes := authz._store_and_adopt(p_plan) || v_changes;
    PERFORM authz._make_base_policies_dependent(NULL);
    v_changes := v_changes || ARRAY(SELECT authz._drop_objects(p_plan.objects));
    PERFORM authz._warn_of_removed_tables(v_protected);
    RETURN v_changes || ARRAY(SELECT authz._apply_privileges(v_former_app_role));
END
$$;

-- The planner knows nothing of the JSON that these steps read, and would compile their queries.
CREATE OR REPLACE FUNCTION authz._apply(p_model jsonb, p_search_path text, p_first_level text)
RETURNS text[] LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_before  jsonb;
    v_plan    authz._plan;
    v_ahead   authz._plan;
    v_changes text[];
BEGIN
    PERFORM authz._refuse_app_role('authz._apply(jsonb, text, text)');
    PERFORM authz._lock_upkeep();
    PERFORM authz._make_generated_schema();
    v_before := (SELECT m.document FROM authz.model m);
    v_plan := authz._plan_apply(p_model, p_search_path, p_first_level);

    -- Before the first model nobody uses Postern's tables, so rows are adopted while the application runs on. Under the
    -- locks they are only compared again. An assignment on a leaf would lock its row, and so waits until then.
    IF v_before IS NULL THEN
        v_ahead := v_plan;
        v_ahead.stale := ARRAY(SELECT o FROM unnest(v_plan.stale) AS o WHERE o.table_name = '');
        v_ahead.rereads := ARRAY(SELECT s FROM unnest(v_plan.rereads) AS s
            WHERE s.resource NOT IN (SELECT r.name FROM unnest(v_plan.resources) AS r
                WHERE r.name <> '' AND r.has_scopes AND NOT r.mirrored));
        v_changes := authz._store_and_adopt(v_ahead);
    END IF;
    v_changes := v_changes || authz._with_locks(authz._relations_to_lock(v_plan.stale, v_plan.objects),
        authz._tables_to_freeze(v_plan),
        'SELECT authz._apply_under_locks($1)', v_plan);
    v_changes := v_changes || ARRAY(SELECT 'change the accepted findings'
        WHERE v_before -> 'accept' IS DISTINCT FROM p_model -> 'accept');

    IF v_changes <> '{}' THEN
        UPDATE authz.model m SET revision = gen_random_uuid() WHERE m.only_row;
        PERFORM authz._audit('', 'model.applied', v_before, p_model);
        PERFORM authz._announce('', '');
    END IF;
    PERFORM authz._drop_retired_functions() WHERE NOT authz._is_upgrading();
    RETURN v_changes;
END
$$;

CREATE OR REPLACE FUNCTION authz._callers_search_path()
RETURNS text LANGUAGE sql STABLE
RETURN concat_ws(', ', 'pg_catalog', (SELECT string_agg(quote_ident(name), ', ')
    FROM unnest(current_schemas(false)) AS name WHERE name !~ '^pg_'), 'pg_temp');

-- Not SECURITY DEFINER, because the model's table names mean what they mean to the caller.
CREATE OR REPLACE FUNCTION authz.apply_model(model jsonb)
RETURNS text[] LANGUAGE sql
RETURN authz._apply_if_needed(apply_model.model, authz._callers_search_path(), NULL);
COMMENT ON FUNCTION authz.apply_model(jsonb) IS
    'Validates and applies a model, and returns a line for each change. Owner only.';

CREATE OR REPLACE FUNCTION authz.apply_model(model jsonb, enforce text)
RETURNS text[] LANGUAGE sql
RETURN authz._apply_if_needed(apply_model.model, authz._callers_search_path(), apply_model.enforce);
COMMENT ON FUNCTION authz.apply_model(jsonb, text) IS
    'The same, with a level of enforcement for the tables that it protects for the first time. Owner only.';

CREATE OR REPLACE FUNCTION authz.reapply_model()
RETURNS text[] LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_model authz.model;
BEGIN
    PERFORM authz._refuse_app_role('authz.reapply_model()');
    PERFORM authz._lock_upkeep();
    SELECT * INTO v_model FROM authz.model;
    IF NOT FOUND THEN
        PERFORM authz._fail('not found', 'no model has been applied',
            'Run "postern apply FILE", or call authz.apply_model.');
    END IF;
    RETURN authz._apply_if_needed(v_model.document, v_model.search_path, NULL);
END
$$;
COMMENT ON FUNCTION authz.reapply_model IS 'Applies the stored model again, as after detach_tables. Owner only.';
