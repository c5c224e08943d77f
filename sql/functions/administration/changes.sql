-- Taking turns to change access, and telling caches about it.

-- Updating the row, rather than locking it, makes a transaction with an older snapshot fail instead
-- of judging by what it cannot see. The platform's row is shared by all, since its roles and
-- assignments count in every tenant.
CREATE OR REPLACE FUNCTION authz._lock_tenant(p_tenant text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_tenant <> '' THEN
        PERFORM FROM authz.tenant_locks l WHERE l.tenant = '' FOR SHARE;
    END IF;
    UPDATE authz.tenant_locks l SET locked_in = pg_current_xact_id(), locked_at = now()
    WHERE l.tenant = p_tenant AND (l.locked_in, l.locked_at) IS DISTINCT FROM (pg_current_xact_id(), now());
    PERFORM authz._advance_clock();
END
$$;

-- Takes a tenant's lock and those of some scopes, and never waits for one while it holds the other.
-- So a share that waits for an edit holds up no revocation, and is in no cycle of waits.
CREATE OR REPLACE FUNCTION authz._lock_tenant_and_scopes(p_tenant text, p_scopes text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_scopes_first boolean := false;
    v_waiting      boolean;
BEGIN
    IF p_scopes = '{}' OR EXISTS (SELECT FROM authz.tenant_locks l WHERE l.tenant = p_tenant AND (l.locked_in, l.locked_at) = (pg_current_xact_id(), now())) THEN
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
    p_tenant text, p_permission text, p_scope text DEFAULT NULL, p_or_platform boolean DEFAULT false, p_pinned text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    -- Asked before the lock, so that a stranger cannot queue for it, and again under it.
    PERFORM authz._require_any(p_tenant, ARRAY[p_permission], p_scope);
    PERFORM authz._lock_tenant_and_scopes(authz._require_tenant(p_tenant, p_or_platform), array_remove(p_pinned, NULL));
    PERFORM authz._require_any(p_tenant, ARRAY[p_permission], p_scope);
    RETURN authz._require_tenant(p_tenant, p_or_platform);
END
$$;

-- The notification only wakes listeners, who then read what changed. So it carries nothing to forge,
-- and a transaction sends one however much it changes.
CREATE OR REPLACE FUNCTION authz._announce(p_tenant text, p_subject text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO authz.changes (tenant, subject) VALUES (p_tenant, p_subject) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        PERFORM pg_notify('authz_changes', '');
        -- Under an older snapshot, two transactions that prune the same row would collide.
        IF random() < 0.02 AND current_setting('transaction_isolation') = 'read committed' THEN
            DELETE FROM authz.changes c WHERE c.ctid = ANY (ARRAY(
                SELECT o.ctid FROM authz.changes o WHERE o.made_at < now() - interval '1 day' LIMIT 1000 FOR UPDATE SKIP LOCKED));
        END IF;
    END IF;
END
$$;

-- For the CLI: whether this transaction has changed any access.
CREATE OR REPLACE FUNCTION authz._has_announced()
RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT EXISTS (SELECT FROM authz.changes c WHERE c.made_in = pg_current_xact_id_if_assigned())
$$;

-- Whether changes of access are made elsewhere and arrive here late, where no cache could follow them.
CREATE OR REPLACE FUNCTION authz._is_replica()
RETURNS boolean LANGUAGE sql STABLE
RETURN pg_is_in_recovery() OR EXISTS (SELECT FROM pg_subscription_rel s WHERE s.srrelid = to_regclass('authz.assignments'));

-- What committed since an earlier call's snapshot: at least one row, with a NULL tenant if nothing did.
-- More than can be listed briefly comes back as a change to everything. Snapshots compare only within
-- one history, which a restart, a failover or a restore ends.
CREATE OR REPLACE FUNCTION authz._changes_since(p_snapshot text)
RETURNS TABLE (history text, snapshot text, standby boolean, tenant text, subject text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    WITH changed AS (
        SELECT DISTINCT c.tenant, c.subject FROM authz.changes c
        WHERE c.made_in >= pg_snapshot_xmin(p_snapshot::pg_snapshot) AND c.made_in < pg_snapshot_xmax(pg_current_snapshot())
          AND NOT pg_visible_in_snapshot(c.made_in, p_snapshot::pg_snapshot)
        LIMIT 1001
    )
    SELECT concat_ws('/', extract(epoch FROM pg_postmaster_start_time()),
            (SELECT d.oid FROM pg_database d WHERE d.datname = current_database()), 'authz.changes'::regclass::oid),
        pg_current_snapshot()::text, authz._is_replica(), c.tenant, c.subject
    FROM (SELECT) AS one
    LEFT JOIN (
        SELECT * FROM changed WHERE (SELECT count(*) FROM changed) <= 1000
        UNION ALL
        SELECT '', '' WHERE (SELECT count(*) FROM changed) > 1000
    ) AS c ON true
$$;
