-- Generated functions that read the application's tables.

CREATE OR REPLACE FUNCTION authz._plan_tenant_key()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._function_object('authz_generated.tenant_key', 'text', format(
        E'CREATE OR REPLACE FUNCTION authz_generated.tenant_key(p_tenant text)\nRETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE\nRETURN %s;',
        CASE WHEN (SELECT NOT m.document ? 'tenant' FROM authz.model m)
            THEN 'CASE WHEN p_tenant IN (''default'', '''') THEN p_tenant END'
            ELSE format('authz._canonical(%L, p_tenant)', coalesce((authz._resource_named('')).key_kind, 'text')) END));
END
$$;

-- Where a column holds users' ids as integers, uuids or citext, all spellings of one id are one user.
CREATE OR REPLACE FUNCTION authz._plan_principal_key()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_sql  text := 'p_principal';
    v_kind text;
BEGIN
    FOR v_kind IN
        SELECT kind
        FROM authz.resources r, jsonb_each(r.conditions) AS c,
            jsonb_array_elements_text(coalesce(c.value -> 'user_kinds', jsonb_build_array(c.value -> 'kind'))) AS kind
        -- Beside text, a number in a where condition is most likely no user.
        WHERE kind = 'uuid' OR authz._is_caseless(kind)
            OR (kind = 'bigint' AND (c.value -> 'user_kinds' ? 'text') IS NOT TRUE)
        UNION
        SELECT s.holder_kind FROM authz.sources s WHERE s.holder_prefix = 'user:'
            AND (s.holder_kind IN ('bigint', 'uuid') OR authz._is_caseless(s.holder_kind))
        ORDER BY 1 DESC
    LOOP
        v_sql := format('authz._canonical_user(%L, %s)', v_kind, v_sql);
    END LOOP;
    RETURN authz._function_object('authz_generated.principal_key', 'text', format(
        E'CREATE OR REPLACE FUNCTION authz_generated.principal_key(p_principal text)\nRETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE\nRETURN %s;', v_sql));
END
$$;

-- Spares every denial a look at the stored model.
CREATE OR REPLACE FUNCTION authz._plan_is_linked()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._function_object('authz_generated.is_linked', 'text', format(
        E'CREATE OR REPLACE FUNCTION authz_generated.is_linked(p_resource text)\nRETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE\nRETURN (p_resource = ANY (%L::text[])) IS TRUE;',
        ARRAY(SELECT r.name FROM authz.resources r WHERE r.links <> '[]' ORDER BY r.name)));
END
$$;

-- Finds row t by v_key, in v_tenant or on the platform. Where no index keeps keys unique, a doubled key names no row.
CREATE OR REPLACE FUNCTION authz._sql_from_row(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_test constant text := concat_ws(' AND ',
        CASE WHEN NOT p_resource.follows THEN authz._sql_in_tenant(p_resource, 't', 'v_tenant', true) END,
        CASE WHEN p_resource.key_column IS NOT NULL AND authz._is_built_in(p_resource.key_kind)
            THEN format('t.%I = v_key::%s', p_resource.key_column, p_resource.key_kind)
                ELSE authz._sql_is_row(p_resource, 't', 'v_key') END);
BEGIN
    RETURN format(E'FROM %s t\nWHERE %s', p_resource.table_name, authz._sql_all(v_test,
        CASE WHEN p_resource.partitioned AND NOT p_resource.mirrored
            THEN format('(SELECT count(*) FROM %s t WHERE %s) = 1', p_resource.table_name, v_test) END));
END
$$;

-- A function with one branch for each resource. Its variables have the default collation, whatever
-- the caller's arguments had, so that each column's own collation and index apply.
CREATE OR REPLACE FUNCTION authz._sql_dispatch(p_signature text, p_branches text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format(E'CREATE OR REPLACE FUNCTION authz_generated.%s\nLANGUAGE plpgsql STABLE PARALLEL SAFE AS %s;',
        p_signature, authz._sql_body(format(
$sql$#variable_conflict use_variable
DECLARE
    v_tenant text COLLATE "default" := p_tenant;
    v_key    text COLLATE "default" := p_key;
BEGIN%s
END$sql$, p_branches)));
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_find_row()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT authz._function_object('authz_generated.find_row', 'text, text, text', authz._sql_dispatch(
            E'find_row(p_tenant text, p_resource text, p_key text,\n    OUT key text, OUT parent_resource text, OUT parent_key text, OUT follows boolean, OUT is_global boolean, OUT has_key boolean)',
            string_agg(format($sql$
    IF p_resource = %L THEN
        v_key := authz._canonical(%L, p_key);
        SELECT %s, %L, %s, %s, %s, %s INTO key, parent_resource, parent_key, follows, is_global, has_key
        %s;
        RETURN;
    END IF;$sql$, r.name, r.key_kind, authz._sql_own_key(r, 't'), r.parent, authz._sql_parent_key(r, 't'),
        r.follows::text,
                CASE r.global WHEN 'some' THEN authz._sql_row_tenant(r, 't') || ' = '''''
                    ELSE (r.global IS NOT NULL)::text END, (r.key_column IS NOT NULL)::text,
                authz._sql_indent(authz._sql_from_row(r), 2)), '' ORDER BY r.mirrored, r.name)))
        FROM authz.resources r WHERE r.name <> '' AND r.table_name IS NOT NULL);
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_row_facts()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT authz._function_object('authz_generated.row_facts', 'text, text, text, text, text', authz._sql_dispatch(
            'row_facts(p_tenant text, p_resource text, p_key text, p_principal text, p_credential text) RETURNS authz._facts',
            concat(string_agg(format($sql$
    IF p_resource = %L THEN
        RETURN (SELECT %s
        %s);
    END IF;$sql$, r.name,
        authz._sql_indent(authz._sql_facts(r, 't', 'v_tenant', 'p_principal COLLATE "default"', 'p_credential'), 2),
                authz._sql_indent(authz._sql_from_row(r), 2)), '' ORDER BY r.name), E'\n    RETURN NULL;')))
        FROM authz.resources r WHERE r.follows OR r.conditions <> '{}' OR r.attributes <> '{}');
END
$$;

-- The function that holds a where. An inline one is its bare expression. Any other has a search path of its
-- own, and a row whose columns have the collations that the table gives them.
CREATE OR REPLACE FUNCTION authz._sql_where_function(
    p_resource authz.resources, p_name text, p_condition jsonb, p_search_path text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_head  constant text := E'CREATE OR REPLACE FUNCTION %s(%s)\nRETURNS boolean LANGUAGE sql STABLE %s\n%s;';
    v_query text;
BEGIN
    IF p_condition -> 'inline' = 'true' THEN
        RETURN format(v_head, p_name, p_condition ->> 'shape', 'PARALLEL SAFE',
            format(E'RETURN (\n    %s\n)', p_condition ->> 'where'));
    END IF;
    SELECT format(E'SELECT (\n    %s\n) FROM (SELECT %s) AS %s', p_condition ->> 'where',
        string_agg(format('$%s%s AS %I', used.n, ' COLLATE ' || c.collation_sql, c.name), ', ' ORDER BY used.n),
            authz._sql_alias(p_resource))
    INTO v_query
    FROM unnest(authz._texts(p_condition -> 'columns')) WITH ORDINALITY AS used (name, n)
    JOIN authz._columns(p_resource.table_name) AS c USING (name);
    RETURN format(v_head, p_name, p_condition ->> 'shape', 'SET standard_conforming_strings = on SET search_path = '
        || p_search_path,
        CASE WHEN p_condition -> 'bound' = 'true' THEN format('RETURN (%s)', v_query)
            ELSE 'AS ' || authz._sql_body(v_query) END);
END
$$;

-- A where that is not inline runs as the owner, under the identity that it is given. The planner may read
-- that identity too, so a second function takes it on before the first is planned.
CREATE OR REPLACE FUNCTION authz._plan_where(p_resource authz.resources, p_name text)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_condition constant jsonb := p_resource.conditions -> p_name;
    v_caller    constant text := authz._sql_condition_function(p_resource, p_name);
    v_holder    constant text := CASE WHEN v_condition -> 'inline' = 'true' THEN v_caller
        ELSE authz._sql_generated(format('%s:where:%s', p_resource.name, p_name), v_condition ->> 'shape') END;
    v_types     text;
    v_arguments text;
BEGIN
    SELECT string_agg(c.type_sql, ', ' ORDER BY used.n), string_agg('$' || used.n + 3, ', ' ORDER BY used.n)
    INTO v_types, v_arguments
    FROM unnest(authz._texts(v_condition -> 'columns')) WITH ORDINALITY AS used (name, n)
    JOIN authz._columns(p_resource.table_name) AS c USING (name);
    RETURN NEXT authz._function_object(v_holder, v_types,
        authz._sql_where_function(p_resource, v_holder, v_condition, (SELECT m.search_path FROM authz.model m)));
    IF v_holder <> v_caller THEN
        RETURN NEXT authz._function_object(v_caller, concat_ws(', ', 'text, text, text', v_types), format(
$sql$CREATE OR REPLACE FUNCTION %s(%s)
RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp
RETURN authz._resume(authz._assume($1, $2, $3), %s(%s));$sql$, v_caller,
            concat_ws(', ', 'authz_tenant text, authz_principal text, authz_credential text',
                nullif(v_condition ->> 'shape', '')), v_holder, v_arguments));
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_conditions(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_item record;
    v_name text;
BEGIN
    FOR v_item IN SELECT * FROM jsonb_each(p_resource.conditions) AS c WHERE c.value ? 'shape' LOOP
        v_name := authz._sql_condition_function(p_resource, v_item.key);
        IF v_item.value ? 'where' THEN
            RETURN QUERY SELECT * FROM authz._plan_where(p_resource, v_item.key);
            CONTINUE;
        END IF;
        RETURN QUERY SELECT o.* FROM generate_series(1, jsonb_array_length(v_item.value -> 'hops')) AS n,
            authz._plan_conditions(authz._step_resource(p_resource, v_item.key, n)) AS o;
        RETURN NEXT authz._function_object(v_name, 'text, text', format(
$sql$CREATE OR REPLACE FUNCTION %1$s(p_tenant text, p_principal text)
RETURNS SETOF %2$s LANGUAGE plpgsql STABLE PARALLEL %3$s ROWS 10 SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %4$s;$sql$,
            v_name, v_item.value ->> 'shape', authz._sql_parallel(v_item.value), authz._sql_body(format(
$sql$#variable_conflict use_variable
BEGIN
    RETURN QUERY SELECT linked.key::%s FROM (
        %s
    ) AS linked;
END$sql$, v_item.value ->> 'shape',
    authz._sql_indent(authz._sql_via(p_resource, v_item.key, 'p_tenant', 'p_principal'), 2)))));
    END LOOP;
END
$$;
