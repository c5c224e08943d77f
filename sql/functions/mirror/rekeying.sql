-- Carrying access along when the key of a row or a tenant changes.
--
-- The rows that name the old key may follow by a cascade, or by later statements. So what hangs on
-- them stays as it is for now, and is compared with the tables again at commit.

CREATE OR REPLACE FUNCTION authz._settle_at_commit(p_tenant text, p_resource text, p_keys text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    SET CONSTRAINTS authz.settle DEFERRED;
    INSERT INTO authz.unsettled (tenant, resource, key) SELECT p_tenant, p_resource, unnest(p_keys);
END
$$;

CREATE OR REPLACE FUNCTION authz._settle_tenant(p_tenant text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_resource authz.resources;
BEGIN
    FOR v_resource IN SELECT * FROM authz.resources r WHERE r.name <> '' AND r.has_scopes
        ORDER BY r.tenancy = 'parent' LOOP
        CONTINUE WHEN NOT v_resource.mirrored AND NOT EXISTS (SELECT FROM authz.scopes s
            WHERE s.tenant = p_tenant AND s.resource = v_resource.name);
        PERFORM authz._fail('in use',
            format('the tenant''s key is now %s, but %s, which has assignments, has not followed it',
                authz._show(p_tenant), authz._show(authz._reference(s.resource, s.key))),
            format('Change column %I of %s in the same transaction, or give it ON UPDATE CASCADE.', v_resource.anchor,
                v_resource.table_name))
        FROM authz._out_of_step(v_resource, p_tenant) AS o
        JOIN authz.scopes s ON s.tenant = p_tenant AND s.resource = v_resource.name AND s.key = o.key
        WHERE NOT o.row_exists AND EXISTS (SELECT FROM authz.assignments a
            WHERE a.tenant = s.tenant AND a.path = s.path);
        PERFORM authz._reconcile(v_resource, p_tenant);
    END LOOP;
    PERFORM authz._sync_tenant(p_tenant);
END
$$;

CREATE OR REPLACE FUNCTION authz._on_settling()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM authz.unsettled u
    WHERE (u.tenant, u.resource, u.key, u.id) = (NEW.tenant, NEW.resource, NEW.key, NEW.id);
    IF NEW.resource = '' THEN
        PERFORM authz._settle_tenant(NEW.tenant);
    ELSE
        PERFORM authz._mirror_row(NEW.tenant, NEW.resource, NEW.key, false);
    END IF;
    RETURN NULL;
END
$$;

DROP TRIGGER IF EXISTS settle ON authz.unsettled;
CREATE CONSTRAINT TRIGGER settle AFTER INSERT ON authz.unsettled DEFERRABLE INITIALLY DEFERRED
FOR EACH ROW WHEN (NEW.destination IS NULL) EXECUTE FUNCTION authz._on_settling();

CREATE OR REPLACE FUNCTION authz._rekey_tenant(p_old text, p_new text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_since timestamptz;
BEGIN
    PERFORM authz._require_key('a tenant''s key', p_new);
    PERFORM authz._lock_tenant(p_old);
    SELECT t.created_at INTO v_since FROM authz.tenants t WHERE t.tenant = p_old FOR UPDATE;
    IF NOT FOUND THEN
        RETURN;
    ELSIF authz._is_tenant(p_new) THEN
        PERFORM authz._fail('exists',
            format('tenant %s cannot become %s, which exists already', authz._show(p_old), authz._show(p_new)));
    END IF;
    PERFORM authz._claim(p_new, '', '');
    -- The tenant must not come to see the history of a deleted one that had its new key.
    UPDATE authz.tenants t SET created_at = now()
    WHERE t.tenant = p_old AND EXISTS (SELECT FROM authz.audit_log l WHERE l.tenant = p_new AND l.at >= v_since);
    PERFORM authz._move_audit_entries(p_old, p_new, v_since);

    -- One statement, so that each foreign key is tested once both of its ends have moved.
    WITH locks AS (UPDATE authz.tenant_locks t SET tenant = p_new WHERE t.tenant = p_old),
        scopes AS (UPDATE authz.scopes t SET tenant = p_new WHERE t.tenant = p_old),
        roles AS (UPDATE authz.roles t SET tenant = p_new WHERE t.tenant = p_old),
        role_grants AS (UPDATE authz.role_grants t SET tenant = p_new WHERE t.tenant = p_old),
        principals AS (UPDATE authz.principals t SET tenant = p_new WHERE t.tenant = p_old),
        memberships AS (UPDATE authz.memberships t SET tenant = p_new WHERE t.tenant = p_old),
        credentials AS (UPDATE authz.credentials t SET tenant = p_new WHERE t.tenant = p_old),
        credential_grants AS (UPDATE authz.credential_grants t SET tenant = p_new WHERE t.tenant = p_old),
        revoked AS (UPDATE authz.revoked_assignments t SET tenant = p_new
            WHERE t.tenant = p_old AND t.created_at >= v_since),
        assignments AS (
            UPDATE authz.assignments t SET tenant = p_new,
                role_tenant = CASE t.role_tenant WHEN '' THEN '' ELSE p_new END WHERE t.tenant = p_old)
    UPDATE authz.tenants t SET tenant = p_new WHERE t.tenant = p_old;

    PERFORM authz._announce(p_old, '');
    PERFORM authz._settle_at_commit(p_new, '', '{""}');
END
$$;

CREATE OR REPLACE FUNCTION authz._rekey_scope(p_tenant text, p_resource text, p_old text, p_new text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_scope authz.scopes;
BEGIN
    IF authz._is_key_vacant(p_tenant, p_resource, p_old) THEN
        RETURN;
    END IF;
    SELECT * INTO v_scope FROM authz.scopes s
    WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_old FOR UPDATE;
    IF NOT FOUND THEN
        RETURN;
    ELSIF NOT authz._is_key_vacant(p_tenant, p_resource, p_new) THEN
        PERFORM authz._fail('exists', format('%s cannot take the key %s, which another scope has',
            authz._show(authz._reference(p_resource, p_old)), authz._show(p_new)),
            'If no other row has that key, call authz.repair_mirror().');
    END IF;
    PERFORM authz._require_key(format('the key of a %s', p_resource), p_new);

    UPDATE authz.scopes s SET key = p_new WHERE s.tenant = p_tenant AND s.id = v_scope.id RETURNING * INTO v_scope;
    UPDATE authz.assignments a SET key = p_new WHERE a.tenant = p_tenant AND a.path = v_scope.path;
    PERFORM authz._note_slot(false, a.source, p_tenant, a.principal, p_new, NULL)
    FROM authz.assignments a WHERE a.tenant = p_tenant AND a.path = v_scope.path AND a.source <> '';
    UPDATE authz.scopes s SET parent_key = p_new WHERE s.tenant = p_tenant AND s.parent_path = v_scope.path;
    PERFORM authz._settle_at_commit(p_tenant, s.resource, array_agg(s.key))
    FROM authz.scopes s JOIN authz.resources r ON r.name = s.resource AND r.table_name IS NOT NULL
    WHERE s.tenant = p_tenant AND s.parent_path = v_scope.path GROUP BY s.resource;
    -- The scope may itself be waiting for that, under its old key.
    PERFORM authz._settle_at_commit(p_tenant, p_resource, ARRAY[p_new]);
    PERFORM authz._adopt_children(v_scope);
    PERFORM authz._rename_within(v_scope, authz._reference(p_resource, p_old));
    -- Snapshots spell out the whole path of each assignment.
    PERFORM authz._announce(p_tenant, '');
END
$$;

-- A row that goes to another tenant leaves its assignments behind. It may instead be following its
-- own tenant to a new key, or going ahead of it.
CREATE OR REPLACE FUNCTION authz._rekey_row(
    p_resource text, p_old_tenant text, p_old_key text, p_tenant text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_old_tenant = p_tenant THEN
        PERFORM authz._rekey_scope(p_tenant, p_resource, p_old_key, p_key);
    ELSIF NOT authz._is_tenant(p_old_tenant) THEN
        IF (authz_generated.find_row(p_tenant, p_resource, p_old_key)).key IS NULL THEN
            PERFORM authz._rekey_scope(p_tenant, p_resource, p_old_key, p_key);
        END IF;
    ELSIF authz._is_tenant(p_tenant) THEN
        PERFORM authz._mirror_row(p_old_tenant, p_resource, p_old_key, false);
    ELSE
        PERFORM authz._settle_at_commit(p_old_tenant, p_resource, ARRAY[p_old_key]);
    END IF;
END
$$;
