-- What a page may offer its caller.

CREATE OR REPLACE FUNCTION authz._holds_any(p_place authz._place, p_permissions text[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._is_owner() OR (authz._acts_in(p_place.tenant) AND EXISTS (
        SELECT FROM unnest(p_permissions) AS permission
        WHERE authz._decide(p_place, authz._principal(), authz._credential(), permission) = 'allowed'));
END
$$;

-- Postern's own permissions that the caller holds at the root. With them come 'assign somewhere' and 'inspect
-- somewhere'.
CREATE OR REPLACE FUNCTION authz._abilities(p_tenant text)
RETURNS text[] LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_root constant authz._place := authz._locate(p_tenant, NULL);
    v_held constant text[] := ARRAY(SELECT p.name FROM authz.permissions p
        WHERE p.namespace = 'authz' AND authz._holds_any(v_root, ARRAY[p.name]));
BEGIN
    RETURN v_held || ARRAY(
        SELECT action || ' somewhere' FROM unnest('{assign,inspect}'::text[]) AS action
        WHERE 'authz:' || action = ANY (v_held)
            OR EXISTS (SELECT FROM authz._own_scopes_granting(v_root.tenant, ARRAY['authz:' || action])));
END
$$;

-- What the caller could hand on at a scope: permissions and wildcards, and the first 100 roles if they may assign
-- there. The guards weigh more, such as the scopes beneath, and have the last word. The path has only the scopes whose
-- assignments they may see. Then come the three things that a key's limits can name, and whether an assignment there
-- narrows unless it says otherwise.
CREATE OR REPLACE FUNCTION authz._offers(p_tenant text, p_scope text)
RETURNS TABLE (scope text, path text[], leaves text[], may_assign boolean, rights text[], roles text[],
    attributes text[], numeric_attributes text[], conditions text[], narrows boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_is_owner constant boolean := authz._is_owner();
    v_place    authz._place;
    v_held     text[];
    v_level    integer;
BEGIN
    PERFORM authz._require_any(p_tenant, '{authz:inspect,authz:assign}'::text[]
        || CASE WHEN p_scope IS NULL THEN '{authz:manage_roles,authz:manage_credentials}'::text[] END, p_scope);
    v_place := authz._require_place(authz._require_tenant(p_tenant), p_scope);
    v_held := ARRAY(SELECT (w.assignment).role
        FROM authz._weigh(v_place, authz._holders(v_place.tenant, authz._principal()), authz._now()) AS w
        WHERE w.remains);
    v_level := authz._level(v_place.tenant, v_held);
    scope := coalesce(authz._reference(v_place.resource, v_place.key), '');
    path := ARRAY(SELECT step FROM unnest(authz._place_references(v_place)) AS step
        WHERE authz._holds_any(authz._locate(v_place.tenant, step), '{authz:inspect,authz:assign}'));
    leaves := ARRAY(SELECT r.name FROM authz._leaves_of(v_place) AS r ORDER BY 1);
    may_assign := authz._holds_any(v_place, '{authz:assign}');
    rights := CASE WHEN v_is_owner THEN authz._pattern_rights('{*}')
        ELSE ARRAY(SELECT authz._rights(v_place.tenant, v_held)) END;
    roles := ARRAY(
        SELECT r.role FROM authz.roles r, authz._with_conferred_roles(ARRAY[r.role], v_held) AS wanted
        WHERE may_assign AND r.tenant IN ('', v_place.tenant) AND (v_is_owner
            OR (authz._level(v_place.tenant, wanted) <= v_level AND authz._conferred(v_place.tenant, wanted) <@ rights))
        ORDER BY r.role LIMIT 100);
    attributes := authz._attribute_names(false);
    numeric_attributes := authz._attribute_names(true);
    conditions := authz._condition_names();
    narrows := EXISTS (SELECT FROM authz.resources r WHERE r.name = v_place.resource AND r.narrows);
    RETURN NEXT;
END
$$;
