-- The decision as a WHERE fragment, for any permission and for queries that policies do not cover.

-- The next placeholder. The arguments start with one NULL for each placeholder that the caller owns.
CREATE OR REPLACE FUNCTION authz._sql_last_placeholder(p_args text[], p_type text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('$%s::%s', cardinality(p_args), p_type)
$$;

-- Compares a column with the array in the last placeholder.
CREATE OR REPLACE FUNCTION authz._sql_among_last_placeholder(p_args text[], p_row text, p_column text, p_operator text,
    p_kind text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT authz._sql_compare(p_kind, authz._sql_column(p_row, p_column), p_operator,
        format('%s (%s)', CASE p_operator WHEN '=' THEN 'ANY' ELSE 'ALL' END,
        CASE WHEN authz._is_built_in(p_kind) THEN authz._sql_last_placeholder(p_args, p_kind || '[]')
            ELSE authz._sql_cast_all(p_kind, authz._sql_last_placeholder(p_args, 'text[]')) END))
$$;

-- One extent as SQL that can use indexes, with its arguments appended. NULL if no row can be in it.
CREATE OR REPLACE FUNCTION authz._filter_extent(
    p_resource authz.resources, p_extent authz._extent, p_row text, p_tenant text, p_principal text, p_credential text,
    INOUT args text[], OUT sql text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parents constant text[] := authz._keys_of_kind(coalesce(p_resource.parent_kind, 'text'),
        coalesce(p_extent.parents, '{}'));
    v_opened  constant text[] := coalesce(p_extent.opened, '{}');
    v_closed  constant text[] := coalesce(p_extent.closed, '{}');
    v_tests   text[];
    v_name    text;
    v_value   text;
    v_first   integer;
BEGIN
    IF NOT coalesce(p_extent.conditions, '{}') <@ authz._keys(p_resource.conditions)
        OR (NOT p_extent.root AND v_parents = '{}' AND v_opened = '{}')
    THEN
        RETURN;
    END IF;

    IF v_parents <> '{}' THEN
        args := args || v_parents::text;
        sql := format(CASE WHEN p_extent.root THEN '(%2$s.%3$I IS NULL OR %1$s)' ELSE '%s' END,
            authz._sql_among_last_placeholder(args, p_row, p_resource.parent_column,
                CASE WHEN p_extent.root THEN '<>' ELSE '=' END,
                p_resource.parent_kind),
            p_row, p_resource.parent_column);
    ELSIF p_extent.root THEN
        sql := 'TRUE';
    END IF;
    IF sql IS NOT NULL AND v_closed <> '{}' THEN
        args := args || v_closed::text;
        sql := format('%s AND %s', sql,
            authz._sql_among_last_placeholder(args, p_row, p_resource.key_column, '<>', p_resource.key_kind));
    END IF;
    IF sql IS DISTINCT FROM 'TRUE' AND v_opened <> '{}' THEN
        args := args || v_opened::text;
        sql := authz._sql_any(sql,
            authz._sql_among_last_placeholder(args, p_row, p_resource.key_column, '=', p_resource.key_kind));
    END IF;

    FOREACH v_name IN ARRAY coalesce(p_extent.conditions, '{}') LOOP
        -- PostgreSQL refuses an argument that the SQL does not use.
        v_first := cardinality(args) + 1;
        args := args || CASE
            WHEN p_resource.conditions -> v_name -> 'inline' = 'false'
                THEN ARRAY[p_principal, p_tenant, coalesce(p_credential, '')]
            WHEN p_resource.conditions -> v_name ? 'hops' THEN ARRAY[p_principal, p_tenant]
            WHEN p_resource.conditions -> v_name ? 'column' THEN ARRAY[p_principal]
        END;
        v_tests := v_tests || authz._sql_condition(p_resource, v_name, p_row,
            p_principal => format('$%s::text', v_first), p_tenant => format('$%s::text', v_first + 1),
                p_credential => format('$%s::text', v_first + 2));
    END LOOP;
    FOR v_name, v_value IN SELECT * FROM jsonb_each_text(p_extent.patterns) LOOP
        args := args || v_value;
        v_tests := v_tests || authz._sql_matches(p_resource, v_name, p_row, authz._sql_last_placeholder(args, 'text'));
    END LOOP;
    FOR v_name, v_value IN SELECT * FROM jsonb_each_text(p_extent.ceilings) LOOP
        args := args || v_value;
        v_tests := v_tests || authz._sql_at_most(p_resource, v_name, p_row, authz._sql_last_placeholder(args, 'text'));
    END LOOP;
    sql := coalesce(authz._sql_all(VARIADIC nullif(sql, 'TRUE') || v_tests), 'TRUE');
END
$$;

-- The rows of a tenant, or with '' the global ones, that lie in any of the extents.
CREATE OR REPLACE FUNCTION authz._filter_tenant(
    p_resource authz.resources, p_extents authz._extent[], p_row text, p_of text, p_tenant text, p_principal text,
    p_credential text,
    INOUT args text[], OUT sql text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_extent authz._extent;
    v_arm    text;
    v_arms   text[];
    v_within text;
BEGIN
    FOR v_extent IN
        SELECT * FROM unnest(p_extents) AS e WHERE e.tenant = p_of
            AND (p_of = '' OR authz._canonical(coalesce(p_resource.tenant_kind, 'text'), p_of) = p_of)
    LOOP
        SELECT f.args, f.sql INTO args, v_arm
        FROM authz._filter_extent(p_resource, v_extent, p_row, p_tenant, p_principal, p_credential, args) AS f;
        v_arms := nullif(array_remove(v_arms || v_arm, NULL), '{}');
    END LOOP;
    IF v_arms IS NULL THEN
        RETURN;
    ELSIF p_of = '' THEN
        v_within := authz._sql_has_no_tenant(p_resource, p_row);
    ELSIF p_resource.tenancy = 'parent' THEN
        args := args || p_of;
        v_within := authz._sql_compare(p_resource.parent_kind, authz._sql_column(p_row, p_resource.parent_column), '=',
            format('ANY (SELECT authz._tenant_keys(%s, %L)::%s)', authz._sql_last_placeholder(args, 'text'),
                p_resource.parent, p_resource.parent_kind));
    ELSIF p_resource.tenancy = 'column' THEN
        args := args || p_of;
        v_within := CASE
            WHEN authz._is_built_in(p_resource.tenant_kind) THEN format('%s.%I = %s', p_row, p_resource.tenant_column,
                authz._sql_last_placeholder(args, p_resource.tenant_kind))
            ELSE authz._sql_equals(p_row, p_resource.tenant_column, p_resource.tenant_kind,
                authz._sql_last_placeholder(args, 'text'))
        END;
    END IF;
    sql := coalesce(authz._sql_all(v_within, nullif(authz._sql_any(VARIADIC v_arms), 'TRUE')), 'TRUE');
END
$$;

-- The rows that authz._allowed_rows lists. One that only follows another is known by that one's key.
CREATE OR REPLACE FUNCTION authz._filter_listed(
    p_resource authz.resources, p_permission text, p_by_links boolean, p_row text, p_tenant text, p_principal text,
    p_credential text,
    INOUT args text[], OUT sql text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_lead    constant record := authz._lookup_column(p_resource);
    v_follows constant boolean := p_resource.follows AND p_resource.conditions = '{}';
    v_first   constant integer := cardinality(args) + 1;
    v_rows    constant text := format('authz._allowed_rows_for($%s::text, %s, $%s::text, $%s::text, %L, %L, %s)',
        v_first, CASE WHEN p_tenant IS NULL THEN 'NULL' ELSE format('$%s::text', v_first + 3) END,
        v_first + 1, v_first + 2, CASE WHEN v_follows THEN p_resource.parent ELSE p_resource.name END, p_permission,
            p_by_links::text);
BEGIN
    args := args || array_remove(ARRAY[coalesce(current_setting('authz.request', true), ''), p_principal,
        coalesce(p_credential, ''), p_tenant], NULL);
    sql := CASE
        WHEN v_follows THEN authz._sql_compare(p_resource.parent_kind,
            authz._sql_column(p_row, p_resource.parent_column), '=',
            format('ANY (SELECT lead::%s FROM %s)', p_resource.parent_kind, v_rows))
        WHEN authz._is_built_in(v_lead.kind)
            THEN format('(%s.%I, %s COLLATE "C") IN (SELECT lead::%s, signature FROM %s)',
            p_row, v_lead.name, authz._sql_signature(p_resource, p_row), v_lead.kind, v_rows)
        ELSE format('%s COLLATE "C" IN (SELECT signature FROM %s)', authz._sql_signature(p_resource, p_row), v_rows)
    END;
END
$$;

-- Every argument is text in PostgreSQL's own notation, which any driver can send.
CREATE OR REPLACE FUNCTION authz._filter(
    p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text, p_alias text,
        p_first integer)
RETURNS TABLE (sql text, args text[]) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_credential constant text := coalesce(authz._vet_question(p_tenant, p_principal), p_credential);
    v_tenant     constant text := coalesce(authz_generated.tenant_key(p_tenant), p_tenant);
    v_resource   constant authz.resources := authz._resource(p_resource);
    v_judged     constant authz.resources := authz._resource_named(v_resource.judged_as);
    v_row        constant text := coalesce(quote_ident(p_alias), authz._sql_alias(v_resource));
    -- Whether extents alone cannot say which rows the row's own place gives.
    v_is_listed  constant boolean := p_tenant IS NULL OR v_resource.follows
        OR (v_resource.tenancy = 'parent' AND v_resource.global IS NOT NULL)
        OR (v_resource.forbids IS NOT NULL AND authz._is_forbidden_by_row(p_permission))
        OR EXISTS (SELECT FROM jsonb_each(v_resource.conditions) AS c
            WHERE c.value @? '$.**.where ? (@ like_regex "request")');
    v_extents    authz._extent[];
    v_of         text;
    v_arms       text[];
BEGIN
    PERFORM authz._require_permission(p_permission);
    args := array_fill(NULL::text, ARRAY[p_first - 1]);
    IF p_tenant IS NOT NULL
        AND authz._forbidding_tenant(v_tenant, p_principal, v_credential, p_permission) IS NOT NULL THEN
        RETURN QUERY SELECT 'FALSE', '{}'::text[];
        RETURN;
    END IF;
    v_extents := authz._all_extents(v_tenant, p_tenant IS NULL AND v_credential IS NULL,
        p_principal, v_credential, p_permission, v_judged.name, v_judged.parent, NULL, v_judged.global);
    FOR v_of IN SELECT DISTINCT e.tenant FROM unnest(v_extents) AS e WHERE NOT v_is_listed ORDER BY 1 LOOP
        SELECT f.args, v_arms || f.sql INTO args, v_arms
        FROM authz._filter_tenant(v_resource, v_extents, v_row, v_of, v_tenant, p_principal, v_credential, args) AS f;
    END LOOP;
    IF authz._is_linked(v_judged, p_permission) OR (v_is_listed AND v_extents <> '{}') THEN
        SELECT f.args, v_arms || f.sql INTO args, v_arms
        FROM authz._filter_listed(v_resource, p_permission, NOT v_is_listed, v_row, v_tenant, p_principal,
            v_credential, args) AS f;
    END IF;
    sql := coalesce('(' || authz._sql_any(VARIADIC coalesce(v_arms, '{}')) || ')', 'FALSE');
    args := args[p_first:];
    RETURN NEXT;
END
$$;
