-- Groups, and disabling and removing principals.

-- Recomputes the nested groups of each member that has joined or left one, and of everyone beneath it. It is planned
-- each time, since a plan made while there were few memberships may read a whole tenant's for each member.
CREATE OR REPLACE FUNCTION authz._on_membership()
RETURNS trigger LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET enable_seqscan = off AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM changed) THEN
        RETURN NULL;
    END IF;
    EXECUTE $sql$
    INSERT INTO authz.principals AS p (tenant, principal, groups)
    SELECT affected.tenant, affected.principal, ARRAY(
        WITH RECURSIVE above (name) AS (
            SELECT m.group_name FROM authz.memberships m WHERE m.tenant = affected.tenant AND m.member = affected.principal
            UNION
            SELECT m.group_name FROM above a, LATERAL (SELECT * FROM authz.memberships m WHERE m.tenant = affected.tenant AND m.member = a.name OFFSET 0) AS m
        )
        SELECT name FROM above ORDER BY name)
    FROM (
        SELECT c.tenant, c.member FROM changed c
        UNION SELECT c.tenant, authz._affected(c.tenant, c.member) FROM changed c WHERE starts_with(c.member, 'group:')
    ) AS affected (tenant, principal)
    WHERE EXISTS (SELECT FROM authz.tenants t WHERE t.tenant = affected.tenant OFFSET 0)
    ON CONFLICT (tenant, principal) DO UPDATE SET groups = excluded.groups WHERE p.groups <> excluded.groups$sql$;

    PERFORM authz._write_standings(array_agg(c.tenant), array_agg(c.member)) FROM changed c;

    IF TG_OP = 'DELETE' THEN
        DELETE FROM authz.principals p WHERE p.ctid = ANY (ARRAY(
            SELECT (SELECT o.ctid FROM authz.principals o WHERE o.tenant = c.tenant AND o.principal = c.member
                AND o.groups = '{}' AND NOT o.disabled AND o.standing IS NULL) FROM changed c));
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE TRIGGER refresh_groups AFTER INSERT ON authz.memberships
REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._on_membership();

CREATE OR REPLACE TRIGGER refresh_groups_left AFTER DELETE ON authz.memberships
REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION authz._on_membership();

CREATE OR REPLACE FUNCTION authz._vet_nesting(p_tenant text, p_member text, p_group text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_member = ANY (authz._all_holders(p_tenant, p_group)) THEN
        PERFORM authz._fail('cycle', format('%s would be a member of itself', authz._show(p_member)));
    ELSIF (
        WITH RECURSIVE above (name, depth) AS (
            SELECT p_group COLLATE "C", 1
            UNION
            SELECT m.group_name, a.depth + 1 FROM above a
            JOIN authz.memberships m ON m.tenant = p_tenant AND m.member = a.name
        ), below (name, depth) AS (
            SELECT p_member COLLATE "C", 1
            UNION
            SELECT m.member, b.depth + 1 FROM below b
            JOIN authz.memberships m ON m.tenant = p_tenant AND m.group_name = b.name
            WHERE starts_with(m.member, 'group:')
        )
        SELECT (SELECT max(depth) FROM above) + (SELECT max(depth) FROM below)) > 64
    THEN
        PERFORM authz._fail('too large', 'groups would nest deeper than the limit of 64');
    END IF;
END
$$;

-- A member is about to lose all that comes with a group. The group itself may be that member.
CREATE OR REPLACE FUNCTION authz._guard_leaving(p_tenant text, p_member text, p_group text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_ending constant bigint[] := ARRAY(SELECT a.id FROM authz._own_assignments(p_tenant, p_group) AS a);
BEGIN
    PERFORM authz._guard_loss(p_member, w.weighed, a, v_ending)
    FROM authz._members_to_guard(p_tenant, p_member) AS w, authz._own_assignments(p_tenant, p_group) AS a;
END
$$;

-- A user or service is about to hold only what p_like does, "anyone" or "authenticated". Its own
-- narrowings end too, which may uncover some of that.
CREATE OR REPLACE FUNCTION authz._guard_losing_all_roles(p_tenant text, p_principal text, p_like text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM authz._require_peer(p_tenant, p_principal, '{0}', p_even_common => p_like = 'anyone');
    PERFORM authz._guard_widening(p_like, a, '{}')
    FROM authz._assigned(p_tenant, authz._all_holders(p_tenant, p_principal)) AS a
    WHERE a.narrows AND a.expires_at > authz._now() AND a.principal NOT IN (p_like, 'anyone');
END
$$;

CREATE OR REPLACE FUNCTION authz.add_member(tenant text, member text, to_group text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(add_member.tenant, 'authz:manage_groups');
BEGIN
    add_member.member := authz._read_principal(add_member.member, '{user,service,group}');
    PERFORM authz._read_principal(add_member.to_group, '{group}');
    PERFORM authz._require_declared(add_member.member);
    IF starts_with(add_member.member, 'group:') THEN
        PERFORM authz._vet_nesting(v_tenant, add_member.member, add_member.to_group);
    END IF;
    IF NOT authz._is_owner() THEN
        PERFORM authz._guard_gain(add_member.member,
            (SELECT w.weighed FROM authz._members_to_guard(v_tenant, add_member.member) AS w), a)
        FROM authz._own_assignments(v_tenant, add_member.to_group) AS a;
    END IF;
    INSERT INTO authz.memberships VALUES (v_tenant, add_member.to_group, add_member.member) ON CONFLICT DO NOTHING;
END
$$;
COMMENT ON FUNCTION authz.add_member IS 'Puts a user, service or group into a group. Needs authz:manage_groups.';

CREATE OR REPLACE FUNCTION authz.remove_member(tenant text, member text, from_group text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(remove_member.tenant, 'authz:manage_groups');
    v_kept   constant text[] := authz._kept_roles(v_tenant);
    v_source text;
BEGIN
    remove_member.member := authz._read_principal(remove_member.member, '{user,service,group}');
    PERFORM authz._read_principal(remove_member.from_group, '{group}');
    SELECT min(m.source) INTO v_source FROM authz.memberships m
    WHERE (m.tenant, m.group_name, m.member) = (v_tenant, remove_member.from_group, remove_member.member);
    IF v_source IS NULL THEN
        RETURN;
    ELSIF v_source <> '' THEN
        PERFORM authz._refuse_sourced(true, v_source,
            format('%s is in %s', authz._show(remove_member.member), authz._show(remove_member.from_group)));
    ELSIF NOT authz._is_owner() THEN
        PERFORM authz._guard_leaving(v_tenant, remove_member.member, remove_member.from_group);
    END IF;
    DELETE FROM authz.memberships m
    WHERE (m.tenant, m.group_name, m.member, m.source) = (v_tenant, remove_member.from_group, remove_member.member, '');
    PERFORM authz._require_kept(v_tenant, v_kept);
END
$$;
COMMENT ON FUNCTION authz.remove_member IS 'Takes a member out of a group, if it is in it. Needs authz:manage_groups.';

-- No guard can weigh a principal in every tenant at once, so only the owner acts on the platform.
CREATE OR REPLACE FUNCTION authz._begin_principal_change(p_tenant text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    v_tenant constant text := authz._begin_change(p_tenant, 'authz:assign', p_or_platform => true);
BEGIN
    IF v_tenant = '' AND NOT authz._is_owner() THEN
        PERFORM authz._fail('denied',
            'permission denied: only the owner disables or enables a principal in all tenants');
    END IF;
    RETURN v_tenant;
END
$$;

CREATE OR REPLACE FUNCTION authz.disable_principal(tenant text, principal text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_principal_change(disable_principal.tenant);
    v_who    constant text := authz._read_principal(disable_principal.principal, '{user,service}');
    v_kept   constant text[] := authz._kept_roles(v_tenant);
BEGIN
    IF NOT authz._is_owner() THEN
        PERFORM authz._guard_losing_all_roles(v_tenant, v_who, 'anyone');
    END IF;
    INSERT INTO authz.principals AS p (tenant, principal, disabled) VALUES (v_tenant, v_who, true)
    ON CONFLICT ON CONSTRAINT principals_pkey DO UPDATE SET disabled = true WHERE NOT p.disabled;
    PERFORM authz._require_kept(v_tenant, v_kept);
END
$$;
COMMENT ON FUNCTION authz.disable_principal IS
    'Leaves a user or service only what anyone holds, until enabled. A NULL tenant means all tenants. Needs authz:assign.';

CREATE OR REPLACE FUNCTION authz.enable_principal(tenant text, principal text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_principal_change(enable_principal.tenant);
    v_who    constant text := authz._read_principal(enable_principal.principal, '{user,service}');
BEGIN
    IF NOT authz._is_owner() THEN
        PERFORM authz._require_conferrable(v_tenant, v_who, a.role, a.path, a.expires_at)
        FROM authz._assigned(v_tenant, array_remove(authz._all_holders(v_tenant, v_who), 'anyone')) AS a
        WHERE a.expires_at > authz._now();
    END IF;
    DELETE FROM authz.principals p
    WHERE p.tenant = v_tenant AND p.principal = v_who AND p.groups = '{}' AND p.standing IS NULL;
    UPDATE authz.principals p SET disabled = false WHERE p.tenant = v_tenant AND p.principal = v_who AND p.disabled;
END
$$;
COMMENT ON FUNCTION authz.enable_principal IS
    'Undoes disable_principal. Needs authz:assign, and all that the principal gets back.';

CREATE OR REPLACE FUNCTION authz.remove_principal(tenant text, principal text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(remove_principal.tenant, 'authz:assign');
    v_who    constant text := authz._read_principal(remove_principal.principal, '{user,service,group}');
    v_kept   constant text[] := authz._kept_roles(v_tenant);
BEGIN
    IF NOT authz._is_owner() AND starts_with(v_who, 'group:') THEN
        PERFORM authz._require_peer(v_tenant, v_who, '{0}');
        PERFORM authz._guard_leaving(v_tenant, v_who, v_who);
    ELSIF NOT authz._is_owner() THEN
        PERFORM authz._guard_losing_all_roles(v_tenant, v_who, 'authenticated');
    END IF;
    PERFORM authz._refuse_sourced(false, a.source, format('%s holds role %s', authz._show(v_who), authz._show(a.role)))
    FROM authz.assignments a WHERE a.tenant = v_tenant AND a.principal = v_who AND a.source <> '';
    PERFORM authz._refuse_sourced(true, m.source,
        format('%s is in %s', authz._show(m.member), authz._show(m.group_name)))
    FROM authz.memberships m WHERE m.tenant = v_tenant AND v_who IN (m.member, m.group_name) AND m.source <> '';
    DELETE FROM authz.assignments a WHERE a.tenant = v_tenant AND a.principal = v_who;
    DELETE FROM authz.memberships m WHERE m.tenant = v_tenant AND v_who IN (m.member, m.group_name);
    UPDATE authz.credentials c SET revoked_at = authz._now()
    WHERE c.tenant = v_tenant AND c.principal = v_who AND c.revoked_at IS NULL;
    PERFORM authz._require_kept(v_tenant, v_kept);
END
$$;
COMMENT ON FUNCTION authz.remove_principal IS
    'Ends all of a principal''s assignments, memberships and credentials in a tenant. Needs authz:assign.';

-- Gathers under a user's one spelling what is stored under others. Of two assignments that become
-- the same, the one that narrows stays, or else the one that lasts longer.
CREATE OR REPLACE FUNCTION authz._respell_principals()
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM authz.assignments a
    USING (
        SELECT o.id, row_number() OVER (
            PARTITION BY o.tenant, authz_generated.principal_key(o.principal), o.scope_id, o.role, o.source
            ORDER BY o.expires_at > authz._now() DESC, o.narrows DESC, o.expires_at DESC, o.id) AS rank
        FROM authz.assignments o WHERE o.source IN ('', authz._model_source())
    ) AS twin
    WHERE a.id = twin.id AND twin.rank > 1;
    UPDATE authz.assignments a SET principal = authz_generated.principal_key(a.principal)
    WHERE a.principal <> authz_generated.principal_key(a.principal);
    UPDATE authz.revoked_assignments a SET principal = authz_generated.principal_key(a.principal)
    WHERE a.principal <> authz_generated.principal_key(a.principal);
    UPDATE authz.credentials c SET principal = authz_generated.principal_key(c.principal)
    WHERE c.principal <> authz_generated.principal_key(c.principal);

    WITH gone AS (DELETE FROM authz.memberships m WHERE m.member <> authz_generated.principal_key(m.member)
        RETURNING m.*)
    INSERT INTO authz.memberships SELECT g.tenant, g.group_name, authz_generated.principal_key(g.member), g.source
        FROM gone g ON CONFLICT DO NOTHING;

    WITH gone AS (DELETE FROM authz.principals p WHERE p.principal <> authz_generated.principal_key(p.principal)
        RETURNING p.*)
    INSERT INTO authz.principals (tenant, principal, disabled)
    SELECT DISTINCT g.tenant, authz_generated.principal_key(g.principal), true FROM gone g WHERE g.disabled
    ON CONFLICT ON CONSTRAINT principals_pkey DO UPDATE SET disabled = true;
END
$$;
