-- SQL that judges a row by another one. To follow a row is to have one link to it, for every permission,
-- and no place of one's own.

-- A row's column for its parent, as a link.
CREATE OR REPLACE FUNCTION authz._parent_link(p_resource authz.resources)
RETURNS authz._link LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (p_resource.parent, p_resource.parent_column, (authz._resource_named(p_resource.parent)).key_column,
        p_resource.parent_kind, p_resource.parent_collation, true, false, NULL, NULL)::authz._link;
END
$$;

CREATE OR REPLACE FUNCTION authz._links_for(p_resource authz.resources, p_permission text)
RETURNS SETOF authz._link LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.follows THEN
        RETURN NEXT authz._parent_link(p_resource);
    ELSIF p_resource.links <> '[]' THEN
        RETURN QUERY SELECT * FROM authz._links(p_resource, p_permission);
    END IF;
END
$$;

-- A link's where, as the one condition of a resource.
CREATE OR REPLACE FUNCTION authz._test_of(p_link authz._link)
RETURNS authz.resources LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN jsonb_populate_record(NULL::authz.resources, p_link.test);
END
$$;

-- The columns that a link's where reads.
CREATE OR REPLACE FUNCTION authz._columns_tested_by(p_link authz._link)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._texts(p_link.test #> '{conditions,where,columns}');
END
$$;

-- Whether the row that holds a link's reference meets its where. NULL if it has none.
CREATE OR REPLACE FUNCTION authz._sql_is_link(p_link authz._link, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_where(authz._test_of(p_link), p_row);
END
$$;

-- Whether p_far, a value of the linked table, is the one that a row is linked by.
CREATE OR REPLACE FUNCTION authz._sql_joins(p_link authz._link, p_row text, p_far text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._sql_compare(p_link.kind, p_far, '=',
        authz._sql_value(p_row, p_link.near, p_link.kind, p_link.far_collation));
END
$$;

-- Whether p_source, which has a column named key, has a row for this one that also passes p_test.
-- OFFSET 0 keeps it a probe for each row, where the planner might list a whole tenant for one page.
CREATE OR REPLACE FUNCTION authz._sql_looked_up(
    p_link authz._link, p_row text, p_source text, p_way text DEFAULT 'probed', p_test text DEFAULT NULL)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE p_way
        WHEN 'listed' THEN authz._sql_compare(p_link.kind, authz._sql_column(p_row, p_link.near), '=',
            format('ANY (ARRAY(SELECT authz_linked.key%s FROM %s AS authz_linked))',
                CASE WHEN p_link.far_collation IS NOT NULL THEN ' COLLATE "default"' END, p_source))
        ELSE format('EXISTS (SELECT FROM %s AS authz_linked WHERE %s%s)', p_source,
            authz._sql_indent(authz._sql_all(authz._sql_joins(p_link, p_row, 'authz_linked.key'), p_test)),
                CASE p_way WHEN 'probed' THEN ' OFFSET 0' END)
    END;
END
$$;

-- The name of a view that shows one column of a resource, as key, and each row's tenant.
CREATE OR REPLACE FUNCTION authz._sql_keys_view(
    p_resource authz.resources, p_column text, p_purpose text, p_waived text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_generated(p_resource.name || ':' || p_purpose,
        concat_ws(' ', p_resource.table_name, p_column, p_waived,
        (SELECT concat(format_type(a.atttypid, a.atttypmod), ' ', a.attcollation::regcollation) FROM pg_attribute a
            WHERE a.attrelid = to_regclass(p_resource.table_name) AND a.attname = p_column::name)));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_keys_and_tenants(p_resource authz.resources, p_link authz._link)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('%s AS key, %s COLLATE "default" AS tenant', authz._sql_value('t', p_link.far, p_link.kind),
        authz._sql_row_tenant(p_resource, 't'));
END
$$;

-- A query for the linked rows on which the caller holds a permission. With p_waived it holds but for those
-- conditions, which the rows that follow must meet, and a third column says which the region has.
CREATE OR REPLACE FUNCTION authz._sql_allowed_keys(p_link authz._link, p_permission text, p_waived text[])
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_linked authz.resources := authz._resource_named(p_link.resource);
    v_head   constant text := 'SELECT ' || authz._sql_keys_and_tenants(v_linked, p_link);
    v_from   constant text := format(E'\nFROM %s t, (SELECT) AS read_only', v_linked.table_name);
    v_up     authz._link;
    v_sight  text;
BEGIN
    IF p_waived = '{}' THEN
        RETURN format(E'%s%s\nWHERE %s', v_head, v_from, authz._sql_all(
            CASE WHEN NOT p_link.is_via THEN authz._sql_is_link(p_link, 't') END,
            authz._sql_cases(v_linked, 't', p_permission, false)));
    ELSIF v_linked.follows THEN
        v_up := authz._parent_link(v_linked);
        v_linked.conditions := v_linked.conditions - p_waived;
        RETURN format(E'%s, authz_linked.conditions%s, (\n    %s\n) AS authz_linked\nWHERE %s', v_head, v_from,
            authz._sql_indent(authz._sql_allowed_keys(v_up, p_permission,
                p_waived || authz._keys(v_linked.conditions))),
            authz._sql_all(authz._sql_joins(v_up, 't', 'authz_linked.key'),
                authz._sql_meets(v_linked, 't', 'authz_linked.conditions', 'authz_linked.tenant')));
    END IF;
    v_sight := authz._sql_all(authz._sql_in_sight(v_linked, 't', false),
        authz._sql_unforbidden(v_linked, 't', p_permission, authz._sql_row_tenant(v_linked, 't'), p_waived));
    RETURN concat_ws(E'\nUNION ALL\n',
        format(E'%s, coalesce(authz_region.conditions, ''{}'') AS conditions%s, %s\nWHERE %s AND is_in', v_head, v_from,
            authz._sql_regions(v_linked, 't', p_permission, false, false, p_waived), v_sight),
        format(E'%s, ''{}''%s\nWHERE %s AND ', v_head, v_from, v_sight)
            || authz._sql_by_links(v_linked, 't', p_permission, false, 'joined'));
END
$$;

-- The conditions that a row takes over from those that it is linked to.
CREATE OR REPLACE FUNCTION authz._waived_by(p_resource authz.resources)
RETURNS text[] LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (p_resource).follows THEN authz._keys((p_resource).conditions) ELSE '{}' END;

CREATE OR REPLACE FUNCTION authz._sql_allowed_view(p_resource authz.resources, p_link authz._link, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_keys_view(authz._resource_named(p_link.resource), p_link.far, 'allowed:' || p_permission,
        authz._waived_by(p_resource) || array_remove(ARRAY[p_link.test ->> 'name'], NULL));
END
$$;

-- Whether any link gives the caller a permission on a row that is in sight; NULL if none could. A listing
-- makes none of the further tests, and so may only find candidates.
CREATE OR REPLACE FUNCTION authz._sql_by_links(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_way text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_link  authz._link;
    v_test  text;
    v_tests text[];
BEGIN
    FOR v_link IN SELECT * FROM authz._links_for(p_resource, p_permission) LOOP
        v_test := authz._sql_looked_up(v_link, p_row,
            CASE WHEN p_in_policy THEN authz._sql_allowed_view(p_resource, v_link, p_permission) || '()'
                ELSE format(E'(\n    %s\n)',
                    authz._sql_indent(authz._sql_allowed_keys(v_link, p_permission, authz._waived_by(p_resource)))) END,
            p_way,
            CASE WHEN p_resource.follows THEN authz._sql_all(
                authz._sql_meets(p_resource, p_row, 'authz_linked.conditions', 'authz_linked.tenant'),
                authz._sql_unforbidden(p_resource, p_row, p_permission, 'authz_linked.tenant')) ELSE authz._sql_all(
                CASE WHEN (authz._resource_named(v_link.resource)).global IS NOT NULL
                    THEN 'authz_linked.tenant <> ''''' END,
                CASE WHEN p_resource.global IS DISTINCT FROM 'all' THEN
                    format('(authz._span() = ''one tenant'' OR %s COLLATE "C" IN ('''', authz_linked.tenant))',
                        authz._sql_row_tenant(p_resource, p_row, p_in_policy)) END) END);
        v_tests := v_tests
            || authz._sql_all(CASE WHEN v_link.is_via THEN authz._sql_is_link(v_link, p_row) END, v_test);
    END LOOP;
    RETURN CASE WHEN v_tests IS NOT NULL THEN authz._sql_any(VARIADIC v_tests) END;
END
$$;

-- PostgreSQL expands every view that a policy names, in each of its cases, but inlines a function only in the case that
-- it keeps. So policies read this view through a function of the same name, which must say what the view says of
-- parallel plans.
CREATE OR REPLACE FUNCTION authz._plan_allowed_keys(p_name text, p_query text)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NEXT authz._view_object(p_name, p_query);
    RETURN NEXT authz._function_object(p_name, '', format(
        E'CREATE OR REPLACE FUNCTION %1$s()\nRETURNS SETOF %1$s LANGUAGE sql STABLE PARALLEL %2$s\nBEGIN ATOMIC\n    SELECT * FROM %1$s;\nEND;', p_name,
        CASE WHEN strpos(p_query, 'authz._followed_meets') > 0 THEN 'UNSAFE' ELSE authz._sql_parallel(to_jsonb(ARRAY(
            SELECT r.conditions || r.links FROM authz.resources r
            WHERE strpos(p_query, '"' || left(r.name || ':', 54)) > 0
            UNION ALL SELECT f.test FROM authz.forbids f WHERE strpos(p_query, 'is_in_force') > 0))) END));
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_parents_view(p_resource authz.resources, p_probed boolean)
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parent constant authz.resources := authz._resource_named(p_resource.parent);
BEGIN
    RETURN authz._view_object(authz._sql_parents_view(p_resource, p_probed),
        format(E'SELECT %s\nFROM %s t, (SELECT) AS read_only\nWHERE %s',
            authz._sql_keys_and_tenants(v_parent, authz._parent_link(p_resource)), v_parent.table_name,
            authz._sql_in_sight(v_parent, 't', false, p_probed)));
END
$$;

-- The views through which policies read other tables: a parent's keys, and the allowed keys of linked rows.
CREATE OR REPLACE FUNCTION authz._plan_key_views(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.tenancy = 'parent' AND NOT p_resource.follows THEN
        RETURN NEXT authz._plan_parents_view(p_resource, true);
        RETURN NEXT authz._plan_parents_view(p_resource, false);
    END IF;
    IF p_resource.follows OR p_resource.links <> '[]' THEN
        RETURN QUERY
        SELECT o.* FROM (SELECT DISTINCT value COLLATE "C" FROM jsonb_each_text(p_resource.rls)
            ORDER BY 1) AS asked (permission),
            authz._links_for(p_resource, asked.permission) AS l,
            authz._plan_allowed_keys(authz._sql_allowed_view(p_resource, l, asked.permission),
                authz._sql_allowed_keys(l, asked.permission, authz._waived_by(p_resource))) AS o;
    END IF;
END
$$;
