-- What a chain gains and loses. The definitions of a model are {definition: {overrides, grants: {permission: tokens}}}.

-- The stored model's definitions, once the custom roles have followed some renamings, which are {old: new}.
CREATE OR REPLACE FUNCTION authz._definitions(p_renamings jsonb)
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT coalesce(jsonb_object_agg(d.definition,
            jsonb_build_object('overrides', d.overrides, 'grants', coalesce(d.grants, '{}'))), '{}')
        FROM (
            SELECT r.role, r.overrides, (SELECT jsonb_object_agg(g.permission, g.tokens) FROM authz.role_grants g
                WHERE g.tenant = '' AND g.role = r.role)
            FROM authz.roles r WHERE r.tenant = ''
            UNION ALL
            SELECT c.patterns::text, false, (
                SELECT jsonb_object_agg(permission, '[""]'::jsonb)
                FROM authz._expand(c.patterns || ARRAY(SELECT n.value FROM jsonb_each_text(p_renamings) AS n
                    WHERE authz._matches(c.patterns, n.key))) AS permission)
            FROM (SELECT DISTINCT r.patterns FROM authz.roles r WHERE r.tenant <> '') AS c
        ) AS d (definition, overrides, grants));
END
$$;

CREATE OR REPLACE FUNCTION authz._rights_of_chain(p_chain authz._tie[], p_definitions jsonb)
RETURNS TABLE (permission text, clause text) LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN QUERY
    SELECT g.key COLLATE "default", unnest(authz._clauses(array_agg(token))) COLLATE "default"
    FROM (SELECT t.*, max(authz._narrows_at(t.depth, t.narrows)) OVER () AS deepest FROM unnest(p_chain) AS t) AS t,
        jsonb_each(p_definitions -> t.definition -> 'grants') AS g, jsonb_array_elements_text(g.value) AS token
    WHERE authz._grants_at(t.depth, t.is_platform OR p_definitions -> t.definition -> 'overrides' = 'true') >= t.deepest
    GROUP BY g.key;
END
$$;

CREATE OR REPLACE FUNCTION authz._word_clause(p_clause text, p_taken_as_read text DEFAULT '')
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT string_agg(name, ' and ' ORDER BY name) FROM unnest(authz._conditions_of(p_clause)) AS name
    WHERE name <> ALL (authz._conditions_of(p_taken_as_read))
$$;

-- The other roles that a role needs, for each way in which it grants a right.
CREATE OR REPLACE FUNCTION authz._needed_roles(p_tokens jsonb, p_clause text)
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT array_agg(t.roles::text ORDER BY t.roles) FROM authz._terms(authz._texts(p_tokens)) AS t
    WHERE t.clause = p_clause
$$;

-- The rights of each side that none of the other's covers. A loss says on which rows the permission stays: 'doc:read
-- unless own'.
CREATE OR REPLACE FUNCTION authz._right_changes(p_chain authz._tie[], p_before jsonb, p_after jsonb)
RETURNS TABLE (is_gain boolean, permission text, clause text, wording text) LANGUAGE sql STABLE AS $$
    WITH sides AS MATERIALIZED (
        SELECT false AS is_new, r.*
        FROM authz._rights_of_chain(ARRAY(SELECT t FROM unnest(p_chain) AS t WHERE t.was), p_before) AS r
        UNION ALL
        SELECT true, r.* FROM authz._rights_of_chain(ARRAY(SELECT t FROM unnest(p_chain) AS t WHERE t.will),
            p_after) AS r
    )
    SELECT s.is_new, s.permission, s.clause,
        concat_ws(' unless ', authz._right(s.permission, authz._word_clause(s.clause)),
        string_agg(authz._word_clause(o.clause, s.clause), ' or ' ORDER BY o.clause)
            FILTER (WHERE NOT s.is_new AND authz._conditions_of(o.clause) @> authz._conditions_of(s.clause)))
    FROM sides s LEFT JOIN sides o ON o.permission = s.permission AND o.is_new <> s.is_new
    GROUP BY s.is_new, s.permission, s.clause
    HAVING bool_or(authz._conditions_of(o.clause) <@ authz._conditions_of(s.clause)) IS NOT TRUE
$$;

-- A chain's shifts, but for those that it shares with everyone, by the role that causes them. That is one which starts
-- or stops granting that very right; failing that, one which another needs "with" it, or which changes what is
-- narrowed.
CREATE OR REPLACE FUNCTION authz._right_changes_by_role(p_chain authz._tie[], p_before jsonb, p_after jsonb)
RETURNS TABLE (role text, gains text[], losses text[]) LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    WITH shifts AS (
        SELECT * FROM authz._right_changes(p_chain, p_before, p_after)
        EXCEPT
        SELECT * FROM authz._right_changes(ARRAY(SELECT t FROM unnest(p_chain) AS t WHERE t.is_inherited), p_before,
            p_after)
    ), suspects AS (
        SELECT t.role, s.is_gain, s.wording COLLATE "C" AS wording,
            rank() OVER (PARTITION BY s.is_gain, s.wording ORDER BY
            authz._needed_roles(old, s.clause) IS DISTINCT FROM authz._needed_roles(new, s.clause)
                AND authz._needed_roles(CASE WHEN s.is_gain THEN new ELSE old END, s.clause) IS NOT NULL DESC,
            old IS DISTINCT FROM new OR t.was <> t.will
                OR p_before -> t.definition -> 'overrides' IS DISTINCT FROM p_after -> t.definition -> 'overrides' DESC)
        FROM shifts s, unnest(p_chain) AS t, LATERAL (SELECT
            CASE WHEN t.was THEN p_before #> ARRAY[t.definition, 'grants', s.permission] END,
            CASE WHEN t.will THEN p_after #> ARRAY[t.definition, 'grants', s.permission] END) AS tokens (old, new)
    )
    SELECT s.role COLLATE "default",
        coalesce(array_agg(DISTINCT s.wording) FILTER (WHERE s.is_gain), '{}') COLLATE "default",
        coalesce(array_agg(DISTINCT s.wording) FILTER (WHERE NOT s.is_gain), '{}') COLLATE "default"
    FROM suspects s WHERE s.rank = 1 GROUP BY s.role;
END
$$;
