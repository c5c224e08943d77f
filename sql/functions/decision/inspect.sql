-- Seeing why. Every verdict here comes from authz._decide, so none can differ from a check.

-- The users whom a row's conditions name, and who may hold something there with no assignment of their own.
CREATE OR REPLACE FUNCTION authz._users_of_row(p_place authz._place)
RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource  authz.resources;
    v_condition jsonb;
BEGIN
    SELECT * INTO v_resource FROM authz.resources r WHERE r.name = p_place.resource;
    FOR v_condition IN
        SELECT c.value FROM jsonb_each(v_resource.conditions) AS c WHERE c.value ? 'column'
        -- A where condition may compare any of its columns with the caller, as an id or as a principal.
        UNION
        SELECT jsonb_build_object('column', name) FROM jsonb_each(v_resource.conditions) AS c, jsonb_array_elements_text(c.value -> 'columns') AS name
        WHERE c.value -> 'inline' = 'false'
    LOOP
        RETURN QUERY EXECUTE format('SELECT %s FROM %s hop0 %s WHERE %s AND %s',
            format(CASE WHEN v_condition ? 'kind' THEN '''user:'' || %s' ELSE 'regexp_replace(%s, ''^(user:)?'', ''user:'')' END,
                format('hop%s.%I::text COLLATE "default"', coalesce(jsonb_array_length(v_condition -> 'hops'), 0), v_condition ->> 'column')),
            v_resource.table_name,
            (SELECT string_agg(format('JOIN %s hop%s ON hop%2$s.%I = %s', hop ->> 'table', n, hop ->> 'key', authz._sql_link('hop' || n - 1, hop))
                    || CASE WHEN hop ? 'tenant' THEN ' AND ' || authz._sql_equals('hop' || n, hop ->> 'tenant', hop ->> 'tenant_kind', '$1') ELSE '' END,
                    ' ' ORDER BY n)
                FROM jsonb_array_elements(v_condition -> 'hops') WITH ORDINALITY AS h (hop, n)),
            authz._sql_in_tenant(v_resource, 'hop0', '$1'), authz._sql_equals('hop0', v_resource.key_column, v_resource.key_kind, '$2'))
        USING p_place.tenant, p_place.key;
    END LOOP;
END
$$;

-- The holders' assignments on the path to a place, and whether each remains after narrowing.
CREATE OR REPLACE FUNCTION authz._weigh(p_place authz._place, p_holders text[])
RETURNS TABLE (assignment authz.assignments, remains boolean) LANGUAGE sql STABLE AS $$
    WITH on_path AS MATERIALIZED (
        SELECT a AS assignment, a.path, a.narrows, authz._is_live(a.starts_at, a.expires_at) AS live,
            (a.path, a.resource, a.key, a.narrows, ARRAY[a.id::text], CASE WHEN r.overrides OR a.tenant = '' THEN ARRAY[a.id::text] END)::authz._mark AS mark
        FROM authz._assigned(p_place.tenant, p_holders) AS a
        JOIN authz.roles r ON r.tenant = a.role_tenant AND r.role = a.role
        WHERE a.scope_id = ANY (p_place.path)
    )
    SELECT o.assignment, coalesce((o.mark).tokens <@ (steps[cardinality(steps)]).tokens, false)
    FROM on_path o, authz._narrow(ARRAY(SELECT l.mark FROM on_path l WHERE l.live ORDER BY l.path, l.narrows DESC)) AS steps
$$;

-- The ways in which a role grants a permission, each with the conditions and roles that it lacks here.
CREATE OR REPLACE FUNCTION authz._explain_grants(p_tokens text[], p_remaining text[], p_facts authz._facts)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(jsonb_agg(jsonb_build_object('when', conditions, 'with', coalesce(needed, '{}'),
        'failed_when', ARRAY(SELECT name FROM unnest(conditions) AS name WHERE (name = ANY (p_facts.conditions)) IS NOT TRUE),
        'failed_with', ARRAY(SELECT name FROM unnest(needed) AS name WHERE (authz._counts_as(name) = ANY (p_remaining)) IS NOT TRUE))), '[]')
    FROM authz._terms(p_tokens) AS t (clause, needed), authz._conditions_of(t.clause) AS conditions
$$;

CREATE OR REPLACE FUNCTION authz._explain_assignments(p_place authz._place, p_holders text[], p_permission text, p_facts authz._facts)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    WITH weighed AS MATERIALIZED (
        SELECT (w.assignment).*, w.remains, g.tokens
        FROM authz._weigh(p_place, p_holders) AS w
        LEFT JOIN authz.role_grants g ON g.tenant = (w.assignment).role_tenant AND g.role = (w.assignment).role AND g.permission = p_permission
    )
    SELECT coalesce(jsonb_agg(jsonb_build_object(
        'principal', a.principal, 'role', a.role, 'scope', authz._reference(a.resource, a.key), 'platform', a.tenant = '', 'narrows', a.narrows,
        'starts_at', authz._finite(a.starts_at), 'expires_at', authz._finite(a.expires_at),
        'status', CASE
            WHEN a.remains THEN 'counted'
            WHEN a.expires_at <= authz._now() THEN 'expired'
            WHEN a.starts_at > authz._now() THEN 'pending'
            ELSE 'narrowed'
        END,
        'grants', authz._explain_grants(a.tokens, ARRAY(SELECT unnest(r.tokens) FROM weighed r WHERE r.remains), p_facts)) ORDER BY a.path, a.id), '[]')
    FROM weighed a
$$;

CREATE OR REPLACE FUNCTION authz.who_can(tenant text, permission text, scope text DEFAULT NULL)
RETURNS TABLE (principal text, roles text[]) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    v_place   constant authz._place := authz._locate(who_can.tenant, who_can.scope);
    v_granted text[];
BEGIN
    PERFORM authz._require_any(who_can.tenant, '{authz:inspect}');
    v_granted := ARRAY(
        SELECT DISTINCT a.principal
        FROM authz.scopes s
        JOIN authz.assignments a ON a.tenant IN ('', s.tenant) AND a.path = s.path
        JOIN authz.role_grants g ON g.tenant = a.role_tenant AND g.role = a.role AND g.permission = who_can.permission
        WHERE s.tenant = v_place.tenant AND s.id = ANY (v_place.path));

    RETURN QUERY
    SELECT c.principal, ARRAY(
        SELECT DISTINCT (counted #>> '{}') COLLATE "C"
        FROM jsonb_path_query(
            authz._explain_assignments(v_place, authz._holders(v_place.tenant, c.principal), who_can.permission,
                authz_generated.row_facts(v_place.tenant, v_place.resource, v_place.key, c.principal, NULL)),
            '$[*] ? (@.status == "counted" && exists(@.grants[*] ? (@.failed_when.size() == 0 && @.failed_with.size() == 0))).role') AS counted
        ORDER BY 1)
    FROM (
        SELECT authz._affected(v_place.tenant, granted) COLLATE "C" FROM unnest(v_granted) AS granted
        UNION
        SELECT authz_generated.principal_key(named) FROM authz._users_of_row(v_place) AS named WHERE v_granted && '{authenticated,anyone}'
        UNION
        SELECT 'authenticated' WHERE 'anyone' = ANY (v_granted)
    ) AS c (principal)
    WHERE NOT starts_with(c.principal, 'group:') AND authz._decide(v_place, c.principal, NULL, who_can.permission) = 'allowed'
    ORDER BY 1;
END
$$;
COMMENT ON FUNCTION authz.who_can IS
    'The users and services who hold a permission at a scope, with groups expanded, and "authenticated" or "anyone" where all do. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz.list_permissions(tenant text, principal text, scope text DEFAULT NULL)
RETURNS TABLE (permission text) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_place      constant authz._place := authz._locate(list_permissions.tenant, list_permissions.scope);
    v_credential constant text := authz._vet_question(list_permissions.tenant, list_permissions.principal);
BEGIN
    PERFORM authz._require_any(list_permissions.tenant, '{authz:inspect}');
    RETURN QUERY
    SELECT name FROM unnest(authz._permission_names()) AS name WHERE authz._decide(v_place, list_permissions.principal, v_credential, name) = 'allowed';
END
$$;
COMMENT ON FUNCTION authz.list_permissions IS 'Everything that a principal may do at a scope. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz._explain(p_tenant text, p_principal text, p_credential text, p_permission text, p_scope text)
RETURNS jsonb LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
    v_tenant      constant text := (authz._locate(p_tenant, NULL)).tenant;
    v_status      constant text := authz._status(v_tenant, p_principal, NULL);
    v_place       constant authz._place := authz._locate(p_tenant, p_scope);
    v_holders     constant text[] := authz._holders(v_place.tenant, p_principal);
    v_verdict     constant text := authz._decide(v_place, p_principal, p_credential, p_permission);
    v_assignments constant jsonb := authz._explain_assignments(v_place, v_holders, p_permission,
        authz_generated.row_facts(v_place.tenant, v_place.resource, v_place.key, v_holders[1], p_credential));
BEGIN
    RETURN jsonb_build_object(
        'allowed', v_verdict = 'allowed',
        'reason', CASE
            WHEN v_verdict = 'allowed' THEN 'granted'
            WHEN v_verdict = 'credential' THEN 'credential'
            WHEN v_verdict <> 'denied' THEN 'limit'
            WHEN v_tenant IS NULL THEN 'unknown_tenant'
            WHEN v_place.path IS NULL THEN 'unknown_scope'
            WHEN (p_permission = ANY (authz._permission_names())) IS NOT TRUE THEN 'unknown_permission'
            WHEN v_status NOT IN ('active', 'anonymous') THEN v_status
            WHEN v_assignments @> '[{"status": "narrowed", "grants": [{}]}]' THEN 'narrowed'
            WHEN v_assignments @> '[{"status": "counted", "grants": [{}]}]' THEN 'condition'
            WHEN v_assignments @> '[{"status": "expired", "grants": [{}]}]' THEN 'expired'
            WHEN v_assignments @> '[{"status": "pending", "grants": [{}]}]' THEN 'pending'
            ELSE 'no_grant'
        END,
        'limit', CASE WHEN v_verdict NOT IN ('allowed', 'denied', 'credential') THEN v_verdict END,
        'tenant', p_tenant, 'principal', p_principal, 'credential', p_credential, 'permission', p_permission, 'scope', p_scope,
        'path', authz._place_references(v_place),
        'holders', ARRAY(SELECT DISTINCT holder COLLATE "C" FROM unnest(v_holders) AS holder ORDER BY 1),
        'assignments', v_assignments);
END
$$;

CREATE OR REPLACE FUNCTION authz.explain(tenant text, principal text, permission text, scope text DEFAULT NULL)
RETURNS jsonb LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._require_any("explain".tenant, '{authz:inspect}');
    RETURN authz._explain("explain".tenant, "explain".principal, authz._vet_question("explain".tenant, "explain".principal), "explain".permission, "explain".scope);
END
$$;
COMMENT ON FUNCTION authz.explain IS 'A decision with its reasons: the path, the assignments on it, and what failed. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz.explain_credential(tenant text, id text, permission text, scope text DEFAULT NULL)
RETURNS jsonb LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant    constant text := authz._begin_reading(explain_credential.tenant, 'authz:inspect');
    v_principal constant text := (SELECT c.principal FROM authz.credentials c WHERE c.tenant = v_tenant AND c.id = explain_credential.id);
BEGIN
    IF v_principal IS NULL THEN
        PERFORM authz._fail('not found', 'the tenant has no credential with that id');
    END IF;
    RETURN authz._explain(v_tenant, v_principal, explain_credential.id, explain_credential.permission, explain_credential.scope);
END
$$;
COMMENT ON FUNCTION authz.explain_credential IS 'Like explain, for the bearer of an API key. Needs authz:inspect.';
