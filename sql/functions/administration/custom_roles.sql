-- A tenant's own roles.

CREATE OR REPLACE FUNCTION authz._work_out_custom_role(p_tenant text, p_role text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_patterns constant text[] := (SELECT r.patterns FROM authz.roles r WHERE r.tenant = p_tenant AND r.role = p_role);
BEGIN
    UPDATE authz.roles r SET wildcards = authz._wildcards(v_patterns) WHERE r.tenant = p_tenant AND r.role = p_role;
    PERFORM authz._put_grants(p_tenant, p_role, false,
        (SELECT jsonb_object_agg(permission, '[""]'::jsonb) FROM authz._expand(v_patterns) AS permission));
END
$$;

CREATE OR REPLACE FUNCTION authz._check_patterns(p_permissions text[])
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    IF p_permissions IS NULL THEN
        PERFORM authz._fail('invalid', 'a role''s permissions cannot be NULL',
            'Pass an empty array for a role with none.');
    ELSIF cardinality(p_permissions) > 5000 THEN
        PERFORM authz._fail('too large', 'a role lists more permissions than the limit of 5000');
    END IF;
    RETURN ARRAY(SELECT DISTINCT authz._check_pattern(pattern, 'permissions') COLLATE "C"
        FROM unnest(p_permissions) AS pattern ORDER BY 1);
END
$$;

-- The rights that a list of patterns stands for.
CREATE OR REPLACE FUNCTION authz._pattern_rights(p_patterns text[])
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT authz._expand(p_patterns)) || authz._wildcards(p_patterns)
$$;

-- The permissions and wildcards that some patterns give without naming them, each with one that gives it.
CREATE OR REPLACE FUNCTION authz._givers(p_patterns text[])
RETURNS TABLE (given text, giver text) LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT given, min(giver COLLATE "C")
    FROM unnest(p_patterns) AS giver, unnest(authz._pattern_rights(ARRAY[giver])) AS given
    WHERE given <> giver GROUP BY given
$$;

-- A role confers nothing until it is assigned, so writing one is weighed at the root alone.
CREATE OR REPLACE FUNCTION authz._require_at_root(p_tenant text, p_rights text[])
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    PERFORM authz._fail('denied', format('permission denied: you do not hold %s', lacking))
    FROM authz._roles_left(p_tenant, authz._holders(p_tenant, authz._principal()), NULL, '{0}', '-infinity') AS s,
        authz._shortfall(p_tenant, s.path, s.roles, p_rights, 0) AS lacking
    WHERE s.path = '{0}' AND lacking IS NOT NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._custom_role(p_tenant text, p_role text)
RETURNS authz.roles LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_role constant authz.roles := authz._role(p_tenant, p_role);
BEGIN
    IF v_role.tenant = '' THEN
        PERFORM authz._fail('invalid',
            format('role %s is built in, and only the model can change it', authz._show(p_role)));
    END IF;
    RETURN v_role;
END
$$;

CREATE OR REPLACE FUNCTION authz.create_role(tenant text, role text, permissions text[])
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant   constant text := authz._begin_change(create_role.tenant, 'authz:manage_roles');
    v_patterns constant text[] := authz._check_patterns(create_role.permissions);
BEGIN
    PERFORM authz._require_key('a role''s name', create_role.role);
    PERFORM authz._fail('exists',
        format(CASE r.tenant WHEN '' THEN 'the name %s is reserved for a built-in role'
            ELSE 'role %s exists already' END,
        authz._show(create_role.role)))
    FROM authz.roles r
    WHERE (r.tenant = v_tenant AND r.role = create_role.role)
        OR (r.tenant = '' AND lower(r.role) = lower(create_role.role COLLATE "C"));

    IF NOT authz._is_owner() THEN
        PERFORM authz._require_at_root(v_tenant, authz._pattern_rights(v_patterns));
    END IF;
    INSERT INTO authz.roles (tenant, role, patterns) VALUES (v_tenant, create_role.role, v_patterns);
    PERFORM authz._work_out_custom_role(v_tenant, create_role.role);
    PERFORM authz._sync_tenant(v_tenant, p_for_role => true);
    -- Whoever wrote such a row was not weighed against the role, and its creator may not know of the row.
    PERFORM authz._fail('in use', format('a row of %s names role %s already, and would give it to %s', s.table_name,
        authz._show(a.role), authz._show(a.principal)),
        'Choose another name, or remove those rows until the role exists.')
    FROM authz.assignments a JOIN authz.sources s ON NOT s.of_members AND s.name = a.source AND s.guarded
    WHERE a.tenant = v_tenant AND a.role_tenant = v_tenant AND a.role = create_role.role AND NOT authz._is_owner();
END
$$;
COMMENT ON FUNCTION authz.create_role IS
    'Makes a custom role from permissions and wildcards. Needs authz:manage_roles.';

CREATE OR REPLACE FUNCTION authz.update_role(tenant text, role text, permissions text[])
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant     constant text := authz._begin_change(update_role.tenant, 'authz:manage_roles');
    v_role       constant authz.roles := authz._custom_role(v_tenant, update_role.role);
    v_patterns   constant text[] := authz._check_patterns(update_role.permissions);
    v_before     constant text[] := authz._pattern_rights(v_role.patterns);
    v_after      constant text[] := authz._pattern_rights(v_patterns);
    v_added      constant text[] := ARRAY(SELECT unnest(v_after) EXCEPT SELECT unnest(v_before));
    v_in_use     constant bigint[] := ARRAY(SELECT a.id FROM authz.assignments a
        WHERE a.role = v_role.role AND a.role_tenant = v_tenant);
    v_assignment authz.assignments;
BEGIN
    IF NOT authz._is_owner() THEN
        PERFORM authz._require_at_root(v_tenant, v_added);
        FOR v_assignment IN
            SELECT * FROM authz.assignments a
            WHERE a.role = v_role.role AND a.role_tenant = v_tenant AND a.tenant = v_tenant
              AND a.expires_at > authz._now()
        LOOP
            IF v_added <> '{}' THEN
                PERFORM authz._require_holding(v_tenant, v_assignment.path, v_added,
                    p_until => authz._needed_until(v_tenant, v_assignment.principal, v_added, v_assignment.expires_at));
            END IF;
            IF NOT v_before <@ v_after THEN
                PERFORM authz._guard_taking(w.principal, w.weighed, v_assignment, v_in_use)
                FROM authz._members_to_guard(v_tenant, v_assignment.principal) AS w;
            END IF;
        END LOOP;
    END IF;
    UPDATE authz.roles r SET patterns = v_patterns
    WHERE r.tenant = v_tenant AND r.role = v_role.role AND r.patterns <> v_patterns;
    PERFORM authz._work_out_custom_role(v_tenant, v_role.role);
END
$$;
COMMENT ON FUNCTION authz.update_role IS 'Replaces a custom role''s permissions. Needs authz:manage_roles.';

-- Neither expired assignments nor its own held_by keep a role alive.
CREATE OR REPLACE FUNCTION authz._drop_role(p_tenant text, p_role text)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_count  bigint;
    v_tables text;
BEGIN
    DELETE FROM authz.assignments a WHERE a.role = p_role AND a.role_tenant = p_tenant
        AND (a.expires_at <= authz._now() OR a.source = authz._model_source());
    SELECT count(*), string_agg(DISTINCT s.table_name, ', ') INTO v_count, v_tables
    FROM authz.assignments a LEFT JOIN authz.sources s ON NOT s.of_members AND s.name = a.source
    WHERE a.role = p_role AND a.role_tenant = p_tenant;
    IF v_count > 0 THEN
        PERFORM authz._fail('in use',
            format('role %s is in use: it has %s assignment(s)', authz._show(p_role), v_count),
            coalesce('Change the rows of ' || v_tables || ' that name it, and revoke any others.',
                'Revoke them first.'), CASE WHEN p_tenant = '' THEN 'At /roles' END);
    END IF;
    DELETE FROM authz.roles r WHERE r.tenant = p_tenant AND r.role = p_role;
END
$$;

CREATE OR REPLACE FUNCTION authz.delete_role(tenant text, role text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz._begin_change(delete_role.tenant, 'authz:manage_roles');
BEGIN
    PERFORM authz._drop_role(v_tenant, (authz._custom_role(v_tenant, delete_role.role)).role);
END
$$;
COMMENT ON FUNCTION authz.delete_role IS 'Deletes a custom role that nobody holds. Needs authz:manage_roles.';

-- Makes a role's grants equal to {permission: tokens}, and says whether any differed.
CREATE OR REPLACE FUNCTION authz._put_grants(p_tenant text, p_role text, p_overrides boolean, p_grants jsonb)
RETURNS boolean LANGUAGE sql AS $$
    WITH removed AS (
        DELETE FROM authz.role_grants g
        WHERE g.tenant = p_tenant AND g.role = p_role AND (p_grants ? g.permission) IS NOT TRUE
        RETURNING 1
    ), written AS (
        INSERT INTO authz.role_grants AS g (tenant, role, permission, tokens, overrides)
        SELECT p_tenant, p_role, w.key, authz._texts(w.value), p_overrides FROM jsonb_each(p_grants) AS w
        ON CONFLICT (tenant, role, permission) DO UPDATE SET tokens = excluded.tokens, overrides = excluded.overrides
        WHERE (g.tokens, g.overrides) <> (excluded.tokens, excluded.overrides)
        RETURNING 1
    )
    SELECT EXISTS (SELECT FROM removed) OR EXISTS (SELECT FROM written)
$$;
