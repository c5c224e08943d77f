-- Keeping authz.tenants and authz.scopes in step with the application's tables.
-- A leaf row gets an entry only when something refers to it, such as an assignment.

-- Returns false if the tenant exists already.
CREATE OR REPLACE FUNCTION authz._add_tenant(p_tenant text, p_awaiting_row boolean DEFAULT false)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._require_key('a tenant''s key', p_tenant);
    INSERT INTO authz.tenants (tenant, awaiting_row) VALUES (p_tenant, p_awaiting_row) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    INSERT INTO authz.tenant_locks (tenant) VALUES (p_tenant);
    INSERT INTO authz.scopes (tenant, id, resource, key, parent_path) VALUES (p_tenant, 0, '', '', NULL);
    RETURN true;
END
$$;

-- Rows may be older than their tenant, and are skipped until it comes.
CREATE OR REPLACE FUNCTION authz._adopt_rows_of(p_tenant text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._reconcile(r, p_tenant) FROM authz.resources r WHERE r.mirrored AND r.table_name IS NOT NULL AND r.name <> '';
END
$$;

CREATE OR REPLACE FUNCTION authz._mirror_tenant(p_tenant text, p_exists boolean)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT p_exists THEN
        DELETE FROM authz.tenants t WHERE t.tenant = p_tenant AND t.tenant <> '';
    ELSIF authz._add_tenant(p_tenant) THEN
        PERFORM authz._adopt_rows_of(p_tenant);
    ELSE
        UPDATE authz.tenants t SET awaiting_row = false WHERE t.tenant = p_tenant AND t.awaiting_row;
    END IF;
END
$$;

-- Refuses to hang a scope, with everything beneath it, from a parent where it cannot go.
CREATE OR REPLACE FUNCTION authz._vet_move(p_scope authz.scopes, p_parent_path bigint[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_name   constant text := authz._show(authz._reference(p_scope.resource, p_scope.key));
    v_height integer := 0;
BEGIN
    IF p_scope.id = ANY (p_parent_path) THEN
        PERFORM authz._fail('cycle', format('%s would be its own ancestor', v_name));
    ELSIF p_scope.path IS NOT NULL THEN
        SELECT max(cardinality(s.path)) - cardinality(p_scope.path) INTO v_height
        FROM authz.scopes s
        WHERE s.tenant = p_scope.tenant AND s.path >= p_scope.path AND s.path < authz._path_end(p_scope.path);
    END IF;
    IF cardinality(p_parent_path) + v_height > 64 THEN
        PERFORM authz._fail('too large', format('%s would make the tree deeper than the limit of 64', v_name));
    END IF;
END
$$;

-- The path of a parent, which cannot move or go until this transaction ends; or the root's.
CREATE OR REPLACE FUNCTION authz._lock_parent(p_tenant text, p_resource text, p_key text)
RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
    v_path bigint[];
BEGIN
    SELECT s.path INTO v_path FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key FOR KEY SHARE;
    RETURN coalesce(v_path, '{0}');
END
$$;

-- Makes a scope, or moves it.
CREATE OR REPLACE FUNCTION authz._put_scope(p_tenant text, p_resource text, p_key text, p_parent_resource text, p_parent_key text)
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_parent_path bigint[] := authz._lock_parent(p_tenant, p_parent_resource, p_parent_key);
    v_scope       authz.scopes;
    v_child       authz.scopes;
BEGIN
    SELECT * INTO v_scope FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key FOR UPDATE;
    IF FOUND THEN
        IF v_scope.id = ANY (v_parent_path) THEN
            -- One statement may turn a parent and its child around. Rows between the two that have
            -- moved wait at the root for their own turn.
            UPDATE authz.scopes s SET parent_path = DEFAULT
            WHERE s.tenant = p_tenant AND s.id = ANY (v_parent_path[cardinality(v_scope.path) + 1:])
              AND EXISTS (
                  SELECT FROM authz_generated.find_row(p_tenant, s.resource, s.key) AS r
                  WHERE r.key IS NOT NULL AND r.parent_key IS DISTINCT FROM s.parent_key);
            v_parent_path := authz._lock_parent(p_tenant, p_parent_resource, p_parent_key);
        END IF;
        IF (v_scope.parent_resource, v_scope.parent_key, v_scope.parent_path) IS DISTINCT FROM (p_parent_resource, p_parent_key, v_parent_path) THEN
            PERFORM authz._vet_move(v_scope, v_parent_path);
            UPDATE authz.scopes s SET parent_resource = p_parent_resource, parent_key = p_parent_key, parent_path = v_parent_path
            WHERE s.tenant = p_tenant AND s.id = v_scope.id;
        END IF;
        RETURN;
    END IF;

    PERFORM authz._require_key(format('the key of a %s', p_resource), p_key);
    v_scope.resource := p_resource;
    v_scope.key := p_key;
    PERFORM authz._vet_move(v_scope, v_parent_path);
    INSERT INTO authz.scopes (tenant, resource, key, parent_resource, parent_key, parent_path)
    VALUES (p_tenant, p_resource, p_key, p_parent_resource, p_parent_key, v_parent_path)
    RETURNING * INTO v_scope;

    FOR v_child IN
        SELECT * FROM authz.scopes s
        WHERE s.tenant = p_tenant AND s.parent_resource = p_resource AND s.parent_key = p_key AND cardinality(s.parent_path) = 1
    LOOP
        PERFORM authz._vet_move(v_child, v_scope.path);
        UPDATE authz.scopes s SET parent_path = v_scope.path WHERE s.tenant = p_tenant AND s.id = v_child.id;
    END LOOP;
END
$$;

-- An old snapshot cannot see an entry that a concurrent assignment made for a leaf row, and would
-- leave it behind. Colliding with it turns that into a serialization failure. The empty parent marks
-- the probe, whose removal is no news to caches.
CREATE OR REPLACE FUNCTION authz._detect_unseen_entry(p_tenant text, p_resource text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_id bigint;
BEGIN
    IF current_setting('transaction_isolation') IN ('repeatable read', 'serializable') AND octet_length(p_key) <= 512 THEN
        INSERT INTO authz.scopes (tenant, resource, key, parent_resource)
        SELECT t.tenant, p_resource, p_key, '' FROM authz.tenants t WHERE t.tenant = p_tenant
        ON CONFLICT DO NOTHING
        RETURNING id INTO v_id;
        DELETE FROM authz.scopes s WHERE s.tenant = p_tenant AND s.id = v_id;
    END IF;
END
$$;

-- Deleting a scope ends its assignments, and sends its children to the root.
CREATE OR REPLACE FUNCTION authz._forget_row(p_tenant text, p_resource text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key;
    IF NOT FOUND THEN
        PERFORM authz._detect_unseen_entry(p_tenant, p_resource, p_key);
    END IF;
END
$$;

-- Makes the entry agree with the row as it now stands, whatever order triggers fire in.
-- Plans made while a table was small last through a bulk load, so they may not scan.
CREATE OR REPLACE FUNCTION authz._mirror_row(p_tenant text, p_resource text, p_key text, p_create boolean)
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_row record;
BEGIN
    IF p_tenant = '' OR NOT EXISTS (SELECT FROM authz.tenants t WHERE t.tenant = p_tenant) THEN
        RETURN;
    ELSIF NOT p_create AND NOT EXISTS (
        SELECT FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key)
    THEN
        PERFORM authz._detect_unseen_entry(p_tenant, p_resource, p_key);
        RETURN;
    END IF;

    v_row := authz_generated.find_row(p_tenant, p_resource, p_key);
    IF v_row.key IS NULL THEN
        PERFORM authz._forget_row(p_tenant, p_resource, p_key);
    ELSE
        PERFORM authz._put_scope(p_tenant, p_resource, p_key, v_row.parent_resource, v_row.parent_key);
    END IF;
END
$$;

-- The resource of a reference that could name a scope; NULL for the root.
CREATE OR REPLACE FUNCTION authz._require_scope_form(p_scope text)
RETURNS authz.resources LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name     constant text := split_part(p_scope, ':', 1);
    v_resource authz.resources;
BEGIN
    IF p_scope IS NULL THEN
        RETURN NULL;
    ELSIF p_scope COLLATE "C" !~ '^[^:]+:.' THEN
        PERFORM authz._fail('invalid', format('%s is not a scope', authz._show(p_scope)), 'Write RESOURCE:KEY, or NULL for the root.');
    END IF;
    SELECT * INTO v_resource FROM authz.resources r WHERE r.name = v_name;
    IF NOT FOUND THEN
        PERFORM authz._fail('not found', format('scope %s names no resource of the model', authz._show(p_scope)),
            authz._suggest(v_name, ARRAY(SELECT r.name FROM authz.resources r WHERE r.name <> '')));
    ELSIF v_resource.follows THEN
        PERFORM authz._fail('invalid', format('a %s follows its %s, and is no scope of its own', v_name, v_resource.parent));
    END IF;
    RETURN v_resource;
END
$$;

-- The entry for a scope that something is about to refer to. It holds still until commit.
CREATE OR REPLACE FUNCTION authz._pin_scope(p_tenant text, p_scope text)
RETURNS authz.scopes LANGUAGE plpgsql AS $$
DECLARE
    v_resource constant authz.resources := authz._require_scope_form(p_scope);
    v_place    constant authz._place := authz._require_place(p_tenant, p_scope);
    v_scope    authz.scopes;
BEGIN
    IF NOT v_resource.mirrored THEN
        EXECUTE format('SELECT FROM %s t WHERE %s AND %s FOR SHARE', v_resource.table_name,
            authz._sql_in_tenant(v_resource, 't', '$1'), authz._sql_equals('t', v_resource.key_column, v_resource.key_kind, '$2'))
        USING p_tenant, v_place.key;
        PERFORM authz._mirror_row(p_tenant, v_place.resource, v_place.key, true);
    END IF;

    SELECT * INTO v_scope FROM authz.scopes s
    WHERE s.tenant = p_tenant AND s.resource = v_place.resource AND s.key = v_place.key FOR KEY SHARE;
    IF NOT FOUND THEN
        PERFORM authz._fail('not found', format('scope %s has just been deleted', authz._show(p_scope)));
    END IF;
    RETURN v_scope;
END
$$;

-- The app role may not truncate, since policies do not apply to that. The trigger's argument is the resource.
CREATE OR REPLACE FUNCTION authz._on_truncate()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_WHEN = 'BEFORE' THEN
        PERFORM authz._fail('denied', format('permission denied: TRUNCATE would bypass row-level security on %s', TG_RELID::regclass));
    END IF;
    PERFORM authz._reconcile(r) FROM authz.resources r WHERE r.name = TG_ARGV[0];
    RETURN NULL;
END
$$;
