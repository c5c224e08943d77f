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

-- The rule at every scope that has an assignment, in one pass: a query for that takes five times as long to start.
-- Takes marks ordered by path, the narrowing ones first within a scope, and gives each
-- the tokens that remain there and the position of the mark above it. The last mark at a scope speaks
-- for it, and the others become NULL. A mark with none above it stays as it is.
CREATE OR REPLACE FUNCTION authz._narrow(p_marks authz._mark[])
RETURNS authz._mark[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_at    integer;
    v_mark  authz._mark;
    v_above authz._mark;
BEGIN
    FOR v_index IN 2..cardinality(p_marks) LOOP
        v_at := v_index - 1;
        WHILE p_marks[v_index].path > authz._path_end(p_marks[v_at].path) AND v_at IS NOT NULL LOOP
            v_at := p_marks[v_at].above;
        END LOOP;
        CONTINUE WHEN v_at IS NULL;

        v_mark := p_marks[v_index];
        v_above := p_marks[v_at];
        IF v_mark.path = v_above.path THEN
            p_marks[v_index] := (v_above.path, v_above.resource, v_above.key, v_above.narrows,
                v_above.tokens || v_mark.tokens, v_above.pinned || v_mark.pinned, v_above.above)::authz._mark;
            p_marks[v_at] := NULL;
        ELSE
            p_marks[v_index] := (v_mark.path, v_mark.resource, v_mark.key, v_mark.narrows,
                CASE WHEN v_mark.narrows THEN v_above.pinned ELSE v_above.tokens END || v_mark.tokens,
                    v_above.pinned || v_mark.pinned, v_at)::authz._mark;
        END IF;
    END LOOP;
    RETURN p_marks;
END
$$;

-- Narrows the marks, then takes everything away outside a credential's subtrees.
CREATE OR REPLACE FUNCTION authz._narrow_within(p_tenant text, p_marks authz._mark[], p_limits jsonb)
RETURNS authz._mark[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_within constant jsonb := jsonb_path_query_array(p_limits, '$[*] ? (exists(@.within))');
    v_tops   bigint[];
BEGIN
    FOR v_limit IN 0..jsonb_array_length(v_within) - 1 LOOP
        v_tops := v_tops || (v_within -> v_limit ->> 'within')::bigint[];
    END LOOP;
    IF v_tops IS NOT NULL THEN
        p_marks := ARRAY(
            SELECT m FROM (
                SELECT unnest(p_marks)
                UNION ALL SELECT (s.path, s.resource, s.key, false, NULL, NULL, NULL)::authz._mark
                    FROM authz._scopes_by_id(p_tenant, v_tops) AS s) AS marks (m)
            ORDER BY (m).path, (m).narrows DESC);
    END IF;
    p_marks := authz._narrow(p_marks);

    FOR v_limit IN 0..jsonb_array_length(v_within) - 1 LOOP
        FOR v_index IN 1..cardinality(p_marks) LOOP
            IF NOT authz._is_within(v_within -> v_limit, p_marks[v_index].path) THEN
                p_marks[v_index].tokens := NULL;
            END IF;
        END LOOP;
    END LOOP;
    RETURN p_marks;
END
$$;

-- Where a clause holds, or the permission is given outright. Only the stretches of the tree that differ
-- from the root are read, so the work does not grow with the tenant. p_above lists the resources whose
-- scopes can have the rows' parents beneath them, and is NULL if any can.
CREATE OR REPLACE FUNCTION authz._extent_of(
    p_tenant text, p_marks authz._mark[], p_clause text, p_resource text, p_parent text, p_above text[])
RETURNS authz._extent LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_mark    authz._mark;
    v_holds   boolean;
    v_root    boolean;
    -- The subtrees at whose tops the answer turns, and whether it turns back inside one.
    v_turns   authz._stretch[];
    v_back    boolean;
    v_parents text[];
    v_opened  text[];
    v_closed  text[];
BEGIN
    FOREACH v_mark IN ARRAY p_marks LOOP
        v_holds := (v_mark.tokens && ARRAY['', p_clause]) IS TRUE;
        IF v_mark.resource = '' THEN
            v_root := v_holds;
            CONTINUE;
        ELSIF v_mark.resource = p_resource THEN
            IF v_holds THEN
                v_opened := array_append(v_opened, v_mark.key);
            ELSIF v_mark.narrows THEN
                v_closed := array_append(v_closed, v_mark.key);
            END IF;
        END IF;

        CONTINUE WHEN p_parent IS NULL OR v_holds = ((p_marks[v_mark.above].tokens && ARRAY['', p_clause]) IS TRUE);
        IF v_mark.resource = p_parent AND v_holds <> (v_root IS TRUE) AND p_parent <> ALL (p_above) THEN
            v_parents := array_append(v_parents, v_mark.key);
        ELSIF (v_mark.resource = ANY (p_above)) IS NOT FALSE OR v_mark.resource = p_parent THEN
            v_turns := array_append(v_turns, (v_mark.path, authz._path_end(v_mark.path))::authz._stretch);
            v_back := v_back OR v_holds = (v_root IS TRUE);
        END IF;
    END LOOP;
    IF v_turns IS NOT NULL THEN
        v_parents := nullif(v_parents || authz._keys_within(p_tenant, p_parent,
            CASE WHEN v_back THEN authz._disjoint_stretches(v_turns) ELSE v_turns END), '{}');
    END IF;
    RETURN (v_root IS TRUE, v_parents, v_opened, v_closed, authz._conditions_of(nullif(p_clause, '')), NULL, NULL,
        p_tenant, NULL)::authz._extent;
END
$$;

-- One extent for each clause under which the principal holds the permission somewhere. p_tenant is canonical. With
-- p_global they are those of global rows, where only platform assignments count. p_limits stands in for the
-- credential's.
CREATE OR REPLACE FUNCTION authz._extents(
    p_tenant text, p_principal text, p_credential text, p_permission text, p_resource text, p_parent text,
        p_above text[], p_global boolean, p_limits jsonb DEFAULT NULL)
RETURNS authz._extent[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_holders text[] := authz._holders(p_tenant, p_principal);
    v_home    text := CASE WHEN p_global THEN '' ELSE p_tenant END;
    v_now     timestamptz := authz._now();
    v_limited authz._extent;
    v_marks   authz._mark[];
    v_clauses text[];
    v_clause  text;
    v_extent  authz._extent;
    v_extents authz._extent[];
BEGIN
    v_marks := ARRAY(
        SELECT (h.path, h.resource, h.key, h.narrows > 1, h.tokens,
            CASE h.grants WHEN authz._beyond_narrowing() THEN h.tokens END, NULL)::authz._mark
        FROM authz._held(v_home, v_holders, p_permission, v_now) AS h
        WHERE h.tenant <> '' OR authz._is_tenant(p_tenant)
        ORDER BY h.path, h.narrows DESC);

    IF p_credential IS NOT NULL THEN
        p_limits := coalesce(p_limits, authz._limits(p_tenant, p_principal, p_credential, p_permission, p_global));
        IF p_limits @? '$[*].any' THEN
            RETURN ARRAY(SELECT e FROM authz._alternatives(p_limits) AS limits,
                unnest(authz._extents(p_tenant, p_principal, p_credential, p_permission, p_resource, p_parent, p_above,
                    p_global, limits)) AS e);
        END IF;
        v_limited := CASE WHEN p_limits IS NOT NULL THEN authz._limited_extent(p_limits, p_resource) END;
        IF v_limited.root IS NULL OR (p_global AND p_limits @? '$[*].within') THEN
            RETURN '{}'::authz._extent[];
        END IF;
        v_marks := authz._narrow_within(p_tenant, v_marks, p_limits);
    ELSIF cardinality(v_marks) > 1 THEN
        v_marks := authz._narrow(v_marks);
    END IF;

    FOR v_index IN 1..cardinality(v_marks) LOOP
        IF authz._is_outright(v_marks[v_index].tokens) THEN
            v_clauses := array_append(array_remove(v_clauses, ''), '');
        ELSIF v_marks[v_index].tokens IS NOT NULL THEN
            v_marks[v_index].tokens := authz._clauses(v_marks[v_index].tokens);
            FOREACH v_clause IN ARRAY v_marks[v_index].tokens LOOP
                v_clauses := array_append(array_remove(v_clauses, v_clause), v_clause);
            END LOOP;
        END IF;
    END LOOP;

    FOREACH v_clause IN ARRAY coalesce(v_clauses, '{}') LOOP
        v_extent := authz._extent_of(v_home, v_marks, v_clause, p_resource, p_parent, p_above);
        IF p_credential IS NOT NULL THEN
            v_extent.conditions := v_extent.conditions || v_limited.conditions;
            v_extent.patterns := v_limited.patterns;
            v_extent.ceilings := v_limited.ceilings;
        END IF;
        -- One who holds only what anyone holds owns no row.
        IF v_extent.conditions IS NOT NULL AND v_holders[1] = 'anyone' THEN
            CONTINUE WHEN v_extent.conditions && (authz._resource_named(p_resource)).personal;
        END IF;
        v_extents := array_append(v_extents, v_extent);
    END LOOP;
    RETURN coalesce(v_extents, '{}');
END
$$;

-- An extent in the form that policies search, with its lists of keys as JSON objects.
CREATE OR REPLACE FUNCTION authz._as_region(p_extent authz._extent)
RETURNS authz._region LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ((p_extent).root, jsonb_object((p_extent).parents, (p_extent).parents),
    jsonb_object((p_extent).opened || (p_extent).closed,
        array_fill('true'::text, ARRAY[coalesce(cardinality((p_extent).opened), 0)])
            || array_fill('false'::text, ARRAY[coalesce(cardinality((p_extent).closed), 0)])),
    (p_extent).conditions, (p_extent).patterns, (p_extent).ceilings, (p_extent).tenant,
        (p_extent).asked_in)::authz._region;

-- The extents of a resource's rows in a tenant, or across tenants, and of its global rows.
CREATE OR REPLACE FUNCTION authz._all_extents(
    p_tenant text, p_across boolean, p_principal text, p_credential text, p_permission text, p_resource text,
        p_parent text, p_above text[], p_global text)
RETURNS authz._extent[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN CASE
        WHEN p_global = 'all' THEN NULL
        WHEN p_across THEN authz._extents_across(p_principal, p_permission, p_resource, p_parent, p_above)
        ELSE authz._extents(nullif(p_tenant, ''), p_principal, p_credential, p_permission, p_resource, p_parent,
            p_above, false)
    END || CASE WHEN p_global IS NOT NULL THEN authz._extents(coalesce(p_tenant, ''), p_principal, p_credential,
        p_permission, p_resource, NULL, NULL, true) END
        || CASE WHEN p_global IS NOT NULL AND p_across
            THEN authz._global_extents_across(p_principal, p_permission, p_resource) END;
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
CREATE OR REPLACE FUNCTION authz._reach(
    p_permission text, p_resource text, p_parent text, p_above text[], p_global text DEFAULT NULL)
RETURNS SETOF authz._region LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1 ROWS 1
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan
SET work_mem = '256MB' AS $$
DECLARE
    v_extent authz._extent;
BEGIN
    FOREACH v_extent IN ARRAY authz._all_extents(
        authz._tenant(), authz._is_across(), authz._principal(), authz._credential(), p_permission, p_resource,
            p_parent, p_above, p_global)
    LOOP
        RETURN NEXT authz._as_region(v_extent);
    END LOOP;
END
$$;
