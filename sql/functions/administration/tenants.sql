-- Tenants, and scopes that have no table.

-- The app role may found only a tenant that nobody has had a chance to use: one that does not exist
-- and has no rows, or one that is unclaimed. With no identity, it is trusted to name the owner.
CREATE OR REPLACE FUNCTION authz._guard_founding(p_tenant text, p_owner text, p_is_new boolean)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF authz._credential() IS NOT NULL OR p_owner IS NULL
        OR (authz_generated.principal_key(p_owner) <> authz._principal() AND NOT authz._can_on_platform('authz:assign'))
    THEN
        PERFORM authz._fail('denied',
            'permission denied: sign-up makes the caller the owner of the new tenant, and takes no credential');
    ELSIF (CASE WHEN p_is_new THEN authz._has_rows(p_tenant) ELSE NOT authz._is_unclaimed(p_tenant) END) THEN
        PERFORM authz._fail('denied', format('permission denied: tenant %s exists already', authz._show(p_tenant)));
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz.create_tenant(tenant text, owner text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz_generated.tenant_key(create_tenant.tenant);
    v_model  constant jsonb := (SELECT m.document FROM authz.model m);
    v_is_new boolean;
BEGIN
    PERFORM authz._require_key('a tenant''s key', create_tenant.tenant);
    IF v_model IS NULL THEN
        PERFORM authz._fail('not found', 'no model has been applied');
    ELSIF v_tenant IS NULL THEN
        PERFORM authz._fail('invalid', CASE WHEN v_model ? 'tenant'
            THEN format('%s cannot be a key of the tenant table', authz._show(create_tenant.tenant))
            ELSE 'a model without "tenant" has only the tenant "default"' END);
    END IF;

    v_is_new := authz._add_tenant(v_tenant, p_awaiting_row => v_model -> 'tenant' ? 'table');
    PERFORM authz._lock_tenant(v_tenant);
    IF NOT authz._is_owner() THEN
        PERFORM authz._guard_founding(v_tenant, create_tenant.owner, v_is_new);
    ELSIF v_is_new THEN
        PERFORM authz._adopt_rows_of(v_tenant);
    END IF;

    IF create_tenant.owner IS NOT NULL THEN
        create_tenant.owner := authz._read_principal(create_tenant.owner, '{user,service}');
        PERFORM authz._require_declared(create_tenant.owner);
        PERFORM authz._put_assignment((v_tenant, create_tenant.owner, 0, r.role, '', NULL, '', '', '{0}', false,
            '-infinity', 'infinity', NULL, '')::authz.assignments)
        FROM authz.roles r WHERE r.tenant = '' AND r.keep_one;
        IF NOT FOUND THEN
            PERFORM authz._fail('invalid', 'the model has no keep_one role to give the owner');
        END IF;
    END IF;
    PERFORM authz._sync_tenant(v_tenant) WHERE v_is_new;
END
$$;
COMMENT ON FUNCTION authz.create_tenant IS
    'Makes a tenant, and gives its owner the keep_one roles. With a tenant table, insert the row in the same transaction.';

-- Lets the insert policy of the tenant table admit the row that sign-up has announced.
CREATE OR REPLACE FUNCTION authz._is_awaited(p_tenant text)
RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT EXISTS (SELECT FROM authz.tenants t WHERE t.tenant = p_tenant AND t.awaiting_row)
$$;

-- Lets the insert policy of a source admit the first rows of a new tenant, and the statement read them back.
CREATE OR REPLACE FUNCTION authz._admit_founder(p_tenant text)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN authz._is_founding(p_tenant) AND authz._show_new_tenant(p_tenant);
END
$$;

CREATE OR REPLACE FUNCTION authz._refuse_founding(p_permission text)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._refuse((authz._resource_named('')).table_name, true, 'permission denied to insert a tenant',
        format('Call authz.create_tenant first, in the same transaction. To let the database choose the key, %s.',
            coalesce('hold ' || p_permission || ' on the platform',
                'give the tenant table an insert permission in the model')
                || ', as a role with held_by: [authenticated] would allow'));
    RETURN true;
END
$$;

CREATE OR REPLACE FUNCTION authz._on_founding_commit()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF authz._is_awaited(NEW.tenant) THEN
        PERFORM authz._fail('not found', format('tenant %s has no row in the tenant table', authz._show(NEW.tenant)),
            'Insert it in the same transaction as authz.create_tenant.');
    END IF;
    RETURN NULL;
END
$$;

DROP TRIGGER IF EXISTS row_arrives ON authz.tenants;
CREATE CONSTRAINT TRIGGER row_arrives AFTER INSERT ON authz.tenants DEFERRABLE INITIALLY DEFERRED
FOR EACH ROW WHEN (NEW.awaiting_row) EXECUTE FUNCTION authz._on_founding_commit();

CREATE OR REPLACE FUNCTION authz.delete_tenant(tenant text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._refuse_app_role('authz.delete_tenant(text)');
    IF (SELECT m.document -> 'tenant' FROM authz.model m) IS DISTINCT FROM '{}' THEN
        PERFORM authz._fail('invalid', 'only a model with "tenant: {}" deletes tenants this way',
            'With a tenant table, delete the row.');
    END IF;
    PERFORM authz._mirror_tenant(delete_tenant.tenant, false);
END
$$;
COMMENT ON FUNCTION authz.delete_tenant IS 'Deletes a tenant that has no table, with all of its access. Owner only.';

CREATE OR REPLACE FUNCTION authz._require_tableless(p_scope text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource constant authz.resources := authz._require_scope_form(coalesce(p_scope, ''));
BEGIN
    IF v_resource.table_name IS NOT NULL THEN
        PERFORM authz._fail('invalid',
            format('scopes of resource %s are the rows of %s', authz._show(v_resource.name), v_resource.table_name),
            'Write to the table instead.');
    END IF;
    RETURN v_resource.name;
END
$$;

CREATE OR REPLACE FUNCTION authz.create_scope(tenant text, scope text, parent text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant   constant text := authz._begin_change(create_scope.tenant, 'authz:assign', create_scope.parent,
        p_pinned => ARRAY[create_scope.parent]);
    v_resource constant text := authz._require_tableless(create_scope.scope);
    v_key      constant text := substr(create_scope.scope, length(v_resource) + 2);
    v_parent   constant authz.scopes := authz._pin_scope(v_tenant, create_scope.parent);
    v_path     constant bigint[] := (authz._locate(v_tenant, create_scope.scope)).path;
BEGIN
    -- Moving a scope, or the rows that wait for it, changes who reaches them.
    IF NOT authz._is_owner() AND coalesce(trim_array(v_path, 1) <> v_parent.path,
        v_parent.id <> 0 AND authz._has_rows(v_tenant, v_resource, v_key)) THEN
        PERFORM authz._fail('exists',
            format('%s is elsewhere already, and only the owner can move it', authz._show(create_scope.scope)));
    END IF;
    PERFORM authz._put_scope(v_tenant, v_resource, v_key, nullif(v_parent.resource, ''), nullif(v_parent.key, ''));
    PERFORM authz._sync_tenant(v_tenant, v_resource) WHERE v_path IS NULL;
END
$$;
COMMENT ON FUNCTION authz.create_scope IS
    'Makes a scope of a resource that has no table. For the owner, it also moves one. Needs authz:assign at the parent.';

CREATE OR REPLACE FUNCTION authz.delete_scope(tenant text, scope text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant   constant text := authz._begin_change(delete_scope.tenant, 'authz:assign', delete_scope.scope);
    v_resource constant text := authz._require_tableless(delete_scope.scope);
    v_place    constant authz._place := authz._locate(v_tenant, delete_scope.scope);
BEGIN
    PERFORM FROM authz.scopes s WHERE s.tenant = v_tenant AND s.path = v_place.path FOR UPDATE;
    IF NOT FOUND THEN
        RETURN;
    ELSIF authz._has_rows(v_tenant, v_resource, v_place.key)
        OR EXISTS (SELECT FROM authz.scopes s WHERE s.tenant = v_tenant AND s.parent_path = v_place.path) THEN
        PERFORM authz._fail('in use',
            format('%s still has scopes or rows beneath it', authz._show(delete_scope.scope)));
    ELSIF NOT authz._is_owner() THEN
        PERFORM authz._guard_loss(a.principal,
            (SELECT w.weighed FROM authz._members_to_guard(v_tenant, a.principal) AS w), a,
            array_agg(a.id) OVER ())
        FROM authz.assignments a WHERE a.tenant = v_tenant AND a.path = v_place.path;
    END IF;
    PERFORM authz._forget_row(v_tenant, v_resource, v_place.key);
END
$$;
COMMENT ON FUNCTION authz.delete_scope IS
    'Deletes an empty scope that has no table, and ends its assignments. Needs authz:assign there.';

-- A scope without a table has no column to say where it belongs. When its parent goes it stays at
-- the root, rather than wait for whatever takes that key next.
CREATE OR REPLACE FUNCTION authz._on_orphaning()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM authz.resources r WHERE r.name = NEW.resource AND r.table_name IS NULL) THEN
        NEW.parent_resource := NULL;
        NEW.parent_key := NULL;
    END IF;
    RETURN NEW;
END
$$;

CREATE OR REPLACE TRIGGER forget_parent BEFORE UPDATE ON authz.scopes
FOR EACH ROW WHEN (cardinality(NEW.parent_path) = 1
    AND NEW.parent_key IS NOT NULL) EXECUTE FUNCTION authz._on_orphaning();
