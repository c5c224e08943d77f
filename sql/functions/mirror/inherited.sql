-- Entries of rows that have no tenant column, and so are wherever their parents are.

-- The tenant in which the mirror has a row whose key is unique across tenants.
CREATE OR REPLACE FUNCTION authz._entry_tenant(p_resource text, p_key text)
RETURNS text LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN (SELECT s.tenant FROM authz.scopes s WHERE s.resource || ':' || s.key = p_resource || ':' || p_key LIMIT 1);
END
$$;

-- A row with no tenant column leaves its tenant when its parent does, whether for another or for good.
-- A trigger could not do this: it would fire while foreign keys are still carrying a new path down the subtree.
CREATE OR REPLACE FUNCTION authz._leave_with_parent(p_scope authz.scopes)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_resource authz.resources;
    v_tenant   text;
BEGIN
    IF cardinality(p_scope.parent_path) > 1 OR p_scope.parent_key IS NULL THEN
        RETURN;
    END IF;
    v_resource := authz._resource_named(p_scope.resource);
    IF v_resource.tenancy = 'parent' THEN
        v_tenant := (SELECT authz._tenants_with(authz._reference(p_scope.resource, p_scope.key)));
        IF v_tenant IS DISTINCT FROM p_scope.tenant THEN
            PERFORM authz._forget_row(p_scope.tenant, p_scope.resource, p_scope.key);
            PERFORM authz._mirror_row(v_tenant, p_scope.resource, p_scope.key, true)
            WHERE v_resource.mirrored AND v_tenant IS NOT NULL;
        END IF;
    END IF;
END
$$;
