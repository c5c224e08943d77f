-- No one policy is fast for every caller: the planner can only use an index on site_id if the policy
-- says "site_id = ANY (...)" and little else. So a select policy has several shapes, and a comment at
-- the end of a statement picks one while it is planned.
--
-- A shape says which arms a plan has, never what is in them: each statement reads that afresh.
-- Shape 0 suits anyone. Every other is a sum of:
--
--     1  all rows,     2  but those under some parents,     4  and but some rows
--     8  rows under some parents        16  some rows
--   512  and up: rows that name the user, with one bit for each such condition
--    32  loose: the arms only find candidates for the full test, and a last arm finds all that they miss
--    64  test parents by hashing, which suits a LIMIT over many of them
--   128  the plan is for this tenant alone, which is far larger than most; this also goes with shape 0
--   256  few rows match, so a LIMIT should read them all and sort, rather than walk an index
--
-- No shape ever shows a row that shape 0 hides, and a loose one gives exactly the same rows. A tight
-- one fails with AZ010 for a caller whom it does not fit, as 128 does for another tenant. The Go client
-- uses those only where that test cannot be skipped, and where it can then send the statement again.

-- Declared IMMUTABLE so that the planner keeps one shape and drops the rest. A statement inside a
-- function gets shape 0, because its plan outlives the comment. p_arms are those that the policy has.
CREATE OR REPLACE FUNCTION authz._shape(p_resource text, p_arms integer)
RETURNS integer LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_hints constant text := substring(right(current_query(), 1000) FROM '/\*authz( [^*]*)\*/[[:space:];]*$');
    v_shape constant integer := substring(split_part(v_hints, ' ' || p_resource || '=', 2) FROM '^[0-9]{1,9}')::integer & (p_arms | 480);
    v_stack text;
BEGIN
    GET DIAGNOSTICS v_stack = PG_CONTEXT;
    RETURN CASE
        WHEN v_shape IS NULL OR strpos(v_stack, E'\n') > 0 THEN 0
        WHEN v_shape & 33 = 1 THEN v_shape & (7 | 128)
        WHEN v_shape & 1 = 1 OR v_shape & ~(7 | 480) = 0 THEN v_shape & 128
        ELSE v_shape & ~7
    END;
END
$$;

CREATE OR REPLACE FUNCTION authz._fail_misfit()
RETURNS void LANGUAGE plpgsql PARALLEL SAFE AS $$
BEGIN
    RAISE USING ERRCODE = 'AZ010', MESSAGE = 'the statement was planned for another kind of caller',
        HINT = 'Send it again without the comment at its end.';
END
$$;

-- The tenant of whoever the statement is planned for. It is for estimates, and decides nothing.
CREATE OR REPLACE FUNCTION authz._planned_tenant()
RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    RETURN authz._tenant();
END
$$;

CREATE OR REPLACE FUNCTION authz._tenant_as_planned(p_planned text)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF authz._tenant() IS DISTINCT FROM p_planned THEN
        PERFORM authz._fail_misfit();
    END IF;
    RETURN authz._tenant();
END
$$;

-- The marks that bound what a credential allows. Under limits they are candidates only, which the
-- token '@' says. A subtree is then the better bound for one who holds the whole tenant.
CREATE OR REPLACE FUNCTION authz._limited_marks(p_marks authz._mark[], p_permission text)
RETURNS authz._mark[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_limits constant jsonb := authz._limits(authz._tenant(), authz._principal(), authz._credential(), p_permission);
    v_within constant text := jsonb_path_query_first(v_limits, '$[*].within') #>> '{}';
    v_marks  authz._mark[] := p_marks;
BEGIN
    IF v_limits IS NULL THEN
        RETURN ARRAY[]::authz._mark[];
    ELSIF v_limits = '[]' THEN
        RETURN p_marks;
    END IF;
    FOR v_index IN 1..cardinality(p_marks) LOOP
        IF v_within IS NOT NULL AND p_marks[v_index].resource = '' AND '' = ANY (p_marks[v_index].tokens) THEN
            RETURN ARRAY(
                SELECT (s.path, s.resource, s.key, false, '{@}', NULL)::authz._mark
                FROM authz._scopes_by_id(authz._tenant(), v_within::bigint[]) AS s);
        END IF;
        v_marks[v_index].tokens := ARRAY(SELECT token || '@' FROM unnest(p_marks[v_index].tokens) AS token);
    END LOOP;
    RETURN v_marks;
END
$$;

-- The arms that a mark calls for if it does not simply grant the permission. p_place holds those in
-- which a grant at its scope belongs; a narrowing belongs in the ones two bits lower.
CREATE OR REPLACE FUNCTION authz._mark_arms(p_mark authz._mark, p_place integer, p_personal text[])
RETURNS integer LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_token    text;
    v_position integer;
    v_arms     integer := CASE WHEN p_mark.narrows THEN p_place >> 2 ELSE 0 END;
BEGIN
    IF p_mark.tokens IS NULL OR p_place = 0 THEN
        RETURN v_arms;
    END IF;
    FOREACH v_token IN ARRAY p_mark.tokens LOOP
        CONTINUE WHEN starts_with(v_token, '=');
        v_position := array_position(p_personal, split_part(split_part(v_token, '@', 1), '+', 1));
        v_arms := v_arms | CASE
            WHEN p_place = 1 AND v_token = p_personal[v_position] THEN 256 << v_position
            -- Candidates from all over the tenant fit no arm. Among a caller's needs, 64 says so.
            ELSE 32 | coalesce(256 << v_position, nullif(p_place, 1), 64)
        END;
    END LOOP;
    RETURN v_arms;
END
$$;

-- What authz._arm returns outside a shape. Arm 0 holds the shape that the caller needs. Arms 2 and 8
-- are enough to allow a row, though a row that fails them may yet be allowed: all but these parents
-- (or NULL), and these parents (or '' for all).
CREATE OR REPLACE FUNCTION authz._unshaped_arm(p_arm integer, p_needs integer, p_keys text[])
RETURNS text[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    RETURN CASE
        WHEN p_arm = 0 THEN ARRAY[(CASE WHEN p_needs & 1 = 0 AND p_needs & 6 <> 0 THEN (p_needs & ~6) | 32 ELSE p_needs END)::text]
        WHEN cardinality(p_keys) > 64 THEN NULL
        WHEN p_arm = 2 THEN CASE WHEN p_needs & 5 = 1 THEN coalesce(p_keys, '{}') END
        WHEN p_needs = 1 THEN '{""}'
        WHEN p_needs & (6 | 32) = 0 THEN p_keys
    END;
END
$$;

-- The keys in one arm of a shape. Assignments are taken one by one, which is exact unless one undoes
-- part of another; the caller then needs a loose shape. The arm of a condition holds the principal,
-- and the last arm is NULL unless it is needed.
--
-- p_above lists the resources whose scopes can have parents beneath them (NULL: any), and p_personal
-- the conditions that have arms.
CREATE OR REPLACE FUNCTION authz._arm(
    p_resource text, p_parent text, p_permission text, p_above text[], p_personal text[], p_shape integer, p_arm integer)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_tenant  constant text := authz._tenant();
    v_holders constant text[] := authz._holders(v_tenant, authz._principal());
    v_marks   authz._mark[];
    v_mark    authz._mark;
    v_arms    integer;
    v_needs   integer := 0;
    v_keys    text[];
    v_key     text;
BEGIN
    SELECT ARRAY(SELECT m.mark FROM authz._marks(v_tenant, v_holders, p_permission) AS m WHERE m.tenant <> '' OR authz._is_tenant(v_tenant))
    INTO v_marks;
    IF authz._credential() IS NOT NULL THEN
        v_marks := authz._limited_marks(v_marks, p_permission);
    END IF;

    FOREACH v_mark IN ARRAY v_marks LOOP
        v_arms := CASE
            WHEN v_mark.resource = '' THEN 1
            WHEN v_mark.resource = p_parent OR (v_mark.resource = ANY (p_above)) IS NOT FALSE THEN CASE WHEN v_mark.resource = p_resource THEN 24 ELSE 8 END
            WHEN v_mark.resource = p_resource THEN 16
            ELSE 0
        END;
        IF ('' = ANY (v_mark.tokens)) IS NOT TRUE THEN
            v_arms := authz._mark_arms(v_mark, v_arms, p_personal);
        ELSIF v_arms = 1 AND v_mark.pinned IS NOT NULL THEN
            v_needs := 1;
            v_keys := NULL;
            EXIT;
        END IF;
        v_needs := v_needs | v_arms;

        CONTINUE WHEN v_arms & p_arm & 30 = 0;
        IF p_arm IN (4, 16) OR v_mark.resource <> ALL (p_above) THEN
            v_keys := array_append(v_keys, v_mark.key);
        ELSIF v_keys IS NULL THEN
            v_keys := authz._keys_between(v_tenant, p_parent, v_mark.path, authz._path_end(v_mark.path));
        ELSE
            -- Appending one by one is in place, where joining arrays would copy them each time.
            FOREACH v_key IN ARRAY authz._keys_between(v_tenant, p_parent, v_mark.path, authz._path_end(v_mark.path)) LOOP
                v_keys := array_append(v_keys, v_key);
            END LOOP;
        END IF;
    END LOOP;

    IF v_needs & 7 = 1 THEN
        v_needs := 1;
        v_keys := NULL;
    END IF;
    IF p_shape = 0 THEN
        RETURN authz._unshaped_arm(p_arm, v_needs, v_keys);
    ELSIF p_shape & 32 = 0 AND (v_needs & (~p_shape | 64) <> 0 OR v_needs & 1 < p_shape & 1) THEN
        PERFORM authz._fail_misfit();
    END IF;
    IF p_arm < 32 THEN
        RETURN coalesce(v_keys, '{}');
    END IF;
    -- Narrowing takes candidates away, and so never calls for the last arm.
    RETURN CASE WHEN v_needs & CASE p_arm WHEN 32 THEN ~(p_shape | 6) | 64 ELSE p_arm END <> 0 THEN v_holders[:1] END;
END
$$;
