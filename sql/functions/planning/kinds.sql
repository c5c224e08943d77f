-- A caller's kind: which roles they hold at which kinds of scope, and over roughly how many scopes.
-- It is all that the choice of a form depends on, so callers of one kind can share a plan.
--
-- A kind is written as one word for each holding, ROLE~RESOURCE~NARROWS~SIZE, as in viewer~site~f~1.
-- Only this file writes or reads those words.

-- A custom role goes by its permissions, since its name is a user's text and means nothing in another tenant.
CREATE OR REPLACE FUNCTION authz._custom_role_label(p_patterns text[])
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN '.' || left(md5(p_patterns::text), 8);

-- A size of n stands for at least 4^n scopes at or beneath the assignments. Without p_sized, only
-- the assignments themselves are counted, which is quicker.
CREATE OR REPLACE FUNCTION authz._kind(p_sized boolean)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_tenant  constant text := authz._tenant();
    v_holders constant text[] := authz._holders(v_tenant, authz._principal());
BEGIN
    RETURN array_to_string(ARRAY(
        SELECT concat_ws('~',
            CASE WHEN a.role_tenant = '' THEN a.role
                ELSE (SELECT authz._custom_role_label(r.patterns) FROM authz.roles r WHERE r.tenant = a.role_tenant AND r.role = a.role) END,
            a.resource, a.narrows,
            least(5, floor(log(greatest(count(*), CASE WHEN p_sized AND a.resource <> '' THEN authz._count_beneath(array_agg(a.path::text)) END)) / 0.602)))
        FROM authz._assigned(v_tenant, v_holders) AS a
        WHERE authz._is_live(a.starts_at, a.expires_at)
        GROUP BY a.role_tenant, a.role, a.resource, a.narrows), ' ');
END
$$;

-- How many scopes these subtrees hold, up to the largest size.
CREATE OR REPLACE FUNCTION authz._count_beneath(p_paths text[])
RETURNS bigint LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN (
        SELECT count(*)
        FROM (
            SELECT FROM unnest(p_paths) AS top,
                LATERAL (SELECT FROM authz.scopes s WHERE s.path >= top::bigint[] AND s.path < authz._path_end(top::bigint[]) OFFSET 0) AS beneath
            LIMIT 1024
        ) AS found);
END
$$;

CREATE OR REPLACE FUNCTION authz.plan_token()
RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_words text[] := string_to_array(authz._kind(true), ' ');
BEGIN
    -- The planner reads a credential's limits for itself. This word only keeps its plans apart.
    IF authz._credential() IS NOT NULL THEN
        v_words := v_words || (
            SELECT '.' || left(md5(string_agg(g.permission || jsonb_path_query_array(g.limits, '$[*].name')::text, '' ORDER BY g.permission)), 8)
            FROM authz.credential_grants g WHERE g.tenant = authz._tenant() AND g.credential = authz._credential());
    END IF;
    RETURN format('/*authz:%s*/', array_to_string(ARRAY(SELECT DISTINCT word COLLATE "C" FROM unnest(v_words) AS word ORDER BY 1), ' '));
END
$$;
COMMENT ON FUNCTION authz.plan_token IS
    'A comment to end a prepared statement with, so that it is planned for callers like the current one. It changes no result.';
