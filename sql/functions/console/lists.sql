-- The console's lists. The first page comes after ''.

-- Principals whose names start with one of some prefixes, each with the first few roles of its own and of its groups.
-- A search finds those whose ids hold its text, and also those that the application has found by their display names.
CREATE OR REPLACE FUNCTION authz._list_principals(
    p_tenant text, p_prefixes text[], p_text text, p_found text[], p_after text, p_size integer)
RETURNS TABLE (principal text, roles text[], scopes text[], groups text[], is_disabled boolean,
    holders text[], narrows boolean[], starts timestamptz[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant,
        CASE WHEN p_prefixes = '{group:}' THEN 'authz:manage_groups' ELSE 'authz:inspect' END);
    v_sees   constant boolean := authz._holds_any(authz._locate(v_tenant, NULL), '{authz:inspect}');
BEGIN
    RETURN QUERY
    SELECT n.name, coalesce(held.roles, '{}'), coalesce(held.scopes, '{}'), coalesce(own.groups[:4], '{}'),
        EXISTS (SELECT FROM authz.principals p
            WHERE p.tenant IN ('', v_tenant) AND p.principal = n.name AND p.disabled),
        held.holders, held.narrows, held.starts
    FROM (
        SELECT authz._principals_between(v_tenant, greatest(p_after COLLATE "C", left(prefix, -1)),
            left(prefix, -1) || chr(127), authz._search_patterns(prefix, p_text), p_size) COLLATE "C"
        FROM unnest(p_prefixes) AS prefix
        UNION
        SELECT name FROM unnest(p_found) AS named, authz_generated.principal_key(named) AS name
        WHERE name ^@ ANY (p_prefixes) AND name COLLATE "C" > p_after
        ORDER BY 1 LIMIT authz._page_size(p_size)
    ) AS n (name)
    LEFT JOIN LATERAL (SELECT p.groups FROM authz.principals p
        WHERE p.tenant = v_tenant AND p.principal = n.name OFFSET 0) AS own ON true, LATERAL (
        SELECT array_agg(a.role) AS roles, array_agg(coalesce(authz._reference(a.resource, a.key), '')) AS scopes,
            array_agg(a.principal) AS holders, array_agg(a.narrows AND a.scope_id <> 0) AS narrows,
            array_agg(nullif(greatest(a.starts_at, authz._now()), authz._now())) AS starts
        FROM (
            SELECT a.* FROM unnest(n.name || own.groups) AS holder, LATERAL (
                SELECT * FROM authz.assignments a WHERE v_sees AND a.tenant = v_tenant AND a.principal = holder
                    AND a.expires_at > authz._now() ORDER BY a.scope_id, a.role LIMIT 5) AS a
            ORDER BY a.scope_id <> 0, NOT a.narrows, a.scope_id, a.role LIMIT 5
        ) AS a
    ) AS held
    ORDER BY 1;
END
$$;

-- 'active', 'disabled', 'disabled everywhere' or what else authz._status says. One who can disable a principal may ask.
CREATE OR REPLACE FUNCTION authz._status_for_reader(p_tenant text, p_principal text)
RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:assign', p_principal);
BEGIN
    RETURN CASE WHEN authz._status('', p_principal, NULL) = 'disabled' THEN 'disabled everywhere'
        ELSE authz._status(v_tenant, authz._read_principal(p_principal), NULL) END;
END
$$;

-- The assignments that count for a principal without being its own in the tenant: its groups', everyone's and the
-- platform's.
CREATE OR REPLACE FUNCTION authz._list_holdings(p_tenant text, p_principal text, p_after bigint, p_size integer)
RETURNS TABLE (id bigint, holder text, role text, scope text, is_platform boolean, expires_at timestamptz,
    starts_at timestamptz, narrows boolean, source text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant    constant text := authz._begin_reading(p_tenant, 'authz:inspect', p_principal);
    v_principal constant text := authz._read_principal(p_principal);
BEGIN
    RETURN QUERY
    SELECT a.id, a.principal, a.role, coalesce(authz._reference(a.resource, a.key), ''), a.tenant = '',
        authz._finite(a.expires_at), authz._finite(a.starts_at), a.narrows, a.source
    FROM authz._assigned(v_tenant, ARRAY(SELECT DISTINCT unnest(authz._all_holders(v_tenant, v_principal)))) AS a
    WHERE (a.tenant = '' OR a.principal <> v_principal) AND a.expires_at > authz._now() AND a.id > p_after
      AND NOT (starts_with(v_principal, 'group:') AND a.principal IN ('authenticated', 'anyone'))
    ORDER BY a.id LIMIT authz._page_size(p_size);
END
$$;

-- Each way in which some roles grant each of a page of permissions. A permission that none grants has one row, with no
-- role.
CREATE OR REPLACE FUNCTION authz._list_grants(p_tenant text, p_roles text[], p_after text, p_size integer)
RETURNS TABLE (permission text, description text, role text, conditions text[], with_roles text[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading_roles(p_tenant);
BEGIN
    RETURN QUERY
    SELECT p.name, p.description, g.role, authz._conditions_of(g.clause), g.roles
    FROM (SELECT * FROM authz.permissions p WHERE NOT p.retired AND p.name > p_after
        ORDER BY p.name LIMIT authz._page_size(p_size)) AS p
    LEFT JOIN (
        SELECT g.permission, g.role, t.* FROM authz.role_grants g, authz._terms(g.tokens) AS t
        WHERE g.tenant IN ('', v_tenant) AND g.role = ANY (p_roles)
    ) AS g ON g.permission = p.name
    ORDER BY p.name, g.role, g.clause;
END
$$;

-- Who has a custom role, or will have.
CREATE OR REPLACE FUNCTION authz._list_role_holders(p_tenant text, p_role text, p_after bigint, p_size integer)
RETURNS TABLE (id bigint, principal text, scope text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:assign');
BEGIN
    RETURN QUERY
    SELECT a.id, a.principal, coalesce(authz._reference(a.resource, a.key), '')
    FROM (SELECT * FROM authz.assignments a WHERE a.role = p_role AND a.role_tenant = v_tenant OFFSET 0) AS a
    WHERE a.id > p_after AND a.expires_at > authz._now() ORDER BY a.id LIMIT authz._page_size(p_size);
END
$$;

-- The keys that have ended, or else the others, newest first. "gone" has the places in a key's limits that have been
-- deleted, and is_stranded says that this has left it none.
CREATE OR REPLACE FUNCTION authz._list_keys(
    p_tenant text, p_principal text, p_text text, p_found text[], p_ended boolean, p_after text, p_size integer)
RETURNS TABLE (id text, principal text, name text, spec jsonb, created_at timestamptz, expires_at timestamptz,
    revoked_at timestamptz, last_used_at timestamptz, status text, gone text[], is_stranded boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:manage_credentials', p_principal);
    v_after  constant timestamptz := (
        SELECT c.created_at FROM authz.credentials c WHERE c.tenant = v_tenant AND c.id = p_after);
BEGIN
    RETURN QUERY
    SELECT k.id, k.principal, k.name, k.spec, k.created_at, authz._finite(k.expires_at), k.revoked_at, k.last_used_at,
        authz._status(v_tenant, k.principal, NULL), places.gone,
        CASE WHEN places.gone IS NULL THEN false ELSE NOT EXISTS (SELECT FROM authz._credential_reach(k.key)) END
    FROM (
        SELECT c.*, c AS key FROM authz.credentials c
        WHERE c.tenant = v_tenant AND (p_principal IS NULL OR c.principal = authz_generated.principal_key(p_principal))
          AND (c.revoked_at IS NOT NULL OR c.expires_at <= authz._now()) = p_ended
          AND (v_after IS NULL OR (c.created_at, c.id) < (v_after, p_after))
          AND (p_text = '' OR c.principal = ANY (p_found)
              OR strpos(lower(concat_ws(' ', c.name, c.id, c.principal) COLLATE "default"), lower(p_text)) > 0)
        ORDER BY c.created_at DESC, c.id DESC LIMIT authz._page_size(p_size)
    ) AS k, LATERAL (
        SELECT array_agg(w.reference) AS gone
        FROM authz._limit_parts(k.spec) AS part,
            unnest(authz._texts(part.value -> 'within'), (k.within ->> part.slot)::bigint[]) AS w (reference, id)
        WHERE NOT EXISTS (SELECT FROM authz._scopes_by_id(v_tenant, ARRAY[w.id]))
    ) AS places
    ORDER BY k.created_at DESC, k.id DESC;
END
$$;
