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
    SELECT s.* FROM unnest(p_ids) AS wanted,
        LATERAL (SELECT * FROM authz.scopes s WHERE s.tenant = p_tenant AND s.id = wanted OFFSET 0) AS s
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
            WHERE (s.tenant = p_tenant AND s.resource = p_resource) IS TRUE AND s.path >= t.first
              AND s.path < t.until OFFSET 0) AS s);
END
$$;

-- What an odd number of some nested stretches cover, as stretches that lie apart.
CREATE OR REPLACE FUNCTION authz._disjoint_stretches(p_stretches authz._stretch[])
RETURNS authz._stretch[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(
        SELECT (edge, next)::authz._stretch
        FROM (
            SELECT edge, lead(edge) OVER in_order, row_number() OVER in_order
            FROM unnest(p_stretches) AS s, LATERAL (VALUES (s.first), (s.until)) AS edges (edge)
            WINDOW in_order AS (ORDER BY edge)
        ) AS sorted (edge, next, n)
        WHERE n % 2 = 1);
END
$$;

-- The platform's root, as a place.
CREATE OR REPLACE FUNCTION authz._platform()
RETURNS authz._place LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ('', '', '', '{0}', NULL, NULL)::authz._place;

-- The place of a row that the mirror may lack, read from its table. It is at the root if it names no scope
-- of its tenant as its parent. A parent that its own statement is still inserting has no entry either.
CREATE OR REPLACE FUNCTION authz._locate_row(
    p_tenant text, p_resource text, p_key text, p_even_keyless boolean, p_depth integer DEFAULT 0)
RETURNS authz._place LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_row   constant record := authz_generated.find_row(p_tenant, p_resource, p_key);
    v_place authz._place;
    v_path  bigint[];
BEGIN
    IF p_resource = '' AND p_even_keyless THEN
        RETURN authz._locate(p_tenant, NULL);
    ELSIF v_row.key IS NULL OR p_depth > 64 OR NOT (v_row.has_key OR p_even_keyless) THEN
        RETURN NULL;
    ELSIF v_row.follows THEN
        v_place := CASE WHEN v_row.parent_key IS NOT NULL
            THEN authz._locate(p_tenant, authz._reference(v_row.parent_resource, v_row.parent_key)) END;
        v_place.follower := authz._reference(p_resource, v_row.key);
        RETURN CASE WHEN v_place.path IS NOT NULL THEN v_place END;
    ELSIF v_row.is_global THEN
        RETURN CASE WHEN authz._is_tenant(p_tenant)
            THEN (p_tenant, p_resource, v_row.key, '{}', NULL, NULL)::authz._place END;
    ELSIF p_even_keyless OR v_row.key <> p_key THEN
        SELECT s.path INTO v_path FROM authz.scopes s
        WHERE s.tenant = p_tenant AND s.resource = p_resource AND s.key = v_row.key;
    END IF;

    IF v_path IS NULL THEN
        SELECT s.path INTO v_path FROM authz.scopes s
        WHERE s.tenant = p_tenant AND s.resource = v_row.parent_resource AND s.key = v_row.parent_key;
    END IF;
    IF v_path IS NULL THEN
        IF NOT authz._is_tenant(nullif(p_tenant, '')) THEN
            RETURN NULL;
        END IF;
        v_place := CASE WHEN v_row.parent_key IS NOT NULL
            THEN authz._locate_row(p_tenant, v_row.parent_resource, v_row.parent_key, false, p_depth + 1) END;
        v_path := CASE WHEN v_place.key = v_row.parent_key AND v_place.path <> '{}' THEN v_place.path ELSE '{0}' END;
    END IF;
    RETURN (p_tenant, p_resource, v_row.key, v_path, NULL, NULL)::authz._place;
END
$$;

-- The path is NULL when the tenant has no such scope, and there is no such global row. With no tenant, only those are
-- found.
CREATE OR REPLACE FUNCTION authz._locate(p_tenant text, p_scope text)
RETURNS authz._place LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_resource text := coalesce(split_part(p_scope, ':', 1), '');
    v_key      text := coalesce(substr(p_scope, length(v_resource) + 2), '');
    v_path     bigint[];
BEGIN
    -- The root's key is empty, and a leaf row's may be.
    IF v_key = '' AND coalesce(p_scope COLLATE "C" NOT LIKE '_%:', p_tenant = '') THEN
        RETURN NULL;
    END IF;

    SELECT s.path INTO v_path FROM authz.scopes s
    WHERE s.tenant = p_tenant AND s.resource = v_resource AND s.key = v_key;
    IF FOUND THEN
        RETURN (p_tenant, v_resource, v_key, v_path, NULL, NULL)::authz._place;
    ELSIF authz_generated.tenant_key(p_tenant) <> p_tenant THEN
        RETURN authz._locate(authz_generated.tenant_key(p_tenant), p_scope);
    END IF;
    RETURN authz._locate_row(coalesce(p_tenant, ''), v_resource, v_key, false);
END
$$;

-- The tenants in which a reference names a scope or a row.
CREATE OR REPLACE FUNCTION authz._tenants_with(p_scope text)
RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(nullif(split_part(p_scope, ':', 1), ''));
BEGIN
    IF v_resource.key_column IS NULL THEN
        RETURN QUERY SELECT s.tenant COLLATE "default" FROM authz.scopes s
            WHERE s.resource || ':' || s.key = p_scope AND s.resource = v_resource.name;
    ELSE
        RETURN QUERY EXECUTE format('SELECT DISTINCT %s COLLATE "default" FROM %s t WHERE %s',
            authz._sql_row_tenant(v_resource, 't'), v_resource.table_name, authz._sql_is_row(v_resource, 't', '$1'))
        USING authz._canonical(v_resource.key_kind, substr(p_scope, length(v_resource.name) + 2));
    END IF;
END
$$;

-- The references along a path, from the top down, without the root.
CREATE OR REPLACE FUNCTION authz._path_references(p_tenant text, p_path bigint[])
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(SELECT authz._reference(s.resource, s.key) FROM authz._scopes_by_id(p_tenant, p_path[2:]) AS s
        ORDER BY s.path);
END
$$;

-- The same for a place, whose last step may have no entry in authz.scopes. A row with no key has no reference.
CREATE OR REPLACE FUNCTION authz._place_references(p_place authz._place)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(p_place.resource);
    v_self     constant text := CASE WHEN v_resource.table_name IS NULL OR v_resource.key_column IS NOT NULL
        THEN authz._reference(p_place.resource, p_place.key) END;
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
    SELECT CASE WHEN p_tenant = '' AND p_scope IS NULL THEN authz._platform() ELSE authz._locate(p_tenant, p_scope) END
$$;

CREATE OR REPLACE FUNCTION authz._require_place(p_tenant text, p_scope text)
RETURNS authz._place LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place constant authz._place := authz._locate_stored(p_tenant, p_scope);
BEGIN
    IF v_place.path IS NULL THEN
        PERFORM authz._fail('not found',
            format('tenant %s has no scope %s', authz._show(p_tenant), authz._show(p_scope)));
    ELSIF v_place.path = '{}' THEN
        PERFORM authz._fail('invalid', format('%s is a global row, and no scope of any tenant', authz._show(p_scope)),
            'Only platform assignments count there.');
    END IF;
    RETURN v_place;
END
$$;
