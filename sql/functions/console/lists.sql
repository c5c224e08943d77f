-- The console's lists. The first page comes after ''.

-- Principals whose names start with one of some prefixes, each with its first few roles. A search finds those whose
-- ids hold its text, and also those that the application has found by their display names.
CREATE OR REPLACE FUNCTION authz._list_principals(p_tenant text, p_prefixes text[], p_text text, p_found text[], p_after text, p_size integer)
RETURNS TABLE (principal text, roles text[], scopes text[], groups text[], is_disabled boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, CASE WHEN p_prefixes = '{group:}' THEN 'authz:manage_groups' ELSE 'authz:inspect' END);
    v_sees   constant boolean := authz._holds_any(authz._locate(v_tenant, NULL), '{authz:inspect}');
BEGIN
    RETURN QUERY
    SELECT n.name, coalesce(held.roles, '{}'), coalesce(held.scopes, '{}'),
        coalesce((SELECT p.groups[:4] FROM authz.principals p WHERE p.tenant = v_tenant AND p.principal = n.name), '{}'),
        EXISTS (SELECT FROM authz.principals p WHERE p.tenant IN ('', v_tenant) AND p.principal = n.name AND p.disabled)
    FROM (
        SELECT authz._principals_between(v_tenant, greatest(p_after COLLATE "C", prefix), prefix || chr(127), p_text, p_size) COLLATE "C" FROM unnest(p_prefixes) AS prefix
        UNION
        SELECT name FROM unnest(p_found) AS named, authz_generated.principal_key(named) AS name WHERE name ^@ ANY (p_prefixes) AND name COLLATE "C" > p_after
        ORDER BY 1 LIMIT authz._page_size(p_size)
    ) AS n (name), LATERAL (
        SELECT array_agg(a.role) AS roles, array_agg(coalesce(authz._reference(a.resource, a.key), '')) AS scopes
        FROM (
            SELECT * FROM authz.assignments a WHERE v_sees AND a.tenant = v_tenant AND a.principal = n.name AND a.expires_at > authz._now() ORDER BY a.scope_id, a.role LIMIT 4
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
    RETURN CASE WHEN authz._status('', p_principal, NULL) = 'disabled' THEN 'disabled everywhere' ELSE authz._status(v_tenant, authz._read_principal(p_principal), NULL) END;
END
$$;

-- The assignments that count for a principal without being its own in the tenant: its groups', everyone's and the platform's.
CREATE OR REPLACE FUNCTION authz._list_holdings(p_tenant text, p_principal text, p_after bigint, p_size integer)
RETURNS TABLE (id bigint, holder text, role text, scope text, is_platform boolean, expires_at timestamptz)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant    constant text := authz._begin_reading(p_tenant, 'authz:inspect', p_principal);
    v_principal constant text := authz._read_principal(p_principal);
BEGIN
    RETURN QUERY
    SELECT a.id, a.principal, a.role, coalesce(authz._reference(a.resource, a.key), ''), a.tenant = '', authz._finite(a.expires_at)
    FROM authz._assigned(v_tenant, ARRAY(SELECT DISTINCT unnest(authz._all_holders(v_tenant, v_principal)))) AS a
    WHERE (a.tenant = '' OR a.principal <> v_principal) AND a.expires_at > authz._now() AND a.id > p_after
      AND NOT (starts_with(v_principal, 'group:') AND a.principal IN ('authenticated', 'anyone'))
    ORDER BY a.id LIMIT authz._page_size(p_size);
END
$$;

-- The first scopes after one, by resource and key: those whose keys hold a text, or else the children of a path.
-- p_tops takes the place of the children, and keeps a search beneath those scopes.
CREATE OR REPLACE FUNCTION authz._scopes_after(p_tenant text, p_parent bigint[], p_tops bigint[], p_text text, p_after authz._place, p_size integer)
RETURNS authz._place[] LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan SET max_parallel_workers_per_gather = 0 AS $$
BEGIN
    RETURN ARRAY(
        SELECT (s.tenant, s.resource, s.key, s.path, NULL, NULL)::authz._place
        FROM (
            SELECT * FROM authz.scopes s
            WHERE s.tenant = p_tenant AND (s.resource, s.key) > (p_after.resource, p_after.key) AND CASE
                WHEN p_text <> '' THEN strpos(lower(s.key), lower(p_text COLLATE "C")) > 0 AND (p_tops IS NULL OR s.path && p_tops)
                WHEN p_tops IS NOT NULL THEN s.id = ANY (p_tops)
                ELSE s.parent_path = p_parent
            END
            ORDER BY s.resource, s.key LIMIT p_size
        ) AS s);
END
$$;

-- Scopes whose assignments the caller may see: the children of one, or those that a search finds. For a caller who may
-- not see the root's, the root's children are the scopes where their own roles let them. It counts to 100 assignments.
CREATE OR REPLACE FUNCTION authz._list_scopes(p_tenant text, p_parent text, p_text text, p_found text[], p_after text, p_size integer)
RETURNS TABLE (scope text, has_children boolean, assigned bigint)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_needed constant text[] := '{authz:inspect,authz:assign}'::text[];
    v_parent authz._place := authz._locate(p_tenant, p_parent);
    v_left   integer := authz._page_size(p_size);
    v_tops   bigint[];
    v_batch  authz._place[];
    v_place  authz._place;
    v_path   bigint[];
BEGIN
    IF p_parent IS NULL AND NOT authz._holds_any(v_parent, v_needed) THEN
        v_tops := nullif(ARRAY(SELECT DISTINCT authz._footholds(v_parent.tenant, v_needed)), '{}');
    END IF;
    IF v_tops IS NULL THEN
        PERFORM authz._require_any(p_tenant, v_needed, p_parent);
    END IF;
    -- A row with no entry has its parent's path, and no children.
    SELECT s.path INTO v_path FROM authz.scopes s WHERE (s.tenant, s.resource, s.key) = (v_parent.tenant, v_parent.resource, v_parent.key);
    v_parent.path := v_path;
    v_place.resource := split_part(p_after, ':', 1);
    v_place.key := substr(p_after, length(v_place.resource) + 2);

    LOOP
        v_batch := ARRAY(
            SELECT DISTINCT ON (p.resource, p.key) p::authz._place
            FROM (
                SELECT * FROM unnest(authz._scopes_after(v_parent.tenant, v_parent.path, v_tops, p_text, v_place, p_size))
                UNION ALL
                SELECT f.* FROM unnest(p_found) AS named, authz._locate(v_parent.tenant, named) AS f WHERE f.path <> '{}' AND (f.resource, f.key) > (v_place.resource, v_place.key)
            ) AS p
            ORDER BY p.resource, p.key LIMIT p_size);
        FOREACH v_place IN ARRAY v_batch LOOP
            CONTINUE WHEN NOT authz._holds_any(v_place, v_needed);
            SELECT s.path INTO v_path FROM authz.scopes s WHERE (s.tenant, s.resource, s.key) = (v_place.tenant, v_place.resource, v_place.key);
            scope := authz._reference(v_place.resource, v_place.key);
            has_children := EXISTS (SELECT FROM authz.scopes s WHERE s.parent_path = v_path AND (s.tenant = v_place.tenant) IS TRUE);
            assigned := (SELECT count(*) FROM (SELECT FROM authz.assignments a WHERE a.path = v_path AND (a.tenant = v_place.tenant) IS TRUE LIMIT 100) AS a);
            RETURN NEXT;
            v_left := v_left - 1;
            EXIT WHEN v_left = 0;
        END LOOP;
        EXIT WHEN v_left = 0 OR (cardinality(v_batch) = p_size) IS NOT TRUE;
    END LOOP;
END
$$;

-- Each way in which some roles grant each of a page of permissions. A permission that none grants has one row, with no role.
CREATE OR REPLACE FUNCTION authz._list_grants(p_tenant text, p_roles text[], p_after text, p_size integer)
RETURNS TABLE (permission text, description text, role text, conditions text[], with_roles text[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_reading_roles(p_tenant);
BEGIN
    RETURN QUERY
    SELECT p.name, p.description, g.role, authz._conditions_of(g.clause), g.roles
    FROM (SELECT * FROM authz.permissions p WHERE NOT p.retired AND p.name > p_after ORDER BY p.name LIMIT authz._page_size(p_size)) AS p
    LEFT JOIN (
        SELECT g.permission, g.role, t.* FROM authz.role_grants g, authz._terms(g.tokens) AS t WHERE g.tenant IN ('', v_tenant) AND g.role = ANY (p_roles)
    ) AS g ON g.permission = p.name
    ORDER BY p.name, g.role, g.clause;
END
$$;
