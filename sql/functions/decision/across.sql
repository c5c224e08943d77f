-- An identity that acts across tenants holds in each of its tenants what it would hold there.

-- The tenants where a principal has a live assignment or a group, and '' if it has one on the platform.
CREATE OR REPLACE FUNCTION authz._tenants_of(p_principal text)
RETURNS SETOF text LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT a.tenant FROM authz.assignments a
    WHERE a.principal = p_principal AND a.principal NOT IN ('authenticated', 'anyone')
      AND authz._is_live(a.starts_at, a.expires_at)
    UNION
    SELECT m.tenant FROM authz.memberships m WHERE m.member = p_principal
$$;

-- A platform assignment of its own puts a principal in every tenant.
CREATE OR REPLACE FUNCTION authz._is_everywhere(p_principal text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN p_principal NOT IN ('authenticated', 'anyone') AND EXISTS (
        SELECT FROM authz.assignments a
        WHERE a.tenant = '' AND a.principal = p_principal AND authz._is_live(a.starts_at, a.expires_at));
END
$$;

CREATE OR REPLACE FUNCTION authz._is_in(p_principal text, p_tenant text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN p_tenant <> '' AND EXISTS (SELECT FROM authz._tenants_of(p_principal) AS tenant
        WHERE tenant IN ('', p_tenant));
END
$$;

-- Whether the caller's identity is for this tenant, or spans it.
CREATE OR REPLACE FUNCTION authz._acts_in(p_tenant text)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN authz._is_across() THEN authz._is_in(authz._principal(), p_tenant)
    ELSE p_tenant = authz._tenant() END IS TRUE;

-- The tenant in which the caller is judged on a row of this one, or on a global row.
CREATE OR REPLACE FUNCTION authz._asking_tenant(p_row_tenant text)
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN coalesce(CASE WHEN authz._is_across() THEN p_row_tenant ELSE authz._tenant() END, '');

-- The tenants that the caller acts in.
CREATE OR REPLACE FUNCTION authz._tenants()
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_tenants text[];
BEGIN
    IF NOT authz._is_across() THEN
        RETURN ARRAY[authz._tenant()];
    END IF;
    v_tenants := ARRAY(SELECT * FROM authz._tenants_of(authz._principal()));
    IF '' = ANY (v_tenants) THEN
        RETURN ARRAY(SELECT t.tenant FROM authz.tenants t WHERE t.tenant <> '');
    END IF;
    RETURN v_tenants;
END
$$;

-- If the caller acts in every tenant: those in which what the platform gives it does not count. Otherwise NULL.
CREATE OR REPLACE FUNCTION authz._barred_tenants()
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF authz._is_across() AND authz._is_everywhere(authz._principal()) THEN
        RETURN ARRAY(SELECT p.tenant FROM authz.principals p WHERE p.principal = authz._principal() AND p.disabled)
            || ''::text;
    END IF;
    RETURN NULL;
END
$$;

-- One who is everywhere has the platform's extents for all tenants at once, and others only where it may
-- hold more than those, or less. So the work does not grow with the number of tenants.
CREATE OR REPLACE FUNCTION authz._extents_across(
    p_principal text, p_permission text, p_resource text, p_parent text, p_above text[])
RETURNS authz._extent[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_tenants text[] := ARRAY(SELECT * FROM authz._tenants_of(p_principal));
    v_tenant  text;
    v_extent  authz._extent;
    v_extents authz._extent[] := '{}'::authz._extent[];
    v_whole   boolean := false;
BEGIN
    IF '' = ANY (v_tenants) THEN
        FOREACH v_extent IN ARRAY authz._extents('', p_principal, NULL, p_permission, p_resource, NULL, NULL, true) LOOP
            v_extent.tenant := NULL;
            v_extents := v_extents || v_extent;
            v_whole := v_whole OR v_extent.conditions IS NULL;
        END LOOP;
        v_tenants := ARRAY(
            SELECT p.tenant FROM authz.principals p WHERE p.principal = p_principal AND p.disabled
            UNION
            SELECT unnest(v_tenants) WHERE NOT v_whole
            UNION
            SELECT a.tenant FROM authz.assignments a WHERE a.principal IN ('authenticated', 'anyone') AND NOT v_whole
              AND EXISTS (SELECT FROM authz.role_grants g
                  WHERE g.tenant = a.role_tenant AND g.role = a.role AND g.permission = p_permission));
    END IF;
    FOREACH v_tenant IN ARRAY array_remove(v_tenants, '') LOOP
        v_extents := v_extents || authz._extents(v_tenant, p_principal, NULL, p_permission, p_resource, p_parent,
            p_above, false);
    END LOOP;
    RETURN v_extents;
END
$$;

-- The principal's tenants, if a condition of a global row could hold in one of them and not outside.
CREATE OR REPLACE FUNCTION authz._tenants_to_ask_in(p_principal text, p_resource text)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(
        SELECT tenant FROM authz._tenants_of(p_principal) AS tenant
        WHERE tenant <> '' AND (SELECT r.conditions @? '$.* ? (exists(@.hops) || @.inline == false)'
            FROM authz.resources r WHERE r.name = p_resource));
END
$$;

CREATE OR REPLACE FUNCTION authz._global_extents_across(p_principal text, p_permission text, p_resource text)
RETURNS authz._extent[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_tenant  text;
    v_extent  authz._extent;
    v_extents authz._extent[];
BEGIN
    FOREACH v_tenant IN ARRAY authz._tenants_to_ask_in(p_principal, p_resource) LOOP
        FOREACH v_extent IN ARRAY authz._extents(v_tenant, p_principal, NULL, p_permission, p_resource, NULL,
            NULL, true) LOOP
            v_extent.asked_in := v_tenant;
            v_extents := v_extents || v_extent;
        END LOOP;
    END LOOP;
    RETURN v_extents;
END
$$;

-- The verdict across tenants. Where keys repeat, or for the root, a reference names a scope in several
-- of the principal's tenants, and the permission must hold at each.
CREATE OR REPLACE FUNCTION authz._decide_across(p_principal text, p_permission text, p_scope text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_principal constant text := authz_generated.principal_key(p_principal);
    v_tenants   text[] := ARRAY(SELECT * FROM authz._tenants_of(v_principal));
    v_tenant    text;
    v_place     authz._place := authz._locate('', p_scope);
BEGIN
    IF v_place.path IS NOT NULL THEN
        v_place.across := true;
        FOREACH v_tenant IN ARRAY authz._tenants_to_ask_in(v_principal, v_place.resource) LOOP
            IF authz._decide_in_place(authz._locate(v_tenant, p_scope), v_principal, NULL, p_permission,
                NULL) = 'allowed' THEN
                RETURN authz._unless_forbidden('allowed', v_place, v_principal, NULL, p_permission, NULL);
            END IF;
        END LOOP;
        RETURN authz._decide(v_place, v_principal, NULL, p_permission);
    ELSIF '' = ANY (v_tenants) AND p_scope IS NULL THEN
        RETURN authz._decide(authz._platform(), v_principal, NULL, p_permission);
    ELSIF '' = ANY (v_tenants) THEN
        v_tenants := ARRAY(SELECT authz._tenants_with(p_scope));
    END IF;
    RETURN (
        SELECT CASE WHEN bool_and(verdict <> 'denied')
            THEN coalesce(min(verdict) FILTER (WHERE verdict <> 'allowed'), 'allowed') ELSE 'denied' END
        FROM (
            SELECT authz._decide(place, v_principal, NULL, p_permission)
            FROM unnest(v_tenants) AS tenant, authz._locate(tenant, p_scope) AS place WHERE place.path IS NOT NULL
            OFFSET 0) AS each (verdict));
END
$$;
