-- The decision as a WHERE fragment, for any permission and for queries that policies do not cover.

-- SQL that tests row t against the regions in $4, for tenant $1, principal $2 and credential $3.
CREATE OR REPLACE FUNCTION authz._sql_judge(p_resource authz.resources)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('EXISTS (SELECT FROM unnest($4) AS authz_region WHERE %s)', authz._sql_in_region(p_resource, 't',
        authz._sql_text('t', p_resource.key_column), authz._sql_text('t', p_resource.parent_column), '$1', '$2', '$3'))
$$;

-- Key to true or false, for those of the keys that name a row. NULL if the resource has no table
-- whose keys are unique scopes.
CREATE OR REPLACE FUNCTION authz._judge_rows(
    p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text, p_keys text[])
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource authz.resources;
    v_verdicts jsonb;
BEGIN
    SELECT * INTO v_resource FROM authz.resources r
    WHERE r.name = p_resource AND r.name <> '' AND r.table_name IS NOT NULL AND NOT r.follows AND NOT r.partitioned;
    IF FOUND THEN
        EXECUTE format('SELECT jsonb_object_agg(t.%1$I, %2$s) FROM %3$s t WHERE %4$s AND t.%1$I = ANY ($5::%5$s[])',
            v_resource.key_column, authz._sql_judge(v_resource), v_resource.table_name,
            authz._sql_in_tenant(v_resource, 't', '$1'), v_resource.key_kind)
        INTO v_verdicts
        USING p_tenant, p_principal, p_credential, authz._regions(p_tenant, p_principal, p_credential, p_permission, v_resource),
            authz._keys_of_kind(v_resource.key_kind, p_keys);
    END IF;
    RETURN v_verdicts;
END
$$;

-- The keys of the rows on which the permission holds: what a filter on a following table matches.
CREATE OR REPLACE FUNCTION authz._allowed_keys(p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text)
RETURNS SETOF text LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_credential constant text := coalesce(authz._vet_question(p_tenant, p_principal), nullif(p_credential, ''));
    v_resource   constant authz.resources := authz._resource(p_resource);
BEGIN
    IF v_resource.follows THEN
        RETURN QUERY EXECUTE format('SELECT t.%I::text COLLATE "default" FROM %s t WHERE t.%I IN (SELECT authz._allowed_keys($1, $2, $3, $4, $5)::%s)',
            v_resource.key_column, v_resource.table_name, v_resource.parent_column, v_resource.parent_kind)
        USING p_tenant, p_principal, v_credential, v_resource.parent, p_permission;
    ELSE
        RETURN QUERY EXECUTE format('SELECT t.%I::text COLLATE "default" FROM %s t WHERE %s AND %s',
            v_resource.key_column, v_resource.table_name, authz._sql_in_tenant(v_resource, 't', '$1'), authz._sql_judge(v_resource))
        USING p_tenant, p_principal, v_credential, authz._regions(p_tenant, p_principal, v_credential, p_permission, v_resource);
    END IF;
END
$$;

-- The next placeholder. The arguments start with one NULL for each placeholder that the caller owns.
CREATE OR REPLACE FUNCTION authz._sql_last(p_args text[], p_type text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('$%s::%s', cardinality(p_args), p_type)
$$;

-- One extent as SQL that can use indexes, with its arguments appended. NULL if no row can be in it.
CREATE OR REPLACE FUNCTION authz._filter_extent(
    p_resource authz.resources, p_extent authz._extent, p_row text, p_tenant text, p_principal text, p_credential text,
    INOUT args text[], OUT sql text)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parents constant text[] := authz._keys_of_kind(coalesce(p_resource.parent_kind, 'text'), coalesce(p_extent.parents, '{}'));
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
        sql := format(CASE WHEN p_extent.root THEN '(%1$s.%2$I IS NULL OR %1$s.%2$I <> ALL (%3$s))' ELSE '%s.%I = ANY (%s)' END,
            p_row, p_resource.parent_column, authz._sql_last(args, p_resource.parent_kind || '[]'));
    ELSIF p_extent.root THEN
        sql := 'TRUE';
    END IF;
    IF sql IS NOT NULL AND v_closed <> '{}' THEN
        args := args || v_closed::text;
        sql := format('%s AND %s.%I <> ALL (%s)', sql, p_row, p_resource.key_column, authz._sql_last(args, p_resource.key_kind || '[]'));
    END IF;
    IF sql IS DISTINCT FROM 'TRUE' AND v_opened <> '{}' THEN
        args := args || v_opened::text;
        sql := authz._sql_any(sql, format('%s.%I = ANY (%s)', p_row, p_resource.key_column, authz._sql_last(args, p_resource.key_kind || '[]')));
    END IF;

    FOREACH v_name IN ARRAY coalesce(p_extent.conditions, '{}') LOOP
        -- PostgreSQL refuses an argument that the SQL does not use.
        v_first := cardinality(args) + 1;
        args := args || CASE
            WHEN p_resource.conditions -> v_name -> 'inline' = 'false' THEN ARRAY[p_principal, p_tenant, coalesce(p_credential, '')]
            WHEN p_resource.conditions -> v_name ? 'hops' THEN ARRAY[p_principal, p_tenant]
            WHEN p_resource.conditions -> v_name ? 'column' THEN ARRAY[p_principal]
        END;
        v_tests := v_tests || authz._sql_condition(p_resource, v_name, p_row,
            p_principal => format('$%s::text', v_first), p_tenant => format('$%s::text', v_first + 1), p_credential => format('$%s::text', v_first + 2));
    END LOOP;
    FOR v_name, v_value IN SELECT * FROM jsonb_each_text(p_extent.patterns) LOOP
        args := args || v_value;
        v_tests := v_tests || authz._sql_matches(p_resource, v_name, p_row, authz._sql_last(args, 'text'));
    END LOOP;
    FOR v_name, v_value IN SELECT * FROM jsonb_each_text(p_extent.ceilings) LOOP
        args := args || v_value;
        v_tests := v_tests || authz._sql_at_most(p_resource, v_name, p_row, authz._sql_last(args, 'text'));
    END LOOP;
    sql := coalesce(authz._sql_all(VARIADIC nullif(sql, 'TRUE') || v_tests), 'TRUE');
END
$$;

-- Every argument is text in PostgreSQL's own notation, which any driver can send.
CREATE OR REPLACE FUNCTION authz._filter(
    p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text, p_alias text, p_first integer)
RETURNS TABLE (sql text, args text[]) LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_credential constant text := coalesce(authz._vet_question(p_tenant, p_principal), p_credential);
    v_tenant     constant text := (authz._locate(p_tenant, NULL)).tenant;
    v_resource   constant authz.resources := authz._resource(p_resource);
    v_row        constant text := coalesce(quote_ident(p_alias), authz._sql_alias(v_resource));
    v_judged     authz.resources := v_resource;
    v_args       text[] := array_fill(NULL::text, ARRAY[p_first - 1]);
    v_extent     authz._extent;
    v_arm        text;
    v_arms       text[] := '{}'::text[];
BEGIN
    PERFORM authz._require_permission(p_permission);
    WHILE v_judged.follows LOOP
        v_judged := authz._resource(v_judged.parent);
    END LOOP;
    IF authz._canonical(coalesce(v_judged.tenant_kind, 'text'), v_tenant) = v_tenant THEN
        FOREACH v_extent IN ARRAY authz._extents(v_tenant, p_principal, v_credential, p_permission, v_judged.name, v_judged.parent) LOOP
            SELECT f.args, f.sql INTO v_args, v_arm FROM authz._filter_extent(v_judged, v_extent, v_row, v_tenant, p_principal, v_credential, v_args) AS f;
            v_arms := array_remove(v_arms || v_arm, NULL);
        END LOOP;
    END IF;

    IF v_arms = '{}' THEN
        RETURN QUERY SELECT 'FALSE', '{}'::text[];
    ELSIF v_resource.follows THEN
        RETURN QUERY SELECT format('(%s.%I IN (SELECT authz._allowed_keys($%s::text, $%s::text, $%s::text, %L, %L)::%s))',
            v_row, v_resource.parent_column, p_first, p_first + 1, p_first + 2, v_resource.parent, p_permission, v_resource.parent_kind),
            ARRAY[v_tenant, p_principal, coalesce(v_credential, '')];
    ELSIF v_resource.tenant_column IS NULL THEN
        RETURN QUERY SELECT format('(%s)', authz._sql_any(VARIADIC v_arms)), v_args[p_first:];
    ELSE
        v_args := v_args || v_tenant;
        RETURN QUERY SELECT format('(%s)', authz._sql_all(
            format('%s.%I = %s', v_row, v_resource.tenant_column, authz._sql_last(v_args, v_resource.tenant_kind)),
            nullif(authz._sql_any(VARIADIC v_arms), 'TRUE'))), v_args[p_first:];
    END IF;
END
$$;
