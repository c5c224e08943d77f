-- Keeping authz.tenants and authz.scopes in step with the application's tables.
-- A leaf row gets an entry only when something refers to it, such as an assignment.

-- Waits for any other transaction that has claimed a key. Under an older snapshot it then fails.
CREATE OR REPLACE FUNCTION authz._claim(p_tenant text, p_resource text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO authz.claims AS c (tenant, resource, key)
    SELECT p_tenant, p_resource, p_key WHERE octet_length(p_tenant) <= 512 AND octet_length(p_key) <= 512
    ON CONFLICT ON CONSTRAINT claims_pkey DO UPDATE SET claimed_in = excluded.claimed_in
        WHERE c.claimed_in <> excluded.claimed_in;
END
$$;

-- Returns false if the tenant exists already.
CREATE OR REPLACE FUNCTION authz._add_tenant(p_tenant text, p_awaiting_row boolean DEFAULT false)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._require_key('a tenant''s key', p_tenant);
    INSERT INTO authz.tenants (tenant, awaiting_row) VALUES (p_tenant, p_awaiting_row) ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    PERFORM authz._claim(p_tenant, '', '');
    INSERT INTO authz.tenant_locks (tenant) VALUES (p_tenant);
    INSERT INTO authz.scopes (tenant, id, resource, key, parent_path) VALUES (p_tenant, 0, '', '', NULL);
    RETURN true;
END
$$;

-- Rows may be older than their tenant, and are skipped until it comes.
CREATE OR REPLACE FUNCTION authz._adopt_rows_of(p_tenant text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._reconcile(r, p_tenant) FROM authz.resources r
    WHERE r.mirrored AND r.table_name IS NOT NULL AND r.name <> '';
END
$$;

CREATE OR REPLACE FUNCTION authz._mirror_tenant(p_tenant text, p_exists boolean)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT p_exists THEN
        DELETE FROM authz.tenants t WHERE t.tenant = p_tenant AND t.tenant <> '';
        DELETE FROM authz.claims c WHERE c.tenant = p_tenant;
    ELSIF authz._add_tenant(p_tenant) THEN
        PERFORM authz._adopt_rows_of(p_tenant);
        PERFORM authz._sync_tenant(p_tenant);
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

-- Whether a key has no entry, not even one that this transaction cannot see yet. Making one and
-- deleting it waits for whoever is adding it, fails under a snapshot too old to show it, and makes
-- whoever adds it next wait. The empty parent marks the probe, whose removal is no news to caches.
CREATE OR REPLACE FUNCTION authz._is_key_vacant(p_tenant text, p_resource text, p_key text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    v_id bigint;
BEGIN
    IF (octet_length(p_key) <= 512 AND authz._is_tenant(p_tenant)) IS NOT TRUE THEN
        RETURN true;
    END IF;
    INSERT INTO authz.scopes (tenant, resource, key, parent_resource) VALUES (p_tenant, p_resource, p_key, '')
        ON CONFLICT DO NOTHING RETURNING id INTO v_id;
    DELETE FROM authz.scopes s WHERE s.tenant = p_tenant AND s.id = v_id;
    RETURN FOUND;
END
$$;

-- The path of a parent, or the root's if there is none. The parent cannot come, move or go until this transaction ends.
CREATE OR REPLACE FUNCTION authz._lock_parent(p_tenant text, p_resource text, p_key text)
RETURNS bigint[] LANGUAGE plpgsql AS $$
DECLARE
    v_path bigint[];
BEGIN
    WHILE p_key IS NOT NULL LOOP
        SELECT s.path INTO v_path FROM authz.scopes s
        WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key FOR KEY SHARE;
        EXIT WHEN FOUND;
        IF authz._is_key_vacant(p_tenant, p_resource, p_key) THEN
            PERFORM authz._claim(p_tenant, p_resource, p_key);
            EXIT;
        END IF;
    END LOOP;
    RETURN coalesce(v_path, '{0}');
END
$$;

-- Moves under a scope the children that have waited for its key at the root. A child that an old
-- snapshot cannot see has left a claim.
CREATE OR REPLACE FUNCTION authz._adopt_children(p_scope authz.scopes)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_child authz.scopes;
BEGIN
    FOR v_child IN
        SELECT * FROM authz.scopes s
        WHERE s.tenant = p_scope.tenant AND s.parent_resource = p_scope.resource AND s.parent_key = p_scope.key
          AND cardinality(s.parent_path) = 1
        FOR UPDATE
    LOOP
        PERFORM authz._vet_move(v_child, p_scope.path);
        UPDATE authz.scopes s SET parent_path = p_scope.path WHERE s.tenant = p_scope.tenant AND s.id = v_child.id;
    END LOOP;
    IF FOUND OR authz._keeps_snapshot() THEN
        PERFORM authz._claim(p_scope.tenant, p_scope.resource, p_scope.key);
        DELETE FROM authz.claims c
        WHERE (c.tenant, c.resource, c.key) = (p_scope.tenant, p_scope.resource, p_scope.key);
    END IF;
END
$$;

-- Makes a scope, or moves it.
CREATE OR REPLACE FUNCTION authz._put_scope(
    p_tenant text, p_resource text, p_key text, p_parent_resource text, p_parent_key text)
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_parent_path bigint[] := authz._lock_parent(p_tenant, p_parent_resource, p_parent_key);
    v_scope       authz.scopes;
BEGIN
    SELECT * INTO v_scope FROM authz.scopes s
    WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key FOR UPDATE;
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
        IF (v_scope.parent_resource, v_scope.parent_key, v_scope.parent_path) IS DISTINCT FROM (p_parent_resource,
            p_parent_key, v_parent_path) THEN
            PERFORM authz._vet_move(v_scope, v_parent_path);
            UPDATE authz.scopes s SET parent_resource = p_parent_resource, parent_key = p_parent_key,
                parent_path = v_parent_path
            WHERE s.tenant = p_tenant AND s.id = v_scope.id RETURNING * INTO v_scope;
            PERFORM authz._leave_with_parent(v_scope);
        END IF;
        RETURN;
    END IF;

    PERFORM authz._require_key(format('the key of a %s', p_resource), p_key);
    v_scope.resource := p_resource;
    v_scope.key := p_key;
    PERFORM authz._vet_move(v_scope, v_parent_path);
    -- For a few scopes, any index is as good as another. A bulk load would keep those plans, and new statistics end
    -- them.
    IF pg_stat_get_xact_tuples_inserted('authz.scopes'::regclass) IN (100, 300, 1000)
        AND pg_relation_size('authz.scopes') < 1e6 THEN
        ANALYZE (SKIP_LOCKED) authz.scopes;
    END IF;
    INSERT INTO authz.scopes (tenant, resource, key, parent_resource, parent_key, parent_path)
    VALUES (p_tenant, p_resource, p_key, p_parent_resource, p_parent_key, v_parent_path)
    RETURNING * INTO v_scope;
    PERFORM authz._adopt_children(v_scope);
    -- The parent may have gone since the row was read.
    PERFORM authz._leave_with_parent(v_scope);
END
$$;

-- Deleting a scope ends its assignments, and sends its children to the root.
CREATE OR REPLACE FUNCTION authz._forget_row(p_tenant text, p_resource text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key;
    IF FOUND THEN
        PERFORM authz._leave_with_parent(s) FROM authz.scopes s
        WHERE s.tenant = p_tenant AND s.parent_resource = p_resource AND s.parent_key = p_key
          AND cardinality(s.parent_path) = 1;
    ELSIF authz._keeps_snapshot() THEN
        -- An old snapshot cannot see an entry that a concurrent assignment made for a leaf row, and would leave it
        -- behind.
        PERFORM authz._is_key_vacant(p_tenant, p_resource, p_key);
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
    IF p_create AND NOT authz._is_tenant(p_tenant) THEN
        -- Whoever is adding the tenant adopts only the rows that they can see.
        PERFORM authz._claim(p_tenant, '', '');
    END IF;
    IF p_tenant = '' OR NOT authz._is_tenant(p_tenant) THEN
        RETURN;
    ELSIF NOT p_create THEN
        IF authz._is_key_vacant(p_tenant, p_resource, p_key) THEN
            RETURN;
        END IF;
    END IF;

    v_row := authz_generated.find_row(p_tenant, p_resource, p_key);
    IF v_row.key IS NULL OR v_row.is_global THEN
        PERFORM authz._forget_row(p_tenant, p_resource, p_key);
    ELSE
        PERFORM authz._put_scope(p_tenant, p_resource, p_key, v_row.parent_resource, v_row.parent_key);
    END IF;
END
$$;
