-- What a principal may do, place by place.

-- Whether a right is asked for only at the root, and so means nothing further down.
CREATE OR REPLACE FUNCTION authz._is_for_root(p_right text)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_right ^@ 'authz:manage_';

-- Whether the rights at a place are those that it would have by some further up.
CREATE OR REPLACE FUNCTION authz._is_as_above(p_rights text[], p_above text[])
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_rights = p_above
    OR p_rights = ARRAY(SELECT held FROM unnest(p_above) AS held WHERE NOT authz._is_for_root(held));

-- The conditions that a row of a resource, or one beneath it, can meet.
CREATE OR REPLACE FUNCTION authz._conditions_beneath(p_resource text)
RETURNS text[] LANGUAGE sql STABLE AS $$
    WITH RECURSIVE beneath (name) AS (
        SELECT p_resource COLLATE "C"
        UNION
        SELECT r.name FROM beneath b JOIN authz.resources r ON coalesce(r.parent, '') = b.name
    )
    SELECT ARRAY(SELECT jsonb_object_keys(r.conditions) FROM beneath JOIN authz.resources r USING (name))
$$;

-- Some rights as they come out at a place. A row with nothing beneath it meets a condition or does not, and a row that
-- has links gets what those carry.
CREATE OR REPLACE FUNCTION authz._rights_on_row(p_place authz._place, p_principal text, p_rights text[])
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_facts  authz._facts;
    v_linked text[] := '{}'::text[];
BEGIN
    IF p_place.resource <> '' AND NOT EXISTS (SELECT FROM authz.resources r
        WHERE r.parent = p_place.resource AND (NOT r.follows OR r.conditions <> '{}'))
    THEN
        v_facts := authz._facts_at(p_place, authz._acting_principal(p_place.tenant, p_principal), NULL);
        p_rights := ARRAY(SELECT authz._permission_of(held) FROM unnest(p_rights) AS held
            WHERE authz._conditions_of(authz._clause_of(split_part(held, ' unless ', 1)))
                    <@ coalesce(v_facts.conditions, '{}')
              AND authz._unless_forbidden('allowed', p_place, p_principal, NULL, authz._permission_of(held), v_facts)
                = 'allowed');
    END IF;
    IF authz_generated.is_linked(p_place.resource) THEN
        v_linked := ARRAY(SELECT name FROM unnest(authz._permission_names()) AS name
            WHERE authz._unless_forbidden(authz._decide_by_links(p_place, p_principal, NULL, name, 'denied'),
                p_place, p_principal, NULL, name, NULL) = 'allowed');
    END IF;
    RETURN v_linked || ARRAY(SELECT held FROM unnest(p_rights) AS held
        WHERE authz._permission_of(held) <> ALL (v_linked));
END
$$;

-- A principal's rights at a place, and at each place beneath it where one of its holders has an assignment. Anywhere
-- else they are those of the nearest of these above. A right that a rule withholds on some rows ends in ' unless RULE'.
-- The steps lead down from the first place, whose own step is 0. The reasons are the assignments that count.
CREATE OR REPLACE FUNCTION authz._access(p_top authz._place, p_principal text, p_at timestamptz)
RETURNS TABLE (scope text, steps bigint[], rights text[], reasons jsonb)
LANGUAGE plpgsql STABLE ROWS 3 SET plan_cache_mode = force_generic_plan AS $$
#variable_conflict use_column
DECLARE
    v_tenant  constant text := p_top.tenant;
    v_holders constant text[] := authz._holders(v_tenant, p_principal);
    -- A row with no entry has its parent's path, and nothing beneath it.
    v_path    constant bigint[] := (SELECT s.path FROM authz.scopes s
        WHERE (s.tenant, s.resource, s.key) = (v_tenant, p_top.resource, p_top.key));
    v_rules   constant authz.forbids[] := ARRAY(SELECT f FROM authz.forbids f
        WHERE authz_generated.is_in_force(f.name, v_tenant, authz_generated.principal_key(p_principal), NULL));
BEGIN
    RETURN QUERY
    WITH places (place, steps) AS (
        SELECT p_top, '{0}'::bigint[]
        UNION
        SELECT (a.tenant, a.resource, a.key, a.path, NULL, NULL)::authz._place,
            0::bigint || a.path[cardinality(v_path) + 1:]
        FROM authz._assigned(v_tenant, v_holders) AS a WHERE a.path @> v_path AND a.path <> v_path
    ), weighed AS MATERIALIZED (
        SELECT p.place, p.steps, (p.place).resource, coalesce(counted.roles, '{}') AS roles,
            coalesce(counted.reasons, '[]') AS reasons
        FROM places p, LATERAL (
            SELECT array_agg(DISTINCT a.role) AS roles, jsonb_agg(DISTINCT jsonb_build_object('role', a.role,
                'holder', nullif(a.principal, authz_generated.principal_key(p_principal)),
                'scope', coalesce(authz._reference(a.resource, a.key), ''), 'is_platform', a.tenant = '',
                'until', authz._finite(a.expires_at))) AS reasons
            FROM authz._weigh(p.place, v_holders, p_at) AS w, LATERAL (SELECT (w.assignment).*) AS a
            WHERE w.remains
              AND EXISTS (SELECT FROM authz.role_grants g WHERE g.tenant = a.role_tenant AND g.role = a.role)
        ) AS counted
    ), granted AS MATERIALIZED (
        SELECT r.roles, r.resource, ARRAY(
            SELECT held || coalesce(' unless ' || string_agg(rule.name, '+' ORDER BY rule.name), '') COLLATE "C"
            FROM authz._rights(v_tenant, r.roles) AS held
            LEFT JOIN unnest(v_rules) AS rule ON authz._permission_of(held) = ANY (rule.permissions)
            WHERE right(authz._permission_of(held), 1) <> '*'
              AND authz._conditions_of(authz._clause_of(held)) <@ possible
            GROUP BY held HAVING bool_or(rule.conditions = '{}') IS NOT TRUE) AS rights
        FROM (SELECT DISTINCT w.roles, w.resource FROM weighed w) AS r,
            authz._conditions_beneath(r.resource) AS possible
    )
    SELECT coalesce(authz._reference((w.place).resource, (w.place).key), '') COLLATE "default", w.steps, ARRAY(
        SELECT held COLLATE "C" FROM unnest(authz._rights_on_row(w.place, p_principal, g.rights)) AS held
        WHERE w.resource = '' OR NOT authz._is_for_root(held) ORDER BY 1) COLLATE "default", w.reasons
    FROM weighed w JOIN granted g USING (roles, resource);
END
$$;

-- The root, and each place where a principal's rights are not what they are further up. With p_permission, only the
-- rights to that one count, and a place is there too if a role that would give it has expired or is yet to start.
-- is_linked says that rows can also get the permission from one another.
CREATE OR REPLACE FUNCTION authz._list_access(
    p_tenant text, p_principal text, p_permission text, p_skipped integer, p_size integer)
RETURNS TABLE (scope text, rights text[], reasons jsonb, is_linked boolean, explanation jsonb)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:inspect', p_principal);
    v_listed constant text[] := ''::text || ARRAY(
        SELECT authz._reference(a.resource, a.key)
        FROM authz._assigned(v_tenant, authz._holders(v_tenant, p_principal)) AS a
        JOIN authz.role_grants g ON (g.tenant, g.role, g.permission) = (a.role_tenant, a.role, p_permission)
        WHERE NOT authz._is_live(a.starts_at, a.expires_at));
BEGIN
    RETURN QUERY
    WITH places AS MATERIALIZED (
        SELECT a.scope, a.steps, a.reasons, ARRAY(SELECT held FROM unnest(a.rights) AS held
            WHERE (authz._permission_of(held) = p_permission) IS NOT FALSE) AS rights
        FROM authz._access(authz._locate(v_tenant, NULL), authz._read_principal(p_principal), authz._now()) AS a
    )
    SELECT p.scope, p.rights, p.reasons, EXISTS (SELECT FROM authz.resources r WHERE authz._is_linked(r, p_permission)),
        CASE WHEN p_permission IS NOT NULL
            THEN authz._explain(v_tenant, p_principal, NULL, p_permission, nullif(p.scope, '')) END
    FROM (
        SELECT p.steps, p.scope, p.rights, p.reasons
        FROM (SELECT *, unnest(p.steps) AS step FROM places p) AS p
        JOIN places above ON above.steps[cardinality(above.steps)] = p.step
        GROUP BY p.steps, p.scope, p.rights, p.reasons
        HAVING p.scope = ANY (v_listed) OR NOT bool_and(authz._is_as_above(p.rights, above.rights))
        ORDER BY p.steps OFFSET p_skipped LIMIT authz._page_size(p_size)
    ) AS p
    ORDER BY p.steps;
END
$$;

-- Those of some permissions and wildcards that a principal's key could not use, were it limited to some scopes, if any,
-- and by some attributes and conditions. A permission in the rules of tables is of no use if none has all of those.
CREATE OR REPLACE FUNCTION authz._unusable(
    p_tenant text, p_principal text, p_patterns text[], p_within text[], p_tests text[])
RETURNS text[] LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:assign', p_principal);
    v_usable constant text[] := ARRAY(
        SELECT authz._permission_of(unnest(a.rights))
        FROM unnest(coalesce(nullif(p_within, '{}'), '{NULL}')) AS scope,
            authz._access(authz._require_place(v_tenant, scope), p_principal, authz._now()) AS a
        EXCEPT
        SELECT rule.value FROM authz.resources r, jsonb_each_text(r.rls) AS rule GROUP BY 1
        HAVING NOT bool_or(r.follows OR (r.attributes || r.conditions) ?& coalesce(p_tests, '{}')));
BEGIN
    RETURN ARRAY(SELECT pattern FROM unnest(p_patterns) AS pattern
        WHERE NOT EXISTS (SELECT FROM unnest(v_usable) AS usable WHERE authz._matches(ARRAY[pattern], usable)));
END
$$;

-- For each of some groups, or "authenticated" or "anyone", that has a permission at a scope: the first few members
-- who do not. It asks about up to 200 for whom something could stand in the way.
CREATE OR REPLACE FUNCTION authz._left_out(p_tenant text, p_permission text, p_scope text, p_holders text[])
RETURNS TABLE (holder text, members text[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off
SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:inspect');
    v_place  constant authz._place := authz._locate(v_tenant, p_scope);
    v_places constant authz._place[] := ARRAY(SELECT p FROM authz._places_reaching(v_place, p_permission) AS p);
BEGIN
    RETURN QUERY
    WITH suspects (name) AS (
        SELECT authz._affected(v_tenant, a.principal) COLLATE "C"
        FROM unnest(v_places) AS place, generate_series(2, cardinality(place.path)) AS depth, LATERAL (
            SELECT a.principal FROM authz.assignments a
            WHERE a.path = place.path[:depth] AND a.tenant = v_tenant AND a.narrows OFFSET 0) AS a
        UNION SELECT p.principal FROM authz.principals p WHERE p.disabled AND (p.tenant IN ('', v_tenant)) IS TRUE
        UNION SELECT m.member FROM authz.memberships m
            WHERE m.member > 'service:' AND m.member < 'service;' AND (m.tenant = v_tenant) IS TRUE
        UNION SELECT authz_generated.principal_key(named)
            FROM authz._users_of_row(v_tenant, authz._resource_named(v_place.resource), v_place.key) AS named
            WHERE authz._is_forbidden_by_row(p_permission)
    ), among AS MATERIALIZED (
        SELECT s.name, holders FROM suspects s, authz._all_holders(v_tenant, s.name) AS holders
        WHERE holders && p_holders AND s.name ~ '^(user|service):' AND authz._is_known(v_tenant, s.name)
        ORDER BY s.name LIMIT 200
    )
    SELECT listed, (array_agg(a.name ORDER BY a.name))[:6] COLLATE "default"
    FROM (SELECT * FROM among a WHERE authz._decide(v_place, a.name, NULL, p_permission) <> 'allowed' OFFSET 0) AS a
    JOIN unnest(p_holders) AS listed ON listed = ANY (a.holders) GROUP BY listed;
END
$$;
