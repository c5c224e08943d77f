-- A caller's kind: which roles they hold at which kinds of scope, and over roughly how many scopes.
-- It is all that the choice of a form depends on, so callers of one kind can share a plan.
--
-- A kind is written as one word for each holding, ROLE~RESOURCE~NARROWS~SIZE, as in viewer~site~f~1.
-- The resource is @ for the platform. Only this file writes or reads those words.

-- A custom role goes by its permissions, since its name is a user's text and means nothing in another tenant.
CREATE OR REPLACE FUNCTION authz._custom_role_label(p_patterns text[])
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN '.' || left(md5(p_patterns::text), 8);

-- A size of n stands for at least 4^n scopes at or beneath the assignments. Without p_sized, only
-- the assignments themselves are counted, which is quicker.
CREATE OR REPLACE FUNCTION authz._kind(p_sized boolean)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_tenant  constant text := coalesce(authz._tenant(), '');
    v_holders constant text[] := authz._holders(v_tenant, authz._principal());
BEGIN
    RETURN array_to_string(ARRAY(
        SELECT concat_ws('~',
            CASE WHEN a.role_tenant = '' THEN a.role
                ELSE (SELECT authz._custom_role_label(r.patterns) FROM authz.roles r WHERE r.tenant = a.role_tenant AND r.role = a.role) END,
            CASE a.tenant WHEN '' THEN '@' ELSE a.resource END, a.narrows,
            least(5, floor(log(greatest(count(*), CASE WHEN p_sized AND a.resource <> '' THEN authz._count_beneath(array_agg(a.path::text)) END)) / 0.602)))
        FROM authz._assigned(v_tenant, v_holders) AS a
        WHERE authz._is_live(a.starts_at, a.expires_at)
        GROUP BY a.tenant, a.role_tenant, a.role, a.resource, a.narrows), ' ');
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

-- The holdings of a kind, with what each role gives of a permission, and about how many scopes they cover.
CREATE OR REPLACE FUNCTION authz._holdings(p_kind text, p_permission text)
RETURNS TABLE (resource text, on_platform boolean, narrows boolean, scopes float8, tokens text[]) LANGUAGE sql STABLE AS $$
    SELECT replace(part[2], '@', ''), part[2] = '@', part[3] = 't', 2 * 4 ^ least(5, greatest(0, ascii(part[4]) - ascii('0'))), CASE
        WHEN starts_with(part[1], '.') THEN (
            SELECT g.tokens FROM authz.roles r JOIN authz.role_grants g ON g.tenant = r.tenant AND g.role = r.role AND g.permission = p_permission
            WHERE r.tenant = authz._tenant() AND authz._custom_role_label(r.patterns) = part[1] LIMIT 1)
        ELSE (SELECT g.tokens FROM authz.role_grants g WHERE g.tenant = '' AND g.role = part[1] AND g.permission = p_permission)
    END
    FROM (SELECT string_to_array(string_to_table(p_kind, ' '), '~')) AS word (part)
    WHERE cardinality(part) = 4
$$;

-- What a statement's comment for Postern holds: a token's colon and kind, something else, or NULL if there is none.
CREATE OR REPLACE FUNCTION authz._comment_in(p_query text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE WHEN strpos(p_query COLLATE "C", '/*authz') > 0 THEN split_part(split_part(p_query COLLATE "C", '/*authz', -1), '*/', 1) END;

-- A tenant that is far larger than most needs plans of its own, so its tokens hold this word.
CREATE OR REPLACE FUNCTION authz._tenant_word()
RETURNS text LANGUAGE sql STABLE
RETURN '@' || left(md5(authz._tenant()), 8);

CREATE OR REPLACE FUNCTION authz.plan_token()
RETURNS text LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_words text[] := string_to_array(authz._kind(true), ' ');
BEGIN
    -- With a hundredth of all scopes, and five times the average, there are fewer than a hundred such.
    SELECT v_words || array_agg(authz._tenant_word()) INTO v_words
    FROM pg_stats s
    WHERE s.schemaname = 'authz' AND s.tablename = 'scopes' AND s.attname = 'tenant'
      AND s.most_common_freqs[array_position(s.most_common_vals::text::text[], authz._tenant())] > greatest(0.01, 5 / nullif(s.n_distinct, 0));
    IF authz._is_across() THEN
        v_words := v_words || CASE WHEN authz._is_everywhere(authz._principal()) THEN 'everywhere' ELSE 'across' END::text;
    END IF;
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
