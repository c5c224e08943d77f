-- The tests of a row that policies are made of.

-- What authz._reach takes to describe a permission on a resource.
CREATE OR REPLACE FUNCTION authz._sql_reach_arguments(p_resource authz.resources, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN concat_ws(', ', format('%L, %L, %L, %L', p_permission, p_resource.name, p_resource.parent, p_resource.above),
        quote_literal(p_resource.global));
END
$$;

-- The columns that conditions and limits read: as parameters, as their types, and as a row made from those.
CREATE OR REPLACE FUNCTION authz._tested_columns(
    p_resource authz.resources, OUT names text[], OUT types text, OUT row_sql text)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.conditions = '{}' AND p_resource.attributes = '{}' THEN
        names := '{}'::text[];
        types := 'text, text, text';
        RETURN;
    END IF;
    SELECT coalesce(array_agg(c.name ORDER BY c.n), '{}'),
        concat('text, text, text', string_agg(', ' || c.type_sql, '' ORDER BY c.n)),
        string_agg(format('$%s%s AS %I', c.n + 4, ' COLLATE ' || c.collation_sql, c.name), ', ' ORDER BY c.n)
    INTO names, types, row_sql
    FROM (
        SELECT *, row_number() OVER (ORDER BY t.name COLLATE "C") AS n FROM authz._columns(p_resource.table_name, ARRAY(
            SELECT unnest(authz._texts(e.value -> 'columns')
                || coalesce(e.value -> 'hops' -> 0 ->> 'via', e.value ->> 'column'))
            FROM (SELECT * FROM jsonb_each(p_resource.conditions) UNION ALL SELECT *
                FROM jsonb_each(p_resource.attributes)) AS e)) AS t
    ) AS c;
END
$$;

-- Whether a row's tenant is authz_region's. In a plan for one tenant, the policy has seen to that unless rows may be
-- global.
CREATE OR REPLACE FUNCTION authz._sql_in_region_tenant(p_resource authz.resources, p_tenant text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.global IS DISTINCT FROM 'all' THEN format(
$sql$CASE
    WHEN authz._span() = 'one tenant' THEN %2$s
    WHEN authz_region.tenant IS NOT NULL THEN authz_region.tenant = %1$s
    ELSE EXISTS (SELECT FROM authz_generated.tenants AS everywhere WHERE everywhere.tenant = %1$s)
END$sql$, p_tenant, CASE WHEN p_resource.global IS NULL THEN 'true' ELSE 'authz_region.tenant = ' || p_tenant END) END;
END
$$;

-- The second function below takes a row's columns as they are: the planner would charge every row for a cast.
-- Its first argument after the regions is the tenant of a row that has no column for it.
CREATE OR REPLACE FUNCTION authz._among_function(
    p_resource authz.resources, OUT name text, OUT names text[], OUT types text, OUT row_sql text)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    SELECT array_agg(c.name ORDER BY c.n), concat('text', string_agg(', ' || c.type_sql, '' ORDER BY c.n)),
        string_agg(format('$%s%s AS %I', c.n + 2, ' COLLATE ' || c.collation_sql, c.name), ', ' ORDER BY c.n)
    INTO names, types, row_sql
    FROM (
        SELECT t.*, row_number() OVER (ORDER BY t.name COLLATE "C") AS n
        FROM authz._columns(p_resource.table_name,
            authz._placing_columns(p_resource) || (authz._tested_columns(p_resource)).names) AS t
    ) AS c;
    name := authz._sql_generated(p_resource.name || ':is_among', types);
END
$$;

-- Two functions keep a resource's whole test out of its policies. The planner writes the first into the
-- query, as it can only do for one that returns a set. The second costs a call for each row, but nothing
-- to plan or to start, and leaves the scan free to be parallel.
CREATE OR REPLACE FUNCTION authz._plan_row_tests(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_columns  constant record := authz._tested_columns(p_resource);
    v_is_in    constant text := authz._sql_generated(p_resource.name || ':is_in', v_columns.types);
    v_among    constant record := authz._among_function(p_resource);
    v_parallel constant text := authz._sql_parallel(p_resource.conditions);
BEGIN
    RETURN NEXT authz._function_object(v_is_in, 'authz._region, ' || v_columns.types, format(
$sql$CREATE OR REPLACE FUNCTION %s(authz._region, %s)
RETURNS SETOF boolean LANGUAGE sql STABLE PARALLEL %s
BEGIN ATOMIC
    SELECT %s
    FROM (SELECT ($1).*) AS authz_region, (SELECT %s) AS t;
END;$sql$, v_is_in, v_columns.types, v_parallel,
        authz._sql_indent(authz._sql_all(authz._sql_in_region_tenant(p_resource, '$2'),
            authz._sql_in_region(p_resource, 't', '$3', '$4',
            CASE WHEN p_resource.global IS NULL THEN '$2' ELSE 'coalesce(authz_region.asked_in, $2)' END, NULL, NULL))),
                v_columns.row_sql));
    RETURN NEXT authz._function_object(v_among.name, 'authz._region[], ' || v_among.types, format(
$sql$CREATE OR REPLACE FUNCTION %s(authz._region[], %s)
RETURNS boolean LANGUAGE sql STABLE PARALLEL %s COST 0.01
RETURN EXISTS (SELECT FROM (SELECT %s) AS t, unnest($1) AS authz_region, %s AS is_in WHERE is_in);$sql$, v_among.name,
    v_among.types, v_parallel, v_among.row_sql,
        authz._sql_row_test(p_resource, 'authz_region', 't',
            CASE p_resource.tenancy WHEN 'parent' THEN '$2' ELSE authz._sql_row_tenant(p_resource, 't') END, false)));
END
$$;

-- A call of the first. A row that is being inserted or moved is judged at its parent, whatever is
-- assigned on the row itself.
CREATE OR REPLACE FUNCTION authz._sql_row_test(
    p_resource authz.resources, p_regions text, p_row text, p_tenant text, p_at_parent boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_columns constant record := authz._tested_columns(p_resource);
BEGIN
    RETURN format(E'%s(%s,\n    %s)', authz._sql_generated(p_resource.name || ':is_in', v_columns.types), p_regions,
        array_to_string(
        ARRAY[p_tenant, authz._sql_key(p_row, CASE WHEN NOT p_at_parent THEN p_resource.key_column END,
            p_resource.key_kind), authz._sql_parent_key(p_resource, p_row)]
        || ARRAY(SELECT format('%s.%I', p_row, name) FROM unnest(v_columns.names) AS name), ', '));
END
$$;

-- The FROM list that gives each of the caller's regions, and whether a row is in it. p_waived has the
-- conditions that are left to a following row. The planner inlines no function that is passed a subselect.
CREATE OR REPLACE FUNCTION authz._sql_regions(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_at_parent boolean,
        p_waived text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_tenant constant text := authz._sql_row_tenant(p_resource, p_row, p_in_policy);
    v_apart  constant boolean := p_resource.tenancy = 'parent';
BEGIN
    RETURN format(E'%sauthz._reach(%s) AS authz_region, %s AS is_in',
        CASE WHEN v_apart THEN format(E'LATERAL (SELECT %s) AS authz_row (tenant),\n    ', v_tenant) END,
        authz._sql_reach_arguments(p_resource, p_permission),
        authz._sql_row_test(p_resource,
            CASE WHEN p_waived = '{}' THEN 'authz_region' ELSE format('authz._waive(authz_region, %L)', p_waived) END,
            p_row, CASE WHEN v_apart THEN 'authz_row.tenant' ELSE v_tenant END, p_at_parent));
END
$$;

-- The decision at the own place of a row that is in sight.
CREATE OR REPLACE FUNCTION authz._sql_reaches(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_at_parent boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('EXISTS (SELECT FROM %s WHERE is_in)',
        authz._sql_regions(p_resource, p_row, p_permission, p_in_policy, p_at_parent));
END
$$;

-- The same as a call, for where few statements get as far.
CREATE OR REPLACE FUNCTION authz._sql_reaches_by_call(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_among constant record := authz._among_function(p_resource);
BEGIN
    RETURN format(E'%s(ARRAY(SELECT authz._reach(%s)),\n    %s)', v_among.name,
        authz._sql_reach_arguments(p_resource, p_permission), array_to_string(
        CASE p_resource.tenancy WHEN 'parent' THEN authz._sql_row_tenant(p_resource, p_row, p_in_policy) ELSE 'NULL' END
        || ARRAY(SELECT authz._sql_column(p_row, name) FROM unnest(v_among.names) AS name), ', '));
END
$$;

-- The same with the shortcuts in front: the caller's standing, and then a probe for each of a statement's first rows.
CREATE OR REPLACE FUNCTION authz._sql_holds_in_place(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_at_parent boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_stands constant text := format('(SELECT authz._stands(%L)) IS NOT NULL', p_permission);
    v_whole  constant text := authz._sql_reaches(p_resource, p_row, p_permission, p_in_policy, p_at_parent);
BEGIN
    IF p_resource.global IS NOT NULL THEN
        RETURN authz._sql_any(v_stands || ' AND NOT ' || authz._sql_has_no_tenant(p_resource, p_row), v_whole);
    END IF;
    RETURN authz._sql_any(v_stands, format($sql$coalesce(
    (SELECT authz._probe(%L, %L, (%s) COLLATE "C", %L, (%s) COLLATE "C") FROM authz._clock() AS authz_time
        WHERE authz_time < (SELECT authz._probing_ends(false)) OR authz_time < (SELECT authz._probing_ends(true))),
    %s)$sql$,
        p_permission, p_resource.name, authz._sql_key(p_row,
            CASE WHEN NOT p_at_parent AND p_resource.name <> '' THEN p_resource.key_column END, p_resource.key_kind),
        p_resource.parent, authz._sql_parent_key(p_resource, p_row), authz._sql_indent(v_whole)));
END
$$;

-- Whether the caller holds a permission on a row, or at its parent. A missing permission, like "deny", is never held.
CREATE OR REPLACE FUNCTION authz._sql_allows(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_at_parent boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF coalesce(p_permission, 'deny') = 'deny' THEN
        RETURN 'false';
    ELSIF p_resource.follows THEN
        RETURN authz._sql_by_links(p_resource, p_row, p_permission, p_in_policy, 'probed');
    END IF;
    RETURN authz._sql_all(nullif(authz._sql_in_sight(p_resource, p_row, p_in_policy), 'true'), authz._sql_any(
        authz._sql_holds_in_place(p_resource, p_row, p_permission, p_in_policy, p_at_parent),
            authz._sql_by_links(p_resource, p_row, p_permission, p_in_policy, 'probed')),
        authz._sql_row_unforbidden(p_resource, p_row, p_permission, p_in_policy));
END
$$;
