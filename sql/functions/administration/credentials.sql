-- API keys: their life, and authentication. specs.sql reads what they allow.

CREATE OR REPLACE FUNCTION authz._work_out_credential(p_credential authz.credentials)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM authz.credential_grants g WHERE g.tenant = p_credential.tenant AND g.credential = p_credential.id;
    INSERT INTO authz.credential_grants (tenant, credential, permission, limits, global_limits)
    SELECT p_credential.tenant, p_credential.id, permission, limits, CASE
        WHEN p_credential.global_rights IS NULL OR authz._matches(p_credential.global_rights, permission) THEN limits
        -- What its issuer held under conditions, the key has under the same.
        ELSE (
            SELECT limits || jsonb_build_object('name', 'issuer', 'any', jsonb_agg(ARRAY(
                SELECT jsonb_build_object('name', 'issuer', 'when', name)
                FROM unnest(authz._conditions_of(authz._clause_of(held))) AS name)))
            FROM unnest(p_credential.global_rights) AS held
            WHERE authz._permission_of(held) = permission HAVING count(*) > 0)
    END
    FROM authz._expand(authz._texts(p_credential.spec -> 'permissions')) AS permission,
        authz._limits_on(p_credential, permission) AS limits;
END
$$;

-- What a key may use on global rows, or NULL for whatever its principal holds. No tenant's role counts there, so
-- a key for another gets what the issuer held on the platform at p_at, and for as long as the key lasts.
-- A condition passes on only if it reads the row alone: "own rows" are other rows for each holder.
CREATE OR REPLACE FUNCTION authz._global_rights(
    p_key authz.credentials, p_issuer text, p_issuer_key text, p_at timestamptz)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_bound constant text[] := (
        SELECT c.global_rights FROM authz.credentials c WHERE c.tenant = p_key.tenant AND c.id = p_issuer_key);
    v_held  text[];
BEGIN
    IF p_key.principal = p_issuer THEN
        RETURN v_bound;
    END IF;
    v_held := ARRAY(SELECT authz._rights('', ARRAY(
        SELECT a.role FROM authz._assigned('', ARRAY[p_issuer, 'authenticated', 'anyone']) AS a
        WHERE a.starts_at <= p_at AND a.expires_at >= p_key.expires_at
          AND (a.created_at <= p_at OR a.principal IN ('authenticated', 'anyone'))
        UNION
        SELECT a.role FROM authz.revoked_assignments a
        WHERE a.tenant = '' AND a.principal = p_issuer AND a.expires_at >= p_key.expires_at
          AND greatest(a.created_at, a.starts_at) <= p_at AND p_at < a.revoked_at)));
    RETURN ARRAY(
        SELECT DISTINCT held COLLATE "C" FROM unnest(v_held || v_bound) AS held
        WHERE authz._covers(v_held, held) AND authz._covers(coalesce(v_bound, v_held), held) AND NOT EXISTS (
            SELECT FROM authz.resources r, unnest(authz._conditions_of(authz._clause_of(held))) AS condition
            WHERE r.conditions ? condition AND r.conditions -> condition -> 'inline' IS DISTINCT FROM 'true')
        ORDER BY 1);
END
$$;

-- For an upgrade: bounds each key of an earlier release by what the audit log says of its issuer.
-- The oldest come first, since one key may have issued another.
CREATE OR REPLACE FUNCTION authz._weigh_earlier_credentials()
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_issue record;
    v_key   authz.credentials;
BEGIN
    FOR v_issue IN
        SELECT c AS key, l.actor, l.credential, coalesce(l.at, c.created_at) AS at,
            pg_has_role(to_regrole(quote_ident(l.database_role)), current_user, 'USAGE') AS by_owner
        FROM authz.credentials c
        LEFT JOIN authz.audit_log l ON l.tenant = c.tenant AND l.action = 'credential.created'
            AND l.after ->> 'id' = c.id
        WHERE c.is_unweighed ORDER BY l.id NULLS FIRST
    LOOP
        v_key := v_issue.key;
        v_key.global_rights := CASE WHEN v_issue.by_owner IS NOT TRUE THEN
            authz._global_rights(v_key, authz_generated.principal_key(v_issue.actor), v_issue.credential,
                v_issue.at) END;
        UPDATE authz.credentials c SET global_rights = v_key.global_rights
        WHERE (c.tenant, c.id) = (v_key.tenant, v_key.id);
        PERFORM authz._work_out_credential(v_key);
    END LOOP;
END
$$;

-- The subtrees outside which a key allows nothing, each with all that it could ever allow there.
CREATE OR REPLACE FUNCTION authz._credential_reach(p_credential authz.credentials)
RETURNS TABLE (path bigint[], rights text[]) LANGUAGE sql STABLE AS $$
    SELECT path, array_agg(allowed)
    FROM unnest(authz._pattern_rights(authz._texts(p_credential.spec -> 'permissions'))) AS allowed,
        authz._bounds(p_credential, allowed) AS path
    GROUP BY path
$$;

-- A key grows with its principal. So unless it is the actor's own, made without a key, the actor
-- must hold all that it could ever allow, wherever it could allow it. The actor sees the secret,
-- so a key for another must not outlast that either.
CREATE OR REPLACE FUNCTION authz._guard_credential(p_new authz.credentials)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_own   constant boolean := p_new.principal = authz._principal();
    v_level constant integer := authz._level_of(p_new);
    v_reach record;
BEGIN
    IF v_own AND authz._credential() IS NULL THEN
        RETURN;
    ELSIF p_new.expires_at > (SELECT c.expires_at FROM authz.credentials c
        WHERE c.tenant = p_new.tenant AND c.id = authz._credential()) THEN
        PERFORM authz._fail('denied', 'permission denied: a credential cannot issue one that outlives it');
    END IF;

    FOR v_reach IN SELECT * FROM authz._credential_reach(p_new) LOOP
        PERFORM authz._require_holding(p_new.tenant, v_reach.path, v_reach.rights,
            p_until => CASE WHEN v_own THEN '-infinity' ELSE p_new.expires_at END);
        -- With a key that administers, its bearer would act at its principal's level.
        IF NOT v_own AND authz._administers(v_reach.rights) THEN
            PERFORM authz._require_peer(p_new.tenant, p_new.principal, v_reach.path, p_to_stand_in => true);
        END IF;
    END LOOP;
    IF v_level > 0 THEN
        IF v_level > (SELECT authz._level_of(c) FROM authz.credentials c
            WHERE c.tenant = p_new.tenant AND c.id = authz._credential()) THEN
            PERFORM authz._fail('denied', 'permission denied: a credential cannot issue one of a higher level');
        END IF;
        FOR v_reach IN SELECT * FROM authz._bounds(p_new, 'level') AS path LOOP
            PERFORM authz._require_holding(p_new.tenant, v_reach.path, '{}', v_level,
                p_until => CASE WHEN v_own THEN '-infinity' ELSE p_new.expires_at END);
            PERFORM authz._fail('denied', 'permission denied: your credential has its level in fewer places')
            FROM authz.credentials c
            WHERE c.tenant = p_new.tenant AND c.id = authz._credential()
              AND authz._failed_limit(authz._limits_on(c, 'level'), v_reach.path, NULL) IS NOT NULL;
        END LOOP;
    END IF;
END
$$;

-- A key may end itself, and those of its principal's other keys that allow no more than it does.
CREATE OR REPLACE FUNCTION authz._guard_ending(p_old authz.credentials)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_old.principal <> authz._principal() THEN
        PERFORM authz._require_peer(p_old.tenant, p_old.principal, '{0}');
    ELSIF p_old.id <> authz._credential() AND EXISTS (
        SELECT FROM authz._credential_reach(p_old) AS r, unnest(r.rights) AS allowed
        WHERE NOT authz._credential_keeps(p_old.tenant, allowed, r.path))
    THEN
        PERFORM authz._fail('denied', 'permission denied: that credential allows more than yours does');
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz.create_credential(
    tenant text, principal text, name text, spec jsonb, expires_at timestamptz DEFAULT NULL)
RETURNS TABLE (id text, secret text) LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(create_credential.tenant, 'authz:manage_credentials',
        p_pinned => authz._texts(jsonb_path_query_array(create_credential.spec, '$.limits[*].within[*]')
            || jsonb_path_query_array(create_credential.spec, '$.limits[*].any[*].within[*]')));
    v_new    authz.credentials;
BEGIN
    create_credential.principal := authz._read_principal(create_credential.principal, '{user,service}');
    PERFORM authz._require_declared(create_credential.principal);
    PERFORM authz._require_key('a credential''s name', create_credential.name);

    -- Two random UUIDs hold 244 bits from the server's strong source, too many for a fast hash to matter.
    secret := 'pst_' || replace(gen_random_uuid()::text || gen_random_uuid()::text, '-', '');
    INSERT INTO authz.credentials AS c (tenant, principal, name, secret_hash, spec, within, expires_at, issuer_roles)
    VALUES (v_tenant, create_credential.principal, create_credential.name, sha256(convert_to(secret, 'UTF8')),
        create_credential.spec,
        authz._read_spec(v_tenant, create_credential.spec), coalesce(create_credential.expires_at, 'infinity'),
        authz._issuer_roles(v_tenant, create_credential.principal))
    RETURNING c.* INTO v_new;
    IF NOT authz._is_owner() THEN
        PERFORM authz._guard_credential(v_new);
        v_new.global_rights := authz._global_rights(v_new, authz._principal(), authz._credential(), authz._now());
        UPDATE authz.credentials c SET global_rights = v_new.global_rights
        WHERE (c.tenant, c.id) = (v_tenant, v_new.id);
    END IF;
    PERFORM authz._work_out_credential(v_new);
    id := v_new.id;
    RETURN NEXT;
END
$$;
COMMENT ON FUNCTION authz.create_credential IS
    'Issues an API key. The secret is shown this once. Needs authz:manage_credentials.';

CREATE OR REPLACE FUNCTION authz._begin_credential_change(p_tenant text, p_id text)
RETURNS text LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(p_tenant, 'authz:manage_credentials');
    v_old    authz.credentials;
BEGIN
    SELECT * INTO v_old FROM authz.credentials c WHERE c.tenant = v_tenant AND c.id = p_id;
    IF NOT FOUND THEN
        -- The id stays out of the message, in case a secret was passed by mistake.
        PERFORM authz._fail('not found', 'the tenant has no credential with that id');
    ELSIF NOT authz._is_owner() THEN
        PERFORM authz._guard_ending(v_old);
    END IF;
    RETURN v_tenant;
END
$$;

CREATE OR REPLACE FUNCTION authz.revoke_credential(tenant text, id text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz._begin_credential_change(revoke_credential.tenant, revoke_credential.id);
BEGIN
    UPDATE authz.credentials c SET revoked_at = authz._now()
    WHERE c.tenant = v_tenant AND c.id = revoke_credential.id AND c.revoked_at IS NULL;
END
$$;
COMMENT ON FUNCTION authz.revoke_credential IS 'Ends an API key at once. Needs authz:manage_credentials.';

CREATE OR REPLACE FUNCTION authz.expire_credential(tenant text, id text, expires_at timestamptz)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz._begin_credential_change(expire_credential.tenant, expire_credential.id);
BEGIN
    IF expire_credential.expires_at IS NULL THEN
        PERFORM authz._fail('invalid', 'a time of expiry is required');
    END IF;
    UPDATE authz.credentials c SET expires_at = expire_credential.expires_at
    WHERE c.tenant = v_tenant AND c.id = expire_credential.id AND c.expires_at > expire_credential.expires_at;
END
$$;
COMMENT ON FUNCTION authz.expire_credential IS
    'Makes an API key expire no later than a time. Needs authz:manage_credentials.';

-- Takes the hash, so that the Go client never sends a secret where a statement log could keep it.
CREATE OR REPLACE FUNCTION authz._authenticate(p_hash bytea)
RETURNS TABLE (tenant text, principal text, credential text) LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_key authz.credentials;
BEGIN
    SELECT * INTO v_key FROM authz.credentials c
    WHERE c.secret_hash = p_hash AND c.revoked_at IS NULL AND authz._now() < c.expires_at;
    IF NOT FOUND OR (authz._holders(v_key.tenant, v_key.principal))[1] <> v_key.principal THEN
        RETURN;
    END IF;

    IF coalesce(v_key.last_used_at, '-infinity') < now() - interval '1 minute'
        AND current_setting('transaction_read_only') = 'off' THEN
        BEGIN
            PERFORM FROM authz.credentials c WHERE c.secret_hash = p_hash FOR NO KEY UPDATE SKIP LOCKED;
            IF FOUND THEN
                UPDATE authz.credentials c SET last_used_at = now() WHERE c.secret_hash = p_hash;
            END IF;
        EXCEPTION WHEN serialization_failure THEN
            -- Another request has just recorded it.
            NULL;
        END;
    END IF;
    RETURN QUERY SELECT v_key.tenant, v_key.principal, v_key.id;
END
$$;

CREATE OR REPLACE FUNCTION authz.authenticate(secret text)
RETURNS TABLE (tenant text, principal text, credential text) LANGUAGE sql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT * FROM authz._authenticate(sha256(convert_to(authenticate.secret, 'UTF8')))
$$;
COMMENT ON FUNCTION authz.authenticate IS
    'The identity that a secret stands for, to pass to act_as. No row for a bad secret.';
