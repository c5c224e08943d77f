-- Whom someone means by what they type.

CREATE OR REPLACE FUNCTION authz._is_known(p_tenant text, p_principal text)
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT p_principal IN ('authenticated', 'anyone', coalesce(authz._principal(), 'anyone'))
        OR EXISTS (SELECT FROM authz._assigned(p_tenant, ARRAY[p_principal]))
        OR EXISTS (SELECT FROM authz.principals p WHERE p.tenant = p_tenant AND p.principal = p_principal)
        OR EXISTS (SELECT FROM authz.memberships m WHERE m.tenant = p_tenant AND m.group_name = p_principal)
        OR EXISTS (SELECT FROM authz.credentials c WHERE c.tenant = p_tenant AND c.principal = p_principal)
        OR EXISTS (SELECT FROM authz.revoked_assignments r WHERE r.tenant = p_tenant AND r.principal = p_principal)
        OR EXISTS (SELECT FROM authz.services s WHERE s.principal = p_principal)
$$;

-- The principals of a tenant that have an id after one of some prefixes. If none has, they are those whose ids differ
-- from it only by letter case. Anyone who administers anything there may ask.
CREATE OR REPLACE FUNCTION authz._principals_called(p_tenant text, p_prefixes text[], p_id text)
RETURNS TABLE (principal text, is_exact boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz_generated.tenant_key(p_tenant);
BEGIN
    IF authz._abilities(p_tenant) = '{}' THEN
        PERFORM authz._require_any(p_tenant, '{authz:inspect}');
    END IF;
    RETURN QUERY
    SELECT name, true FROM unnest(p_prefixes) AS prefix, authz_generated.principal_key(prefix || p_id) AS name
    WHERE authz._is_known(v_tenant, name);
    IF NOT FOUND THEN
        RETURN QUERY
        SELECT DISTINCT name COLLATE "default", false
        FROM unnest(p_prefixes) AS prefix, LATERAL (
            SELECT prefix || unnest(ARRAY[lower(p_id), upper(p_id), initcap(p_id)]) COLLATE "C"
            UNION ALL
            SELECT authz._principals_between(v_tenant, prefix, left(prefix, -1) || chr(127),
                authz._search_patterns(prefix, p_id), 1000)
            WHERE prefix <> 'user:') AS n (name)
        WHERE lower(name COLLATE "default") = lower(prefix || p_id) AND authz._is_known(v_tenant, name);
    END IF;
END
$$;
