-- The model's roles. While they are worked out, each is {grants: [{permission, token}], wildcards, roles, depth}.

-- What a role lists itself, as patterns and their tokens.
CREATE OR REPLACE FUNCTION authz._read_grants(p_role jsonb, p_at text, p_roles text[])
RETURNS TABLE (pattern text, token text) LANGUAGE plpgsql AS $$
DECLARE
    v_conditions constant text[] := authz._condition_names();
    v_item       record;
BEGIN
    IF p_role -> 'permissions' = '"all"' THEN
        RETURN QUERY SELECT '*', '';
        RETURN;
    ELSIF p_role -> 'permissions' = '"*"' THEN
        PERFORM authz._check_pattern('*', p_at || '/permissions');
    END IF;

    FOR v_item IN SELECT * FROM authz._read_list(p_role, p_at, 'permissions') LOOP
        IF jsonb_typeof(v_item.value) <> 'object' THEN
            RETURN QUERY SELECT authz._check_pattern(authz._read(v_item.value, v_item.at, 'string') #>> '{}',
                v_item.at), '';
            CONTINUE;
        END IF;
        PERFORM authz._check_keys(v_item.value, v_item.at, '{when,with}', '{permission}');
        pattern := authz._check_pattern(authz._read_text(v_item.value, v_item.at, 'permission'),
            v_item.at || '/permission');
        token := authz._token(
            ARRAY(SELECT DISTINCT authz._check_known(i.value, i.at, 'condition', v_conditions) COLLATE "C"
                FROM authz._read_texts(v_item.value, v_item.at, 'when') AS i ORDER BY 1),
            ARRAY(SELECT DISTINCT authz._check_known(i.value, i.at, 'role', p_roles) COLLATE "C"
                FROM authz._read_texts(v_item.value, v_item.at, 'with') AS i ORDER BY 1));
        RETURN NEXT;
    END LOOP;
END
$$;

-- Adds a role, and first those that it includes, to the roles worked out so far.
CREATE OR REPLACE FUNCTION authz._work_out_role(
    p_roles jsonb, p_name text, p_done jsonb, p_including text[] DEFAULT '{}')
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_at       constant text := authz._at('/roles', p_name);
    v_role     constant jsonb := p_roles -> p_name;
    v_done     jsonb := p_done;
    v_item     record;
    v_included jsonb[] := '{}'::jsonb[];
    v_except   text[];
    v_own      jsonb;
    v_depth    integer := 0;
BEGIN
    IF p_done ? p_name THEN
        RETURN p_done;
    END IF;
    PERFORM authz._check_name(p_name, v_at, 'a role');
    PERFORM authz._check_keys(v_role, v_at,
        '{permissions,except,includes,confers,level,overrides,keep_one,held_by,description}');

    FOR v_item IN SELECT * FROM authz._read_texts(v_role, v_at, 'includes') LOOP
        PERFORM authz._check_known(v_item.value, v_item.at, 'role', authz._keys(p_roles));
        IF v_item.value = ANY (p_including || p_name) THEN
            PERFORM authz._reject(v_item.at,
                format('roles include each other in a cycle: %s',
                    array_to_string(p_including || p_name || v_item.value, ' > ')));
        END IF;
        IF cardinality(p_including) < 64 THEN
            v_done := authz._work_out_role(p_roles, v_item.value, v_done, p_including || p_name);
        END IF;
        v_included := v_included || (v_done -> v_item.value);
        v_depth := greatest(v_depth, coalesce((v_done -> v_item.value -> 'depth')::integer, 64) + 1);
        IF v_depth > 64 THEN
            PERFORM authz._reject(v_item.at, 'roles include each other deeper than the limit of 64');
        END IF;
    END LOOP;

    v_except := authz._read_patterns(v_role, v_at, 'except');
    v_own := (SELECT jsonb_agg(g) FROM authz._read_grants(v_role, v_at, authz._keys(p_roles)) AS g);
    v_done[p_name] := jsonb_build_object(
        'depth', v_depth,
        'roles', ARRAY(SELECT p_name UNION SELECT jsonb_array_elements_text(i -> 'roles') FROM unnest(v_included) AS i),
        'grants', ARRAY(
            SELECT to_jsonb(g)
            FROM (
                SELECT authz._expand(array_agg(o.pattern)) AS permission, o.token
                FROM jsonb_to_recordset(v_own) AS o (pattern text, token text) GROUP BY o.token
                UNION
                SELECT o.* FROM unnest(v_included) AS i,
                    jsonb_to_recordset(i -> 'grants') AS o (permission text, token text)
            ) AS g
            WHERE NOT authz._matches(v_except, g.permission)),
        'wildcards', ARRAY(
            SELECT w.wildcard
            FROM (
                SELECT authz._right(unnest(authz._wildcards(array_agg(o.pattern))), o.token)
                FROM jsonb_to_recordset(v_own) AS o (pattern text, token text) GROUP BY o.token
                UNION
                SELECT jsonb_array_elements_text(i -> 'wildcards') FROM unnest(v_included) AS i
            ) AS w (wildcard)
            WHERE NOT authz._matches(v_except, w.wildcard)
            ORDER BY w.wildcard COLLATE "C"));
    RETURN v_done;
END
$$;

CREATE OR REPLACE FUNCTION authz._apply_roles(p_model jsonb)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_done    jsonb := '{}'::jsonb;
    v_item    record;
    v_needed  jsonb;
    v_role    authz.roles;
    v_old     authz.roles;
    v_differs boolean;
    v_was     jsonb;
BEGIN
    FOR v_item IN SELECT * FROM authz._read_map(p_model, '', 'roles') LOOP
        v_done := authz._work_out_role(p_model -> 'roles', v_item.name, v_done);
    END LOOP;
    SELECT jsonb_agg(DISTINCT jsonb_build_object('permission', g.permission, 'role', needed)) INTO v_needed
    FROM jsonb_each(v_done) AS r, jsonb_to_recordset(r.value -> 'grants') AS g (permission text, token text),
        authz._terms(ARRAY[g.token]) AS t, unnest(t.roles) AS needed;

    FOR v_item IN SELECT * FROM authz._read_map(p_model, '', 'roles') LOOP
        v_role := ('', v_item.name, NULL, authz._texts(v_done -> v_item.name -> 'wildcards'),
            authz._read_description(v_item.value, v_item.at),
            authz._read_level(v_item.value, v_item.at),
            authz._read_flag(v_item.value, v_item.at, 'overrides'),
            authz._read_flag(v_item.value, v_item.at, 'keep_one'),
            ARRAY(
                SELECT DISTINCT authz._check_known(c.value, c.at, 'role', authz._keys(v_done)) COLLATE "C"
                FROM unnest(authz._texts(v_done -> v_item.name -> 'roles')) AS included,
                    authz._read_texts(p_model -> 'roles' -> included, authz._at('/roles', included), 'confers') AS c
                ORDER BY 1))::authz.roles;
        SELECT * INTO v_old FROM authz.roles r WHERE r.tenant = '' AND r.role = v_role.role;
        IF NOT FOUND THEN
            PERFORM authz._fail('in use',
                format('tenant %s has a custom role named %s', authz._show(r.tenant), authz._show(r.role)),
                'Give the built-in role another name.', 'At ' || v_item.at)
            FROM authz.roles r WHERE r.role = v_role.role;
            INSERT INTO authz.roles SELECT (v_role).*;
        ELSIF v_old IS DISTINCT FROM v_role THEN
            UPDATE authz.roles r
            SET (wildcards, description, level, overrides, keep_one, confers) = (v_role.wildcards, v_role.description,
                v_role.level, v_role.overrides, v_role.keep_one, v_role.confers)
            WHERE r.tenant = '' AND r.role = v_role.role;
        END IF;

        v_was := authz._role_form(v_role.role);
        v_differs := authz._put_grants('', v_role.role, v_role.overrides, (
            SELECT jsonb_object_agg(t.permission, t.tokens)
            FROM (
                SELECT g.permission, jsonb_agg(g.token ORDER BY g.token COLLATE "C") AS tokens
                FROM (
                    SELECT * FROM jsonb_to_recordset(v_done -> v_role.role -> 'grants')
                        AS o (permission text, token text)
                    UNION
                    SELECT n.permission, authz._counts_as(n.role)
                    FROM jsonb_to_recordset(v_needed) AS n (permission text, role text)
                    WHERE v_done -> v_role.role -> 'roles' ? n.role
                ) AS g
                GROUP BY g.permission
            ) AS t));
        IF v_old.role IS NULL THEN
            RETURN NEXT format('add role %s', v_role.role);
        ELSIF v_differs OR v_old IS DISTINCT FROM v_role THEN
            PERFORM authz._audit('', 'role.updated', v_was, now) FROM authz._role_form(v_role.role) AS now
            WHERE now <> v_was;
            RETURN NEXT format('change role %s', v_role.role);
        END IF;
    END LOOP;
END
$$;

-- A step of its own, since the same model may have a source give another role in place of this one.
CREATE OR REPLACE FUNCTION authz._remove_roles(p_model jsonb)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_name text;
BEGIN
    FOR v_name IN SELECT r.role FROM authz.roles r WHERE r.tenant = '' AND (p_model -> 'roles' ? r.role) IS NOT TRUE
        ORDER BY 1 LOOP
        PERFORM authz._drop_role('', v_name);
        RETURN NEXT format('remove role %s', v_name);
    END LOOP;
END
$$;

-- What the roles list under held_by.
CREATE OR REPLACE FUNCTION authz._read_holders(p_model jsonb)
RETURNS TABLE (principal text, role text) LANGUAGE plpgsql AS $$
DECLARE
    v_item record;
BEGIN
    FOR v_item IN SELECT r.name, h.*
        FROM authz._read_map(p_model, '', 'roles') AS r, authz._read_texts(r.value, r.at, 'held_by') AS h LOOP
        IF NOT authz._is_principal(v_item.value) OR starts_with(v_item.value, 'group:') THEN
            PERFORM authz._reject(v_item.at, format('%s cannot hold a role on the platform', authz._show(v_item.value)),
                'Write user:ID, service:NAME, authenticated or anyone. A group belongs to a tenant.');
        ELSIF starts_with(v_item.value, 'service:') THEN
            PERFORM authz._check_known(v_item.value, v_item.at, 'service',
                ARRAY(SELECT s.principal FROM authz.services s));
        END IF;
        principal := authz_generated.principal_key(v_item.value);
        role := v_item.name;
        RETURN NEXT;
    END LOOP;
END
$$;

-- Makes the platform assignments that the model keeps in being equal to those.
CREATE OR REPLACE FUNCTION authz._apply_holders(p_model jsonb)
RETURNS SETOF text LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    WITH wanted AS MATERIALIZED (
        SELECT DISTINCT * FROM authz._read_holders(p_model)
    ), removed AS (
        DELETE FROM authz.assignments a
        WHERE a.tenant = '' AND a.source = authz._model_source() AND (a.principal, a.role) NOT IN (TABLE wanted)
        RETURNING a.principal, a.role
    ), added AS (
        INSERT INTO authz.assignments AS a (tenant, principal, role, role_tenant, resource, key, path, narrows, source)
        SELECT '', w.principal, w.role, '', '', '', '{0}', false, authz._model_source() FROM wanted w
        WHERE (w.principal, w.role) NOT IN (SELECT o.principal, o.role FROM authz.assignments o
            WHERE o.tenant = '' AND o.source = authz._model_source())
        ORDER BY 2, 3 RETURNING a.principal, a.role
    )
    SELECT format('take role %s from %s', r.role, r.principal) COLLATE "default" FROM removed r
    UNION ALL
    SELECT format('give role %s to %s', a.role, a.principal) COLLATE "default" FROM added a;
END
$$;
