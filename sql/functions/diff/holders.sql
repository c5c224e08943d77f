-- Who gains and who loses.

-- The assignments that have not expired, with those that the differences would make.
CREATE OR REPLACE FUNCTION authz._assignments_on_trial(p_differences authz._difference[])
RETURNS TABLE (tenant text, holder text, role text, path bigint[], narrows boolean, starts_at timestamptz,
    expires_at timestamptz, was boolean, will boolean)
LANGUAGE sql STABLE AS $$
    SELECT a.tenant, a.principal, a.role, a.path, a.narrows, greatest(a.starts_at, (SELECT authz._now())), a.expires_at,
        true, d.old_id IS NULL
    FROM authz.assignments a LEFT JOIN unnest(p_differences) AS d ON d.old_id = a.id AND NOT d.of_members
    WHERE a.expires_at > (SELECT authz._now())
    UNION ALL
    -- A scope with no entry gets an id that no other has.
    SELECT d.tenant, d.principal, d.held,
        coalesce(s.path, coalesce((authz._locate(d.tenant, authz._reference(d.resource, d.key))).path, '{0}')
            || -dense_rank() OVER (ORDER BY d.resource, d.key)),
        d.narrows, greatest(d.starts_at, (SELECT authz._now())), d.expires_at, false, true
    FROM unnest(p_differences) AS d
    LEFT JOIN authz.scopes s ON (s.tenant, s.resource, s.key) = (d.tenant, d.resource, d.key)
    WHERE d.is_wanted AND NOT d.of_members AND d.expires_at > (SELECT authz._now())
$$;

-- The direct and nested groups of each user and service, under either model.
CREATE OR REPLACE FUNCTION authz._groups_on_trial(p_differences authz._difference[])
RETURNS TABLE (tenant text, principal text, holder text, was boolean, will boolean) LANGUAGE sql STABLE AS $$
    WITH RECURSIVE direct (tenant, member, group_name, was, will) AS MATERIALIZED (
        SELECT m.tenant, m.member, m.group_name, true, d.tenant IS NULL
        FROM authz.memberships m
        LEFT JOIN unnest(p_differences) AS d ON d.of_members
            AND (d.tenant, d.principal, d.held, d.source) = (m.tenant, m.member, m.group_name, m.source)
        UNION ALL
        SELECT d.tenant, d.principal, d.held, false, true FROM unnest(p_differences) AS d
        WHERE d.of_members AND d.is_wanted
    ), nested AS (
        SELECT * FROM direct d WHERE NOT starts_with(d.member, 'group:')
        UNION
        SELECT n.tenant, n.member, d.group_name, n.was AND d.was, n.will AND d.will FROM nested n
        JOIN direct d ON (d.tenant, d.member) = (n.tenant, n.group_name)
    )
    SELECT n.tenant, n.member, n.group_name, bool_or(n.was), bool_or(n.will) FROM nested n GROUP BY 1, 2, 3
$$;

-- A list of {role, tenant, gains, losses, count, principals}. p_services has those that were declared.
-- The planner cannot tell how large these sets are, and a nested loop over them is quadratic.
CREATE OR REPLACE FUNCTION authz._compare_holders(
    p_before jsonb, p_after jsonb, p_differences authz._difference[], p_services text[])
RETURNS jsonb LANGUAGE plpgsql STABLE SET enable_nestloop = off SET enable_mergejoin = off SET work_mem = '256MB' AS $$
DECLARE
    v_shared  constant text[] := '{authenticated,anyone}'::text[];
    v_changed constant jsonb := (SELECT jsonb_object_agg(name, true) FROM jsonb_object_keys(p_before || p_after) AS name
        WHERE p_before -> name IS DISTINCT FROM p_after -> name);
BEGIN
    IF v_changed IS NULL AND p_differences = '{}' AND p_services = ARRAY(SELECT s.principal FROM authz.services s
        ORDER BY 1) THEN
        RETURN '[]'::jsonb;
    END IF;
    RETURN (
        WITH given AS MATERIALIZED (
            SELECT g.tenant COLLATE "C", g.holder COLLATE "C", g.role COLLATE "C",
                coalesce(r.patterns::text, g.role) COLLATE "C" AS definition,
                g.path, g.path[cardinality(g.path)] AS scope_id, g.narrows, g.starts_at, g.expires_at, g.was, g.will
            FROM authz._assignments_on_trial(p_differences) AS g
            LEFT JOIN authz.roles r ON r.tenant = g.tenant AND r.role = g.role AND r.tenant <> ''
        ), groups AS MATERIALIZED (
            SELECT g.tenant COLLATE "C", g.principal COLLATE "C", g.holder COLLATE "C", g.was, g.will
            FROM authz._groups_on_trial(p_differences) AS g
        ), people AS (
            SELECT f.tenant, f.principal, string_agg(f.fact, ' ' ORDER BY f.fact COLLATE "C") AS facts
            FROM (
                SELECT g.tenant, g.holder, concat_ws(' ', quote_ident(g.role), g.scope_id, g.narrows,
                    nullif(g.starts_at, (SELECT authz._now())), nullif(g.expires_at, 'infinity'), g.was, g.will)
                FROM given g WHERE NOT starts_with(g.holder, 'group:')
                UNION ALL
                SELECT g.tenant, g.principal, concat_ws(' ', quote_ident(g.holder), g.was, g.will) FROM groups g
            ) AS f (tenant, principal, fact)
            WHERE NOT EXISTS (SELECT FROM authz.principals p
                WHERE p.disabled AND p.principal = f.principal AND p.tenant IN ('', f.tenant))
            GROUP BY 1, 2
        -- Users with the same assignments and groups make one crowd, for which the first stands.
        ), crowds AS MATERIALIZED (
            SELECT row_number() OVER () AS crowd, p.tenant, min(p.principal) AS principal, count(*),
                (array_agg(p.principal ORDER BY p.principal))[:5] AS names,
                NOT starts_with(min(p.principal), 'service:') OR min(p.principal) = ANY (p_services) AS was,
                NOT starts_with(min(p.principal), 'service:')
                    OR min(p.principal) IN (SELECT s.principal FROM authz.services s) AS will
            FROM people p
            GROUP BY p.tenant, p.facts, CASE WHEN NOT starts_with(p.principal, 'user:')
                OR p.principal IN (SELECT g.holder FROM given g WHERE g.tenant = '') THEN p.principal END
        ), held AS MATERIALIZED (
            SELECT h.crowd, g.tenant, g.role, g.definition, g.path, g.scope_id, g.narrows, g.starts_at, g.expires_at,
                g.was AND h.was AS was, g.will AND h.will AS will
            FROM (
                SELECT c.crowd, c.tenant, c.principal, c.was, c.will FROM crowds c
                UNION ALL SELECT c.crowd, '', c.principal, c.was, c.will FROM crowds c
                    WHERE c.tenant <> '' AND c.principal <> ALL (v_shared)
                UNION ALL SELECT c.crowd, c.tenant, g.holder, c.was AND g.was, c.will AND g.will FROM crowds c
                    JOIN groups g USING (tenant, principal)
            ) AS h (crowd, tenant, holder, was, will)
            JOIN given g USING (tenant, holder)
        ), shared AS MATERIALIZED (
            SELECT * FROM given g WHERE g.holder = ANY (v_shared)
        -- Where and when a crowd's assignments start, and those that come or go expire. Beneath them, one place for
        -- each kind of assignment that everyone has.
        ), places AS (
            SELECT h.crowd, h.path, h.starts_at AS at FROM held h
            UNION
            SELECT h.crowd, h.path, h.expires_at FROM held h WHERE h.was <> h.will AND h.expires_at < 'infinity'
            UNION
            SELECT h.crowd, s.path, greatest(h.starts_at, s.starts_at)
            FROM held h JOIN (
                SELECT DISTINCT ON (s.tenant, above, s.holder, s.role, s.narrows, s.was, s.will) s.tenant, above,
                    s.path, s.starts_at
                FROM shared s, unnest(trim_array(s.path, 1)) AS above
            ) AS s ON (s.tenant, s.above) = (h.tenant, h.scope_id)
        ), steps AS MATERIALIZED (
            SELECT p.crowd, p.place, p.at, unnest(p.path) AS scope_id
            FROM (SELECT *, row_number() OVER () AS place FROM places) AS p
        ), ties AS (
            SELECT s.crowd, s.place, cardinality(h.path) AS depth, h.narrows, h.role, h.definition,
                h.tenant = '' AS is_platform, false AS is_inherited, h.was, h.will
            FROM steps s JOIN held h USING (crowd, scope_id) WHERE h.starts_at <= s.at AND s.at < h.expires_at
            UNION ALL
            SELECT s.crowd, s.place, cardinality(g.path), g.narrows, g.role, g.definition, g.tenant = '', true,
                g.was AND (c.was OR g.holder = 'anyone'), g.will AND (c.will OR g.holder = 'anyone')
            FROM steps s
            JOIN (SELECT c.*, unnest(array_remove(ARRAY[c.tenant], '') || ''::text) AS home FROM crowds c) AS c
            USING (crowd)
            JOIN shared g ON (g.tenant, g.scope_id) = (c.home, s.scope_id)
            WHERE g.starts_at <= s.at AND s.at < g.expires_at AND (g.tenant, g.holder) <> (c.tenant, c.principal)
              AND (g.holder = 'anyone' OR c.principal <> 'anyone')
        ), chains AS MATERIALIZED (
            SELECT row_number() OVER () AS id, c.chain, array_agg(c.crowd) AS crowds
            FROM (
                SELECT t.crowd, array_agg((t.depth, t.narrows, t.role, t.definition, t.is_platform, t.is_inherited,
                    t.was, t.will)::authz._tie) AS chain
                FROM (SELECT * FROM ties ORDER BY place, depth, role, narrows, is_platform, is_inherited,
                    was, will) AS t
                GROUP BY t.place, t.crowd HAVING bool_or(t.was <> t.will OR v_changed ? t.definition)
            ) AS c
            GROUP BY c.chain
        ), shifts AS MATERIALIZED (
            SELECT s.id, (s.shift).role, (s.shift).gains::text COLLATE "C", (s.shift).losses::text COLLATE "C"
            FROM (SELECT c.id, authz._right_changes_by_role(c.chain, p_before, p_after) AS shift FROM chains c) AS s
        -- A crowd gains all that any of its chains does.
        ), lots AS MATERIALIZED (
            SELECT l.role, array_agg(l.crowd) AS crowds,
                ARRAY(SELECT DISTINCT unnest(list::text[]) COLLATE "C" FROM unnest(l.gains) AS list
                    ORDER BY 1) AS gains,
                ARRAY(SELECT DISTINCT unnest(list::text[]) COLLATE "C" FROM unnest(l.losses) AS list
                    ORDER BY 1) AS losses
            FROM (
                SELECT s.role, c.crowd, array_agg(DISTINCT s.gains) AS gains, array_agg(DISTINCT s.losses) AS losses
                FROM (SELECT c.id, unnest(c.crowds) AS crowd FROM chains c) AS c JOIN shifts s USING (id) GROUP BY 1, 2
            ) AS l
            GROUP BY l.role, l.gains, l.losses
        ), outcomes AS (
            SELECT o.role, c.tenant, o.gains, o.losses, sum(c.count) FILTER (WHERE name = c.principal) AS count,
                (array_agg(name ORDER BY name))[:5] AS principals
            FROM (SELECT l.role, l.gains, l.losses, unnest(l.crowds) AS crowd FROM lots l) AS o
            JOIN (SELECT c.*, unnest(c.names) AS name FROM crowds c) AS c USING (crowd)
            GROUP BY 1, 2, 3, 4
        )
        SELECT coalesce(jsonb_agg(o ORDER BY o.role COLLATE "C", length(o.tenant), o.tenant, o.count DESC,
            o.gains COLLATE "C", o.losses COLLATE "C"), '[]') FROM outcomes o);
END
$$;
