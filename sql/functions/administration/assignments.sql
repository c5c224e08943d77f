-- Assigning and revoking roles.

-- Another tenant's role looks like a missing one.
CREATE OR REPLACE FUNCTION authz._role(p_tenant text, p_role text)
RETURNS authz.roles LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_role authz.roles;
BEGIN
    SELECT * INTO v_role FROM authz.roles r WHERE r.tenant IN ('', p_tenant) AND r.role = p_role;
    IF NOT FOUND THEN
        PERFORM authz._fail('not found', format('role %s does not exist', authz._show(p_role)),
            authz._suggest(p_role, ARRAY(SELECT r.role FROM authz.roles r WHERE r.tenant IN ('', p_tenant))));
    END IF;
    RETURN v_role;
END
$$;

CREATE OR REPLACE FUNCTION authz._put_assignment(p_new authz.assignments)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO authz.assignments AS a (tenant, principal, role, role_tenant, resource, key, path, narrows,
        starts_at, expires_at)
    VALUES (p_new.tenant, p_new.principal, p_new.role, p_new.role_tenant, p_new.resource, p_new.key, p_new.path,
        p_new.narrows, p_new.starts_at, p_new.expires_at)
    ON CONFLICT (tenant, principal, scope_id, role, (CASE source WHEN '' THEN 0 ELSE id END)) DO UPDATE
    SET narrows = excluded.narrows, starts_at = excluded.starts_at, expires_at = excluded.expires_at
    WHERE (a.narrows, a.starts_at, a.expires_at) <> (excluded.narrows, excluded.starts_at, excluded.expires_at);
END
$$;

CREATE OR REPLACE FUNCTION authz._guard_assignment(p_new authz.assignments)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM authz._guard_gain(p_new.principal,
        (SELECT w.weighed FROM authz._members_to_guard(p_new.tenant, p_new.principal) AS w WHERE p_new.narrows), p_new);
    PERFORM authz._guard_loss(a.principal, w.weighed, a, ARRAY[a.id])
    FROM authz.assignments a, authz._members_to_guard(a.tenant, a.principal) AS w
    WHERE (a.tenant, a.principal, a.scope_id, a.role, a.source) = (p_new.tenant, p_new.principal, p_new.scope_id,
        p_new.role, '')
      AND authz._cuts_short(a, p_new.narrows, p_new.starts_at, p_new.expires_at);
END
$$;

CREATE OR REPLACE FUNCTION authz.assign(
    tenant text, principal text, role text, scope text DEFAULT NULL,
    narrows boolean DEFAULT NULL, starts_at timestamptz DEFAULT NULL, expires_at timestamptz DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_new   authz.assignments;
    v_scope authz.scopes;
    v_kept  text[];
BEGIN
    v_new.tenant := authz._begin_change(assign.tenant, 'authz:assign', assign.scope, p_or_platform => true,
        p_pinned => ARRAY[assign.scope]);
    assign.principal := authz._read_principal(assign.principal);
    PERFORM authz._require_declared(assign.principal);
    IF assign.tenant IS NULL AND (assign.scope IS NOT NULL OR starts_with(assign.principal, 'group:')) THEN
        PERFORM authz._fail('invalid',
            'a platform assignment cannot name a scope or a group, since both belong to a tenant');
    END IF;

    v_new.principal := assign.principal;
    v_new.role := assign.role;
    v_new.role_tenant := (authz._role(v_new.tenant, assign.role)).tenant;
    v_new.starts_at := coalesce(assign.starts_at, '-infinity');
    v_new.expires_at := coalesce(assign.expires_at, 'infinity');
    IF v_new.starts_at >= v_new.expires_at THEN
        PERFORM authz._fail('invalid', 'an assignment must start before it expires');
    END IF;

    v_scope := authz._pin_scope(v_new.tenant, assign.scope);
    v_new.scope_id := v_scope.id;
    v_new.resource := v_scope.resource;
    v_new.key := v_scope.key;
    v_new.path := v_scope.path;
    v_new.narrows := coalesce(assign.narrows,
        assign.principal NOT IN ('anyone', 'authenticated') AND EXISTS (SELECT FROM authz.resources r
            WHERE r.name = v_scope.resource AND r.narrows));

    IF NOT authz._is_owner() THEN
        PERFORM authz._guard_assignment(v_new);
    END IF;
    v_kept := authz._kept_roles(v_new.tenant);
    PERFORM authz._put_assignment(v_new);
    PERFORM authz._require_kept(v_new.tenant, v_kept);
END
$$;
COMMENT ON FUNCTION authz.assign IS
    'Gives a principal a role at a scope, or replaces the terms of that assignment. A NULL tenant is the platform. Needs authz:assign.';

CREATE OR REPLACE FUNCTION authz.revoke(tenant text, principal text, role text, scope text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change("revoke".tenant, 'authz:assign', "revoke".scope,
        p_or_platform => true);
    v_place  constant authz._place := authz._locate_stored(v_tenant, "revoke".scope);
    v_kept   constant text[] := authz._kept_roles(v_tenant);
    v_old    authz.assignments;
BEGIN
    -- A mistyped name must not look like a revocation. A scope that is gone took its assignments with it.
    "revoke".principal := authz._read_principal("revoke".principal);
    PERFORM authz._role(v_tenant, "revoke".role);
    PERFORM authz._require_scope_form("revoke".scope);
    -- As a share does, but a revocation waits for no edit.
    PERFORM authz._lock_row(v_place, 'NO KEY UPDATE SKIP LOCKED');

    SELECT * INTO v_old FROM authz.assignments a
    WHERE a.tenant = v_tenant AND a.principal = "revoke".principal AND a.role = "revoke".role
      AND a.scope_id = v_place.path[cardinality(v_place.path)] AND (a.resource, a.key) = (v_place.resource, v_place.key)
    ORDER BY a.source;
    IF NOT FOUND THEN
        RETURN;
    ELSIF v_old.source <> '' THEN
        PERFORM authz._refuse_sourced(false, v_old.source,
            format('%s holds role %s', authz._show(v_old.principal), authz._show(v_old.role)));
    ELSIF NOT authz._is_owner() THEN
        PERFORM authz._guard_loss(w.principal, w.weighed, v_old, ARRAY[v_old.id])
        FROM authz._members_to_guard(v_tenant, v_old.principal) AS w;
    END IF;
    DELETE FROM authz.assignments a WHERE a.id = v_old.id;
    PERFORM authz._require_kept(v_tenant, v_kept);
END
$$;
COMMENT ON FUNCTION authz.revoke IS 'Ends an assignment, if there is one, and keeps it as history. Needs authz:assign.';

CREATE OR REPLACE FUNCTION authz._on_revocation()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    INSERT INTO authz.revoked_assignments (tenant, id, principal, role, resource, key, narrows, starts_at, expires_at,
        created_at, source)
    SELECT c.tenant, c.id, c.principal, c.role, c.resource, c.key, c.narrows, c.starts_at, c.expires_at, c.created_at,
        c.source FROM changed c;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER keep_history AFTER DELETE ON authz.assignments
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._on_revocation();
