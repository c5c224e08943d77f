-- The decision for all rows of a resource at once, as policies and filters need it.

-- A credential's tests of the row itself, merged into one extent. NULL if the resource cannot be
-- judged by one of them.
CREATE OR REPLACE FUNCTION authz._limited_extent(p_limits jsonb, p_resource text)
RETURNS authz._extent LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_attributes jsonb;
    v_limit      jsonb;
    v_attribute  text;
    v_extent     authz._extent := (true, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL)::authz._extent;
BEGIN
    SELECT r.attributes INTO v_attributes FROM authz.resources r WHERE r.name = p_resource;
    FOR v_index IN 0..jsonb_array_length(p_limits) - 1 LOOP
        v_limit := p_limits -> v_index;
        v_attribute := v_limit ->> 'attribute';
        IF v_limit ? 'when' THEN
            v_extent.conditions := v_extent.conditions || (v_limit ->> 'when');
        ELSIF v_limit ? 'match' AND v_attributes ? v_attribute THEN
            -- Each pattern is anchored, so a lookahead makes it one more that has to match.
            v_extent.patterns := coalesce(v_extent.patterns, '{}') || jsonb_build_object(v_attribute,
                coalesce('^(?=' || (v_extent.patterns ->> v_attribute) || ')', '') || (v_limit ->> 'match'));
        ELSIF v_limit ? 'max' AND v_attributes -> v_attribute -> 'numeric' = 'true' THEN
            v_extent.ceilings := coalesce(v_extent.ceilings, '{}') || jsonb_build_object(v_attribute,
                least((v_extent.ceilings ->> v_attribute)::numeric, (v_limit ->> 'max')::numeric));
        ELSIF NOT v_limit ? 'within' THEN
            RETURN NULL;
        END IF;
    END LOOP;
    RETURN v_extent;
END
$$;

-- Narrows the marks, then takes everything away outside a credential's subtrees.
CREATE OR REPLACE FUNCTION authz._narrow_within(p_tenant text, p_marks authz._mark[], p_limits jsonb)
RETURNS authz._mark[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_within constant jsonb := jsonb_path_query_array(p_limits, '$[*] ? (exists(@.within))');
    v_steps  authz._mark[];
BEGIN
    v_steps := authz._narrow(ARRAY(
        SELECT m::authz._mark
        FROM (
            SELECT * FROM unnest(p_marks)
            UNION ALL
            SELECT s.path, s.resource, s.key, false, NULL, NULL
            FROM jsonb_array_elements(v_within) AS l, authz._scopes_by_id(p_tenant, (l ->> 'within')::bigint[]) AS s
        ) AS m
        ORDER BY m.path, m.narrows DESC));

    FOR v_index IN 0..jsonb_array_length(v_within) - 1 LOOP
        FOR v_step IN 1..cardinality(v_steps) LOOP
            -- The end of a subtree spells that subtree's id, but already lies outside it.
            IF NOT authz._is_within(v_within -> v_index,
                trim_array(v_steps[v_step].path, CASE WHEN v_steps[v_step].resource IS NULL THEN 2 ELSE 0 END))
            THEN
                v_steps[v_step].tokens := NULL;
            END IF;
        END LOOP;
    END LOOP;
    RETURN v_steps;
END
$$;

-- Where a clause holds, or the permission is given outright. Only the stretches of the tree that differ
-- from the root are read, so the work does not grow with the tenant. p_above lists the resources whose
-- scopes can have the rows' parents beneath them, and is NULL if any can.
CREATE OR REPLACE FUNCTION authz._extent_of(p_tenant text, p_steps authz._mark[], p_clause text, p_resource text, p_parent text, p_above text[])
RETURNS authz._extent LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_step    authz._mark;
    v_root    boolean;
    v_holds   boolean;
    v_from    bigint[];
    v_between authz._stretch[];
    v_parents text[];
    v_opened  text[];
    v_closed  text[];
BEGIN
    FOREACH v_step IN ARRAY p_steps LOOP
        IF v_from IS NOT NULL THEN
            v_between := array_append(v_between, (v_from, v_step.path)::authz._stretch);
            v_from := NULL;
        END IF;

        v_holds := (v_step.tokens && ARRAY['', p_clause]) IS TRUE;
        IF v_root IS NULL THEN
            v_root := v_holds;
            CONTINUE;
        ELSIF v_step.resource = p_resource THEN
            IF v_holds THEN
                v_opened := array_append(v_opened, v_step.key);
            ELSIF v_step.narrows THEN
                v_closed := array_append(v_closed, v_step.key);
            END IF;
        END IF;

        CONTINUE WHEN v_holds = v_root OR p_parent IS NULL;
        IF (v_step.resource = ANY (p_above)) IS NOT FALSE THEN
            v_from := v_step.path;
        ELSIF v_step.resource = p_parent THEN
            v_parents := array_append(v_parents, v_step.key);
        END IF;
    END LOOP;
    IF v_between IS NOT NULL THEN
        v_parents := nullif(v_parents || authz._keys_within(p_tenant, p_parent, v_between), '{}');
    END IF;
    RETURN (v_root, v_parents, v_opened, v_closed, authz._conditions_of(nullif(p_clause, '')), NULL, NULL, p_tenant, NULL)::authz._extent;
END
$$;

-- One extent for each clause under which the principal holds the permission somewhere. p_tenant is canonical.
-- With p_global they are those of global rows, where only platform assignments count. p_limits stands in for the credential's.
CREATE OR REPLACE FUNCTION authz._extents(
    p_tenant text, p_principal text, p_credential text, p_permission text, p_resource text, p_parent text, p_above text[], p_global boolean, p_limits jsonb DEFAULT NULL)
RETURNS authz._extent[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_holders text[] := authz._holders(p_tenant, p_principal);
    v_limits  jsonb;
    v_limited authz._extent;
    v_steps   authz._mark[];
    v_clauses text[];
    v_clause  text;
    v_extent  authz._extent;
    v_extents authz._extent[];
BEGIN
    -- The last mark lies past every scope, and so closes each subtree.
    v_steps := array_append(ARRAY(
        SELECT m.mark FROM authz._marks(CASE WHEN p_global THEN '' ELSE p_tenant END, v_holders, p_permission) AS m
        WHERE m.tenant <> '' OR authz._is_tenant(p_tenant)
        ORDER BY m.path, m.narrows DESC),
        (authz._path_end('{0}'), NULL, NULL, false, NULL, NULL)::authz._mark);

    IF p_credential IS NULL THEN
        v_steps := authz._narrow(v_steps);
    ELSE
        v_limits := coalesce(p_limits, authz._limits(p_tenant, p_principal, p_credential, p_permission));
        IF v_limits @? '$[*].any' THEN
            RETURN ARRAY(SELECT e FROM authz._alternatives(v_limits) AS limits,
                unnest(authz._extents(p_tenant, p_principal, p_credential, p_permission, p_resource, p_parent, p_above, p_global, limits)) AS e);
        END IF;
        v_limited := CASE WHEN v_limits IS NOT NULL THEN authz._limited_extent(v_limits, p_resource) END;
        IF v_limited.root IS NULL OR (p_global AND v_limits @? '$[*].within') THEN
            RETURN '{}'::authz._extent[];
        END IF;
        v_steps := authz._narrow_within(p_tenant, v_steps, v_limits);
    END IF;

    FOR v_index IN 1..cardinality(v_steps) LOOP
        CONTINUE WHEN v_steps[v_index].tokens IS NULL;
        IF authz._is_outright(v_steps[v_index].tokens) THEN
            v_clauses := array_append(array_remove(v_clauses, ''), '');
            CONTINUE;
        END IF;
        v_steps[v_index].tokens := authz._clauses(v_steps[v_index].tokens);
        FOREACH v_clause IN ARRAY v_steps[v_index].tokens LOOP
            v_clauses := array_append(array_remove(v_clauses, v_clause), v_clause);
        END LOOP;
    END LOOP;

    FOREACH v_clause IN ARRAY coalesce(v_clauses, '{}') LOOP
        v_extent := authz._extent_of(CASE WHEN p_global THEN '' ELSE p_tenant END, v_steps, v_clause, p_resource, p_parent, p_above);
        IF p_credential IS NOT NULL THEN
            v_extent.conditions := v_extent.conditions || v_limited.conditions;
            v_extent.patterns := v_limited.patterns;
            v_extent.ceilings := v_limited.ceilings;
        END IF;
        -- One who holds only what anyone holds owns no row.
        IF v_holders[1] = 'anyone' AND v_extent.conditions IS NOT NULL THEN
            CONTINUE WHEN EXISTS (
                SELECT FROM authz.resources r, unnest(v_extent.conditions) AS name
                WHERE r.name = p_resource AND NOT r.conditions -> name.name ? 'where');
        END IF;
        v_extents := array_append(v_extents, v_extent);
    END LOOP;
    RETURN coalesce(v_extents, '{}');
END
$$;

CREATE OR REPLACE FUNCTION authz._as_region(p_extent authz._extent)
RETURNS authz._region LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((p_extent).root, jsonb_object((p_extent).parents, (p_extent).parents),
    jsonb_object((p_extent).opened || (p_extent).closed,
        array_fill('true'::text, ARRAY[coalesce(cardinality((p_extent).opened), 0)]) || array_fill('false'::text, ARRAY[coalesce(cardinality((p_extent).closed), 0)])),
    (p_extent).conditions, (p_extent).patterns, (p_extent).ceilings, (p_extent).tenant, (p_extent).asked_in)::authz._region;

-- The extents of a resource's rows in a tenant, or across tenants, and of its global rows.
CREATE OR REPLACE FUNCTION authz._all_extents(
    p_tenant text, p_across boolean, p_principal text, p_credential text, p_permission text, p_resource text, p_parent text, p_above text[], p_global text)
RETURNS authz._extent[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN CASE
        WHEN p_global = 'all' THEN NULL
        WHEN p_across THEN authz._extents_across(p_principal, p_permission, p_resource, p_parent, p_above)
        ELSE authz._extents(nullif(p_tenant, ''), p_principal, p_credential, p_permission, p_resource, p_parent, p_above, false)
    END || CASE WHEN p_global IS NOT NULL THEN authz._extents(coalesce(p_tenant, ''), p_principal, p_credential, p_permission, p_resource, NULL, NULL, true) END
        || CASE WHEN p_global IS NOT NULL AND p_across THEN authz._global_extents_across(p_principal, p_permission, p_resource) END;
END
$$;

-- A region for the row that a following row is judged as: without the conditions that are the follower's to meet.
CREATE OR REPLACE FUNCTION authz._waive(p_region authz._region, p_conditions text[])
RETURNS authz._region LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE COST 1 AS $$
DECLARE
    v_name pg_catalog.text;
BEGIN
    FOREACH v_name IN ARRAY p_conditions LOOP
        p_region.conditions := nullif(pg_catalog.array_remove(p_region.conditions, v_name), '{}');
    END LOOP;
    RETURN p_region;
END
$$;

-- The caller's regions, as policies ask once a statement. The result is read again for each row, so
-- it must not spill to disk, and the planner charges the cost per row, so it is declared cheap.
CREATE OR REPLACE FUNCTION authz._reach(p_permission text, p_resource text, p_parent text, p_above text[], p_global text DEFAULT NULL)
RETURNS SETOF authz._region LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1 ROWS 1
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET work_mem = '256MB' AS $$
DECLARE
    v_extent authz._extent;
BEGIN
    FOREACH v_extent IN ARRAY authz._all_extents(
        authz._tenant(), authz._is_across(), authz._principal(), authz._credential(), p_permission, p_resource, p_parent, p_above, p_global)
    LOOP
        RETURN NEXT authz._as_region(v_extent);
    END LOOP;
END
$$;
