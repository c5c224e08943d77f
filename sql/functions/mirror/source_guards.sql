-- The guards of administration, applied to what a statement has written to sources.

-- They bind the app role, and whoever has an identity. A third role that may write the tables was given that on
-- purpose.
CREATE OR REPLACE FUNCTION authz._is_guarded_writer()
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT authz._is_owner() AND (authz._principal() IS NOT NULL OR authz._is_app_role());
END
$$;

-- Of the tables whose rows fill some slots, one with the highest level. It decides for them all.
CREATE OR REPLACE FUNCTION authz._strictest_table(p_slots authz.noted_slots[])
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT name FROM (
        SELECT DISTINCT coalesce(s.table_name COLLATE "C", n.target COLLATE "C")
        FROM unnest(p_slots) AS n LEFT JOIN authz.sources s ON s.of_members = n.of_members AND s.name = n.source
    ) AS written (name)
    ORDER BY authz._binds(name, false) DESC, authz._binds(name, true) DESC, name LIMIT 1
$$;

-- Whether a guard's refusal is only to be noted. Its own message is not, since that may quote a row.
CREATE OR REPLACE FUNCTION authz._note_if_unenforced(p_slots authz.noted_slots[], p_crosses boolean, p_cause text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    v_table constant text := authz._strictest_table(p_slots);
BEGIN
    IF authz._binds(v_table, p_crosses) THEN
        RETURN false;
    END IF;
    PERFORM authz._note_write(v_table, 'would be refused: ' || p_cause);
    RETURN true;
END
$$;

-- Takes a tenant's lock for a trigger, and says whether the writer's access there may have changed since the
-- statement began: by another transaction, or with the time. The trigger's WHEN clause has noted the snapshot.
CREATE OR REPLACE FUNCTION authz._lock_and_is_access_stale(p_tenant text)
RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off AS $$
DECLARE
    v_seen constant pg_snapshot := authz._noted('snapshot', 1)::pg_snapshot;
BEGIN
    IF (p_tenant <> '') IS NOT TRUE THEN
        RETURN false;
    END IF;
    PERFORM authz._lock_tenant(p_tenant);
    RETURN (EXISTS (
        SELECT FROM authz.changes c
        WHERE c.made_in >= pg_snapshot_xmin(v_seen) AND NOT pg_visible_in_snapshot(c.made_in, v_seen)
          AND c.made_in <> pg_current_xact_id()
          AND c.tenant IN ('', p_tenant) AND c.subject IN ('', 'scopes', authz._principal())
    ) OR EXISTS (
        SELECT FROM (
            SELECT unnest(ARRAY[a.starts_at, a.expires_at])
            FROM authz._assigned(p_tenant, authz._holders(p_tenant, authz._principal())) AS a
            UNION ALL SELECT c.expires_at FROM authz.credentials c
                WHERE c.tenant = p_tenant AND c.id = authz._credential()
        ) AS turns (moment) WHERE moment BETWEEN statement_timestamp() AND authz._now()
    )) AND NOT authz._is_founding(p_tenant);
END
$$;

-- The assignments that a difference takes away or changes: its own, or those that come with a group.
CREATE OR REPLACE FUNCTION authz._assignments_before(p_difference authz._difference)
RETURNS SETOF authz.assignments LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT p_difference.of_members THEN
        RETURN QUERY SELECT * FROM authz.assignments a WHERE a.id = p_difference.old_id;
    ELSIF NOT p_difference.is_wanted THEN
        RETURN QUERY SELECT * FROM authz._own_assignments(p_difference.tenant, p_difference.held);
    END IF;
END
$$;

-- The same for those that it gives. The scope has been pinned.
CREATE OR REPLACE FUNCTION authz._assignments_after(p_difference authz._difference)
RETURNS SETOF authz.assignments LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_difference.is_wanted AND p_difference.of_members THEN
        RETURN QUERY SELECT * FROM authz._own_assignments(p_difference.tenant, p_difference.held);
    ELSIF p_difference.is_wanted THEN
        RETURN NEXT jsonb_populate_record(NULL::authz.assignments,
            to_jsonb(p_difference) || jsonb_build_object('role', p_difference.held, 'path', (
            SELECT s.path FROM authz.scopes s WHERE s.tenant = p_difference.tenant
                AND s.resource = p_difference.resource AND s.key = p_difference.key)));
    END IF;
END
$$;

-- Like assign, refuses a row that names no scope of its tenant: it would give a role there unweighed, once there is
-- one.
CREATE OR REPLACE FUNCTION authz._refuse_unplaced(p_source authz.sources, p_slots authz.noted_slots[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_tenant text;
    v_key    text;
BEGIN
    FOR v_tenant,
        v_key IN EXECUTE format(
            'SELECT said.tenant, said.key FROM %s WHERE NOT (%s) UNION ALL SELECT NULL, target FROM unnest($1) WHERE tenant IS NULL AND $2',
        authz._sql_source_rows(p_source, authz._sql_in_slots(p_source)), authz._sql_is_placed(p_source))
        USING p_slots, (authz._placement_of(p_source)).tenancy = 'parent'
    LOOP
        CONTINUE WHEN v_tenant = '' OR (NOT authz._is_tenant(v_tenant) AND authz._is_founding(v_tenant));
        EXIT WHEN authz._note_if_unenforced(p_slots, true,
            'it gives a role at a scope or in a tenant that does not exist');
        PERFORM authz._fail('not found', format('a row of %s names %s', p_source.table_name, CASE
            WHEN v_tenant IS NULL THEN format('in column %I a %s that does not exist, or is in no tenant',
                p_source.placement ->> 'parent_column', p_source.placement ->> 'parent')
            WHEN p_source.resource = '' THEN format('tenant %s, which does not exist', authz._show(v_tenant))
            ELSE format('scope %s, which tenant %s does not have',
                authz._show(authz._reference(p_source.resource, v_key)), authz._show(v_tenant))
        END));
    END LOOP;
END
$$;

-- Whether a difference seats the first owner of one of the tenants that are being founded, or makes it public.
CREATE OR REPLACE FUNCTION authz._seats_first_owner(p_difference authz._difference, p_founded text[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN p_difference.tenant = ANY (p_founded) AND p_difference.is_wanted AND NOT p_difference.of_members
        AND (p_difference.principal IN ('anyone', 'authenticated') OR p_difference.resource = ''
            AND (SELECT coalesce(bool_or(r.role = p_difference.held), true) FROM authz.roles r
                WHERE r.tenant = '' AND r.keep_one));
END
$$;

-- Outside their own tenants, writers may only end their own access, or that of a shared user whom they delete.
CREATE OR REPLACE FUNCTION authz._guard_tenants(
    p_differences authz._difference[], p_slots authz.noted_slots[], p_founded text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._refuse(authz._strictest_table(p_slots), true,
        'permission denied: this write changes access in a tenant, and you do not act there',
        CASE WHEN authz._principal() IS NULL THEN 'Call authz.act_as first, in the same transaction.' END,
        'tenant ' || authz._show(t.tenant))
    FROM (
        SELECT DISTINCT d.tenant FROM unnest(p_differences) AS d
        WHERE d.guarded AND d.tenant <> ALL (p_founded) AND (d.is_wanted OR d.principal NOT IN (
            SELECT g.principal FROM unnest(p_slots) AS g WHERE g.cause = 'user gone'
            UNION ALL SELECT coalesce(authz._principal(), ''))) OFFSET 0
    ) AS t
    WHERE (authz._acts_in(t.tenant) OR authz._is_everywhere(authz._principal())) IS NOT TRUE LIMIT 1;
END
$$;

-- All are weighed against the writer's access as the statement found it, so one statement can hand a tenant over.
-- p_gone has the slots whose user or group it has deleted. A user who is shared by all tenants may be deleted whatever
-- they hold in one, and a group goes as remove_principal would take it.
CREATE OR REPLACE FUNCTION authz._guard_differences(
    p_tenant text, p_differences authz._difference[], p_gone authz.noted_slots[])
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_ours    constant text[] := authz._holders(p_tenant, authz._principal());
    v_groups  constant text[] := ARRAY(
        SELECT DISTINCT CASE g.source WHEN '' THEN g.principal ELSE 'group:' || g.target END FROM unnest(p_gone) AS g
        WHERE g.cause = 'group gone' AND g.tenant = p_tenant);
    v_users   constant text[] := ARRAY(SELECT DISTINCT g.principal FROM unnest(p_gone) AS g
        WHERE g.cause = 'user gone');
    v_deleted constant bigint[] := ARRAY(SELECT d.old_id FROM unnest(p_differences) AS d
        WHERE NOT d.is_wanted AND NOT d.of_members);
    v_ending  bigint[];
    v_weighed jsonb;
BEGIN
    SELECT jsonb_object_agg(w.principal, w.weighed) INTO v_weighed
    FROM authz._members_to_guard(p_tenant, VARIADIC ARRAY(
        SELECT DISTINCT CASE WHEN d.of_members AND d.held = ANY (v_groups) THEN d.held ELSE d.principal END
        FROM unnest(p_differences) AS d
        WHERE d.guarded AND (d.old_id IS NOT NULL OR d.narrows OR d.of_members))) AS w;

    IF v_weighed IS NOT NULL THEN
        v_ending := ARRAY(
            SELECT DISTINCT a.id
            FROM (SELECT DISTINCT ON (d.held, d.old_id) d FROM unnest(p_differences) AS d
                WHERE d.old_id IS NOT NULL) AS lost,
                authz._assignments_before(lost.d) AS a);
        PERFORM authz._guard_loss(loss.loser, authz._texts(v_weighed -> loss.loser), a, v_ending, v_deleted,
            loss.loser = ANY (v_users))
        FROM (
            SELECT DISTINCT ON (loser, d.held, d.old_id) loser, d
            FROM unnest(p_differences) AS d,
                coalesce(CASE WHEN d.of_members AND d.held = ANY (v_groups) THEN d.held END, d.principal) AS loser
            WHERE d.guarded AND d.old_id IS NOT NULL AND v_weighed ? loser
        ) AS loss, authz._assignments_before(loss.d) AS a
        WHERE NOT (loss.d).is_wanted OR authz._cuts_short(a, (loss.d).narrows, (loss.d).starts_at, (loss.d).expires_at);
    END IF;

    -- To whom a role goes matters only if they must be weighed, or if it counts for the writer.
    PERFORM authz._guard_gain((gain.d).principal, authz._texts(v_weighed -> (gain.d).principal), a)
    FROM (
        SELECT DISTINCT ON (d.held, d.of_members, d.resource, d.key, d.narrows, d.expires_at,
            CASE WHEN v_weighed ? d.principal OR d.principal = ANY (v_ours) THEN d.principal END) d
        FROM unnest(p_differences) AS d WHERE d.guarded AND d.is_wanted
    ) AS gain, authz._assignments_after(gain.d) AS a;

    -- It also counts for a writer who joins its group in the same statement.
    PERFORM authz._require_conferrable(p_tenant, authz._principal(), a.role, a.path, a.expires_at)
    FROM unnest(p_differences) AS d, authz._assignments_after(d) AS a
    WHERE d.guarded AND NOT d.of_members AND d.principal = ANY (ARRAY(
        SELECT unnest(authz._all_holders(p_tenant, joined.held)) FROM unnest(p_differences) AS joined
        WHERE joined.of_members AND joined.is_wanted AND joined.principal = authz._principal()));
END
$$;

-- For the functions of administration, which cannot end what the model or a table keeps in being.
CREATE OR REPLACE FUNCTION authz._refuse_sourced(p_of_members boolean, p_source text, p_fact text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_source = authz._model_source() THEN
        PERFORM authz._fail('in use', p_fact || ' because the model says so',
            'Take it out of the role''s held_by, and apply the model.');
    END IF;
    PERFORM authz._fail('in use', format('%s because a row of %s says so', p_fact,
        (SELECT s.table_name FROM authz.sources s WHERE s.of_members = p_of_members AND s.name = p_source)),
            'Change or delete that row.');
END
$$;
