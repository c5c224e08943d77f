-- Reading the audit log: in order, by a name in it, or as the history of one principal's access.

-- The entries with one of some keys: 'by ACTOR', 'in GROUP', 'to PRINCIPAL' or 'to role:NAME'. The expression is that of
-- the index audit_log_by_name, and the test of the tenant is written so that the primary key cannot serve it.
CREATE OR REPLACE FUNCTION authz._entries_under(p_tenant text, VARIADIC p_keys text[])
RETURNS SETOF authz.audit_log LANGUAGE plpgsql STABLE ROWS 20 SET enable_seqscan = off AS $$
DECLARE
    v_keys constant text[] COLLATE "C" := ARRAY(SELECT p_tenant || ' ' || key FROM unnest(p_keys) AS key);
BEGIN
    RETURN QUERY
    SELECT * FROM authz.audit_log
    WHERE (tenant = p_tenant) IS TRUE AND v_keys && array_remove(ARRAY[
        tenant || ' by ' || left(actor, 512),
        tenant || ' by ' || (coalesce(after, before) ->> 'impersonator'),
        tenant || ' in ' || (coalesce(after, before) ->> 'group'),
        tenant || ' to '
            || coalesce(coalesce(after, before) ->> 'principal', 'role:' || (coalesce(after, before) ->> 'role'))
    ], NULL);
END
$$;

-- With p_reach, and no p_about, it looks at no more than so many entries. If that cuts the list short, a last row with
-- only an id says where to go on.
CREATE OR REPLACE FUNCTION authz._list_audit(
    p_tenant text, p_about text, p_action text, p_since timestamptz, p_after bigint, p_size integer, p_reach integer)
RETURNS TABLE (id bigint, at timestamptz, action text, actor text, credential text, database_role text, old_value jsonb,
    new_value jsonb)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_custom_plan
SET jit = off AS $$
DECLARE
    v_tenant constant text := CASE WHEN p_tenant IS NULL THEN ''
        ELSE nullif(authz_generated.tenant_key(p_tenant), '') END;
    v_since  constant timestamptz := greatest(p_since, authz._history_start(v_tenant));
    v_about  constant text := authz_generated.principal_key(p_about);
    v_after  constant bigint := coalesce(p_after, 9223372036854775807);
    v_last   bigint;
    v_count  bigint;
BEGIN
    PERFORM authz._require_any(p_tenant, '{authz:inspect}');
    IF p_reach IS NOT NULL AND v_about IS NULL THEN
        SELECT l.id INTO v_last FROM authz.audit_log l WHERE l.tenant = v_tenant AND l.id < v_after
        ORDER BY l.id DESC OFFSET p_reach LIMIT 1;
    END IF;
    RETURN QUERY
    SELECT l.id, l.at, l.action, l.actor, l.credential, l.database_role, l.before, l.after
    FROM (
        SELECT *, false AS is_by_name FROM authz.audit_log
        UNION ALL
        SELECT *, true FROM authz._entries_under(v_tenant, 'by ' || v_about, 'in ' || v_about, 'to ' || v_about)
    ) AS l
    WHERE l.is_by_name = (v_about IS NOT NULL) AND l.tenant = v_tenant
      AND l.id < v_after AND l.id >= coalesce(v_last, 0) AND l.at >= v_since
      AND (p_action IS NULL OR p_action IN (l.action, split_part(l.action, '.', 1)))
    ORDER BY l.id DESC LIMIT authz._page_size(p_size);
    GET DIAGNOSTICS v_count = ROW_COUNT;
    IF v_count < p_size AND EXISTS (SELECT FROM authz.audit_log l
        WHERE l.tenant = v_tenant AND l.id = v_last AND l.at >= v_since) THEN
        id := v_last;
        RETURN NEXT;
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz.list_audit(
    tenant text, about text DEFAULT NULL, of_action text DEFAULT NULL, since timestamptz DEFAULT NULL,
    after bigint DEFAULT NULL, page_size integer DEFAULT NULL)
RETURNS TABLE (id bigint, at timestamptz, action text, actor text, credential text, database_role text, old_value jsonb,
    new_value jsonb)
LANGUAGE sql STABLE
BEGIN ATOMIC
    SELECT * FROM authz._list_audit(tenant, about, of_action, since, after, page_size, NULL);
END;
COMMENT ON FUNCTION authz.list_audit IS
    'The audit log, newest first. A NULL tenant is the platform. Needs authz:inspect.';

-- Each group that a principal has been in directly, and each role that it has held, as 'role:NAME'.
-- A membership whose start has been pruned from the log counts from the beginning.
CREATE OR REPLACE FUNCTION authz._ever_held(p_tenant text, p_principal text)
RETURNS TABLE (held text, during tstzrange) LANGUAGE plpgsql STABLE ROWS 5 SET enable_seqscan = off AS $$
BEGIN
    RETURN QUERY
    SELECT m.name COLLATE "default", tstzrange(least(coalesce(m.since, '-infinity'), m.at), m.at, '[]')
    FROM (
        SELECT e.*, lag(e.at) OVER (PARTITION BY e.name, e.source ORDER BY e.id) AS since
        FROM (
            SELECT coalesce(l.after, l.before) ->> 'group', coalesce(coalesce(l.after, l.before) ->> 'source', ''),
                l.id, l.at, l.after IS NULL
            FROM authz._entries_under(p_tenant, 'to ' || p_principal) AS l WHERE l.action ^@ 'membership.'
            UNION ALL
            SELECT m.group_name, m.source, NULL, 'infinity', true FROM authz.memberships m
            WHERE m.tenant = p_tenant AND m.member = p_principal
        ) AS e (name, source, id, at, is_end)
    ) AS m
    WHERE m.is_end
    UNION ALL
    SELECT 'role:' || a.role COLLATE "default", tstzrange(least(a.created_at, a.ends_at), a.ends_at, '[]')
    FROM (
        SELECT a.role, a.created_at, a.expires_at FROM authz._assigned(p_tenant, ARRAY[p_principal]) AS a
        UNION ALL
        SELECT r.role, r.created_at, least(r.expires_at, r.revoked_at) FROM authz.revoked_assignments r
        WHERE r.tenant IN ('', p_tenant) AND r.principal = p_principal
    ) AS a (role, created_at, ends_at);
END
$$;

-- What a principal has done, and all that has borne on its access: changes to itself, to its groups while it was in
-- them, to everyone, and to a role while it had it. What a group had been given already when it joined is there too.
-- "through" is the group, or the like, by which an entry reached it.
CREATE OR REPLACE FUNCTION authz._history(p_tenant text, p_principal text)
RETURNS TABLE (entry authz.audit_log, through text) LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_start constant timestamptz := authz._history_start(p_tenant);
BEGIN
    RETURN QUERY
    WITH RECURSIVE reached (name, during) AS (
        SELECT name COLLATE "C", tstzrange(v_start, NULL)
        FROM unnest(ARRAY[p_principal, 'authenticated', 'anyone']) AS name
        WHERE name = p_principal OR NOT (p_principal ^@ 'group:' OR p_principal = 'anyone')
        UNION
        SELECT h.held, h.during * r.during FROM reached r, authz._ever_held(p_tenant, r.name) AS h
        WHERE NOT r.name ^@ 'role:' AND h.during && r.during
    ), entries AS (
        SELECT l, r.name, r.during,
            -- An assignment or a membership lasts until the next entry about it. Any other entry is of one moment.
            CASE WHEN l.after ?& '{principal,narrows}' OR l.after ? 'group' THEN least(
                coalesce((l.after ->> 'expires_at')::timestamptz, 'infinity'),
                lead(l.at) OVER (PARTITION BY r.name, home, form ->> 'role', form ->> 'group', form ->> 'scope',
                    form ->> 'source' ORDER BY l.id)) END AS until
        FROM (SELECT r.name, range_agg(r.during) AS during FROM reached r GROUP BY r.name) AS r,
            (SELECT p_tenant UNION SELECT '') AS homes (home),
            authz._entries_under(home, 'to ' || r.name) AS l, coalesce(l.after, l.before) AS form
        WHERE home = '' OR l.at >= v_start
    )
    SELECT DISTINCT ON ((found.l).id) found.l, nullif(found.name, p_principal) COLLATE "default"
    FROM (
        SELECT e.l, e.name FROM entries e WHERE tstzrange((e.l).at, greatest((e.l).at, e.until), '[]') && e.during
        UNION ALL
        SELECT l, NULL FROM authz._entries_under(p_tenant, 'by ' || p_principal, 'in ' || p_principal) AS l
        WHERE l.at >= v_start
    ) AS found
    ORDER BY (found.l).id, found.name;
END
$$;

-- A page of authz._list_audit, or with p_whole of p_about's history, with what it takes to put each entry into words.
-- A tenant is not told who acted on the platform. still_given has the permissions that an edit took off a role's
-- list, and that the rest of the list gives anyway.
CREATE OR REPLACE FUNCTION authz._tell_audit(
    p_tenant text, p_about text, p_whole boolean, p_action text, p_since timestamptz, p_after bigint, p_size integer,
    p_reach integer)
RETURNS TABLE (id bigint, at timestamptz, action text, actor text, credential text, database_role text, old_value jsonb,
    new_value jsonb, through text, by_provider boolean, by_owner boolean, key_name text, still_given text[])
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := CASE WHEN p_tenant IS NULL THEN '' ELSE authz_generated.tenant_key(p_tenant) END;
BEGIN
    PERFORM authz._require_any(p_tenant, '{authz:inspect}');
    RETURN QUERY
    SELECT l.id, l.at, l.action, CASE WHEN is_told THEN l.actor END, CASE WHEN is_told THEN l.credential END,
        CASE WHEN is_told THEN l.database_role END,
        CASE WHEN is_told THEN l.old_value ELSE l.old_value - 'impersonator' END,
        CASE WHEN is_told THEN l.new_value ELSE l.new_value - 'impersonator' END, l.through, l.by_provider,
        pg_has_role(to_regrole(quote_ident(l.database_role)), current_user, 'USAGE') IS TRUE,
        (SELECT c.name FROM authz.credentials c WHERE c.tenant = v_tenant AND c.id = l.credential),
        CASE WHEN l.action = 'role.updated' AND v_tenant <> '' AND NOT l.by_provider THEN ARRAY(
            SELECT g.given FROM authz._givers(authz._texts(l.new_value -> 'permissions')) AS g
            WHERE l.old_value -> 'permissions' ? g.given) END
    FROM (
        SELECT *, NULL AS through, false AS by_provider
        FROM authz._list_audit(p_tenant, p_about, p_action, p_since, p_after, p_size, p_reach) WHERE NOT p_whole
        UNION ALL (
            SELECT e.id, e.at, e.action, e.actor, e.credential, e.database_role, e.before, e.after, h.through,
                e.tenant <> v_tenant
            FROM authz._history(v_tenant, authz._read_principal(p_about)) AS h, LATERAL (SELECT (h.entry).*) AS e
            WHERE p_whole AND (e.id < p_after) IS NOT FALSE AND (e.at >= p_since) IS NOT FALSE
              AND (p_action IN (e.action, split_part(e.action, '.', 1))) IS NOT FALSE
            ORDER BY e.id DESC LIMIT authz._page_size(p_size))
    ) AS l, LATERAL (SELECT NOT l.by_provider OR authz._is_owner()) AS reader (is_told)
    ORDER BY l.id DESC;
END
$$;
