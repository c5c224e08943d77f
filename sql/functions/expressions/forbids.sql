-- SQL that keeps out the rows on which a rule under "forbid" withholds a permission.

-- The conditions of a following row, and of the following rows above it.
CREATE OR REPLACE FUNCTION authz._followers_conditions(p_resource authz.resources, p_all authz.resources[] DEFAULT NULL)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT p_resource.follows THEN
        RETURN '{}'::text[];
    END IF;
    RETURN authz._keys(p_resource.conditions) || authz._followers_conditions(coalesce(
        (SELECT r FROM unnest(p_all) AS r WHERE r.name = p_resource.parent),
        authz._resource_named(p_resource.parent)), p_all);
END
$$;

-- Whether a rule is in force for the caller. In one tenant that is asked once for a statement. The planner expects
-- nearly every row to pass IS NOT NULL, so the answer is NULL where the rule is in force.
CREATE OR REPLACE FUNCTION authz._sql_not_in_force(p_rule text, p_row_tenant text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format($sql$CASE WHEN authz._span() = 'one tenant' OR NOT authz._is_across()
    THEN (SELECT nullif(authz_generated.is_in_force(%1$L, NULL, NULL, NULL), true))
    ELSE nullif(authz_generated.is_in_force(%1$L, (%2$s) COLLATE "default", NULL, NULL), true)
END IS NOT NULL$sql$, p_rule, p_row_tenant);
END
$$;

-- Whether a row meets all of some conditions for the caller, of whom one who is disabled owns nothing.
CREATE OR REPLACE FUNCTION authz._sql_meets_all(
    p_resource authz.resources, p_row text, p_conditions text[], p_row_tenant text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_inherited constant text[] := ARRAY(SELECT name FROM unnest(p_conditions) AS name
        WHERE NOT p_resource.conditions ? name);
BEGIN
    RETURN authz._sql_all(VARIADIC ARRAY(
        SELECT authz._sql_caller_meets(p_resource, name, p_row, p_row_tenant, p_as_acting => true)
        FROM unnest(p_conditions) AS name WHERE p_resource.conditions ? name)
        || CASE WHEN v_inherited <> '{}' THEN format('authz._followed_meets(%s, %L, (%s) COLLATE "default", %L)',
            p_row_tenant, p_resource.parent, authz._sql_parent_key(p_resource, p_row), v_inherited) END);
END
$$;

-- NULL if no rule could withhold the permission. Those with a condition in p_waived are left to a following row.
CREATE OR REPLACE FUNCTION authz._sql_unforbidden(
    p_resource authz.resources, p_row text, p_permission text, p_row_tenant text, p_waived text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.forbids IS NULL THEN
        RETURN NULL;
    END IF;
    RETURN authz._sql_all(VARIADIC ARRAY(
        SELECT authz._sql_any(
            '(' || authz._sql_meets_all(p_resource, p_row, f.conditions, p_row_tenant) || ') IS NOT TRUE',
            CASE WHEN f.test IS NOT NULL OR f.spares <> '{}' THEN authz._sql_not_in_force(f.name, p_row_tenant) END,
            CASE WHEN f.test IS NULL AND f.spares = '{}' AND f.conditions = '{}' THEN 'false' END)
        FROM authz.forbids f
        WHERE f.name = ANY (p_resource.forbids) AND p_permission = ANY (f.permissions) AND NOT f.conditions && p_waived
        ORDER BY f.name));
END
$$;

-- The same for a row that is judged at its own place.
CREATE OR REPLACE FUNCTION authz._sql_row_unforbidden(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.forbids IS NOT NULL AND NOT p_resource.follows THEN
        authz._sql_unforbidden(p_resource, p_row, p_permission, authz._sql_row_tenant(p_resource, p_row, p_in_policy))
    END;
END
$$;

-- A resource as if the model had no such rules.
CREATE OR REPLACE FUNCTION authz._without_forbids(p_resource authz.resources)
RETURNS authz.resources LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    p_resource.forbids := NULL;
    RETURN p_resource;
END
$$;
