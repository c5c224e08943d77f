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
        SELECT jsonb_build_object('column', name)
        FROM jsonb_each(p_resource.conditions) AS c, jsonb_array_elements_text(c.value -> 'columns') AS name
        WHERE c.value -> 'inline' = 'false'
    LOOP
        v_hops := authz._sql_hops(v_condition, '$1');
        RETURN QUERY EXECUTE format('SELECT %s FROM %s WHERE %s',
            format(CASE WHEN v_condition ? 'kind' THEN '''user:'' || %s'
                ELSE 'regexp_replace(%s, ''^(user:)?'', ''user:'')' END,
                format('hop%s.%I::text COLLATE "default"', coalesce(jsonb_array_length(v_condition -> 'hops'), 0),
                    v_condition ->> 'column')),
            concat_ws(', ', p_resource.table_name || ' hop0', v_hops.tables),
            authz._sql_all(VARIADIC v_hops.tests || ARRAY[authz._sql_in_tenant(p_resource, 'hop0', '$1', true),
                authz._sql_is_row(p_resource, 'hop0', '$2'),
                authz._sql_leads_to('hop0', v_condition -> 'hops' -> 0,
                    authz._sql_column('hop1', v_condition -> 'hops' -> 0 ->> 'key'))]))
        USING p_tenant, p_key;
    END LOOP;
    IF p_resource.follows THEN
        RETURN QUERY SELECT authz._users_of_row(p_tenant, authz._resource_named(p_resource.parent),
            (authz_generated.find_row(p_tenant, p_resource.name, p_key)).parent_key);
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
            authz._explain_assignments(place, authz._holders(place.tenant, p_principal), p_permission,
                authz._facts_at(place, p_principal, NULL)),
            '$[*] ? (@.status == "counted" && exists(@.grants[*] ? (@.failed_when.size() == 0 && @.failed_with.size() == 0))).role') AS counted
        ORDER BY 1);
END
$$;

-- A search ignores letter case, but for users, who are too many for that. For them p_rough spares most the patterns.
CREATE OR REPLACE FUNCTION authz._is_found(p_name text, p_patterns text[], p_rough text)
RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE
        WHEN p_patterns IS NULL THEN true
        WHEN p_rough IS NULL THEN lower(p_name COLLATE "default") LIKE ANY (p_patterns)
        ELSE p_name LIKE p_rough AND p_name LIKE ANY (p_patterns)
    END
$$;

-- The first of the principals between two names that a tenant knows of, which match any patterns that are given.
CREATE OR REPLACE FUNCTION authz._principals_between(
    p_tenant text, p_after text, p_before text, p_patterns text[], p_size integer)
RETURNS SETOF text LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan
SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
    -- One pattern for both spellings, with _ where they differ.
    v_rough constant text := (SELECT string_agg(CASE WHEN one <> other THEN '_' ELSE one END, '')
        FROM unnest(string_to_array(p_patterns[1], NULL), string_to_array(p_patterns[2], NULL)) AS letters (one, other)
        WHERE p_before COLLATE "C" > 'user:');
BEGIN
    RETURN QUERY
    (SELECT DISTINCT a.principal FROM authz.assignments a
        WHERE a.tenant = p_tenant AND a.principal > p_after AND a.principal < p_before
        AND authz._is_found(a.principal, p_patterns, v_rough) ORDER BY 1 LIMIT p_size)
    UNION
    (SELECT p.principal FROM authz.principals p
        WHERE p.tenant = p_tenant AND p.principal > p_after AND p.principal < p_before
        AND authz._is_found(p.principal, p_patterns, v_rough) ORDER BY 1 LIMIT p_size)
    UNION
    (SELECT DISTINCT m.group_name FROM authz.memberships m
        WHERE p_after < 'group;' AND m.tenant = p_tenant AND m.group_name > p_after AND m.group_name < p_before
        AND authz._is_found(m.group_name, p_patterns, v_rough) ORDER BY 1 LIMIT p_size)
    ORDER BY 1 LIMIT p_size;
END
$$;

-- For each scope on the way to some places, and each role that bears on a permission: the first of its holders there
-- between two names.
CREATE OR REPLACE FUNCTION authz._grantees(
    p_places authz._place[], p_permission text, p_after text, p_before text, p_size integer)
RETURNS SETOF text LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
    RETURN QUERY
    SELECT a.principal
    FROM (SELECT DISTINCT home, step FROM unnest(p_places) AS p, unnest(ARRAY['', authz._home(p)]) AS home,
        unnest(authz._steps(p)) AS step) AS s
    JOIN authz.role_grants g ON g.tenant IN ('', s.home) AND g.permission = p_permission,
        LATERAL (
            SELECT DISTINCT ON (held.seat) a.principal
            FROM authz.assignments a, LATERAL (SELECT a.scope_id::text || ' ' || a.principal) AS held (seat)
            WHERE a.role = g.role AND a.role_tenant = g.tenant AND a.tenant = s.home AND held.seat > s.step || ' '
                || p_after AND held.seat < s.step || ' ' || p_before
            ORDER BY held.seat LIMIT p_size) AS a;
END
$$;

-- With p_size it stops after so many holders, or four times as many candidates. Then a last row with no roles says
-- where to go on.
CREATE OR REPLACE FUNCTION authz._who_can(
    p_tenant text, p_permission text, p_scope text, p_expand_groups boolean, p_after text, p_size integer)
RETURNS TABLE (principal text, roles text[]) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    v_place     constant authz._place := authz._locate(p_tenant, p_scope);
    v_reach     constant integer := 4 * authz._page_size(p_size);
    v_places    authz._place[];
    v_granted   text[];
    v_groups    text[];
    v_candidate record;
    v_found     integer := 0;
BEGIN
    PERFORM authz._require_any(p_tenant, '{authz:inspect}');
    v_places := ARRAY(SELECT p FROM authz._places_reaching(v_place, p_permission) AS p);
    -- By name, anyone, authenticated and the groups come before services and users.
    v_granted := ARRAY(SELECT DISTINCT authz._grantees(v_places, p_permission, '', 'service:', NULL));
    -- The groups that stand for their members.
    v_groups := ARRAY(
        SELECT granted FROM unnest(v_granted) AS granted
        WHERE NOT p_expand_groups AND starts_with(granted, 'group:')
          AND authz._decide(v_place, granted, NULL, p_permission) = 'allowed');

    FOR v_candidate IN
        SELECT c.name, bool_or(c.is_granted) AS is_granted, row_number() OVER (ORDER BY c.name) AS n
        FROM (
            SELECT unnest(v_granted) COLLATE "C", true
            UNION ALL
            SELECT authz._grantees(v_places, p_permission, greatest(p_after COLLATE "C", 'service:'), 'user;',
                v_reach + 1), true
            UNION ALL
            SELECT authz._affected(v_place.tenant, granted), false FROM unnest(v_granted) AS granted
            WHERE starts_with(granted, 'group:') AND granted <> ALL (v_groups)
            UNION ALL
            -- What everyone is assigned gives a user whom no row names just what it gives "authenticated", unless a
            -- condition asks who is calling.
            SELECT authz._principals_between(v_place.tenant, p_after, 'user;', NULL, v_reach + 1), false
            WHERE v_granted && '{authenticated,anyone}' AND (
                'allowed' IN (authz._decide(v_place, 'authenticated', NULL, p_permission),
                    authz._decide(v_place, 'anyone', NULL, p_permission))
                OR EXISTS (SELECT FROM authz.resources r WHERE r.conditions @? '$.* ? (@.inline == false)')
                OR authz_generated.is_forbiddable(p_permission))
            UNION ALL
            SELECT a.principal, false FROM authz.forbids f
            JOIN authz.assignments a ON a.tenant = '' AND a.role_tenant = '' AND a.role = ANY (f.spares)
            WHERE v_granted && '{authenticated,anyone}' AND p_permission = ANY (f.permissions)
            UNION ALL
            SELECT authz_generated.principal_key(named), false
            FROM unnest(v_places) AS p, coalesce(p.follower, authz._reference(p.resource, p.key)) AS asked,
                authz._users_of_row(p.tenant, authz._resource_named(split_part(asked, ':', 1)),
                    substr(asked, strpos(asked, ':') + 1)) AS named
            WHERE v_granted && '{authenticated,anyone}'
            UNION ALL
            SELECT 'authenticated', false WHERE 'anyone' = ANY (v_granted)
        ) AS c (name, is_granted)
        WHERE c.name > p_after GROUP BY c.name ORDER BY c.name
    LOOP
        IF v_found = p_size OR v_candidate.n > v_reach THEN
            roles := NULL;
            RETURN NEXT;
            RETURN;
        END IF;
        principal := v_candidate.name;
        CONTINUE WHEN CASE
            WHEN starts_with(principal, 'group:') THEN principal <> ALL (v_groups)
            WHEN v_groups <> '{}' AND NOT v_candidate.is_granted
                AND authz._holders(v_place.tenant, principal) && v_groups THEN true
            ELSE authz._decide(v_place, principal, NULL, p_permission) <> 'allowed'
        END;
        roles := authz._granting_roles(v_places, principal, p_permission);
        v_found := v_found + 1;
        RETURN NEXT;
    END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION authz.who_can(tenant text, permission text, scope text, expand_groups boolean)
RETURNS TABLE (principal text, roles text[]) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT * FROM authz._who_can(who_can.tenant, who_can.permission, who_can.scope, who_can.expand_groups, '', NULL);
END;
COMMENT ON FUNCTION authz.who_can(text, text, text, boolean) IS
    'Like who_can. Without expand_groups, a group that holds the permission stands for its members. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz.who_can(tenant text, permission text, scope text DEFAULT NULL)
RETURNS TABLE (principal text, roles text[]) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT * FROM authz.who_can(who_can.tenant, who_can.permission, who_can.scope, true);
END;
COMMENT ON FUNCTION authz.who_can(text, text, text) IS
    'The users and services who hold a permission at a scope, with groups expanded, and "authenticated" or "anyone" where all do. Needs authz:inspect.';
