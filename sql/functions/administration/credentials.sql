-- API keys: their specs, their life, and authentication.

-- An anchored regular expression for alternative globs, in which only * and ? are special.
CREATE OR REPLACE FUNCTION authz._glob_pattern(p_globs text[])
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT '^(?:' || string_agg(
        replace(regexp_replace(regexp_replace(glob COLLATE "C", '[][\\^$.|+(){}]', '\\\&', 'g'), '\*+', '.*', 'g'), '?', '.'), '|') || ')$'
    FROM unnest(p_globs) AS glob
$$;

CREATE OR REPLACE FUNCTION authz._attribute_names(p_numeric_only boolean)
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT DISTINCT a.key FROM authz.resources r, jsonb_each(r.attributes) AS a WHERE a.value -> 'numeric' = 'true' OR NOT p_numeric_only)
$$;

-- Refuses a malformed limit, and returns the ids of its "within" scopes.
CREATE OR REPLACE FUNCTION authz._read_limit(p_tenant text, p_limit jsonb, p_at text)
RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
    v_item  record;
    v_globs text[];
BEGIN
    PERFORM authz._check_keys(p_limit, p_at, '{permissions,within,match,max,when}');
    PERFORM authz._read_patterns(p_limit, p_at, 'permissions');
    PERFORM authz._check_known(i.value, i.at, 'condition', authz._condition_names()) FROM authz._read_texts(p_limit, p_at, 'when') AS i;
    FOR v_item IN SELECT * FROM authz._read_map(p_limit, p_at, 'max') LOOP
        PERFORM authz._check_known(v_item.name, v_item.at, 'numeric attribute', authz._attribute_names(true));
        PERFORM authz._read(v_item.value, v_item.at, 'number');
    END LOOP;
    FOR v_item IN SELECT * FROM authz._read_map(p_limit, p_at, 'match') LOOP
        PERFORM authz._check_known(v_item.name, v_item.at, 'attribute', authz._attribute_names(false));
        v_globs := ARRAY(SELECT i.value FROM authz._read_texts(p_limit -> 'match', p_at || '/match', v_item.name) AS i);
        IF cardinality(v_globs) > 100 OR length(array_to_string(v_globs, '')) > 4096
            OR EXISTS (SELECT FROM unnest(v_globs) AS glob WHERE length(glob) > 256 OR length(glob) - length(replace(glob, '*', '')) > 16)
        THEN
            PERFORM authz._reject(v_item.at, format('the globs for %s pass a limit', authz._show(v_item.name)),
                'An attribute takes 100 globs and 4096 characters in all; a glob, 256 characters and 16 stars.', 'too large');
        END IF;
    END LOOP;
    RETURN (SELECT array_agg((authz._pin_scope(p_tenant, i.value)).id) FROM authz._read_texts(p_limit, p_at, 'within') AS i);
END
$$;

-- Refuses a malformed spec, and returns what authz.credentials.within holds.
CREATE OR REPLACE FUNCTION authz._read_spec(p_tenant text, p_spec jsonb)
RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._check_keys(p_spec, 'spec', '{limits}', '{permissions}');
    IF octet_length(p_spec::text) > 65536 OR (SELECT count(*) FROM authz._read_list(p_spec, 'spec', 'limits')) > 32 THEN
        PERFORM authz._reject('spec', 'a spec is larger than the limit of 64 KiB, or has more than 32 limits', NULL, 'too large');
    END IF;
    PERFORM authz._read_patterns(p_spec, 'spec', 'permissions');
    RETURN to_jsonb(ARRAY(SELECT authz._read_limit(p_tenant, l.value, l.at)::text FROM authz._read_list(p_spec, 'spec', 'limits') AS l));
END
$$;

-- Limits hold a scope by its id. This keeps the specs that lists show in step with its key.
CREATE OR REPLACE FUNCTION authz._rename_within(p_scope authz.scopes, p_old_reference text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE authz.credentials c
    SET spec = jsonb_set(c.spec, '{limits}', to_jsonb(ARRAY(
        SELECT jsonb_set(l, '{within}', to_jsonb(array_replace(authz._texts(l -> 'within'), p_old_reference, authz._reference(p_scope.resource, p_scope.key))), false)
        FROM jsonb_array_elements(c.spec -> 'limits') AS l)))
    WHERE c.tenant = p_scope.tenant AND EXISTS (SELECT FROM jsonb_array_elements_text(c.within) AS ids WHERE p_scope.id = ANY (ids::bigint[]));
END
$$;

-- One limit as separate, named tests. An empty part tests nothing.
CREATE OR REPLACE FUNCTION authz._limit_tests(p_limit jsonb, p_name text, p_within text)
RETURNS SETOF jsonb LANGUAGE sql IMMUTABLE AS $$
    SELECT jsonb_build_object('name', p_name || '.within', 'within', p_within) WHERE p_within IS NOT NULL
    UNION ALL
    SELECT jsonb_build_object('name', p_name || '.match.' || m.key, 'attribute', m.key, 'match', authz._glob_pattern(authz._texts(m.value)))
    FROM jsonb_each(p_limit -> 'match') AS m WHERE m.value <> '[]'
    UNION ALL
    SELECT jsonb_build_object('name', p_name || '.max.' || m.key, 'attribute', m.key, 'max', m.value) FROM jsonb_each(p_limit -> 'max') AS m
    UNION ALL
    SELECT jsonb_build_object('name', p_name || '.when.' || w, 'when', w) FROM jsonb_array_elements_text(p_limit -> 'when') AS w
$$;

-- A limit binds the permissions that it names, or all if it names none. A permission that the spec
-- allows only by implication is also bound by the limits on what implies it.
CREATE OR REPLACE FUNCTION authz._limits_on(p_credential authz.credentials, p_right text)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT to_jsonb(ARRAY(
        SELECT authz._limit_tests(l.value, format('limits[%s]', l.n - 1), p_credential.within ->> (l.n::integer - 1))
        FROM jsonb_array_elements(p_credential.spec -> 'limits') WITH ORDINALITY AS l (value, n), authz._texts(l.value -> 'permissions') AS limited
        WHERE limited = '{}' OR authz._matches(limited, p_right)
           OR (NOT authz._matches(authz._texts(p_credential.spec -> 'permissions'), p_right) AND p_right IN (SELECT authz._expand(limited)))))
$$;

CREATE OR REPLACE FUNCTION authz._work_out_credential(p_credential authz.credentials)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM authz.credential_grants g WHERE g.tenant = p_credential.tenant AND g.credential = p_credential.id;
    INSERT INTO authz.credential_grants (tenant, credential, permission, limits)
    SELECT p_credential.tenant, p_credential.id, permission, authz._limits_on(p_credential, permission)
    FROM authz._expand(authz._texts(p_credential.spec -> 'permissions')) AS permission;
END
$$;

-- The subtrees outside which a key allows nothing, each with all that it could ever allow there.
CREATE OR REPLACE FUNCTION authz._credential_reach(p_credential authz.credentials)
RETURNS TABLE (path bigint[], rights text[]) LANGUAGE sql STABLE AS $$
    SELECT s.path, array_agg(allowed)
    FROM unnest(authz._pattern_rights(authz._texts(p_credential.spec -> 'permissions'))) AS allowed
    CROSS JOIN LATERAL jsonb_path_query_first(authz._limits_on(p_credential, allowed), '$[*].within') AS ids
    JOIN authz.scopes s ON s.tenant = p_credential.tenant AND s.id = ANY (coalesce(ids #>> '{}', '{0}')::bigint[])
    GROUP BY s.path
$$;

-- A key grows with its principal. So unless it is the actor's own, made without a key, the actor
-- must hold all that it could ever allow, wherever it could allow it. The actor sees the secret,
-- so a key for another must not outlast that either.
CREATE OR REPLACE FUNCTION authz._guard_credential(p_new authz.credentials)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_own   constant boolean := p_new.principal = authz._principal();
    v_reach record;
BEGIN
    IF v_own AND authz._credential() IS NULL THEN
        RETURN;
    ELSIF p_new.expires_at > (SELECT c.expires_at FROM authz.credentials c WHERE c.tenant = p_new.tenant AND c.id = authz._credential()) THEN
        PERFORM authz._fail('denied', 'permission denied: a credential cannot issue one that outlives it');
    END IF;

    FOR v_reach IN SELECT * FROM authz._credential_reach(p_new) LOOP
        PERFORM authz._require_holding(p_new.tenant, v_reach.path, v_reach.rights, p_until => CASE WHEN v_own THEN '-infinity' ELSE p_new.expires_at END);
        -- With a key that administers, its bearer would act at its principal's level.
        IF NOT v_own AND authz._administers(v_reach.rights) THEN
            PERFORM authz._require_peer(p_new.tenant, p_new.principal, v_reach.path);
        END IF;
    END LOOP;
END
$$;

-- A key may end itself, and those of its principal's other keys that allow no more than it does.
CREATE OR REPLACE FUNCTION authz._guard_ending(p_old authz.credentials)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_old.principal <> authz._principal() THEN
        PERFORM authz._require_peer(p_old.tenant, p_old.principal, '{0}');
    ELSIF p_old.id <> authz._credential() AND EXISTS (
        SELECT FROM authz._credential_reach(p_old) AS r, unnest(r.rights) AS allowed WHERE NOT authz._credential_keeps(p_old.tenant, allowed, r.path))
    THEN
        PERFORM authz._fail('denied', 'permission denied: that credential allows more than yours does');
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz.create_credential(tenant text, principal text, name text, spec jsonb, expires_at timestamptz DEFAULT NULL)
RETURNS TABLE (id text, secret text) LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(create_credential.tenant, 'authz:manage_credentials',
        p_pinned => authz._texts(jsonb_path_query_array(create_credential.spec, '$.limits[*].within[*]')));
    v_new    authz.credentials;
BEGIN
    create_credential.principal := authz._read_principal(create_credential.principal, '{user,service}');
    PERFORM authz._require_declared(create_credential.principal);
    PERFORM authz._require_key('a credential''s name', create_credential.name);

    -- Two random UUIDs hold 244 bits from the server's strong source, too many for a fast hash to matter.
    secret := 'pst_' || replace(gen_random_uuid()::text || gen_random_uuid()::text, '-', '');
    INSERT INTO authz.credentials AS c (tenant, principal, name, secret_hash, spec, within, expires_at)
    VALUES (v_tenant, create_credential.principal, create_credential.name, sha256(convert_to(secret, 'UTF8')), create_credential.spec,
        authz._read_spec(v_tenant, create_credential.spec), coalesce(create_credential.expires_at, 'infinity'))
    RETURNING c.* INTO v_new;
    PERFORM authz._work_out_credential(v_new);
    IF NOT authz._is_owner() THEN
        PERFORM authz._guard_credential(v_new);
    END IF;
    id := v_new.id;
    RETURN NEXT;
END
$$;
COMMENT ON FUNCTION authz.create_credential IS 'Issues an API key. The secret is shown this once. Needs authz:manage_credentials.';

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
    UPDATE authz.credentials c SET revoked_at = authz._now() WHERE c.tenant = v_tenant AND c.id = revoke_credential.id AND c.revoked_at IS NULL;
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
COMMENT ON FUNCTION authz.expire_credential IS 'Makes an API key expire no later than a time. Needs authz:manage_credentials.';

-- Takes the hash, so that the Go client never sends a secret where a statement log could keep it.
CREATE OR REPLACE FUNCTION authz._authenticate(p_hash bytea)
RETURNS TABLE (tenant text, principal text, credential text) LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_key authz.credentials;
BEGIN
    SELECT * INTO v_key FROM authz.credentials c WHERE c.secret_hash = p_hash AND c.revoked_at IS NULL AND authz._now() < c.expires_at;
    IF NOT FOUND OR (authz._holders(v_key.tenant, v_key.principal))[1] <> v_key.principal THEN
        RETURN;
    END IF;

    IF coalesce(v_key.last_used_at, '-infinity') < now() - interval '1 minute' AND current_setting('transaction_read_only') = 'off' THEN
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
RETURNS TABLE (tenant text, principal text, credential text) LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT * FROM authz._authenticate(sha256(convert_to(authenticate.secret, 'UTF8')))
$$;
COMMENT ON FUNCTION authz.authenticate IS 'The identity that a secret stands for, to pass to act_as. No row for a bad secret.';
