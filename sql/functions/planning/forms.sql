-- Choosing a shape for the caller. A poor choice costs time, and nothing else.

-- The resources whose scopes can have a resource's parents beneath them; NULL if any can.
CREATE OR REPLACE FUNCTION authz._above(p_resource authz.resources)
RETURNS text[] LANGUAGE sql STABLE AS $$
    WITH RECURSIVE chain (name, is_above) AS (
        SELECT p_resource.parent, false
        UNION
        SELECT r.parent, true FROM chain c JOIN authz.resources r ON r.name = c.name WHERE r.parent IS NOT NULL
    )
    -- A scope with no table can be made anywhere.
    SELECT CASE WHEN bool_and(r.table_name IS NOT NULL) IS NOT FALSE THEN coalesce(array_agg(c.name ORDER BY c.name) FILTER (WHERE c.is_above), '{}') END
    FROM chain c JOIN authz.resources r ON r.name = c.name
$$;

-- The conditions that have an arm each.
CREATE OR REPLACE FUNCTION authz._personal(p_resource authz.resources)
RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT c.key FROM jsonb_each(p_resource.conditions) AS c WHERE c.value ? 'column' ORDER BY c.key COLLATE "C" LIMIT 20)
$$;

-- Whether finding 50 rows by walking the tenant in order beats reading all rows under these parents.
CREATE OR REPLACE FUNCTION authz._prefers_walking(p_resource authz.resources, p_parents integer)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_break_even constant bigint := least(p_parents::float8 ^ 2 / 50 * greatest(1, (
        SELECT own.reltuples / greatest(parent.reltuples, 1)
        FROM authz.resources r, pg_class own, pg_class parent
        WHERE r.name = p_resource.parent AND own.oid = to_regclass(p_resource.table_name) AND parent.oid = to_regclass(r.table_name))), 50000)::bigint;
BEGIN
    RETURN v_break_even > (
        SELECT count(*) FROM (SELECT FROM authz.scopes s WHERE s.tenant = authz._tenant() AND s.resource = p_resource.parent LIMIT v_break_even) AS some_of);
END
$$;

-- Whether the caller's tenant has a hundredth of a table's rows, and five times the average tenant's.
CREATE OR REPLACE FUNCTION authz._is_large_tenant(p_resource authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name constant text[] := parse_ident(p_resource.table_name);
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_stats s
        WHERE s.schemaname = v_name[1]::name AND s.tablename = v_name[2]::name AND s.attname = p_resource.tenant_column::name
          AND s.most_common_freqs[array_position(s.most_common_vals::text::text[], authz._tenant())] > greatest(0.01, 5 / nullif(s.n_distinct, 0)));
END
$$;

-- Whether the planner could skip a scan, and with it the test that a tight shape fits: by pruning
-- partitions, or by using what an arm implies to pick a partial index or to refute a condition.
CREATE OR REPLACE FUNCTION authz._may_skip_arms(p_resource authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN p_resource.partitioned OR current_setting('constraint_exclusion') = 'on' OR EXISTS (
        SELECT
        FROM pg_index i,
            regexp_matches(i.indpred::text, ':varattno (\d+)', 'g') AS tested,
            pg_attribute a
        WHERE i.indrelid = to_regclass(p_resource.table_name) AND a.attrelid = i.indrelid AND a.attnum = tested[1]::smallint
          AND (a.attname::text IN (p_resource.key_column, p_resource.parent_column) OR a.attname::text IN (
              SELECT coalesce(c.value -> 'hops' -> 0 ->> 'via', c.value ->> 'column') FROM jsonb_each(p_resource.conditions) AS c)));
END
$$;

CREATE OR REPLACE FUNCTION authz._choose_shape(p_resource authz.resources)
RETURNS integer LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_permission constant text := p_resource.rls ->> 'select';
    v_above      constant text[] := authz._above(p_resource);
    v_personal   constant text[] := authz._personal(p_resource);
    v_needs      constant integer := (authz._arm(p_resource.name, p_resource.parent, v_permission, v_above, v_personal, 0, 0))[1]::integer;
    v_sizes      constant integer[] := ARRAY(
        SELECT cardinality(authz._arm(p_resource.name, p_resource.parent, v_permission, v_above, v_personal, 32, arm))
        FROM unnest('{2,4,8}'::integer[]) AS arm WHERE v_needs & arm <> 0);
    -- One who holds nothing gets the cheapest arm, to find nothing in.
    v_shape      integer := coalesce(nullif(v_needs, 0), 16);
BEGIN
    IF v_shape & 64 = 64 OR (v_shape & 1 = 1 AND (v_shape > 7 OR 32 < ANY (v_sizes))) THEN
        v_shape := 0;
    ELSIF v_shape & 1 = 0 THEN
        v_shape := v_shape | CASE WHEN authz._may_skip_arms(p_resource) THEN 32 ELSE 0 END
            | CASE WHEN v_shape & 8 = 8 AND authz._prefers_walking(p_resource, v_sizes[1]) THEN 64 ELSE 0 END;
    END IF;
    RETURN v_shape | CASE WHEN authz._is_large_tenant(p_resource) THEN 128 ELSE 0 END;
END
$$;

-- The size that the last ANALYZE or VACUUM saw. Asking for the true one would wait for a table's lock.
CREATE OR REPLACE FUNCTION authz._pages(p_resource authz.resources)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.partitioned THEN
        RETURN (SELECT sum(c.relpages) FROM authz._table_family(p_resource.table_name) AS member, pg_class c WHERE c.oid = to_regclass(member));
    END IF;
    RETURN (SELECT c.relpages FROM pg_class c WHERE c.oid = to_regclass(p_resource.table_name));
END
$$;

-- The names of the views that read a table, directly or through each other.
CREATE OR REPLACE FUNCTION authz._views_over(p_table text)
RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE reader (relation) AS (
        SELECT to_regclass(p_table)::oid
        UNION
        SELECT w.ev_class
        FROM reader r
        JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = r.relation AND d.classid = 'pg_rewrite'::regclass
        JOIN pg_rewrite w ON w.oid = d.objid
    )
    SELECT c.relname::text COLLATE "default" FROM reader r JOIN pg_class c ON c.oid = r.relation
    WHERE c.relkind = 'v' AND c.relnamespace <> 'authz_generated'::regnamespace
    ORDER BY 1;
END
$$;

-- For the Go client: the shape to give a resource in a statement that names a table or a view, for
-- the current identity. Only tables that are large enough to care are listed, the largest first.
CREATE OR REPLACE FUNCTION authz._shapes()
RETURNS TABLE (resource text, table_name text, shape integer) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    v_resource authz.resources;
    v_shape    integer;
BEGIN
    FOR v_resource IN
        SELECT r.* FROM authz.resources r, authz._pages(r) AS pages
        WHERE r.name <> '' AND NOT r.follows AND r.rls ? 'select' AND pages >= 8
        ORDER BY pages DESC, r.name
    LOOP
        v_shape := authz._choose_shape(v_resource);
        RETURN QUERY
        SELECT v_resource.name COLLATE "default", (parse_ident(v_resource.table_name))[2] COLLATE "default", v_shape
        UNION ALL
        -- A view may put off reading its table until it has returned rows.
        SELECT v_resource.name, name, v_shape | 32 FROM authz._views_over(v_resource.table_name) AS name
        UNION ALL
        -- Those who see few rows can list them, and look up what follows them by index.
        SELECT hint.name, (parse_ident(f.table_name))[2], CASE WHEN v_shape & ~128 = 0 OR v_shape & 65 <> 0 THEN 0 ELSE hint.shape | 32 END
        FROM authz.resources f, LATERAL (VALUES (f.name, 16), (v_resource.name, v_shape & ~128)) AS hint (name, shape)
        WHERE f.follows AND f.parent = v_resource.name AND f.rls -> 'select' = v_resource.rls -> 'select';
    END LOOP;
END
$$;
