-- Which tenant a row is in. One with no tenant column is in its parent's, and a global one is in none.
--
-- The SQL reads the parents' tables, and so is for the owner. Where p_in_policy is set it reads views instead.

-- Whether a row's parent passes a test, which calls it p_row || '_'. The planner may list all parents that
-- pass, which is quick only in an average tenant. So for a few rows p_probed looks each parent up instead.
CREATE OR REPLACE FUNCTION authz._sql_parent_passes(
    p_resource authz.resources, p_row text, p_test text, p_probed boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parent constant authz.resources := authz._resource_named(p_resource.parent);
    v_test   constant text := authz._sql_compare(p_resource.parent_kind,
        authz._sql_column(p_row || '_', v_parent.key_column), '=',
        authz._sql_value(p_row, p_resource.parent_column, p_resource.parent_kind, p_resource.parent_collation));
BEGIN
    RETURN format('EXISTS (SELECT FROM %s %s_ WHERE %s AND %s%s)', v_parent.table_name, p_row, v_test, p_test,
        CASE WHEN p_probed THEN ' OFFSET 0' END);
END
$$;

-- Whether a row is in a tenant. With p_or_global, which is for finding a single row, a global one passes too.
CREATE OR REPLACE FUNCTION authz._sql_in_tenant(
    p_resource authz.resources, p_row text, p_tenant text, p_or_global boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE p_resource.tenancy
        WHEN 'parent' THEN authz._sql_parent_passes(p_resource, p_row,
            authz._sql_in_tenant(authz._resource_named(p_resource.parent), p_row || '_', p_tenant, p_or_global),
            p_or_global)
        WHEN 'column'
            THEN authz._sql_any(authz._sql_equals(p_row, p_resource.tenant_column, p_resource.tenant_kind, p_tenant),
            CASE WHEN p_or_global THEN authz._sql_has_no_tenant(p_resource, p_row) END)
        WHEN 'default' THEN format('%s = ''default''', p_tenant)
        WHEN 'platform' THEN p_or_global::text
    END;
END
$$;

-- NULL unless the resource has both a tenant column and global rows.
CREATE OR REPLACE FUNCTION authz._sql_has_no_tenant(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.global IS NOT NULL THEN authz._sql_column(p_row, p_resource.tenant_column)
        || ' IS NULL' END;
END
$$;

-- The view of a parent's keys and tenants, for the rows that may be the caller's. Where the parent has
-- no tenant column either, there is one for looking a key up, and one for listing them all. A row that follows needs
-- one only at the level tenant, so that one is its own.
CREATE OR REPLACE FUNCTION authz._sql_parents_view(p_resource authz.resources, p_probed boolean DEFAULT true)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parent constant authz.resources := authz._resource_named(p_resource.parent);
BEGIN
    RETURN authz._sql_keys_view(v_parent, v_parent.key_column,
        CASE WHEN p_resource.follows THEN 'tenant:' || p_resource.name
            WHEN p_probed OR v_parent.tenancy <> 'parent' THEN 'tenant' ELSE 'keys' END);
END
$$;

-- A row's tenant as text: '' for a global row, and NULL for one that sits nowhere.
CREATE OR REPLACE FUNCTION authz._sql_row_tenant(
    p_resource authz.resources, p_row text, p_in_policy boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parent authz.resources;
    v_key    text;
BEGIN
    IF p_resource.tenancy = 'column' THEN
        v_key := authz._sql_key(p_row, p_resource.tenant_column, p_resource.tenant_kind);
        v_key := CASE WHEN p_resource.tenant_kind IN ('bigint', 'uuid') THEN v_key
            ELSE format('nullif(%s COLLATE "default", '''')', v_key) END;
        RETURN coalesce('CASE WHEN ' || authz._sql_has_no_tenant(p_resource, p_row) || ' THEN '''' ELSE ' || v_key
            || ' END', v_key);
    ELSIF p_resource.tenancy <> 'parent' THEN
        RETURN quote_literal(CASE p_resource.tenancy WHEN 'default' THEN 'default' ELSE '' END) || '::text';
    END IF;
    v_key := authz._sql_value(p_row, p_resource.parent_column, p_resource.parent_kind, p_resource.parent_collation);
    IF p_in_policy THEN
        RETURN format('(SELECT authz_parent.tenant FROM %s AS authz_parent WHERE %s)',
            authz._sql_parents_view(p_resource),
            authz._sql_compare(p_resource.parent_kind, 'authz_parent.key', '=', v_key));
    END IF;
    v_parent := authz._resource_named(p_resource.parent);
    RETURN format('(SELECT %s FROM %s %s_ WHERE %s)', authz._sql_row_tenant(v_parent, p_row || '_'),
        v_parent.table_name, p_row,
        authz._sql_compare(p_resource.parent_kind, authz._sql_column(p_row || '_', v_parent.key_column), '=', v_key));
END
$$;

-- The caller's tenant as a column of this kind holds it.
CREATE OR REPLACE FUNCTION authz._sql_caller_tenant(p_kind text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN authz._is_built_in(p_kind) THEN format('authz._tenant_%s()', p_kind)
        ELSE authz._sql_cast(p_kind, 'authz._tenant_text()') END;
END
$$;

-- Whether a row is in the caller's tenant, or global. In a plan for several tenants this only finds
-- candidates, and each region tests its own tenant.
CREATE OR REPLACE FUNCTION authz._sql_in_sight(
    p_resource authz.resources, p_row text, p_in_policy boolean, p_probed boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        WHEN p_resource.tenancy = 'column'
            THEN authz._sql_any(format(
                E'CASE WHEN authz._span() = ''one tenant''\n    THEN %s\n    ELSE authz._span() = ''all tenants'' AND (SELECT authz._is_across())\n        OR %s\nEND',
                authz._sql_indent(authz._sql_compare(p_resource.tenant_kind,
                    authz._sql_column(p_row, p_resource.tenant_column), '=',
                    format('(SELECT %s)', authz._sql_caller_tenant(p_resource.tenant_kind)))),
                authz._sql_among(p_row, p_resource.tenant_column, '=', p_resource.tenant_kind,
                    authz._sql_cast_all(p_resource.tenant_kind, 'authz._tenants()'))),
            authz._sql_has_no_tenant(p_resource, p_row))
        WHEN p_resource.tenancy = 'default'
            THEN '(authz._span() <> ''one tenant'' OR (SELECT authz._tenant_text() = ''default''))'
        WHEN p_resource.tenancy = 'platform' THEN 'true'
        WHEN p_in_policy THEN authz._sql_looked_up(authz._parent_link(p_resource), p_row,
            authz._sql_parents_view(p_resource))
        ELSE authz._sql_parent_passes(p_resource, p_row,
            authz._sql_in_sight(authz._resource_named(p_resource.parent), p_row || '_', false, p_probed), p_probed)
    END;
END
$$;
