-- Changing the levels of enforcement, and reading what the rehearsal has found.

CREATE OR REPLACE FUNCTION authz.enforcement()
RETURNS TABLE (table_name text, resource text, level text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT l.table_name, CASE l.resource WHEN '' THEN 'tenant' ELSE l.resource END, l.level
    FROM authz.levels l ORDER BY l.table_name
$$;
COMMENT ON FUNCTION authz.enforcement IS 'The level of each table that has policies or guards: none, tenant or all.';

-- The tables whose level a call would change, and for each that it lowers, what is then exposed.
-- A name is a resource's, or a table's. NULL stands for all.
CREATE OR REPLACE FUNCTION authz._level_changes(p_level text, p_names text[])
RETURNS TABLE (table_name text, exposed text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_names constant jsonb := (
        SELECT jsonb_object_agg(n.name, e.table_name ORDER BY n.rank, e.table_name)
        FROM authz.enforcement() AS e,
            unnest(ARRAY[(parse_ident(e.table_name))[2], e.table_name, e.resource]) WITH ORDINALITY AS n (name, rank)
        WHERE n.name IS NOT NULL);
BEGIN
    PERFORM authz._refuse_app_role('authz._level_changes(text, text[])'), authz._require_level(p_level);
    PERFORM authz._fail('not found', 'no model has been applied') WHERE NOT EXISTS (SELECT FROM authz.model);
    PERFORM authz._fail('not found', format('the model has no resource or table %s to enforce', authz._show(name)),
        authz._suggest(name, authz._keys(v_names)))
    FROM unnest(p_names) AS name WHERE (v_names ? name) IS NOT TRUE;
    RETURN QUERY
    SELECT l.table_name COLLATE "default",
        CASE WHEN l.level = 'all' OR p_level = 'none' THEN authz._describe_exposure(l, p_level) END COLLATE "default"
    FROM authz.levels l
    WHERE l.level <> p_level AND (p_names IS NULL OR l.table_name IN (SELECT v_names ->> unnest(p_names)))
    ORDER BY l.table_name;
END
$$;

-- The part of a change of levels that runs under its locks. plan.objects has all that are to remain.
CREATE OR REPLACE FUNCTION authz._put_levels(p_plan authz._plan)
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._detach_objects(p_plan.objects);
    PERFORM authz._make_object(o) FROM unnest(p_plan.stale) AS o;
    PERFORM authz._make_base_policies_dependent(ARRAY(SELECT DISTINCT o.table_name FROM unnest(p_plan.stale) AS o));
    PERFORM authz._drop_objects(p_plan.objects);
    PERFORM authz._apply_privileges(NULL);
    RETURN NULL;
END
$$;

-- Only what depends on a level is generated again, so this works while the rest of the model needs mending.
-- A table that is closed, by detaching it or by a cascade, stays so until the next apply.
CREATE OR REPLACE FUNCTION authz.set_enforcement(level text, resources text[] DEFAULT NULL)
RETURNS text[] LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_tables    text[];
    v_warnings  text[];
    v_resources authz.resources[];
    v_before    authz._object[];
    v_after     authz._object[];
    v_plan      authz._plan;
    v_changes   text[];
    v_warning   text;
BEGIN
    PERFORM authz._refuse_app_role('authz.set_enforcement(text, text[])');
    PERFORM authz._lock_upkeep();
    SELECT array_agg(c.table_name) INTO v_tables
    FROM authz._level_changes(set_enforcement.level, set_enforcement.resources) AS c;
    IF v_tables IS NULL THEN
        RETURN '{}'::text[];
    END IF;
    v_warnings := ARRAY(
        SELECT format('in %s, %s', string_agg(c.table_name, ', '), c.exposed)
        FROM authz._level_changes(set_enforcement.level, v_tables) AS c WHERE c.exposed IS NOT NULL GROUP BY c.exposed);

    v_resources := ARRAY(
        SELECT r FROM authz.resources r WHERE r.table_name = ANY (v_tables) AND (SELECT count(*) = 2 FROM pg_policy p
            WHERE p.polrelid = to_regclass(r.table_name) AND p.polname IN ('postern_select', 'postern_base')));
    v_before := ARRAY(SELECT o FROM unnest(v_resources) AS r, authz._plan_by_level(r) AS o);
    v_changes := ARRAY(SELECT authz._store_levels(ARRAY(
        SELECT (l.table_name, l.resource, l.has_policies,
            CASE WHEN l.table_name = ANY (v_tables) THEN set_enforcement.level ELSE l.level END)::authz.levels
        FROM authz.levels l)));
    v_after := authz._plan_level_of() || ARRAY(SELECT o FROM unnest(v_resources) AS r, authz._plan_by_level(r) AS o);

    -- Functions need no lock.
    PERFORM authz._make_objects(ARRAY(SELECT o FROM unnest(v_after) AS o WHERE o.kind = 'function'));
    v_plan.stale := ARRAY(SELECT o FROM unnest(v_after) AS o WHERE NOT authz._is_current(o));
    v_plan.objects := v_after || ARRAY(
        SELECT (g.kind, g.name, g.table_name, NULL)::authz._object FROM authz.generated_objects g
        WHERE (g.kind, g.name, g.table_name) NOT IN (SELECT o.kind, o.name, o.table_name FROM unnest(v_before) AS o));
    PERFORM authz._with_locks(authz._relations_to_lock(v_plan.stale, v_plan.objects), authz._relations(v_tables),
        'SELECT authz._put_levels($1)', v_plan);

    FOREACH v_warning IN ARRAY v_warnings LOOP
        RAISE WARNING '%', v_warning;
    END LOOP;
    RETURN v_changes;
END
$$;
COMMENT ON FUNCTION authz.set_enforcement IS
    'Sets the level of some resources, or of all, to none, tenant or all, and returns a line for each change. Owner only.';

CREATE OR REPLACE FUNCTION authz.rehearsal()
RETURNS TABLE (statement text, tables text[], cause text, count bigint, last_seen timestamptz, tenant text,
    principal text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
BEGIN
    PERFORM authz._refuse_app_role('authz.rehearsal()');
    IF NOT (authz._has_room_for_findings(true) AND authz._has_room_for_findings(false)) THEN
        RAISE WARNING 'the list of findings is full, so it may lack some' USING HINT = 'Mend these, and clear it.';
    END IF;
    RETURN QUERY
    SELECT * FROM (
        SELECT DISTINCT ON (f.digest) f.statement, f.tables, f.cause, sum(f.count) OVER (PARTITION BY f.digest)::bigint,
            f.last_seen, f.tenant, f.principal
        FROM authz.rehearsal_findings f ORDER BY f.digest, f.last_seen DESC
    ) AS f ORDER BY 4 DESC, 5 DESC;
END
$$;
COMMENT ON FUNCTION authz.rehearsal IS
    'The statements that would go differently at the level all, most frequent first. Owner only.';

CREATE OR REPLACE FUNCTION authz.clear_rehearsal()
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._refuse_app_role('authz.clear_rehearsal()');
    PERFORM authz._with_locks('{authz.rehearsal_findings}', '{}', NULL, NULL::text);
    TRUNCATE authz.rehearsal_findings;
END
$$;
COMMENT ON FUNCTION authz.clear_rehearsal IS 'Empties the list of what the rehearsal has found. Owner only.';
