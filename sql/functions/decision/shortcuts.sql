-- The rule's answer for the common caller, each in as few statements as can be. Policies try these first.
-- None says more than the rule does, and each is NULL where it cannot tell.

-- A row if the caller's standing gives a permission. The platform has a row only for one whom it disables, which sorts
-- first.
CREATE OR REPLACE FUNCTION authz._standing_gives(p_permission text)
RETURNS SETOF boolean LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT true
    FROM (
        SELECT p.tenant, p.disabled, p.standing FROM authz.principals p
        WHERE p.tenant IN ('', current_setting('authz.tenant', true))
          AND p.principal = current_setting('authz.principal', true)
        ORDER BY p.tenant LIMIT 1
    ) AS p, LATERAL (
        SELECT FROM authz.role_grants g
        WHERE g.tenant IN ('', p.tenant) AND g.role = ANY (p.standing) AND g.permission = p_permission
          AND '' = ANY (g.tokens) OFFSET 0
    ) AS g
    WHERE NOT p.disabled AND authz._is_steady()
$$;

-- Whether the caller has no key, or one that puts no limit on a permission.
CREATE OR REPLACE FUNCTION authz._is_unlimited(p_permission text, p_global boolean DEFAULT false)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN authz._credential() IS NULL OR authz._key_is_unlimited(p_permission, p_global);

-- True if the caller's standing gives a permission on every row of the tenant.
CREATE OR REPLACE FUNCTION authz._stands(p_permission text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_stands boolean;
BEGIN
    SELECT true INTO v_stands FROM authz._standing_gives(p_permission) WHERE authz._is_unlimited(p_permission);
    RETURN v_stands;
END
$$;

-- Most who hold less than the tenant hold a permission outright on some scopes of one resource, and no more.
-- These are that resource and the scopes' keys, or NULL for any other caller. It looks at no more than p_most.
CREATE OR REPLACE FUNCTION authz._plain_reach(p_permission text, p_most integer, OUT resource text, OUT keys text[])
LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_tenant  constant text := authz._tenant();
    v_holders constant text[] := authz._holders(v_tenant, authz._principal());
    v_now     constant timestamptz := authz._now();
    v_held    record;
BEGIN
    FOR v_held IN
        SELECT h.resource, h.key, '' = ANY (h.tokens) AS is_outright
        FROM authz._held(v_tenant, v_holders, p_permission, v_now) AS h
    LOOP
        IF v_held.is_outright IS NOT TRUE OR v_held.resource <> resource OR cardinality(keys) = p_most THEN
            resource := NULL;
            RETURN;
        END IF;
        resource := v_held.resource;
        keys := array_append(keys, v_held.key);
    END LOOP;
END
$$;

-- The form in which those keys are all that a caller reaches of a resource, if there is one.
CREATE OR REPLACE FUNCTION authz._plain_form(p_held_on text, p_resource text, p_parent text, p_above text[])
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN p_held_on <> ALL (p_above)
    THEN CASE p_held_on WHEN p_parent THEN 'by parent' WHEN p_resource THEN 'by key' END END;

-- The keys that describe all of a caller's rows in one form of a policy. NULL if the form does not fit the caller.
--
--     'whole tenant'          none
--     'all but some parents'  the parents that are withheld from one who holds the permission at the root
--     'by parent'             the parents under which it holds
--     'by key'                the rows on which it holds
--     'own rows: NAME'        the caller, who holds it at the root on the condition NAME
--
-- p_above lists the resources whose scopes can have the rows' parents beneath them, and is NULL if any can.
CREATE OR REPLACE FUNCTION authz._keys_for(
    p_form text, p_permission text, p_resource text, p_parent text, p_above text[], p_global boolean DEFAULT false)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_keys    text[];
    v_plain   record;
    v_extents authz._extent[];
    v_only    authz._extent;
BEGIN
    IF p_form = 'whole tenant' THEN
        SELECT '{}'::text[] INTO v_keys FROM authz._standing_gives(p_permission)
        WHERE NOT p_global AND authz._is_unlimited(p_permission);
        IF FOUND THEN
            RETURN v_keys;
        END IF;
    ELSIF p_form = 'by key' OR p_form = 'by parent' THEN
        v_plain := authz._plain_reach(p_permission, NULL);
        IF p_form = authz._plain_form(v_plain.resource, p_resource, p_parent, p_above)
            AND authz._is_unlimited(p_permission) THEN
            RETURN v_plain.keys;
        END IF;
    END IF;

    v_extents := authz._all_extents(authz._tenant(), authz._is_across(), authz._principal(), authz._credential(),
        p_permission, p_resource, p_parent, p_above, CASE WHEN p_global THEN 'all' END);
    FOREACH v_only IN ARRAY v_extents LOOP
        CONTINUE WHEN num_nonnulls(v_only.closed, v_only.patterns, v_only.ceilings, v_only.asked_in) > 0;
        IF p_form IN ('whole tenant', 'all but some parents') AND v_only.root AND v_only.conditions IS NULL
            AND v_only.parents IS NULL THEN
            RETURN '{}'::text[];
        ELSIF cardinality(v_extents) = 1 THEN
            RETURN CASE
                WHEN v_only.conditions IS NOT NULL THEN CASE WHEN v_only.root AND v_only.parents IS NULL
                    AND v_only.conditions = ARRAY[split_part(p_form, ': ', 2)] THEN ARRAY[authz._principal()] END
                WHEN v_only.opened IS NULL AND p_form = CASE WHEN v_only.root THEN 'all but some parents'
                    ELSE 'by parent' END THEN coalesce(v_only.parents, '{}')
                WHEN v_only.parents IS NULL AND p_form = 'by key' AND NOT v_only.root THEN coalesce(v_only.opened, '{}')
            END;
        END IF;
    END LOOP;
    RETURN CASE WHEN v_extents = '{}' AND p_form NOT IN ('whole tenant', 'all but some parents') THEN '{}'::text[] END;
END
$$;

-- The decision on one row of the caller's tenant, by its key and its parent's. Unlike a list of the caller's reach,
-- this does not grow with their assignments. NULL if the row's own columns could matter, or if it is being moved.
CREATE OR REPLACE FUNCTION authz._probe(
    p_permission text, p_resource text, p_key text, p_parent text, p_parent_key text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_tenant  constant text COLLATE "C" := authz._tenant();
    v_holders constant text[] := authz._holders(v_tenant, authz._principal());
    v_now     constant timestamptz := authz._now();
    v_holds   boolean;
BEGIN
    SELECT verdict.holds INTO v_holds
    FROM (
        SELECT s.path, s.parent_key IS DISTINCT FROM p_parent_key AS is_moving
        FROM authz.scopes s WHERE s.tenant = v_tenant AND s.resource = p_resource AND s.key = p_key
        UNION ALL SELECT s.path, false FROM authz.scopes s
            WHERE s.tenant = v_tenant AND s.resource = p_parent AND s.key = p_parent_key
        UNION ALL SELECT '{0}', false WHERE authz._is_tenant(v_tenant)
        LIMIT 1
    ) AS place, authz._holds_outright(v_tenant, v_holders, p_permission, v_now, place.path) AS verdict
    WHERE NOT place.is_moving AND authz._is_unlimited(p_permission);
    RETURN v_holds;
END
$$;

-- A statement probes its first rows, and lists the caller's reach only if it goes on. Both give the same answer. It
-- probes for a moment, and with p_counted for about as long as the list would take, so it never spends much more than
-- the better way.
CREATE OR REPLACE FUNCTION authz._probing_ends(p_counted boolean)
RETURNS timestamptz LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF NOT p_counted THEN
        RETURN clock_timestamp() + '200 microseconds';
    END IF;
    RETURN clock_timestamp() + interval '10 microseconds' * (
        SELECT count(*) FROM authz._assigned(authz._tenant(), authz._holders(authz._tenant(), authz._principal())));
END
$$;

-- The time. A policy that called clock_timestamp itself would be volatile, and keep PostgreSQL from inlining a WITH.
CREATE OR REPLACE FUNCTION authz._clock()
RETURNS SETOF timestamptz LANGUAGE sql STABLE PARALLEL SAFE
BEGIN ATOMIC
    SELECT clock_timestamp();
END;

-- The keys by which an index finds the candidates for a caller of any other shape: those of 'parents', of 'rows', or
-- for a condition's name the caller. For 'the rest' it is NULL unless those miss something.
CREATE OR REPLACE FUNCTION authz._candidates(p_arm text, p_permission text, p_resource text)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(p_resource);
    v_extent   authz._extent;
    v_keys     text[];
BEGIN
    FOREACH v_extent IN ARRAY authz._all_extents(authz._tenant(), authz._is_across(), authz._principal(),
        authz._credential(),
        p_permission, p_resource, v_resource.parent, v_resource.above, nullif(v_resource.global, 'some'))
    LOOP
        CONTINUE WHEN NOT v_resource.conditions ?& v_extent.conditions;
        v_keys := v_keys || CASE
            WHEN v_extent.conditions && v_resource.personal AND v_extent.asked_in IS NULL
                AND (v_extent.tenant = '' OR NOT authz._is_across())
                THEN CASE WHEN p_arm = ANY (v_extent.conditions) THEN ARRAY[authz._principal()] END
            WHEN v_extent.root THEN CASE p_arm WHEN 'the rest' THEN '{}'::text[] END
            ELSE CASE p_arm WHEN 'parents' THEN v_extent.parents WHEN 'rows' THEN v_extent.opened END
        END;
    END LOOP;
    RETURN v_keys;
END
$$;
