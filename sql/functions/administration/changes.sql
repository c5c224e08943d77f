-- The first step of every function of administration.

-- Takes a tenant's lock and those of some scopes, and never waits for one while it holds the other.
-- So a share that waits for an edit holds up no revocation, and is in no cycle of waits.
-- A transaction that has the tenant's lock already waits only for a move or a deletion.
CREATE OR REPLACE FUNCTION authz._lock_tenant_and_scopes(p_tenant text, p_scopes text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_scopes_first boolean := false;
    v_waiting      boolean;
BEGIN
    IF p_scopes = '{}' OR EXISTS (SELECT FROM authz.tenant_locks l
        WHERE l.tenant = p_tenant AND (l.locked_in, l.locked_at) = (pg_current_xact_id(), now())) THEN
        PERFORM authz._lock_scopes(p_tenant, p_scopes, 'SKIP LOCKED');
        PERFORM authz._lock_tenant(p_tenant);
        RETURN;
    END IF;
    LOOP
        -- An error lets go of what the block has locked.
        BEGIN
            v_waiting := true;
            IF v_scopes_first THEN
                PERFORM authz._lock_scopes(p_tenant, p_scopes, '');
                v_waiting := false;
                PERFORM FROM authz.tenant_locks l WHERE l.tenant = '' FOR SHARE NOWAIT;
                PERFORM FROM authz.tenant_locks l WHERE l.tenant = p_tenant FOR NO KEY UPDATE NOWAIT;
            END IF;
            PERFORM authz._lock_tenant(p_tenant);
            v_waiting := false;
            PERFORM authz._lock_scopes(p_tenant, p_scopes, 'NOWAIT');
            RETURN;
        EXCEPTION WHEN lock_not_available THEN
            -- During a wait, that is the caller's own lock_timeout.
            IF v_waiting THEN
                RAISE;
            END IF;
            v_scopes_first := NOT v_scopes_first;
        END;
    END LOOP;
END
$$;

CREATE OR REPLACE FUNCTION authz._require_tenant(p_tenant text, p_or_platform boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_tenant constant text := authz._tenant_or_platform(p_tenant);
BEGIN
    IF p_tenant IS NULL AND NOT p_or_platform THEN
        PERFORM authz._fail('invalid', 'a tenant is required');
    ELSIF v_tenant IS NULL THEN
        PERFORM authz._fail('not found', format('tenant %s does not exist', authz._show(p_tenant)));
    END IF;
    RETURN v_tenant;
END
$$;

-- The first step of every change of access. p_pinned has the scopes that it will pin. Returns the tenant's stored key.
CREATE OR REPLACE FUNCTION authz._begin_change(
    p_tenant text, p_permission text, p_scope text DEFAULT NULL, p_or_platform boolean DEFAULT false,
        p_pinned text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    -- Asked before the lock, so that a stranger cannot queue for it, and again under it.
    PERFORM authz._require_any(p_tenant, ARRAY[p_permission], p_scope);
    -- Custom roles and keys are worked out from the model's permissions, so they take turns with an apply.
    PERFORM FROM authz.installation WHERE p_permission IN ('authz:manage_roles', 'authz:manage_credentials') FOR SHARE;
    PERFORM authz._lock_tenant_and_scopes(authz._require_tenant(p_tenant, p_or_platform), array_remove(p_pinned, NULL));
    PERFORM authz._require_any(p_tenant, ARRAY[p_permission], p_scope);
    RETURN authz._require_tenant(p_tenant, p_or_platform);
END
$$;
