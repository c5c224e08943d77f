-- The keys in one arm of a select policy, read afresh by every statement. README.md lists the arms.
--
-- An arm holds only rows that the caller may see, unless the form has 'tested rows'. A condition's arm
-- holds the principal. The arm 'other rows' is NULL unless the form's other arms miss something.
CREATE OR REPLACE FUNCTION authz._arm(p_arm text, p_form text[], p_permission text, p_resource text, p_parent text, p_above text[], p_global text DEFAULT NULL)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_tested  constant boolean := 'tested rows' = ANY (p_form);
    v_extent  authz._extent;
    v_arms    text[];
    v_keys    text[];
    v_extents authz._extent[];
BEGIN
    IF p_global = 'all' THEN
        v_extents := authz._all_extents(authz._tenant(), authz._is_across(), authz._principal(), authz._credential(), p_permission, p_resource, NULL, NULL, p_global);
    ELSE
        v_extents := authz._extents(authz._tenant(), authz._principal(), authz._credential(), p_permission, p_resource, p_parent, p_above, false);
    END IF;
    FOREACH v_extent IN ARRAY v_extents LOOP
        IF v_extent.conditions && p_form AND v_extent.asked_in IS NULL THEN
            IF v_tested OR (v_extent.root AND cardinality(v_extent.conditions) = 1
                AND num_nonnulls(v_extent.parents, v_extent.closed, v_extent.patterns, v_extent.ceilings) = 0)
            THEN
                v_keys := CASE WHEN p_arm = ANY (v_extent.conditions) THEN ARRAY[authz._principal()] ELSE v_keys END;
                CONTINUE;
            END IF;
        ELSIF v_extent.conditions IS NOT NULL THEN
            -- A condition that the resource lacks holds on none of its rows.
            CONTINUE WHEN NOT (authz._named(p_resource)).conditions ?& v_extent.conditions;
        END IF;

        -- The arms that would find this extent's rows. No form has the arm NULL.
        v_arms := CASE
            WHEN NOT v_tested AND num_nonnulls(v_extent.closed, v_extent.conditions, v_extent.patterns, v_extent.ceilings) > 0 THEN '{NULL}'
            WHEN NOT v_extent.root THEN array_remove(ARRAY[
                CASE WHEN v_extent.parents IS NOT NULL THEN 'by parent' END, CASE WHEN v_extent.opened IS NOT NULL THEN 'by key' END], NULL)
            -- Each row is compared with all the parents that are left out, so they must be few.
            WHEN v_tested OR cardinality(v_extent.parents) > 256 THEN '{NULL}'
            WHEN v_extent.parents IS NULL OR v_extent.opened IS NULL THEN '{all rows}'
            ELSE '{all rows,by key}'
        END::text[];

        IF p_arm = ANY (v_arms) THEN
            v_keys := v_keys || CASE p_arm WHEN 'by key' THEN v_extent.opened ELSE coalesce(v_extent.parents, '{}') END;
        ELSIF p_arm = 'other rows' AND NOT v_arms <@ p_form THEN
            RETURN '{}'::text[];
        END IF;
    END LOOP;
    RETURN v_keys;
END
$$;
