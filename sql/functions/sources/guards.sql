-- The guards of administration, applied to what a statement has written to sources.

-- They bind the app role, and whoever has an identity. A third role that may write the tables was given that on purpose.
CREATE OR REPLACE FUNCTION authz._is_guarded_writer()
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT authz._is_owner() AND (authz._principal() IS NOT NULL OR authz._is_app_role());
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
        RETURN NEXT jsonb_populate_record(NULL::authz.assignments, to_jsonb(p_difference) || jsonb_build_object('role', p_difference.held, 'path', (
            SELECT s.path FROM authz.scopes s WHERE s.tenant = p_difference.tenant AND s.resource = p_difference.resource AND s.key = p_difference.key)));
    END IF;
END
$$;

-- Like assign, refuses a row that names no scope of its tenant: it would give a role there unweighed, once there is one.
CREATE OR REPLACE FUNCTION authz._refuse_unplaced(p_source authz.sources, p_slots authz.noted_slots[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_tenant text;
    v_key    text;
BEGIN
    FOR v_tenant, v_key IN EXECUTE format('SELECT said.tenant, said.key FROM %s WHERE NOT (%s) UNION ALL SELECT NULL, target FROM unnest($1) WHERE tenant IS NULL AND $2',
        authz._sql_said(p_source, authz._sql_in_slots(p_source)), authz._sql_is_placed(p_source))
        USING p_slots, (authz._placement_of(p_source)).tenancy = 'parent'
    LOOP
        CONTINUE WHEN v_tenant = '' OR (NOT authz._is_tenant(v_tenant) AND authz._is_founding(v_tenant));
        PERFORM authz._fail('not found', format('a row of %s names %s', p_source.table_name, CASE
            WHEN v_tenant IS NULL THEN format('in column %I a %s that does not exist, or is in no tenant', p_source.placement ->> 'parent_column', p_source.placement ->> 'parent')
            WHEN p_source.resource = '' THEN format('tenant %s, which does not exist', authz._show(v_tenant))
            ELSE format('scope %s, which tenant %s does not have', authz._show(authz._reference(p_source.resource, v_key)), authz._show(v_tenant))
        END));
    END LOOP;
END
$$;

-- Whether a difference seats the first owner of one of the tenants that are being founded.
CREATE OR REPLACE FUNCTION authz._seats_first_owner(p_difference authz._difference, p_founded text[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN p_difference.tenant = ANY (p_founded) AND p_difference.is_wanted AND NOT p_difference.of_members AND p_difference.resource = ''
        AND (SELECT coalesce(bool_or(r.role = p_difference.held), true) FROM authz.roles r WHERE r.tenant = '' AND r.keep_one);
END
$$;

-- All are weighed against the writer's access as the statement found it, so one statement can hand a tenant over.
-- p_gone has the slots whose user or group it has deleted. A user who is shared by all tenants may be deleted whatever
-- they hold in one, and a group goes as remove_principal would take it.
CREATE OR REPLACE FUNCTION authz._guard_differences(p_differences authz._difference[], p_gone authz.noted_slots[], p_founded text[])
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_users   constant text[] := ARRAY(SELECT g.principal FROM unnest(p_gone) AS g WHERE g.cause = 'user gone');
    v_ending  constant bigint[] := ARRAY(SELECT DISTINCT a.id FROM unnest(p_differences) AS d, authz._assignments_before(d) AS a);
    v_deleted constant bigint[] := ARRAY(SELECT d.old_id FROM unnest(p_differences) AS d WHERE NOT d.is_wanted AND NOT d.of_members);
BEGIN
    PERFORM authz._fail('denied', format('permission denied: this write changes access in tenant %s, and you do not act there', authz._show(foreign_to.tenant)),
        CASE WHEN authz._principal() IS NULL THEN 'Call authz.act_as first, in the same transaction.' END)
    FROM (
        SELECT DISTINCT d.tenant FROM unnest(p_differences) AS d
        WHERE d.guarded AND (d.is_wanted OR d.principal <> ALL (v_users || coalesce(authz._principal(), '')))
    ) AS foreign_to
    WHERE (authz._acts_in(foreign_to.tenant) OR foreign_to.tenant = ANY (p_founded) OR authz._is_everywhere(authz._principal())) IS NOT TRUE;

    PERFORM CASE WHEN loss.principal = ANY (v_users) THEN authz._guard_uncovering(loss.principal, loss.a, v_ending, v_deleted)
        ELSE authz._guard_loss(loss.principal, loss.a, v_ending, v_deleted) END
    FROM (
        SELECT DISTINCT CASE WHEN d.of_members AND (d.tenant, d.held) IN (SELECT g.tenant, 'group:' || g.target FROM unnest(p_gone) AS g WHERE g.cause = 'group gone')
            THEN d.held ELSE d.principal END AS principal, a
        FROM unnest(p_differences) AS d, authz._assignments_before(d) AS a
        WHERE d.guarded AND (NOT d.is_wanted OR authz._cuts_short(a, d.narrows, d.starts_at, d.expires_at))
    ) AS loss;

    -- To whom a role goes matters only if it narrows, or if it counts for the writer.
    PERFORM authz._guard_gain(gain.principal, gain.a) FROM (
        SELECT DISTINCT ON (a.tenant, a.role, a.path, a.narrows, a.expires_at,
            CASE WHEN a.narrows OR d.principal = ANY (authz._holders(d.tenant, authz._principal())) THEN d.principal END) d.principal, a
        FROM unnest(p_differences) AS d, authz._assignments_after(d) AS a WHERE d.guarded
    ) AS gain;
END
$$;

-- For the functions of administration, which cannot end what the model or a table keeps in being.
CREATE OR REPLACE FUNCTION authz._refuse_sourced(p_of_members boolean, p_source text, p_fact text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_source = authz._model_source() THEN
        PERFORM authz._fail('in use', p_fact || ' because the model says so', 'Take it out of the role''s held_by, and apply the model.');
    END IF;
    PERFORM authz._fail('in use', format('%s because a row of %s says so', p_fact,
        (SELECT s.table_name FROM authz.sources s WHERE s.of_members = p_of_members AND s.name = p_source)), 'Change or delete that row.');
END
$$;
