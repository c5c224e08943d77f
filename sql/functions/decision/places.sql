-- From a reference to a place in the tree.

CREATE OR REPLACE FUNCTION authz._is_tenant(p_tenant text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    PERFORM FROM authz.tenants t WHERE t.tenant = p_tenant;
    RETURN FOUND;
END
$$;

-- One probe for each id, for the reason given at authz._assigned.
CREATE OR REPLACE FUNCTION authz._scopes_by_id(p_tenant text, p_ids bigint[])
RETURNS SETOF authz.scopes LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT s.* FROM unnest(p_ids) AS wanted, LATERAL (SELECT * FROM authz.scopes s WHERE s.tenant = p_tenant AND s.id = wanted OFFSET 0) AS s
$$;

-- The keys of a resource's scopes in some stretches of the tree beneath the root. The first test is
-- written so that no index can serve it, which leaves only the one on paths.
CREATE OR REPLACE FUNCTION authz._keys_within(p_tenant text, p_resource text, p_stretches authz._stretch[])
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(
        SELECT s.key
        FROM unnest(p_stretches) AS t, LATERAL (
            SELECT s.key FROM authz.scopes s
            WHERE (s.tenant = p_tenant AND s.resource = p_resource) IS TRUE AND s.path >= t.first AND s.path < t.until OFFSET 0) AS s);
END
$$;

-- The place of a row's parent: the root, if the row names no scope of its tenant.
CREATE OR REPLACE FUNCTION authz._parent_path(p_tenant text, p_resource text, p_key text)
RETURNS bigint[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_path bigint[];
BEGIN
    SELECT s.path INTO v_path FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = p_key;
    IF NOT FOUND THEN
        SELECT s.path INTO v_path FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = '' AND s.key = '';
    END IF;
    RETURN v_path;
END
$$;

-- The path is NULL when the tenant has no such scope. A row that follows another gives the other's place.
CREATE OR REPLACE FUNCTION authz._locate(p_tenant text, p_scope text)
RETURNS authz._place LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_resource text := coalesce(split_part(p_scope, ':', 1), '');
    v_key      text := coalesce(substr(p_scope, length(v_resource) + 2), '');
    v_path     bigint[];
    v_row      record;
BEGIN
    IF p_tenant = '' OR (p_scope IS NOT NULL AND v_key = '') THEN
        RETURN NULL;
    END IF;

    SELECT s.path INTO v_path FROM authz.scopes s WHERE s.tenant = p_tenant AND s.resource = v_resource AND s.key = v_key;
    IF FOUND THEN
        RETURN (p_tenant, v_resource, v_key, v_path)::authz._place;
    ELSIF authz_generated.tenant_key(p_tenant) <> p_tenant THEN
        RETURN authz._locate(authz_generated.tenant_key(p_tenant), p_scope);
    END IF;

    v_row := authz_generated.find_row(p_tenant, v_resource, v_key);
    IF v_row.key IS NULL OR (v_row.follows AND v_row.parent_key IS NULL) THEN
        RETURN NULL;
    ELSIF v_row.key <> v_key THEN
        RETURN authz._locate(p_tenant, authz._reference(v_resource, v_row.key));
    ELSIF v_row.follows THEN
        RETURN authz._locate(p_tenant, authz._reference(v_row.parent_resource, v_row.parent_key));
    END IF;
    RETURN (p_tenant, v_resource, v_key, authz._parent_path(p_tenant, v_row.parent_resource, v_row.parent_key))::authz._place;
END
$$;

-- The references along a path, from the top down, without the root.
CREATE OR REPLACE FUNCTION authz._path_references(p_tenant text, p_path bigint[])
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(SELECT authz._reference(s.resource, s.key) FROM authz._scopes_by_id(p_tenant, p_path[2:]) AS s ORDER BY s.path);
END
$$;

-- The same for a place, whose last step may have no entry in authz.scopes.
CREATE OR REPLACE FUNCTION authz._place_references(p_place authz._place)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_self constant text := authz._reference(p_place.resource, p_place.key);
BEGIN
    RETURN array_remove(array_remove(authz._path_references(p_place.tenant, p_place.path), v_self) || v_self, NULL);
END
$$;

-- The stored key of a tenant, and '' for the platform, which callers write as NULL.
CREATE OR REPLACE FUNCTION authz._tenant_or_platform(p_tenant text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN p_tenant IS NULL THEN '' ELSE (authz._locate(p_tenant, NULL)).tenant END;
END
$$;

-- Like authz._locate, for a stored tenant key, which may be the platform's.
CREATE OR REPLACE FUNCTION authz._locate_stored(p_tenant text, p_scope text)
RETURNS authz._place LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN p_tenant = '' AND p_scope IS NULL THEN ('', '', '', '{0}')::authz._place ELSE authz._locate(p_tenant, p_scope) END
$$;

CREATE OR REPLACE FUNCTION authz._require_place(p_tenant text, p_scope text)
RETURNS authz._place LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place constant authz._place := authz._locate_stored(p_tenant, p_scope);
BEGIN
    IF v_place.path IS NULL THEN
        PERFORM authz._fail('not found', format('tenant %s has no scope %s', authz._show(p_tenant), authz._show(p_scope)));
    END IF;
    RETURN v_place;
END
$$;
