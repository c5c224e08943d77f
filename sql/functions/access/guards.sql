-- What keeps a tenant's administrators from gaining or giving more than they have. The owner is exempt.
-- basics/grants.sql says what a right is.

-- A principal's holders as they would be if it were enabled.
CREATE OR REPLACE FUNCTION authz._all_holders(p_tenant text, p_principal text)
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT CASE p_principal WHEN 'anyone' THEN '{anyone}' ELSE ARRAY[p_principal, 'authenticated', 'anyone'] END
        || (SELECT p.groups FROM authz.principals p WHERE p.tenant = p_tenant AND p.principal = p_principal)
$$;

-- A principal, and all those for whom its assignments count.
CREATE OR REPLACE FUNCTION authz._affected(p_tenant text, p_principal text)
RETURNS SETOF text LANGUAGE sql STABLE AS $$
    WITH RECURSIVE affected (principal) AS (
        SELECT p_principal COLLATE "C"
        UNION
        SELECT m.member FROM affected a JOIN authz.memberships m ON m.tenant = p_tenant AND m.group_name = a.principal
    )
    SELECT principal FROM affected
    UNION
    SELECT a.principal FROM authz.assignments a WHERE a.tenant = p_tenant AND p_principal IN ('authenticated', 'anyone')
    UNION
    SELECT m.member FROM authz.memberships m WHERE m.tenant = p_tenant AND p_principal IN ('authenticated', 'anyone')
$$;

-- The roles that remain for some holders at a scope, and at each scope beneath it where they or the
-- others have an assignment. With p_until, these are the least that they can count on: an assignment
-- yet to start narrows but gives nothing, and one that ends before p_until, or whose id is in
-- p_ending, gives nothing either. Without it they are the most: an assignment yet to start gives,
-- and only one that has started and has no end narrows.
CREATE OR REPLACE FUNCTION authz._roles_left(
    p_tenant text, p_holders text[], p_others text[], p_path bigint[], p_until timestamptz,
        p_ending bigint[] DEFAULT '{}')
RETURNS TABLE (path bigint[], roles text[], pinned text[]) LANGUAGE sql STABLE AS $$
    WITH held AS MATERIALIZED (
        SELECT a.scope_id, a.path, authz._grants_at(cardinality(a.path), r.overrides OR a.tenant = '') AS grants,
            authz._narrows_at(cardinality(a.path),
                own AND a.narrows AND (p_until IS NOT NULL OR (started AND a.expires_at = 'infinity'))) AS narrows,
            CASE WHEN own AND (p_until IS NULL OR (started AND a.expires_at >= p_until AND a.id <> ALL (p_ending)))
                THEN a.role END AS role
        FROM authz._assigned(p_tenant, ARRAY(SELECT DISTINCT unnest(p_holders || p_others))) AS a
        JOIN authz.roles r ON r.tenant = a.role_tenant AND r.role = a.role,
            LATERAL (SELECT a.principal = ANY (p_holders), a.starts_at <= authz._now()) AS is_ (own, started)
        WHERE a.expires_at > authz._now() AND (a.path <@ p_path OR a.path @> p_path)
    )
    SELECT t.path,
        coalesce(array_agg(DISTINCT t.role) FILTER (WHERE t.role IS NOT NULL AND t.grants >= t.deepest), '{}'),
        coalesce(array_agg(DISTINCT t.role)
            FILTER (WHERE t.role IS NOT NULL AND t.grants = authz._beyond_narrowing()), '{}')
    FROM (
        SELECT at.path, h.role, h.grants, max(h.narrows) OVER (PARTITION BY at.path) AS deepest
        FROM (SELECT s.path, unnest(s.path) AS step
            FROM (SELECT p_path UNION SELECT h.path FROM held h WHERE h.path @> p_path) AS s (path)) AS at
        FULL JOIN held h ON h.scope_id = at.step
    ) AS t GROUP BY t.path
$$;

-- The rights that some roles give when held together.
CREATE OR REPLACE FUNCTION authz._rights(p_tenant text, p_roles text[])
RETURNS SETOF text LANGUAGE sql STABLE AS $$
    SELECT authz._right(h.permission, clause)
    FROM (
        SELECT g.permission, authz._clauses(array_agg(token)) AS clauses
        FROM authz.role_grants g, unnest(g.tokens) AS token
        WHERE g.tenant IN ('', p_tenant) AND g.role = ANY (p_roles)
        GROUP BY g.permission
    ) AS h, unnest(h.clauses) AS clause
    UNION
    SELECT unnest(r.wildcards) COLLATE "C" FROM authz.roles r
    WHERE r.tenant IN ('', p_tenant) AND r.role = ANY (p_roles)
$$;

-- All that some roles could give anyone: "own rows" are other rows for each holder, and a role may
-- complete another's "with". So conferring them takes these without conditions.
CREATE OR REPLACE FUNCTION authz._conferred(p_tenant text, p_roles text[])
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        SELECT g.permission FROM authz.role_grants g WHERE g.tenant IN ('', p_tenant) AND g.role = ANY (p_roles)
        UNION
        SELECT authz._permission_of(unnest(r.wildcards)) FROM authz.roles r
        WHERE r.tenant IN ('', p_tenant) AND r.role = ANY (p_roles))
$$;

-- All that some roles list under "confers".
CREATE OR REPLACE FUNCTION authz._confers(p_roles text[])
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(SELECT unnest(r.confers) FROM authz.roles r WHERE r.tenant = '' AND r.role = ANY (p_roles));
END
$$;

-- The roles that someone must hold in order to stand for p_roles: those, and all that they confer in turn.
-- What p_held confers is left out.
CREATE OR REPLACE FUNCTION authz._with_conferred_roles(p_roles text[], p_held text[])
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_spared constant text[] := authz._confers(p_held);
BEGIN
    RETURN ARRAY(
        WITH RECURSIVE behind (role) AS (
            SELECT role COLLATE "C" FROM unnest(p_roles) AS role WHERE role <> ALL (v_spared)
            UNION
            SELECT next FROM behind b, unnest(authz._confers(ARRAY[b.role])) AS next WHERE next <> ALL (v_spared)
        )
        SELECT b.role FROM behind b);
END
$$;

CREATE OR REPLACE FUNCTION authz._level(p_tenant text, p_roles text[])
RETURNS integer LANGUAGE sql STABLE AS $$
    SELECT coalesce(max(r.level), 0) FROM authz.roles r WHERE r.tenant IN ('', p_tenant) AND r.role = ANY (p_roles)
$$;

-- Those of some roles that narrowing cannot drop.
CREATE OR REPLACE FUNCTION authz._overriding(p_roles text[])
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT r.role FROM authz.roles r WHERE r.tenant = '' AND r.role = ANY (p_roles) AND r.overrides)
$$;

-- Whether some rights include one, as it is or with no conditions.
CREATE OR REPLACE FUNCTION authz._covers(p_held text[], p_right text)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN ARRAY[p_right, authz._permission_of(p_right)] && p_held;

-- To write a guarded source, or its table of roles, is to administer too.
CREATE OR REPLACE FUNCTION authz._administers(p_rights text[])
RETURNS boolean LANGUAGE sql STABLE AS $$
    SELECT p_rights && '{authz:assign,authz:manage_roles,authz:manage_groups,authz:manage_credentials}' OR EXISTS (
        SELECT FROM authz.sources s
        JOIN authz.resources r ON r.table_name IN (s.table_name, s.role ->> 'table'), jsonb_each_text(r.rls) AS rule
        WHERE s.guarded AND rule.key <> 'select' AND (r.name, rule.key) <> ('', 'insert')
          AND rule.value = ANY (p_rights))
$$;

-- Whether the actor's credential leaves a right whole at a scope and beneath it.
CREATE OR REPLACE FUNCTION authz._credential_keeps(p_tenant text, p_right text, p_path bigint[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_limits jsonb;
BEGIN
    IF authz._credential() IS NULL THEN
        RETURN true;
    ELSIF right(p_right, 1) = '*' THEN
        SELECT authz._limits_on(c, p_right) INTO v_limits FROM authz.credentials c
        WHERE c.tenant = p_tenant AND c.id = authz._credential()
          AND authz._matches(authz._texts(c.spec -> 'permissions'), p_right);
    ELSE
        v_limits := authz._limits(p_tenant, authz._principal(), authz._credential(), authz._permission_of(p_right));
    END IF;
    RETURN v_limits IS NOT NULL AND authz._failed_limit(v_limits, p_path, NULL) IS NULL;
END
$$;

-- Something that the actor, holding p_held at a scope, lacks of these rights and this level; or NULL.
CREATE OR REPLACE FUNCTION authz._shortfall(
    p_tenant text, p_path bigint[], p_held text[], p_rights text[], p_level integer)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_held constant text[] := ARRAY(SELECT authz._rights(p_tenant, p_held));
BEGIN
    RETURN coalesce(
        (SELECT min(wanted COLLATE "C") FROM unnest(p_rights) AS wanted
            WHERE NOT (authz._covers(v_held, wanted) AND authz._credential_keeps(p_tenant, wanted, p_path))),
        CASE WHEN p_level > authz._level(p_tenant, p_held) THEN format('level %s', p_level) END);
END
$$;

-- What the actor can count on until p_until, at a scope and beneath it. Pinned roles are those that narrowing cannot
-- take. Scopes with the same roles differ only for a credential.
CREATE OR REPLACE FUNCTION authz._actor_places(p_tenant text, p_path bigint[], p_until timestamptz)
RETURNS TABLE (path bigint[], roles text[], pinned text[]) LANGUAGE sql STABLE AS $$
    SELECT DISTINCT ON (s.roles, s.pinned, CASE WHEN authz._credential() IS NOT NULL THEN s.path END) s.*
    FROM authz._roles_left(p_tenant, authz._holders(p_tenant, authz._principal()), NULL, p_path, p_until) AS s
$$;

-- What keeps the actor from giving a role at a scope. They draw on what their roles confer only for
-- another, and in a tenant.
CREATE OR REPLACE FUNCTION authz._lacking_to_give(
    p_tenant text, p_path bigint[], p_role text, p_until timestamptz, p_for_another boolean)
RETURNS TABLE (lacking text, must_override boolean) LANGUAGE plpgsql STABLE ROWS 1 AS $$
BEGIN
    RETURN QUERY
    SELECT short COLLATE "default", o.overrides
    FROM authz._actor_places(p_tenant, p_path, p_until) AS s,
        authz._with_conferred_roles(ARRAY[p_role],
            CASE WHEN p_for_another AND p_tenant <> '' THEN s.roles END) AS wanted,
        LATERAL (SELECT authz._overriding(wanted) <> '{}') AS o (overrides),
        coalesce(authz._shortfall(p_tenant, s.path, CASE WHEN o.overrides THEN s.pinned ELSE s.roles END,
            authz._conferred(p_tenant, wanted), authz._level(p_tenant, wanted)),
            CASE WHEN o.overrides AND s.pinned = '{}' THEN 'anything' END) AS short
    WHERE short IS NOT NULL LIMIT 1;
END
$$;

-- p_ends is the last time until which the actor does hold all that is needed, if there is one.
CREATE OR REPLACE FUNCTION authz._refuse_lacking(p_lacking text, p_must_override boolean, p_ends timestamptz)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_ends IS NOT NULL THEN
        PERFORM authz._fail('denied', format(
            'permission denied: your own role ends at %s UTC, and you cannot give what you do not hold for as long as '
            'it lasts',
            to_char(p_ends AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI')), 'Make it expire by then.');
    END IF;
    PERFORM authz._fail('denied', concat(
        format('permission denied: you do not hold %s everywhere that this change reaches',
            coalesce(nullif(p_lacking, '*'), 'every permission')),
        CASE WHEN p_must_override THEN ', by a role that overrides' END));
END
$$;

-- The times before p_until at which one of the actor's assignments expires.
CREATE OR REPLACE FUNCTION authz._actor_expiries(p_tenant text, p_until timestamptz)
RETURNS SETOF timestamptz LANGUAGE sql STABLE AS $$
    SELECT DISTINCT a.expires_at FROM authz._assigned(p_tenant, authz._holders(p_tenant, authz._principal())) AS a
    WHERE a.expires_at > authz._now() AND a.expires_at < p_until
$$;

CREATE OR REPLACE FUNCTION authz._require_holding(
    p_tenant text, p_path bigint[], p_rights text[], p_level integer DEFAULT 0,
    p_until timestamptz DEFAULT '-infinity')
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM authz._refuse_lacking(lacking, false, (
        SELECT max(ends) FROM authz._actor_expiries(p_tenant, p_until) AS ends
        WHERE NOT EXISTS (SELECT FROM authz._actor_places(p_tenant, p_path, ends) AS s
            WHERE authz._shortfall(p_tenant, s.path, s.roles, p_rights, p_level) IS NOT NULL)))
    FROM authz._actor_places(p_tenant, p_path, p_until) AS s,
        authz._shortfall(p_tenant, s.path, s.roles, p_rights, p_level) AS lacking
    WHERE lacking IS NOT NULL;
END
$$;

-- For a change to each of some principals, those whom the guards must weigh: the principal and its members, with one
-- standing for all who are assigned alike. Left out is anyone whose every role the actor could give themselves anywhere
-- and for good, since no guard could then object. So a principal with nobody to weigh has no row.
CREATE OR REPLACE FUNCTION authz._members_to_guard(p_tenant text, VARIADIC p_principals text[])
RETURNS TABLE (principal text, weighed text[]) LANGUAGE plpgsql STABLE ROWS 1 SET enable_nestloop = off AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH reached AS MATERIALIZED (
        SELECT principal, member COLLATE "C", authz._all_holders(p_tenant, member) AS holders
        FROM (SELECT principal, authz._affected(p_tenant, principal)
            FROM unnest(p_principals) AS principal) AS r (principal, member)
    ), held AS MATERIALIZED (
        SELECT a.principal AS holder, array_agg(DISTINCT a.role) AS roles,
            md5(array_agg((a.tenant, a.scope_id, a.role, a.narrows, a.starts_at, a.expires_at)
                ORDER BY a.scope_id, a.role)::text) AS terms
        FROM authz._assigned(p_tenant, ARRAY(SELECT DISTINCT unnest(r.holders) FROM reached r)) AS a
        WHERE a.expires_at > authz._now()
          -- What everybody has on the platform makes nobody greater than another.
          AND NOT (a.tenant = '' AND a.principal IN ('authenticated', 'anyone'))
        GROUP BY a.principal
    ), greater AS MATERIALIZED (
        SELECT array_agg(role) AS roles FROM (SELECT DISTINCT unnest(h.roles) FROM held h OFFSET 0) AS used (role)
        WHERE EXISTS (SELECT FROM authz._lacking_to_give(p_tenant, '{0}', role, 'infinity', false))
    ), alike AS (
        SELECT r.principal, min(r.member) AS member
        FROM reached r LEFT JOIN held own ON own.holder = r.member
        WHERE r.holders && ARRAY(SELECT h.holder FROM held h WHERE h.roles && (SELECT g.roles FROM greater g))
        GROUP BY r.principal, r.holders[2:], own.terms,
            CASE WHEN r.member = r.principal
                OR r.member = ANY ((SELECT authz._holders(p_tenant, authz._principal()))::text[]) THEN r.member END
    )
    SELECT a.principal, array_agg(a.member) COLLATE "default" FROM alike a GROUP BY a.principal;
END
$$;

-- Actors cannot make their own access last longer than it does. So time counts in what they confer on
-- themselves, and in the power to administer, with which another could hand it back.
CREATE OR REPLACE FUNCTION authz._needed_until(p_tenant text, p_to text, p_rights text[], p_expires_at timestamptz)
RETURNS timestamptz LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN p_to = ANY (authz._holders(p_tenant, authz._principal())) OR authz._administers(p_rights)
        THEN p_expires_at ELSE '-infinity' END
$$;

CREATE OR REPLACE FUNCTION authz._require_conferrable(
    p_tenant text, p_to text, p_role text, p_path bigint[], p_expires_at timestamptz)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_until constant timestamptz := authz._needed_until(p_tenant, p_to, authz._conferred(p_tenant, ARRAY[p_role]),
        p_expires_at);
    v_other constant boolean := p_to <> ALL (authz._holders(p_tenant, authz._principal()));
BEGIN
    PERFORM authz._refuse_lacking(l.lacking, l.must_override, (
        SELECT max(ends) FROM authz._actor_expiries(p_tenant, v_until) AS ends
        WHERE NOT EXISTS (SELECT FROM authz._lacking_to_give(p_tenant, p_path, p_role, ends, v_other))))
    FROM authz._lacking_to_give(p_tenant, p_path, p_role, v_until, v_other) AS l;
END
$$;

-- Refuses if the principal holds anything, at a scope or beneath it, that the actor does not.
-- One who acts with a credential is weighed even against their own principal. What everybody
-- holds on the platform counts only with p_even_common, for a change that takes that too. Roles that the actor
-- confers count only with p_to_stand_in, for a change that lets the actor act as the principal.
CREATE OR REPLACE FUNCTION authz._require_peer(
    p_tenant text, p_principal text, p_path bigint[], p_even_common boolean DEFAULT false,
    p_to_stand_in boolean DEFAULT false)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_ours   constant text[] := authz._holders(p_tenant, authz._principal());
    v_theirs constant text[] := authz._all_holders(p_tenant, p_principal);
    v_common constant text[] := ARRAY(SELECT authz._rights('', ARRAY(
        SELECT a.role FROM authz._assigned('', '{authenticated,anyone}') AS a
        WHERE NOT p_even_common AND a.starts_at <= authz._now() AND a.expires_at = 'infinity')));
BEGIN
    IF p_principal IS DISTINCT FROM authz._principal() OR authz._credential() IS NOT NULL THEN
        PERFORM authz._fail('denied', format('permission denied: %s holds more than you do', authz._show(p_principal)),
            format('You lack %s.', coalesce(nullif(lacking, '*'), 'a role with every permission')))
        FROM (
            SELECT DISTINCT CASE WHEN authz._credential() IS NOT NULL THEN path END AS path, ours.roles, ours.pinned,
                theirs.roles AS held
            FROM authz._roles_left(p_tenant, v_ours, v_theirs, p_path, '-infinity') AS ours
            JOIN authz._roles_left(p_tenant, v_theirs, v_ours, p_path, NULL) AS theirs USING (path)
        ) AS s,
            authz._with_conferred_roles(s.held,
                CASE WHEN NOT p_to_stand_in AND p_tenant <> '' THEN s.roles END) AS their_roles,
            LATERAL (VALUES (s.roles, their_roles), (s.pinned, authz._overriding(their_roles))) AS pair (held, wanted),
            authz._shortfall(p_tenant, s.path, pair.held,
                ARRAY(SELECT authz._rights(p_tenant, pair.wanted) EXCEPT SELECT unnest(v_common)),
                authz._level(p_tenant, pair.wanted)) AS lacking
        WHERE lacking IS NOT NULL;
    END IF;
END
$$;

-- An assignment is about to count for p_principal, who may be a member of the one that it names.
-- Here and below, p_weighed is what authz._members_to_guard gives for p_principal.
CREATE OR REPLACE FUNCTION authz._guard_gain(p_principal text, p_weighed text[], p_assignment authz.assignments)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM authz._require_conferrable(p_assignment.tenant, p_principal, p_assignment.role, p_assignment.path,
        p_assignment.expires_at);
    IF p_assignment.narrows AND cardinality(p_assignment.path) > 1 THEN
        PERFORM authz._require_peer(p_assignment.tenant, member, p_assignment.path) FROM unnest(p_weighed) AS member;
    END IF;
END
$$;

-- A narrowing is about to stop for p_principal alone. That hands back what is assigned above it, unless another
-- narrowing, not among those ending, keeps it away for as long. What is in p_deleted is not there to hand back.
CREATE OR REPLACE FUNCTION authz._guard_widening(
    p_principal text, p_narrowing authz.assignments, p_ending bigint[], p_deleted bigint[] DEFAULT '{}')
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_holders constant text[] := authz._all_holders(p_narrowing.tenant, p_principal);
BEGIN
    PERFORM authz._require_conferrable(a.tenant, p_principal, a.role, p_narrowing.path,
        least(a.expires_at, p_narrowing.expires_at))
    FROM authz.assignments a
    WHERE a.tenant = p_narrowing.tenant AND a.principal = ANY (v_holders)
      AND a.scope_id = ANY (trim_array(p_narrowing.path, 1))
      AND a.expires_at > authz._now() AND authz._overriding(ARRAY[a.role]) = '{}' AND a.id <> ALL (p_deleted)
      AND NOT EXISTS (
          SELECT FROM authz.assignments other
          WHERE other.tenant = a.tenant AND other.principal = ANY (v_holders) AND other.narrows
            AND other.id <> ALL (p_ending)
            AND other.scope_id = ANY (p_narrowing.path[cardinality(a.path) + 1:])
            AND other.starts_at <= authz._now() AND other.expires_at >= least(a.expires_at, p_narrowing.expires_at));
END
$$;

-- Whether a principal could be left with less, where an assignment reaches, once those ending are gone.
CREATE OR REPLACE FUNCTION authz._would_lose_rights(p_principal text, p_assignment authz.assignments, p_ending bigint[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_tenant  constant text := p_assignment.tenant;
    v_holders constant text[] := authz._all_holders(v_tenant, p_principal);
BEGIN
    RETURN EXISTS (
        SELECT
        FROM authz._roles_left(v_tenant, v_holders, NULL, p_assignment.path, NULL) AS had
        JOIN authz._roles_left(v_tenant, v_holders, NULL, p_assignment.path, p_assignment.expires_at, p_ending) AS kept
        USING (path),
            LATERAL (VALUES (had.roles, kept.roles), (authz._overriding(had.roles), kept.pinned)) AS pair (old, new)
        WHERE authz._level(v_tenant, pair.old) > authz._level(v_tenant, pair.new)
          OR NOT authz._confers(pair.old) <@ authz._confers(pair.new) OR EXISTS (
            SELECT FROM authz._rights(v_tenant, pair.old) AS lost
            WHERE NOT authz._covers(ARRAY(SELECT authz._rights(v_tenant, pair.new)), lost)));
END
$$;

-- An assignment is about to give p_principal less. Nor may that cost a member who holds more than the actor.
CREATE OR REPLACE FUNCTION authz._guard_taking(
    p_principal text, p_weighed text[], p_assignment authz.assignments, p_ending bigint[])
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM authz._require_peer(p_assignment.tenant, member, p_assignment.path)
    FROM unnest(p_weighed) AS member
    WHERE member = p_principal OR authz._would_lose_rights(member, p_assignment, p_ending);
END
$$;

-- An assignment is about to stop counting for p_principal. p_ending has its id, and those of any that stop with it.
-- p_deleted has those among them that stop for everyone, and for good. With p_is_gone, nobody is left to be wronged.
CREATE OR REPLACE FUNCTION authz._guard_loss(
    p_principal text, p_weighed text[], p_assignment authz.assignments,
    p_ending bigint[], p_deleted bigint[] DEFAULT '{}', p_is_gone boolean DEFAULT false)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_assignment.expires_at > authz._now() THEN
        PERFORM authz._guard_taking(p_principal, p_weighed, p_assignment, p_ending) WHERE NOT p_is_gone;
        PERFORM authz._guard_widening(member, p_assignment, p_ending, p_deleted) FROM unnest(p_weighed) AS member
        WHERE p_assignment.narrows;
    END IF;
END
$$;

-- New terms may cut an assignment short, which is guarded like revoking it.
CREATE OR REPLACE FUNCTION authz._cuts_short(
    p_old authz.assignments, p_narrows boolean, p_starts_at timestamptz, p_expires_at timestamptz)
RETURNS boolean LANGUAGE sql STABLE
RETURN (p_old).narrows > p_narrows OR p_expires_at < (p_old).expires_at
    OR p_starts_at > greatest((p_old).starts_at, authz._now());

-- The assignments in a tenant, live or yet to start, of a principal and its groups.
CREATE OR REPLACE FUNCTION authz._own_assignments(p_tenant text, p_principal text)
RETURNS SETOF authz.assignments LANGUAGE sql STABLE AS $$
    SELECT * FROM authz.assignments a
    WHERE a.tenant = p_tenant AND a.principal = ANY (authz._all_holders(p_tenant, p_principal))
      AND a.principal NOT IN ('authenticated', 'anyone') AND a.expires_at > authz._now()
$$;
