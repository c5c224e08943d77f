-- Who holds a permission. Assignments and rows only suggest candidates, and authz._decide judges each.

-- The users whom a row's conditions may name, and who may hold something there with no assignment of their own.
CREATE OR REPLACE FUNCTION authz._users_of_row(p_tenant text, p_resource authz.resources, p_key text)
RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_condition jsonb;
    v_hops      record;
BEGIN
    FOR v_condition IN
        SELECT c.value FROM jsonb_each(p_resource.conditions) AS c WHERE c.value ? 'column'
        -- A where condition may compare any of its columns with the caller, as an id or as a principal.
        UNION
        SELECT jsonb_build_object('column', name) FROM jsonb_each(p_resource.conditions) AS c, jsonb_array_elements_text(c.value -> 'columns') AS name
        WHERE c.value -> 'inline' = 'false'
    LOOP
        v_hops := authz._sql_hops(v_condition, '$1');
        RETURN QUERY EXECUTE format('SELECT %s FROM %s WHERE %s',
            format(CASE WHEN v_condition ? 'kind' THEN '''user:'' || %s' ELSE 'regexp_replace(%s, ''^(user:)?'', ''user:'')' END,
                format('hop%s.%I::text COLLATE "default"', coalesce(jsonb_array_length(v_condition -> 'hops'), 0), v_condition ->> 'column')),
            concat_ws(', ', p_resource.table_name || ' hop0', v_hops.tables),
            authz._sql_all(VARIADIC v_hops.tests || ARRAY[authz._sql_in_tenant(p_resource, 'hop0', '$1', true), authz._sql_is_row(p_resource, 'hop0', '$2'),
                authz._sql_leads_to('hop0', v_condition -> 'hops' -> 0, authz._sql_column('hop1', v_condition -> 'hops' -> 0 ->> 'key'))]))
        USING p_tenant, p_key;
    END LOOP;
    IF p_resource.follows THEN
        RETURN QUERY SELECT authz._users_of_row(p_tenant, authz._named(p_resource.parent), (authz_generated.find_row(p_tenant, p_resource.name, p_key)).parent_key);
    END IF;
END
$$;

-- The roles that give a principal a permission at any of these places.
CREATE OR REPLACE FUNCTION authz._granting_roles(p_places authz._place[], p_principal text, p_permission text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(
        SELECT DISTINCT (counted #>> '{}') COLLATE "C"
        FROM unnest(p_places) AS place, jsonb_path_query(
            authz._explain_assignments(place, authz._holders(place.tenant, p_principal), p_permission, authz._facts_at(place, p_principal, NULL)),
            '$[*] ? (@.status == "counted" && exists(@.grants[*] ? (@.failed_when.size() == 0 && @.failed_with.size() == 0))).role') AS counted
        ORDER BY 1);
END
$$;

CREATE OR REPLACE FUNCTION authz.who_can(tenant text, permission text, scope text, expand_groups boolean)
RETURNS TABLE (principal text, roles text[]) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    v_place   constant authz._place := authz._locate(who_can.tenant, who_can.scope);
    v_places  authz._place[];
    v_granted text[];
    v_groups  text[];
BEGIN
    PERFORM authz._require_any(who_can.tenant, '{authz:inspect}');
    v_places := ARRAY(SELECT p FROM authz._places_reaching(v_place, who_can.permission) AS p);
    v_granted := ARRAY(
        SELECT DISTINCT a.principal
        FROM unnest(v_places) AS p
        JOIN authz.scopes s ON s.tenant = authz._home(p) AND s.id = ANY (authz._steps(p))
        JOIN authz.assignments a ON a.tenant IN ('', s.tenant) AND a.path = s.path
        JOIN authz.role_grants g ON g.tenant = a.role_tenant AND g.role = a.role AND g.permission = who_can.permission);
    -- The groups that stand for their members.
    v_groups := ARRAY(
        SELECT granted FROM unnest(v_granted) AS granted
        WHERE NOT who_can.expand_groups AND starts_with(granted, 'group:') AND authz._decide(v_place, granted, NULL, who_can.permission) = 'allowed');

    RETURN QUERY
    SELECT c.principal, authz._granting_roles(v_places, c.principal, who_can.permission)
    FROM (
        SELECT unnest(v_groups) COLLATE "C"
        UNION
        SELECT authz._affected(v_place.tenant, granted) FROM unnest(v_granted) AS granted WHERE granted <> ALL (v_groups)
        UNION
        SELECT authz_generated.principal_key(named)
        FROM unnest(v_places) AS p, coalesce(p.follower, authz._reference(p.resource, p.key)) AS asked,
            authz._users_of_row(p.tenant, authz._named(split_part(asked, ':', 1)), substr(asked, strpos(asked, ':') + 1)) AS named
        WHERE v_granted && '{authenticated,anyone}'
        UNION
        SELECT 'authenticated' WHERE 'anyone' = ANY (v_granted)
    ) AS c (principal)
    WHERE CASE
        WHEN starts_with(c.principal, 'group:') THEN c.principal = ANY (v_groups)
        WHEN v_groups <> '{}' AND c.principal <> ALL (v_granted) AND authz._holders(v_place.tenant, c.principal) && v_groups THEN false
        ELSE authz._decide(v_place, c.principal, NULL, who_can.permission) = 'allowed'
    END
    ORDER BY 1;
END
$$;
COMMENT ON FUNCTION authz.who_can(text, text, text, boolean) IS
    'Like who_can. Without expand_groups, a group that holds the permission stands for its members. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz.who_can(tenant text, permission text, scope text DEFAULT NULL)
RETURNS TABLE (principal text, roles text[]) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT * FROM authz.who_can(who_can.tenant, who_can.permission, who_can.scope, true);
END;
COMMENT ON FUNCTION authz.who_can(text, text, text) IS
    'The users and services who hold a permission at a scope, with groups expanded, and "authenticated" or "anyone" where all do. Needs authz:inspect.';
