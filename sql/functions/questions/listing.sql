-- For filters whose decision hangs on other tables: functions that list rows as the owner, while the query runs.

-- A column by which an index can find a listed row, if one is never NULL in such a row.
CREATE OR REPLACE FUNCTION authz._lookup_column(p_resource authz.resources, OUT name text, OUT kind text)
LANGUAGE sql IMMUTABLE AS $$
    SELECT * FROM (VALUES
        (p_resource.key_column, p_resource.key_kind),
        (CASE WHEN p_resource.tenancy = 'parent' THEN p_resource.parent_column END, p_resource.parent_kind),
        (CASE WHEN p_resource.global IS NULL THEN p_resource.tenant_column END, p_resource.tenant_kind))
            AS c (name, kind)
    WHERE c.name IS NOT NULL LIMIT 1
$$;

-- Text that two rows share only if they get the same decision.
CREATE OR REPLACE FUNCTION authz._sql_signature(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('ROW(%s)::text', array_to_string(ARRAY(
        SELECT authz._sql_column(p_row, name)
        FROM unnest(authz._placing_columns(p_resource) || CASE WHEN p_resource.key_column IS NULL
            THEN (authz._tested_columns(p_resource)).names || ARRAY(SELECT unnest(l.near || authz._columns_tested_by(l))
                FROM authz._links(p_resource) AS l) END) AS name), ', '));
END
$$;

-- The rows on which a permission holds, or with p_by_links only those that a link carries it to.
-- It takes on the identity that it is asked about, and so tests rows just as a policy does.
CREATE OR REPLACE FUNCTION authz._allowed_rows(
    p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text, p_by_links boolean)
RETURNS TABLE (lead text, signature text) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_credential constant text := coalesce(authz._vet_question(p_tenant, p_principal), nullif(p_credential, ''));
    v_resource   constant authz.resources := authz._resource(p_resource);
    v_before     constant text[] := authz._identity();
BEGIN
    PERFORM authz._set_identity(ARRAY[coalesce(p_tenant, ''),
        coalesce(authz_generated.principal_key(p_principal), 'nobody'), coalesce(v_credential, ''),
        CASE WHEN p_tenant IS NULL AND v_credential IS NULL THEN 'on' END]);
    RETURN QUERY EXECUTE format('SELECT %s COLLATE "default", %s COLLATE "default" FROM %s t WHERE %s',
        authz._sql_text('t', (authz._lookup_column(v_resource)).name), authz._sql_signature(v_resource, 't'),
            v_resource.table_name, CASE
            WHEN p_by_links THEN authz._sql_all(authz._sql_in_sight(v_resource, 't', false),
                authz._sql_by_links(v_resource, 't', p_permission, false, 'joined'))
            ELSE authz._sql_cases(v_resource, 't', p_permission, false)
        END);
    PERFORM authz._set_identity(v_before);
END
$$;

-- The same under a request, for a filter that may run where that is not set.
CREATE OR REPLACE FUNCTION authz._allowed_rows_for(
    p_request text, p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text,
    p_by_links boolean)
RETURNS TABLE (lead text, signature text) LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_before constant text := coalesce(current_setting('authz.request', true), '');
BEGIN
    PERFORM set_config('authz.request', p_request, true);
    RETURN QUERY
    SELECT * FROM authz._allowed_rows(p_tenant, p_principal, p_credential, p_resource, p_permission, p_by_links);
    PERFORM set_config('authz.request', v_before, true);
END
$$;

-- The keys of a parent's rows in a tenant, which tell the tenant of a row with no column for it.
CREATE OR REPLACE FUNCTION authz._tenant_keys(p_tenant text, p_resource text)
RETURNS SETOF text LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF authz._principal() IS NOT NULL AND NOT authz._acts_in(p_tenant) THEN
        PERFORM authz._require_any(p_tenant, '{authz:inspect}');
    END IF;
    RETURN QUERY SELECT s.key COLLATE "default" FROM authz.scopes s
        WHERE s.tenant = p_tenant AND s.resource = p_resource;
END
$$;
