-- Seeing why. Every verdict here comes from authz._decide, so none can differ from a check.

-- The holders' assignments on the path to a place, and whether each remains after narrowing, now or at a later time.
CREATE OR REPLACE FUNCTION authz._weigh(p_place authz._place, p_holders text[], p_at timestamptz)
RETURNS TABLE (assignment authz.assignments, remains boolean) LANGUAGE sql STABLE AS $$
    SELECT a, live AND authz._grants_at(cardinality(a.path), r.overrides OR a.tenant = '')
        >= max(authz._narrows_at(cardinality(a.path), live AND a.narrows)) OVER ()
    FROM unnest(authz._steps(p_place)) AS step, authz._assigned(authz._home(p_place), p_holders, step) AS a
    JOIN authz.roles r ON r.tenant = a.role_tenant AND r.role = a.role,
        LATERAL (SELECT a.starts_at <= p_at AND p_at < a.expires_at) AS now (live)
$$;

-- The ways in which a role grants a permission, each with the conditions and roles that it lacks here.
CREATE OR REPLACE FUNCTION authz._explain_grants(p_tokens text[], p_remaining text[], p_facts authz._facts)
RETURNS jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce(jsonb_agg(jsonb_build_object('when', conditions, 'with', coalesce(needed, '{}'),
        'failed_when', ARRAY(SELECT name FROM unnest(conditions) AS name
            WHERE (name = ANY (p_facts.conditions)) IS NOT TRUE),
        'failed_with', ARRAY(SELECT name FROM unnest(needed) AS name
            WHERE (authz._counts_as(name) = ANY (p_remaining)) IS NOT TRUE))), '[]')
    FROM authz._terms(p_tokens) AS t (clause, needed), authz._conditions_of(t.clause) AS conditions
$$;

CREATE OR REPLACE FUNCTION authz._explain_assignments(
    p_place authz._place, p_holders text[], p_permission text, p_facts authz._facts)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    WITH weighed AS MATERIALIZED (
        SELECT (w.assignment).*, w.remains, g.tokens
        FROM authz._weigh(p_place, p_holders, authz._now()) AS w
        LEFT JOIN authz.role_grants g ON g.tenant = (w.assignment).role_tenant AND g.role = (w.assignment).role
            AND g.permission = p_permission
    )
    SELECT coalesce(jsonb_agg(jsonb_build_object(
        'principal', a.principal, 'role', a.role, 'scope', authz._reference(a.resource, a.key), 'platform',
        a.tenant = '', 'narrows', a.narrows,
        'source', nullif(a.source, ''), 'starts_at', authz._finite(a.starts_at), 'expires_at',
        authz._finite(a.expires_at),
        'status', CASE
            WHEN a.remains THEN 'counted'
            WHEN a.expires_at <= authz._now() THEN 'expired'
            WHEN a.starts_at > authz._now() THEN 'pending'
            ELSE 'narrowed'
        END,
        'grants', authz._explain_grants(a.tokens, ARRAY(SELECT unnest(r.tokens) FROM weighed r WHERE r.remains),
            p_facts)) ORDER BY a.path, a.id), '[]')
    FROM weighed a
$$;

-- Why none of some explained assignments grants. One that would, were it in force, comes before unmet conditions.
CREATE OR REPLACE FUNCTION authz._nearest_miss(p_assignments jsonb)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT coalesce((
        SELECT replace(a ->> 'status', 'counted', 'condition')
        FROM jsonb_array_elements(p_assignments) AS a, jsonb_array_elements(a -> 'grants') AS way
        ORDER BY way -> 'failed_when' <> '[]' OR way -> 'failed_with' <> '[]',
            array_position('{narrowed,counted,expired,pending}', a ->> 'status')
        LIMIT 1), 'no_grant')
$$;

CREATE OR REPLACE FUNCTION authz.list_permissions(tenant text, principal text, scope text DEFAULT NULL)
RETURNS TABLE (permission text) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_place      constant authz._place := authz._locate(list_permissions.tenant, list_permissions.scope);
    v_credential constant text := authz._vet_question(list_permissions.tenant, list_permissions.principal);
BEGIN
    PERFORM authz._require_any(list_permissions.tenant, '{authz:inspect}');
    RETURN QUERY
    SELECT name FROM unnest(authz._permission_names()) AS name
    WHERE authz._decide(v_place, list_permissions.principal, v_credential, name) = 'allowed';
END
$$;
COMMENT ON FUNCTION authz.list_permissions IS 'Everything that a principal may do at a scope. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz._explain(
    p_tenant text, p_principal text, p_credential text, p_permission text, p_scope text)
RETURNS jsonb LANGUAGE plpgsql STABLE SET jit = off AS $$
DECLARE
    v_tenant      constant text := coalesce((authz._locate(p_tenant, NULL)).tenant,
        (authz._locate(p_tenant, p_scope)).tenant);
    v_status      constant text := authz._status(v_tenant, p_principal, NULL);
    v_asked       constant authz._place := authz._locate(p_tenant, p_scope);
    v_verdict     constant text := authz._decide(v_asked, p_principal, p_credential, p_permission);
    -- Where a link decides, the reasons lie on the path of the linked row.
    v_place       constant authz._place := coalesce((
        SELECT p FROM authz._places_reaching(v_asked, p_permission) AS p
        WHERE v_verdict <> 'denied'
          AND authz._unless_forbidden(authz._decide_in_place(p, p_principal, p_credential, p_permission, NULL),
              p, p_principal, p_credential, p_permission, NULL) = v_verdict LIMIT 1), v_asked);
    v_holders     constant text[] := authz._holders(v_place.tenant, p_principal);
    v_assignments constant jsonb := authz._explain_assignments(v_place, v_holders, p_permission,
        authz._facts_at(v_place, v_holders[1], p_credential));
BEGIN
    RETURN jsonb_build_object(
        'allowed', v_verdict = 'allowed',
        'reason', CASE
            WHEN v_verdict = 'allowed' THEN 'granted'
            WHEN v_verdict = 'credential' THEN 'credential'
            WHEN v_verdict ^@ 'forbid.' THEN 'forbidden'
            WHEN v_verdict <> 'denied' THEN 'limit'
            WHEN v_tenant IS NULL THEN 'unknown_tenant'
            WHEN v_place.path IS NULL THEN 'unknown_scope'
            WHEN (p_permission = ANY (authz._permission_names())) IS NOT TRUE THEN 'unknown_permission'
            WHEN v_status NOT IN ('active', 'anonymous') THEN v_status
            ELSE authz._nearest_miss(v_assignments)
        END,
        'limit', CASE WHEN v_verdict NOT IN ('allowed', 'denied', 'credential') THEN v_verdict END,
        'tenant', p_tenant, 'principal', p_principal, 'credential', p_credential, 'permission', p_permission,
        'scope', p_scope,
        'through', CASE WHEN v_place IS DISTINCT FROM v_asked THEN coalesce(nullif(v_place.resource, ''), 'tenant') END,
        'path', authz._place_references(v_place),
        'holders', ARRAY(SELECT DISTINCT holder COLLATE "C" FROM unnest(v_holders) AS holder ORDER BY 1),
        'assignments', v_assignments);
END
$$;

-- A denial also lists the rows of sources that might have been expected to give a role.
CREATE OR REPLACE FUNCTION authz._with_idle_rows(p_explanation jsonb)
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN p_explanation || jsonb_strip_nulls(jsonb_build_object('idle_rows',
        CASE WHEN p_explanation -> 'allowed' = 'false' THEN authz._idle_rows(
            authz_generated.tenant_key(p_explanation ->> 'tenant'), p_explanation ->> 'principal') END));
END
$$;

CREATE OR REPLACE FUNCTION authz.explain(tenant text, principal text, permission text, scope text DEFAULT NULL)
RETURNS jsonb LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._require_any("explain".tenant, '{authz:inspect}');
    RETURN authz._with_idle_rows(authz._explain("explain".tenant, "explain".principal,
        authz._vet_question("explain".tenant, "explain".principal), "explain".permission, "explain".scope));
END
$$;
COMMENT ON FUNCTION authz.explain IS
    'A decision with its reasons: the path, the assignments on it, and what failed. Needs authz:inspect.';

CREATE OR REPLACE FUNCTION authz.explain_credential(tenant text, id text, permission text, scope text DEFAULT NULL)
RETURNS jsonb LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant    constant text := authz._begin_reading(explain_credential.tenant, 'authz:inspect');
    v_principal constant text := (SELECT c.principal FROM authz.credentials c
        WHERE c.tenant = v_tenant AND c.id = explain_credential.id);
BEGIN
    IF v_principal IS NULL THEN
        PERFORM authz._fail('not found', 'the tenant has no credential with that id');
    END IF;
    RETURN authz._with_idle_rows(authz._explain(v_tenant, v_principal, explain_credential.id,
        explain_credential.permission, explain_credential.scope));
END
$$;
COMMENT ON FUNCTION authz.explain_credential IS 'Like explain, for the bearer of an API key. Needs authz:inspect.';
