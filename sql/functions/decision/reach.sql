-- The decision for all rows of a resource at once, as policies and filters need it.

-- A credential's tests of the row itself, merged into one region. NULL if the resource cannot be
-- judged by one of them.
CREATE OR REPLACE FUNCTION authz._row_limits(p_limits jsonb, p_resource text)
RETURNS authz._region LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_attributes jsonb;
    v_limit      jsonb;
    v_attribute  text;
    v_region     authz._region := (true, NULL, NULL, NULL, NULL, NULL)::authz._region;
BEGIN
    SELECT r.attributes INTO v_attributes FROM authz.resources r WHERE r.name = p_resource;
    FOR v_index IN 0..jsonb_array_length(p_limits) - 1 LOOP
        v_limit := p_limits -> v_index;
        v_attribute := v_limit ->> 'attribute';
        IF v_limit ? 'when' THEN
            v_region.conditions := v_region.conditions || (v_limit ->> 'when');
        ELSIF v_limit ? 'match' AND v_attributes ? v_attribute THEN
            -- Each pattern is anchored, so a lookahead makes it one more that has to match.
            v_region.patterns := coalesce(v_region.patterns, '{}') || jsonb_build_object(v_attribute,
                coalesce('^(?=' || (v_region.patterns ->> v_attribute) || ')', '') || (v_limit ->> 'match'));
        ELSIF v_limit ? 'max' AND v_attributes -> v_attribute -> 'numeric' = 'true' THEN
            v_region.ceilings := coalesce(v_region.ceilings, '{}') || jsonb_build_object(v_attribute,
                least((v_region.ceilings ->> v_attribute)::numeric, (v_limit ->> 'max')::numeric));
        ELSIF NOT v_limit ? 'within' THEN
            RETURN NULL;
        END IF;
    END LOOP;
    RETURN v_region;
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

-- Where one clause holds. Only the stretches of the tree that differ from the root are read, so
-- the work does not grow with the tenant.
CREATE OR REPLACE FUNCTION authz._region_of(
    p_tenant text, p_steps authz._mark[], p_clause text, p_resource text, p_parent text)
RETURNS authz._region LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_root    constant boolean := coalesce(p_clause = ANY (p_steps[1].tokens), false);
    v_step    authz._mark;
    v_holds   boolean;
    v_from    bigint[];
    v_key     text;
    v_parents text[];
    v_entries text[];
BEGIN
    FOREACH v_step IN ARRAY p_steps LOOP
        v_holds := coalesce(p_clause = ANY (v_step.tokens), false);
        IF v_step.resource = p_resource AND p_resource <> '' THEN
            v_entries := array_append(v_entries, v_step.key);
            v_entries := array_append(v_entries, v_holds::text);
        END IF;

        IF v_from IS NOT NULL THEN
            FOREACH v_key IN ARRAY authz._keys_between(p_tenant, p_parent, v_from, v_step.path) LOOP
                v_parents := array_append(v_parents, v_key);
            END LOOP;
        END IF;
        v_from := CASE WHEN v_holds <> v_root AND p_parent IS NOT NULL THEN v_step.path END;
    END LOOP;
    RETURN (v_root, jsonb_object(v_parents, v_parents), jsonb_object(v_entries),
        string_to_array(nullif(p_clause, ''), '+'), NULL, NULL)::authz._region;
END
$$;

-- One region for each clause under which the principal holds the permission somewhere.
-- p_tenant is canonical, and p_parent is the resource's parent.
CREATE OR REPLACE FUNCTION authz._regions(
    p_tenant text, p_principal text, p_credential text, p_resource text, p_parent text, p_permission text)
RETURNS authz._region[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_holders text[] := authz._holders(p_tenant, p_principal);
    v_limits  jsonb;
    v_limited authz._region;
    v_steps   authz._mark[];
    v_clauses text[] := '{}'::text[];
    v_clause  text;
    v_region  authz._region;
    v_regions authz._region[] := '{}'::authz._region[];
BEGIN
    -- The last mark lies past every scope, and so closes each subtree.
    v_steps := array_append(ARRAY(
        SELECT m.mark FROM authz._marks(p_tenant, v_holders, p_permission) AS m
        WHERE m.tenant <> '' OR authz._is_tenant(p_tenant)
        ORDER BY m.path, m.narrows DESC),
        (authz._path_end('{0}'), NULL, NULL, false, NULL, NULL)::authz._mark);

    IF p_credential IS NULL THEN
        v_steps := authz._narrow(v_steps);
    ELSE
        v_limits := authz._limits(p_tenant, p_principal, p_credential, p_permission);
        v_limited := CASE WHEN v_limits IS NOT NULL THEN authz._row_limits(v_limits, p_resource) END;
        IF v_limited.root IS NULL THEN
            RETURN v_regions;
        END IF;
        v_steps := authz._narrow_within(p_tenant, v_steps, v_limits);
    END IF;

    FOR v_index IN 1..cardinality(v_steps) LOOP
        CONTINUE WHEN v_steps[v_index].tokens IS NULL;
        IF v_steps[v_index].tokens <> '{""}' THEN
            v_steps[v_index].tokens := authz._clauses(v_steps[v_index].tokens);
        END IF;
        FOREACH v_clause IN ARRAY v_steps[v_index].tokens LOOP
            IF v_clause <> ALL (v_clauses) THEN
                v_clauses := v_clauses || v_clause;
            END IF;
        END LOOP;
    END LOOP;

    FOREACH v_clause IN ARRAY v_clauses LOOP
        v_region := authz._region_of(p_tenant, v_steps, v_clause, p_resource, p_parent);
        IF p_credential IS NOT NULL THEN
            v_region.conditions := v_region.conditions || v_limited.conditions;
            v_region.patterns := v_limited.patterns;
            v_region.ceilings := v_limited.ceilings;
        END IF;
        -- One who holds only what anyone holds owns no row.
        IF v_holders[1] = 'anyone' AND v_region.conditions IS NOT NULL THEN
            CONTINUE WHEN EXISTS (
                SELECT FROM authz.resources r, unnest(v_region.conditions) AS name
                WHERE r.name = p_resource AND NOT r.conditions -> name.name ? 'where');
        END IF;
        v_regions := v_regions || v_region;
    END LOOP;
    RETURN v_regions;
END
$$;

-- What policies call, once a statement. The result is read again for each row, so it must not
-- spill to disk, and the planner charges the cost per row, so it is declared cheap.
CREATE OR REPLACE FUNCTION authz._reach(p_resource text, p_parent text, p_permission text)
RETURNS SETOF authz._region LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1 ROWS 1
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET work_mem = '256MB' AS $$
DECLARE
    v_region authz._region;
BEGIN
    FOREACH v_region IN ARRAY authz._regions(authz._tenant(), authz._principal(), authz._credential(), p_resource, p_parent, p_permission) LOOP
        RETURN NEXT v_region;
    END LOOP;
END
$$;

-- Whether an update gives a row another parent than the stored one.
CREATE OR REPLACE FUNCTION authz._is_moving(p_resource text, p_key text, p_parent_key text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (authz_generated.find_row(authz._tenant(), p_resource, p_key)).parent_key IS DISTINCT FROM p_parent_key;
END
$$;
