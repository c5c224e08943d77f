-- Lists, paged by key: pass the last row's key as "after". With no page_size, every row comes back.

-- Vets a reader, who may always read about themselves unless a credential is in use. Returns the tenant's key.
CREATE OR REPLACE FUNCTION authz._begin_reading(
    p_tenant text, p_permission text, p_about text DEFAULT NULL, p_scope text DEFAULT NULL,
        p_or_platform boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF (authz_generated.principal_key(p_about) = authz._principal() AND authz._credential() IS NULL
        AND authz._acts_in(authz_generated.tenant_key(p_tenant))) IS NOT TRUE THEN
        PERFORM authz._require_any(p_tenant, ARRAY(SELECT DISTINCT unnest(ARRAY['authz:inspect', p_permission])
            ORDER BY 1), p_scope);
    END IF;
    RETURN authz._require_tenant(p_tenant, p_or_platform);
END
$$;

CREATE OR REPLACE FUNCTION authz._page_size(p_size integer)
RETURNS integer LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_size < 1 THEN
        PERFORM authz._fail('invalid', format('a page cannot have %s rows', p_size), 'Pass NULL for all of them.');
    END IF;
    RETURN p_size;
END
$$;

CREATE OR REPLACE FUNCTION authz.list_assignments(
    tenant text, of_principal text DEFAULT NULL, at_scope text DEFAULT NULL, with_revoked boolean DEFAULT false,
        after bigint DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (id bigint, principal text, role text, scope text, narrows boolean, starts_at timestamptz,
    expires_at timestamptz, revoked_at timestamptz, source text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog,
    pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    v_scope     constant text := nullif(list_assignments.at_scope, '');
    v_tenant    constant text := CASE WHEN list_assignments.at_scope IS NULL
        THEN authz._begin_reading(list_assignments.tenant, 'authz:inspect', list_assignments.of_principal,
            p_or_platform => true)
        ELSE authz._begin_reading(list_assignments.tenant, 'authz:assign', p_scope => v_scope,
            p_or_platform => true) END;
    v_place     constant authz._place := CASE WHEN list_assignments.at_scope IS NOT NULL
        THEN authz._require_place(v_tenant, v_scope) END;
    v_principal constant text := CASE WHEN list_assignments.of_principal IS NOT NULL
        THEN authz._read_principal(list_assignments.of_principal) END;
BEGIN
    RETURN QUERY
    SELECT a.id, a.principal, a.role, authz._reference(a.resource, a.key), a.narrows, authz._finite(a.starts_at),
        authz._finite(a.expires_at), a.revoked_at, nullif(a.source, '')
    FROM (
        (SELECT l.principal, l.id, l.role, l.resource, l.key, l.narrows, l.starts_at, l.expires_at,
            NULL::timestamptz AS revoked_at, l.source
        FROM authz.assignments l
        WHERE l.tenant = v_tenant AND (v_principal IS NULL OR l.principal = v_principal)
          AND l.id > coalesce(list_assignments.after, 0)
          -- A row with no entry has its parent's path.
          AND (v_place.path IS NULL OR (l.path = v_place.path AND EXISTS (
              SELECT FROM authz.scopes s
              WHERE (s.tenant, s.resource, s.key) = (v_tenant, v_place.resource, v_place.key))))
        ORDER BY l.id LIMIT authz._page_size(list_assignments.page_size))
        UNION ALL
        SELECT r.principal, r.id, r.role, r.resource, r.key, r.narrows, r.starts_at, r.expires_at,
            r.revoked_at, r.source
        FROM authz.revoked_assignments r
        WHERE list_assignments.with_revoked AND r.tenant = v_tenant
          AND (v_principal IS NULL OR r.principal = v_principal) AND r.id > coalesce(list_assignments.after, 0)
          AND (v_place.path IS NULL OR (r.resource, r.key) = (v_place.resource, v_place.key))
          AND r.created_at >= authz._history_start(v_tenant)
    ) AS a
    ORDER BY a.id LIMIT authz._page_size(list_assignments.page_size);
END
$$;
COMMENT ON FUNCTION authz.list_assignments IS
    'A tenant''s assignments, or those of one principal or at one scope ('''' is the root), by id, each with its source. Needs what list_assignments_of or list_assignments_at does.';

CREATE OR REPLACE FUNCTION authz.list_assignments_of(
    tenant text, principal text, with_revoked boolean DEFAULT false, after bigint DEFAULT NULL,
        page_size integer DEFAULT NULL)
RETURNS TABLE (id bigint, role text, scope text, narrows boolean, starts_at timestamptz, expires_at timestamptz,
    revoked_at timestamptz)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT a.id, a.role, a.scope, a.narrows, a.starts_at, a.expires_at, a.revoked_at
    FROM authz.list_assignments(tenant, coalesce(list_assignments_of.principal, ''), NULL, with_revoked, after,
        page_size) AS a;
END;
COMMENT ON FUNCTION authz.list_assignments_of IS
    'A principal''s own assignments, by id. Needs authz:inspect, unless they are the caller''s.';

CREATE OR REPLACE FUNCTION authz.list_assignments_at(
    tenant text, scope text DEFAULT NULL, after bigint DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (id bigint, principal text, role text, narrows boolean, starts_at timestamptz, expires_at timestamptz)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT a.id, a.principal, a.role, a.narrows, a.starts_at, a.expires_at
    FROM authz.list_assignments(tenant, NULL, coalesce(list_assignments_at.scope, ''), false, after, page_size) AS a;
END;
COMMENT ON FUNCTION authz.list_assignments_at IS
    'The assignments made at exactly one scope, by id. Needs authz:inspect or authz:assign there.';

-- The direct members of a group, or the direct groups of a member, by name. The source is '' where add_member made one.
CREATE OR REPLACE FUNCTION authz._list_memberships(
    p_tenant text, p_group text, p_member text, p_after text, p_size integer)
RETURNS TABLE (principal text, source text) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    v_tenant constant text := authz._begin_reading(p_tenant, 'authz:manage_groups', p_member);
BEGIN
    IF p_member IS NULL THEN
        PERFORM authz._read_principal(p_group, '{group}');
        RETURN QUERY
        SELECT m.member, min(m.source) FROM authz.memberships m
        WHERE m.tenant = v_tenant AND m.group_name = p_group AND m.member > coalesce(p_after, '')
        GROUP BY 1 ORDER BY 1 LIMIT authz._page_size(p_size);
    ELSE
        p_member := authz._read_principal(p_member);
        RETURN QUERY
        SELECT m.group_name, min(m.source) FROM authz.memberships m
        WHERE m.tenant = v_tenant AND m.member = p_member AND m.group_name > coalesce(p_after, '')
        GROUP BY 1 ORDER BY 1 LIMIT authz._page_size(p_size);
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz.list_members(
    tenant text, of_group text, after text DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (member text) LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT m.principal FROM authz._list_memberships(tenant, of_group, NULL, after, page_size) AS m;
END;
COMMENT ON FUNCTION authz.list_members IS
    'A group''s direct members, by name. Needs authz:inspect or authz:manage_groups.';

-- Open with no identity, like has_permission: at login there is no tenant to act in yet.
CREATE OR REPLACE FUNCTION authz.list_tenants(principal text, after text DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (tenant text) LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF authz_generated.principal_key(list_tenants.principal) <> authz._principal()
        OR authz._credential() IS NOT NULL THEN
        PERFORM authz._require_any(NULL, '{authz:inspect}');
    END IF;
    list_tenants.principal := authz._read_principal(list_tenants.principal, '{user,service}');
    RETURN QUERY
    SELECT t.tenant
    FROM (SELECT own COLLATE "C" FROM authz._tenants_of(list_tenants.principal) AS own) AS t (tenant)
    WHERE t.tenant > coalesce(list_tenants.after, '')
      AND (authz._holders(t.tenant, list_tenants.principal))[1] = list_tenants.principal
    ORDER BY t.tenant LIMIT authz._page_size(list_tenants.page_size);
END
$$;
COMMENT ON FUNCTION authz.list_tenants IS
    'The tenants where a principal is enabled, and has a live assignment or a group, by key.';

-- The scopes of the caller's own assignments at which they hold one of some permissions.
CREATE OR REPLACE FUNCTION authz._own_scopes_granting(p_tenant text, p_permissions text[])
RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
    SELECT a.scope_id
    FROM (
        SELECT a.scope_id, a.resource, a.key, a.path, g.permission
        FROM authz._assigned(p_tenant, authz._holders(p_tenant, authz._principal())) AS a
        JOIN authz.role_grants g ON g.tenant = a.role_tenant AND g.role = a.role AND g.permission = ANY (p_permissions)
        WHERE authz._acts_in(p_tenant) OFFSET 0
    ) AS a
    WHERE authz._decide((p_tenant, a.resource, a.key, a.path, NULL, NULL)::authz._place, authz._principal(),
        authz._credential(), a.permission) = 'allowed'
$$;

-- One who assigns at a single scope has to choose among the roles too.
CREATE OR REPLACE FUNCTION authz._begin_reading_roles(p_tenant text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM authz._own_scopes_granting(authz_generated.tenant_key(p_tenant), '{authz:assign}')) THEN
        PERFORM authz._require_any(p_tenant, '{authz:inspect,authz:manage_roles,authz:assign}');
    END IF;
    RETURN authz._require_tenant(p_tenant);
END
$$;

CREATE OR REPLACE FUNCTION authz.list_roles(tenant text, after text DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (role text, built_in boolean, description text, level integer, permissions text[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz._begin_reading_roles(list_roles.tenant);
BEGIN
    RETURN QUERY
    SELECT r.role, r.tenant = '', r.description, r.level, coalesce(r.patterns, ARRAY(
        SELECT g.permission FROM authz.role_grants g
        WHERE g.tenant = r.tenant AND g.role = r.role AND EXISTS (SELECT FROM authz._terms(g.tokens))
        ORDER BY 1))
    FROM authz.roles r
    WHERE r.tenant IN ('', v_tenant) AND r.role > coalesce(list_roles.after, '')
    ORDER BY r.role LIMIT authz._page_size(list_roles.page_size);
END
$$;
COMMENT ON FUNCTION authz.list_roles IS
    'Built-in and custom roles, by name. Needs authz:inspect, authz:manage_roles, or authz:assign at any scope.';

CREATE OR REPLACE FUNCTION authz.list_credentials(
    tenant text, of_principal text DEFAULT NULL, after text DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (id text, principal text, name text, spec jsonb, created_at timestamptz, expires_at timestamptz,
    revoked_at timestamptz, last_used_at timestamptz)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog,
    pg_temp SET plan_cache_mode = force_custom_plan AS $$
DECLARE
    v_tenant    constant text := authz._begin_reading(list_credentials.tenant, 'authz:manage_credentials',
        list_credentials.of_principal);
    v_principal constant text := authz_generated.principal_key(list_credentials.of_principal);
BEGIN
    RETURN QUERY
    SELECT c.id, c.principal, c.name, c.spec, c.created_at, authz._finite(c.expires_at), c.revoked_at, c.last_used_at
    FROM authz.credentials c
    WHERE c.tenant = v_tenant AND (c.principal = v_principal OR list_credentials.of_principal IS NULL)
      AND c.id > coalesce(list_credentials.after, '')
    ORDER BY c.id LIMIT authz._page_size(list_credentials.page_size);
END
$$;
COMMENT ON FUNCTION authz.list_credentials IS
    'API keys without their secrets, by id. Needs authz:inspect or authz:manage_credentials, unless they are the caller''s.';

-- A tenant does not see the history of a deleted one that had the same key. The owner does.
CREATE OR REPLACE FUNCTION authz._history_start(p_tenant text)
RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN authz._is_owner() THEN '-infinity'
        ELSE (SELECT t.created_at FROM authz.tenants t WHERE t.tenant = p_tenant) END
$$;
