-- Entries of rows that have no tenant column, and so are wherever their parents are.

-- The tenant in which the mirror has a row whose key is unique across tenants.
CREATE OR REPLACE FUNCTION authz._entry_tenant(p_resource text, p_key text)
RETURNS text LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN (SELECT s.tenant FROM authz.scopes s WHERE s.resource || ':' || s.key = p_resource || ':' || p_key LIMIT 1);
END
$$;

-- A row with no tenant column leaves its tenant when its parent does, whether for another or for good.
CREATE OR REPLACE FUNCTION authz._on_losing_parent()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_resource constant authz.resources := authz._named(NEW.resource);
    v_tenant   text;
BEGIN
    IF v_resource.tenancy = 'parent' THEN
        v_tenant := (SELECT authz._tenants_with(authz._reference(NEW.resource, NEW.key)));
        IF v_tenant IS DISTINCT FROM NEW.tenant THEN
            PERFORM authz._forget_row(NEW.tenant, NEW.resource, NEW.key);
            PERFORM authz._mirror_row(v_tenant, NEW.resource, NEW.key, true) WHERE v_resource.mirrored AND v_tenant IS NOT NULL;
        END IF;
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER leave_with_parent AFTER INSERT OR UPDATE OF parent_path ON authz.scopes
FOR EACH ROW WHEN (cardinality(NEW.parent_path) = 1 AND NEW.parent_key IS NOT NULL) EXECUTE FUNCTION authz._on_losing_parent();
