-- Tenants that the running transaction is founding.

-- Whether any table holds rows of a tenant; or, given a scope, rows that name it as their parent.
-- With p_inherited, the tenant's own row does not count, nor do rows that this transaction wrote.
CREATE OR REPLACE FUNCTION authz._has_rows(
    p_tenant text, p_resource text DEFAULT NULL, p_key text DEFAULT NULL, p_inherited boolean DEFAULT false)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource authz.resources;
    v_found    boolean;
BEGIN
    FOR v_resource IN
        SELECT * FROM authz.resources r
        WHERE r.table_name IS NOT NULL AND r.tenancy IN ('column', 'default')
          AND (p_resource IS NULL OR r.parent = p_resource) AND NOT (p_inherited AND r.name = '')
    LOOP
        EXECUTE format('SELECT EXISTS (SELECT FROM %s t WHERE %s)', v_resource.table_name, authz._sql_all(
            authz._sql_in_tenant(v_resource, 't', '$1'),
            CASE WHEN p_inherited THEN 'NOT authz._is_own_write(t.xmin)' END,
            CASE WHEN p_resource IS NOT NULL
                THEN authz._sql_equals('t', v_resource.parent_column, v_resource.parent_kind, '$2') END))
        INTO v_found USING p_tenant, p_key;
        IF v_found THEN
            RETURN true;
        END IF;
    END LOOP;
    RETURN false;
END
$$;

-- Whether this transaction has made a tenant, and nobody holds anything in it yet. A credential founds none.
-- The statement that is inserting its row may not have got as far as the mirror.
CREATE OR REPLACE FUNCTION authz._is_founding(p_tenant text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    v_root   authz.resources;
    v_is_new boolean;
BEGIN
    SELECT t.created_in = pg_current_xact_id() AND t.created_at = now() AND NOT EXISTS (SELECT FROM authz.assignments a
        WHERE a.tenant = p_tenant AND (a.source = '' OR a.principal NOT IN ('anyone', 'authenticated')))
    INTO v_is_new FROM authz.tenants t WHERE t.tenant = p_tenant;
    IF NOT FOUND THEN
        v_root := authz._resource_named('');
        IF v_root.table_name IS NOT NULL THEN
            EXECUTE format('SELECT authz._is_own_write(t.xmin) FROM %s t WHERE %s', v_root.table_name,
                authz._sql_is_row(v_root, 't', '$1')) INTO v_is_new USING p_tenant;
        END IF;
    END IF;
    RETURN (v_is_new AND p_tenant <> '' AND authz._credential() IS NULL) IS TRUE;
END
$$;

-- The same, for a tenant that also inherits no rows from an earlier one with its key.
CREATE OR REPLACE FUNCTION authz._is_unclaimed(p_tenant text)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN authz._is_founding(p_tenant) AND NOT authz._has_rows(p_tenant, p_inherited => true);
END
$$;
