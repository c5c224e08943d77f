-- Working out what an apply will do, and which locks that takes, before it takes any.

CREATE OR REPLACE FUNCTION authz._check_app_role(p_model jsonb)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_name constant text := authz._read_text(p_model, '', 'app_role');
    v_role pg_roles;
BEGIN
    SELECT * INTO v_role FROM pg_roles r WHERE r.rolname::text = v_name;
    IF NOT FOUND THEN
        PERFORM authz._reject('/app_role', format('database role %s does not exist', authz._show(v_name)),
            concat_ws(' ', authz._suggest(v_name, ARRAY(SELECT r.rolname::text FROM pg_roles r)),
                format('To make it: CREATE ROLE %I LOGIN PASSWORD ''...'';', v_name)));
    ELSIF v_role.rolsuper OR v_role.rolbypassrls OR pg_has_role(v_role.oid, current_user, 'MEMBER') THEN
        PERFORM authz._reject('/app_role', format('role %s bypasses row-level security', authz._show(v_name)),
            'The app role must be no superuser, must not have BYPASSRLS, and must not be the owner or a member of it.');
    END IF;
END
$$;

-- Checks the document's top level, and stores it.
CREATE OR REPLACE FUNCTION authz._store_model(p_model jsonb, p_search_path text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_model -> 'version' NOT IN ('1', '"1"') THEN
        PERFORM authz._reject('/version', format('model version %s is not supported', p_model -> 'version'),
            'This release reads "version: 1".');
    END IF;
    PERFORM authz._check_keys(p_model, '',
        '{tenant,permissions,resources,roles,forbid,assignments_from,members_from,services,open,accept,$schema}',
        '{version,app_role}');
    PERFORM authz._check_app_role(p_model), authz._read_acceptances(p_model), authz._read_text(p_model, '', '$schema');
    INSERT INTO authz.model AS m (document, search_path, revision) VALUES (p_model, p_search_path, gen_random_uuid())
    ON CONFLICT (only_row) DO UPDATE SET document = excluded.document, search_path = excluded.search_path
    WHERE (m.document, m.search_path) <> (excluded.document, excluded.search_path);
END
$$;

-- A renaming would lock every grant of its permission. So here the old name retires, and the new one is added.
CREATE OR REPLACE FUNCTION authz._try_permissions(p_list jsonb)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE authz.permissions p SET retired = true
    WHERE NOT p.retired AND p.name NOT IN (SELECT w ->> 'name' FROM jsonb_array_elements(p_list) AS w);
    INSERT INTO authz.permissions AS p (name, id, namespace, bit)
    SELECT w ->> 'name', gen_random_uuid(), w ->> 'namespace', 1000000000 + row_number() OVER ()
    FROM jsonb_array_elements(p_list) AS w
    ON CONFLICT (name) DO UPDATE SET retired = false WHERE p.retired;
    PERFORM authz._describe_permissions(p_list);
END
$$;

-- The objects that a model calls for, with its resources and sources as they would be stored. It leaves no trace.
CREATE OR REPLACE FUNCTION authz._generate_on_trial(INOUT plan authz._plan, p_first_level text)
LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._store_model(plan.model, plan.search_path);
    PERFORM authz._try_permissions(authz._read_permissions(plan.model));
    plan.resources := authz._read_resources(plan.model, plan.search_path);
    plan.sources := authz._read_sources(plan.model, plan.resources, plan.search_path);
    DELETE FROM authz.resources r WHERE r <> ALL (plan.resources);
    INSERT INTO authz.resources SELECT * FROM unnest(plan.resources) ON CONFLICT DO NOTHING;
    DELETE FROM authz.sources s WHERE s <> ALL (plan.sources);
    INSERT INTO authz.sources SELECT * FROM unnest(plan.sources) ON CONFLICT DO NOTHING;
    PERFORM authz._apply_roles(plan.model);
    PERFORM authz._apply_forbids(plan.model, plan.search_path);
    plan.levels := ARRAY(SELECT l FROM authz._carried_levels(p_first_level) AS l);
    PERFORM authz._store_levels(plan.levels);
    plan.objects := ARRAY(SELECT o FROM authz._planned_objects() AS o);
    plan.watched := (
        SELECT jsonb_object_agg(concat(s.of_members, s.name), ARRAY(SELECT w.table_name FROM authz._watches(s) AS w))
        FROM authz.sources s);
    RAISE SQLSTATE 'AZ999';
EXCEPTION WHEN SQLSTATE 'AZ999' THEN
    RETURN;
END
$$;

-- The tables whose rows may have changed unseen by one job's triggers: a trigger is missing or has been touched, or a
-- partition has gone and taken its rows along.
CREATE OR REPLACE FUNCTION authz._unwatched_tables(p_plan authz._plan, p_job text)
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        SELECT authz._table_name(coalesce(pg_partition_root(to_regclass(o.table_name)), to_regclass(o.table_name)))
        FROM unnest(p_plan.stale) AS o LEFT JOIN authz.generated_objects g USING (kind, name, table_name)
        WHERE starts_with(o.name, authz._trigger_name(p_job))
          AND (g.fingerprint = authz._fingerprint(o.kind, o.name, o.table_name)) IS NOT TRUE
        UNION
        SELECT authz._table_name(c.oid) FROM pg_class c
        WHERE c.relkind = 'p' AND EXISTS (
            SELECT g.name, g.table_name FROM authz.generated_objects g
            WHERE g.name = authz._trigger_name(p_job || '_truncate')
            EXCEPT SELECT o.name, o.table_name FROM unnest(p_plan.objects) AS o))
$$;

-- What says where a resource's rows are in the tree.
CREATE OR REPLACE FUNCTION authz._placement(p_resource authz.resources)
RETURNS text LANGUAGE sql STABLE
RETURN ((p_resource).name, (p_resource).table_name, (p_resource).key_column, (p_resource).key_kind,
    (p_resource).tenant_column,
    (p_resource).parent, (p_resource).parent_column, (p_resource).follows, (p_resource).mirrored,
        (p_resource).global)::text;

CREATE OR REPLACE FUNCTION authz._plan_apply(p_model jsonb, p_search_path text, p_first_level text)
RETURNS authz._plan LANGUAGE plpgsql AS $$
DECLARE
    v_plan      authz._plan;
    v_unwatched text[];
BEGIN
    v_plan.model := p_model;
    v_plan.search_path := p_search_path;
    v_plan := authz._generate_on_trial(v_plan, p_first_level);
    PERFORM authz._record_dumped_objects(v_plan.objects) WHERE NOT EXISTS (SELECT FROM authz.model);
    v_plan.stale := ARRAY(SELECT o FROM unnest(v_plan.objects) AS o WHERE NOT authz._is_current(o));

    -- A table that has been renamed still has its triggers, and any of these could be that one.
    v_plan.dropped := ARRAY(
        SELECT r.name FROM authz.resources r WHERE r.table_name IS NOT NULL AND to_regclass(r.table_name) IS NULL
        AND NOT EXISTS (SELECT a.table_name FROM authz._attached_objects() AS a
            EXCEPT SELECT g.table_name FROM authz.generated_objects g));

    -- Rows with no tenant column go where their parents go.
    v_plan.moved := ARRAY(
        WITH RECURSIVE moved (name) AS (
            SELECT r.name FROM unnest(v_plan.resources) AS r
            WHERE authz._placement(r) <> authz._placement(authz._resource_named(r.name))
            UNION
            SELECT r.name FROM moved m JOIN unnest(v_plan.resources) AS r ON r.parent = m.name AND r.tenancy = 'parent'
        )
        TABLE moved);
    v_unwatched := authz._unwatched_tables(v_plan, 'mirror');
    v_plan.mirrors := v_plan.moved
        || ARRAY(SELECT r.name FROM unnest(v_plan.resources) AS r WHERE r.table_name = ANY (v_unwatched));
    -- Rows wait for their tenant, so adopting tenants means looking at every table.
    IF '' = ANY (v_plan.mirrors) THEN
        v_plan.mirrors := ARRAY(SELECT r.name FROM unnest(v_plan.resources) AS r);
    END IF;

    v_unwatched := authz._unwatched_tables(v_plan, 'sources');
    v_plan.rereads := ARRAY(
        SELECT s FROM unnest(v_plan.sources) AS s
        WHERE s NOT IN (SELECT o FROM authz.sources o)
           OR ARRAY[s.resource, s.placement ->> 'parent'] && v_plan.mirrors
           OR v_plan.watched -> concat(s.of_members, s.name) ?| v_unwatched
           OR EXISTS (SELECT FROM unnest(v_plan.stale) AS o WHERE o.name = 'authz_generated.principal_key(text)'
               OR starts_with(o.name, authz._sql_condition_function(authz._placement_of(s), 'where'))));
    RETURN v_plan;
END
$$;

-- The relations that nobody else may use while a plan is carried out.
CREATE OR REPLACE FUNCTION authz._relations_to_lock(p_stale authz._object[], p_keep authz._object[])
RETURNS regclass[] LANGUAGE sql STABLE AS $$
    SELECT authz._relations(ARRAY(
        SELECT CASE o.kind WHEN 'view' THEN o.name ELSE nullif(o.table_name, '') END
        FROM (
            SELECT s.kind, s.name, s.table_name FROM unnest(p_stale) AS s
            UNION (
                SELECT * FROM authz._attached_objects()
                UNION SELECT g.kind, g.name, g.table_name FROM authz.generated_objects g
                EXCEPT SELECT k.kind, k.name, k.table_name FROM unnest(p_keep) AS k)
        ) AS o))
$$;

-- Whether a plan can give or end assignments, and so must keep out every other change of access.
CREATE OR REPLACE FUNCTION authz._changes_assignments(p_plan authz._plan)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT p_plan.rereads <> '{}' OR NOT ARRAY(SELECT s FROM authz.sources s) <@ p_plan.sources
        OR EXISTS (SELECT FROM unnest(p_plan.stale) AS o WHERE o.name = 'authz_generated.principal_key(text)')
        OR EXISTS (SELECT FROM authz.resources r
            WHERE r.name = ANY (p_plan.moved) OR r.name NOT IN (SELECT w.name FROM unnest(p_plan.resources) AS w))
        OR NOT EXISTS (SELECT FROM authz.model)
        OR EXISTS (
            SELECT FROM authz.model m, jsonb_each(m.document -> 'roles') AS old
            WHERE NOT coalesce(p_plan.model -> 'roles', '{}') ? old.key)
        OR EXISTS (
            SELECT FROM authz.model m, jsonb_each(p_plan.model -> 'roles') AS new
            WHERE (m.document -> 'roles' ? new.key) IS NOT TRUE
               OR m.document -> 'roles' -> new.key -> 'held_by' IS DISTINCT FROM new.value -> 'held_by')
$$;

-- The tables that others may read, but not write, while a plan is carried out.
CREATE OR REPLACE FUNCTION authz._tables_to_freeze(p_plan authz._plan)
RETURNS regclass[] LANGUAGE sql STABLE AS $$
    SELECT authz._relations(ARRAY(
        SELECT r.table_name FROM unnest(p_plan.resources) AS r
        WHERE r.name = ANY (p_plan.mirrors) AND authz._has_entries(r)
        UNION SELECT s.table_name FROM unnest(p_plan.rereads) AS s
        UNION SELECT 'authz.tenant_locks' WHERE authz._changes_assignments(p_plan)
        UNION SELECT 'authz.installation' FROM authz.model m
            WHERE m.document -> 'permissions' IS DISTINCT FROM p_plan.model -> 'permissions'
               OR m.document -> 'resources' IS DISTINCT FROM p_plan.model -> 'resources'))
$$;
