-- The audit log. Triggers write it, so no way of changing access can skip it.

-- A secret passed by mistake in place of a credential's id stays out of the log.
CREATE OR REPLACE FUNCTION authz._audit_credential(p_credential text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE WHEN strpos(p_credential, 'pst_') > 0 THEN 'redacted' ELSE nullif(left(p_credential, 64), '') END;

-- An entry's new value, or with none its old one, says who was really acting.
CREATE OR REPLACE FUNCTION authz._impersonation()
RETURNS jsonb LANGUAGE sql STABLE
RETURN jsonb_strip_nulls(jsonb_build_object('impersonator', nullif(left(authz.request('impersonator'), 512), '')));

CREATE OR REPLACE FUNCTION authz._audit(p_tenant text, p_action text, p_before jsonb, p_after jsonb)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO authz.audit_log (tenant, action, actor, credential, database_role, before, after)
    VALUES (p_tenant, p_action, authz._principal(), authz._audit_credential(authz._credential()),
        authz._database_role(), CASE WHEN p_after IS NULL THEN p_before || authz._impersonation() ELSE p_before END,
        p_after || authz._impersonation());
END
$$;

-- This one is apart, and takes columns, because a source adds assignments by the million.
CREATE OR REPLACE FUNCTION authz._assignment_form(
    p_principal text, p_role text, p_scope text, p_narrows boolean, p_starts_at timestamptz, p_expires_at timestamptz,
        p_source text)
RETURNS jsonb LANGUAGE sql STABLE
RETURN jsonb_strip_nulls(jsonb_build_object('principal', p_principal, 'role', p_role, 'scope', p_scope,
    'narrows', p_narrows,
    'starts_at', nullif(p_starts_at, '-infinity'), 'expires_at', nullif(p_expires_at, 'infinity'), 'source',
        nullif(p_source, '')));

-- A row as the log shows it: in the words of the API, without secrets or what is derived.
CREATE OR REPLACE FUNCTION authz._audit_form(p_table text, p_row jsonb)
RETURNS jsonb LANGUAGE plpgsql STABLE STRICT AS $$
DECLARE
    v_scope constant text := authz._reference(p_row ->> 'resource', p_row ->> 'key');
    v_until constant jsonb := nullif(p_row -> 'expires_at', '"infinity"');
BEGIN
    RETURN jsonb_strip_nulls(CASE p_table
        WHEN 'tenants' THEN jsonb_build_object('tenant', p_row -> 'tenant')
        WHEN 'scopes' THEN jsonb_build_object('scope', v_scope, 'parent',
            authz._reference(p_row ->> 'parent_resource', p_row ->> 'parent_key'))
        WHEN 'roles' THEN jsonb_build_object('role', p_row -> 'role', 'permissions', p_row -> 'patterns')
        WHEN 'principals' THEN jsonb_build_object('principal', p_row -> 'principal', 'disabled', p_row -> 'disabled')
        WHEN 'credentials' THEN jsonb_build_object('id', p_row -> 'id', 'principal', p_row -> 'principal', 'name',
            p_row -> 'name',
            'spec', p_row -> 'spec', 'expires_at', v_until, 'revoked_at', p_row -> 'revoked_at')
        WHEN 'assignments' THEN authz._assignment_form(p_row ->> 'principal', p_row ->> 'role', v_scope,
            (p_row -> 'narrows')::boolean,
            (p_row ->> 'starts_at')::timestamptz, (p_row ->> 'expires_at')::timestamptz, p_row ->> 'source')
    END);
END
$$;

-- A built-in role as the log shows it, with each way in which it grants: 'doc:read when own with auditor'.
CREATE OR REPLACE FUNCTION authz._role_form(p_role text)
RETURNS jsonb LANGUAGE sql STABLE AS $$
    SELECT jsonb_build_object('role', p_role, 'permissions', ARRAY(
        SELECT concat_ws(' with ', authz._right(g.permission, t.clause), nullif(array_to_string(t.roles, ' and '), ''))
        FROM authz.role_grants g, authz._terms(g.tokens) AS t WHERE g.tenant = '' AND g.role = p_role ORDER BY 1))
$$;

-- What caches must forget when a principal's access changes.
CREATE OR REPLACE FUNCTION authz._cache_subject(p_principal text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE WHEN split_part(p_principal, ':', 1) IN ('user', 'service') THEN p_principal ELSE '' END;

-- Logs a change and announces it. The trigger's argument is the noun for the log.
CREATE OR REPLACE FUNCTION authz._on_change()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant    constant text := coalesce(NEW.tenant, OLD.tenant);
    v_before    jsonb := authz._audit_form(TG_TABLE_NAME, to_jsonb(OLD));
    v_after     jsonb := authz._audit_form(TG_TABLE_NAME, to_jsonb(NEW));
    v_principal text;
BEGIN
    IF TG_TABLE_NAME = 'principals' THEN
        -- Having no row is the same as being enabled.
        v_before := coalesce(v_before, v_after || '{"disabled": false}');
        v_after := coalesce(v_after, v_before || '{"disabled": false}');
    END IF;
    IF v_before IS DISTINCT FROM v_after AND (TG_TABLE_NAME, TG_OP) <> ('scopes', 'DELETE') THEN
        PERFORM authz._audit(v_tenant,
            TG_ARGV[0] || CASE WHEN v_before IS NULL THEN '.created' WHEN v_after IS NULL THEN '.deleted'
                ELSE '.updated' END, v_before, v_after);
    END IF;

    FOREACH v_principal IN ARRAY ARRAY[coalesce(v_before, v_after) ->> 'principal',
        coalesce(v_after, v_before) ->> 'principal'] LOOP
        PERFORM authz._announce(v_tenant,
            CASE WHEN TG_TABLE_NAME = 'scopes' THEN 'scopes' ELSE authz._cache_subject(v_principal) END);
    END LOOP;
    RETURN NULL;
END
$$;

-- The same for all the assignments or memberships that a statement makes or ends.
CREATE OR REPLACE FUNCTION authz._record_many(p_action text, p_are_new boolean, p_tenants text[], p_forms jsonb[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_tenants IS NULL THEN
        RETURN;
    END IF;

    INSERT INTO authz.audit_log (tenant, action, actor, credential, database_role, before, after)
    SELECT c.tenant, p_action, (SELECT authz._principal()), (SELECT authz._audit_credential(authz._credential())),
        (SELECT authz._database_role()),
        CASE WHEN NOT p_are_new THEN c.form END, CASE WHEN p_are_new THEN c.form END
    FROM (SELECT tenant, form || (SELECT authz._impersonation()) FROM unnest(p_tenants, p_forms) AS c (tenant, form))
        AS c (tenant, form);

    IF cardinality(p_tenants) > 1000 THEN
        PERFORM authz._announce(CASE WHEN p_tenants[1] = ALL (p_tenants) THEN p_tenants[1] ELSE '' END, '');
    ELSE
        PERFORM authz._announce(c.tenant, authz._cache_subject(c.form ->> 'principal'))
        FROM unnest(p_tenants, p_forms) AS c (tenant, form);
    END IF;
END
$$;

-- The argument of these two triggers is the action.
CREATE OR REPLACE FUNCTION authz._log_assignments()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    PERFORM authz._record_many(TG_ARGV[0], TG_OP = 'INSERT', array_agg(c.tenant),
        array_agg(authz._assignment_form(c.principal, c.role, authz._reference(c.resource, c.key), c.narrows,
            c.starts_at, c.expires_at, c.source)))
    FROM changed c;
    RETURN NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._log_memberships()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
BEGIN
    PERFORM authz._record_many(TG_ARGV[0], TG_OP = 'INSERT', array_agg(c.tenant),
        array_agg(jsonb_strip_nulls(jsonb_build_object('principal', c.member, 'group', c.group_name, 'source',
            nullif(c.source, '')))))
    FROM changed c;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER record_change AFTER INSERT OR UPDATE OF tenant OR DELETE ON authz.tenants
FOR EACH ROW EXECUTE FUNCTION authz._on_change('tenant');

CREATE OR REPLACE TRIGGER record_creation AFTER INSERT ON authz.assignments
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._log_assignments('assignment.created');

CREATE OR REPLACE TRIGGER record_change AFTER UPDATE ON authz.assignments
FOR EACH ROW EXECUTE FUNCTION authz._on_change('assignment');

CREATE OR REPLACE TRIGGER record_deletion AFTER DELETE ON authz.assignments
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._log_assignments('assignment.deleted');

CREATE OR REPLACE TRIGGER record_change AFTER INSERT ON authz.memberships
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._log_memberships('membership.created');

CREATE OR REPLACE TRIGGER record_deletion AFTER DELETE ON authz.memberships
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._log_memberships('membership.deleted');

-- A principal's groups are announced with its memberships.
CREATE OR REPLACE TRIGGER record_creation AFTER INSERT ON authz.principals
FOR EACH ROW WHEN (NEW.disabled) EXECUTE FUNCTION authz._on_change('principal');

CREATE OR REPLACE TRIGGER record_change AFTER UPDATE OF disabled OR DELETE ON authz.principals
FOR EACH ROW EXECUTE FUNCTION authz._on_change('principal');

CREATE OR REPLACE TRIGGER record_change AFTER INSERT OR UPDATE OF spec, expires_at,
    revoked_at OR DELETE ON authz.credentials
FOR EACH ROW EXECUTE FUNCTION authz._on_change('credential');

-- An apply logs what it changes of a built-in role.
CREATE OR REPLACE TRIGGER record_change AFTER INSERT OR UPDATE OF patterns ON authz.roles
FOR EACH ROW WHEN (NEW.tenant <> '') EXECUTE FUNCTION authz._on_change('role');

CREATE OR REPLACE TRIGGER record_deletion AFTER DELETE ON authz.roles
FOR EACH ROW WHEN (OLD.tenant <> '') EXECUTE FUNCTION authz._on_change('role');

-- A new scope changes no answer that was cached, and so notifies nobody. A subtree moves with its top.
CREATE OR REPLACE TRIGGER record_change AFTER UPDATE ON authz.scopes
FOR EACH ROW WHEN (OLD.key <> NEW.key
    OR OLD.parent_path[cardinality(OLD.parent_path)] <> NEW.parent_path[cardinality(NEW.parent_path)])
EXECUTE FUNCTION authz._on_change('scope');

CREATE OR REPLACE TRIGGER record_deletion AFTER DELETE ON authz.scopes
FOR EACH ROW WHEN (OLD.parent_resource IS DISTINCT FROM '') EXECUTE FUNCTION authz._on_change('scope');

CREATE OR REPLACE FUNCTION authz._on_audit_edit()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF current_setting('authz.audit_edit', true) IS DISTINCT FROM TG_OP OR TG_OP = 'TRUNCATE' THEN
        PERFORM authz._fail('denied', 'the audit log is append-only', 'authz.prune_audit removes old entries.');
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON authz.audit_log
FOR EACH STATEMENT EXECUTE FUNCTION authz._on_audit_edit();

-- A tenant's history follows it to a new key.
CREATE OR REPLACE FUNCTION authz._move_audit_entries(p_from text, p_to text, p_since timestamptz)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('authz.audit_edit', 'UPDATE', true);
    UPDATE authz.audit_log l SET tenant = p_to WHERE l.tenant = p_from AND l.at >= p_since;
    PERFORM set_config('authz.audit_edit', '', true);
END
$$;

CREATE OR REPLACE FUNCTION authz.prune_audit(before timestamptz)
RETURNS bigint LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_count bigint;
BEGIN
    PERFORM authz._refuse_app_role('authz.prune_audit(timestamptz)');
    IF prune_audit.before IS NULL THEN
        PERFORM authz._fail('invalid', 'a time is required, before which entries are removed');
    END IF;
    PERFORM set_config('authz.audit_edit', 'DELETE', true);
    DELETE FROM authz.audit_log l WHERE l.at < prune_audit.before;
    GET DIAGNOSTICS v_count = ROW_COUNT;
    PERFORM set_config('authz.audit_edit', '', true);
    IF v_count > 0 THEN
        PERFORM authz._audit('', 'audit.pruned', NULL,
            jsonb_build_object('before', prune_audit.before, 'entries', v_count));
    END IF;
    RETURN v_count;
END
$$;
COMMENT ON FUNCTION authz.prune_audit IS
    'Removes the audit entries made before a time, and returns how many. Owner only.';

-- For the Go client: a batch of {tenant, principal, credential, permission, scope, limit, call, write, at}.
-- Denials in a tenant that does not exist go to the platform's log.
CREATE OR REPLACE FUNCTION authz._record_denials(p_denials jsonb)
RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    INSERT INTO authz.audit_log (tenant, at, action, actor, credential, database_role, after)
    SELECT coalesce(known, ''), least(d.at, clock_timestamp()), 'denied', left(d.principal, 512),
        authz._audit_credential(d.credential), authz._database_role(),
        jsonb_strip_nulls(jsonb_build_object(
            'tenant', CASE WHEN known IS NULL THEN left(d.tenant, 512) END,
            'call', left(d.call, 1024), 'write', left(d.write, 1024), 'permission', left(d.permission, 1024),
            'scope', nullif(left(d.scope, 1024), ''), 'limit', nullif(left(d."limit", 256), ''),
            'impersonator', nullif(left(d.impersonator, 512), '')))
    FROM jsonb_to_recordset(p_denials) AS d (tenant text, principal text, credential text, permission text, scope text,
        "limit" text, call text, write text, impersonator text, at timestamptz),
        authz._tenant_or_platform(d.tenant) AS known
$$;
