-- Asking whether something is allowed.

-- Whether platform assignments alone give the caller a permission. Credentials belong to a tenant.
CREATE OR REPLACE FUNCTION authz._can_on_platform(p_permission text)
RETURNS boolean LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN authz._decide(authz._platform(), authz._principal(), authz._credential(), p_permission) = 'allowed';
END
$$;

-- Refuses all but the owner, and callers who hold one of the permissions at the scope. Outside
-- their own tenant, callers must hold it on the platform too.
CREATE OR REPLACE FUNCTION authz._require_any(p_tenant text, p_permissions text[], p_scope text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place      authz._place;
    v_permission text;
    v_verdict    text;
    v_rule       text;
BEGIN
    IF authz._is_owner() THEN
        RETURN;
    END IF;

    -- Only those who could see that a scope is missing, or global, get as far as being told so.
    v_place := authz._locate(p_tenant, p_scope);
    IF (v_place.path <> '{}') IS NOT TRUE THEN
        v_place := authz._locate(p_tenant, NULL);
    END IF;
    FOREACH v_permission IN ARRAY p_permissions LOOP
        v_verdict := CASE WHEN authz._acts_in(v_place.tenant) THEN 'allowed'
            ELSE authz._decide(authz._platform(), authz._principal(), authz._credential(), v_permission) END;
        IF v_verdict = 'allowed' AND v_place.path IS NOT NULL THEN
            v_verdict := authz._decide(v_place, authz._principal(), authz._credential(), v_permission);
        END IF;
        IF v_verdict = 'allowed' THEN
            RETURN;
        END IF;
        v_rule := CASE WHEN v_verdict ^@ 'forbid.' THEN v_verdict ELSE v_rule END;
    END LOOP;
    PERFORM authz._fail('denied', concat('permission denied: this needs ', array_to_string(p_permissions, ' or '),
        ', which is blocked by ' || v_rule),
        CASE WHEN authz._principal() IS NULL THEN 'Call authz.act_as first, in the same transaction.' END);
END
$$;

-- Vets a question about a principal that comes under an identity, and returns the credential that
-- bounds the answer: the caller's own, when callers ask about themselves.
CREATE OR REPLACE FUNCTION authz._vet_question(p_tenant text, p_principal text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF authz_generated.principal_key(p_principal) = authz._principal() THEN
        RETURN authz._credential();
    ELSIF authz._principal() IS NOT NULL THEN
        PERFORM authz._require_any(p_tenant, '{authz:inspect}');
    END IF;
    RETURN NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz.has_permission(tenant text, principal text, permission text, scope text DEFAULT NULL)
RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_place      constant authz._place := authz._locate(has_permission.tenant COLLATE "C",
        has_permission.scope COLLATE "C");
    v_holders    text[];
    v_now        timestamptz;
    v_credential text;
    v_holds      boolean;
BEGIN
    IF current_setting('authz.principal', true) <> '' THEN
        v_credential := authz._vet_question(has_permission.tenant, has_permission.principal);
    END IF;
    -- Most questions are settled by the rule alone.
    IF v_credential IS NULL AND v_place.path <> '{}' THEN
        v_holders := authz._holders(v_place.tenant, has_permission.principal COLLATE "C");
        v_now := authz._now();
        SELECT r.holds INTO v_holds
        FROM authz._holds_outright(v_place.tenant, v_holders, has_permission.permission COLLATE "C", v_now,
            v_place.path) AS r;
        IF NOT (CASE WHEN v_holds THEN authz_generated.is_forbiddable(has_permission.permission)
            ELSE v_holds OR authz_generated.is_linked(v_place.resource) END) THEN
            RETURN v_holds;
        END IF;
    END IF;
    RETURN authz._decide(v_place, has_permission.principal COLLATE "C", v_credential,
        has_permission.permission COLLATE "C") = 'allowed';
END
$$;
COMMENT ON FUNCTION authz.has_permission IS
    'Whether a principal holds a permission at a scope (NULL is the root). Never NULL.';

CREATE OR REPLACE FUNCTION authz._can_across(p_permission text, p_scope text)
RETURNS boolean LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN authz._is_across()
        AND authz._decide_across(authz._principal(), p_permission COLLATE "C", p_scope COLLATE "C") = 'allowed';
END
$$;

CREATE OR REPLACE FUNCTION authz.can(permission text, scope text DEFAULT NULL)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        WHEN authz._is_across() THEN authz._can_across(can.permission, can.scope)
        ELSE authz.has_permission(authz._tenant(), authz._principal(), can.permission, can.scope)
    END;
END
$$;
COMMENT ON FUNCTION authz.can IS
    'Whether the current identity holds a permission at a scope (NULL is the root). Never NULL.';

-- For the Go client: the verdict of authz._decide, and an error for an unknown permission.
-- In this and the client's other questions, the tenant '' is none, and NULL asks across tenants.
CREATE OR REPLACE FUNCTION authz._check(
    p_tenant text, p_principal text, p_credential text, p_permission text, p_scope text)
RETURNS text LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_credential constant text := coalesce(CASE WHEN authz._principal() IS NOT NULL
        THEN authz._vet_question(p_tenant, p_principal) END, p_credential);
    v_verdict    constant text := CASE
        WHEN p_tenant IS NULL AND v_credential IS NULL THEN authz._decide_across(p_principal, p_permission, p_scope)
        ELSE authz._decide(authz._locate(p_tenant, p_scope), p_principal, v_credential, p_permission)
    END;
BEGIN
    IF v_verdict <> 'allowed' THEN
        PERFORM FROM authz.permissions p WHERE p.name = p_permission AND NOT p.retired;
        IF NOT FOUND THEN
            PERFORM authz._require_permission(p_permission);
        END IF;
    END IF;
    RETURN v_verdict;
END
$$;

-- Key to whether the permission holds at the row's own place, for those of the keys that name a row of
-- the tenant. NULL if the resource has no table whose keys are unique scopes.
CREATE OR REPLACE FUNCTION authz._judge_rows(
    p_tenant text, p_principal text, p_credential text, p_resource text, p_permission text, p_keys text[])
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(nullif(p_resource, ''));
    v_key      constant text := authz._sql_own_key(v_resource, 't');
    v_verdicts jsonb;
BEGIN
    IF v_resource.has_scopes AND NOT v_resource.partitioned THEN
        EXECUTE format(
            'SELECT jsonb_object_agg(%s, EXISTS (SELECT FROM unnest($4) AS authz_region WHERE %s)) FROM %s t WHERE %s AND %s',
            v_key, authz._sql_in_region(v_resource, 't', v_key, authz._sql_parent_key(v_resource, 't'), '$1',
                '$2', '$3'),
            v_resource.table_name, authz._sql_in_tenant(v_resource, 't', '$1'),
            authz._sql_compare(v_resource.key_kind, authz._sql_column('t', v_resource.key_column), '=',
                format('ANY (%s)', authz._sql_cast_all(v_resource.key_kind, '$5'))))
        INTO v_verdicts
        USING p_tenant, p_principal, p_credential, ARRAY(
            SELECT authz._as_region(e)
            FROM unnest(authz._extents(p_tenant, p_principal, p_credential, p_permission, p_resource, v_resource.parent,
                NULL, false)) AS e), p_keys;
    END IF;
    RETURN v_verdicts;
END
$$;

-- Many verdicts, in the order asked; '' is the root. Many rows of one table are judged in a single
-- query, which leaves only those that it cannot settle to be asked one by one.
CREATE OR REPLACE FUNCTION authz._check_many(
    p_tenant text, p_principal text, p_credential text, p_permissions text[], p_scopes text[])
RETURNS text[] LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_credential constant text := coalesce(authz._vet_question(p_tenant, p_principal), p_credential);
    v_tenant     constant text := (authz._locate(p_tenant, NULL)).tenant;
    v_verdicts   text[] := array_fill(NULL::text, ARRAY[cardinality(p_permissions)]);
    v_group      record;
    v_allowed    jsonb;
    v_granted    text;
BEGIN
    IF cardinality(p_permissions) > 10000 THEN
        PERFORM authz._fail('too large',
            format('a batch has %s checks; the limit is 10000', cardinality(p_permissions)));
    END IF;

    FOR v_group IN
        SELECT q.permission, q.resource, array_agg(q.n) AS positions,
            array_agg(substr(nullif(q.scope, q.resource), length(q.resource) + 2)) AS keys
        FROM (
            SELECT i.permission COLLATE "C", i.scope, split_part(i.scope, ':', 1) COLLATE "C" AS resource, i.n::integer
            FROM unnest(p_permissions, p_scopes) WITH ORDINALITY AS i (permission, scope, n)
        ) AS q
        GROUP BY q.permission, q.resource
    LOOP
        PERFORM authz._require_permission(v_group.permission);
        CONTINUE WHEN cardinality(v_group.keys) < 16 OR v_tenant IS NULL
            OR authz._is_forbidden_by_row(v_group.permission);
        v_granted := coalesce(authz._forbidding_tenant(v_tenant, p_principal, v_credential, v_group.permission),
            'allowed');
        v_allowed := authz._judge_rows(v_tenant, p_principal, v_credential, v_group.resource, v_group.permission,
            v_group.keys);
        FOR v_index IN 1..cardinality(v_group.keys) LOOP
            v_verdicts[v_group.positions[v_index]] := CASE v_allowed ->> v_group.keys[v_index]
                WHEN 'true' THEN v_granted
                WHEN 'false' THEN CASE WHEN v_credential IS NULL AND NOT authz_generated.is_linked(v_group.resource)
                    THEN 'denied' END
            END;
        END LOOP;
    END LOOP;

    FOR v_index IN 1..cardinality(p_permissions) LOOP
        CONTINUE WHEN v_verdicts[v_index] IS NOT NULL;
        v_verdicts[v_index] := authz._check(p_tenant, p_principal, v_credential, p_permissions[v_index],
            nullif(p_scopes[v_index], ''));
    END LOOP;
    RETURN v_verdicts;
END
$$;

-- The resource that a caller has named, which must have a table.
CREATE OR REPLACE FUNCTION authz._resource(p_resource text)
RETURNS authz.resources LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource authz.resources;
BEGIN
    SELECT * INTO v_resource FROM authz.resources r
    WHERE r.name = p_resource AND r.name <> '' AND r.table_name IS NOT NULL;
    IF NOT FOUND THEN
        PERFORM authz._fail('not found', format('the model has no resource %s with a table', authz._show(p_resource)),
            authz._suggest(p_resource, ARRAY(SELECT r.name FROM authz.resources r WHERE r.table_name IS NOT NULL)));
    END IF;
    RETURN v_resource;
END
$$;

-- For the Go client: whether a SELECT by this identity would return the row.
CREATE OR REPLACE FUNCTION authz._is_visible(p_tenant text, p_principal text, p_credential text, p_scope text)
RETURNS boolean LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN permission IS NULL THEN false
        ELSE authz._check(p_tenant, p_principal, p_credential, permission, p_scope) = 'allowed' END
    FROM (SELECT (authz._resource(split_part(p_scope, ':', 1))).rls ->> 'select') AS r (permission)
$$;

-- For the Go client: whether a rule withholds a permission on every row of a tenant.
CREATE OR REPLACE FUNCTION authz._is_withheld(p_tenant text, p_principal text, p_credential text, p_permission text)
RETURNS boolean LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN authz._forbidding_tenant(authz_generated.tenant_key(p_tenant), p_principal,
        coalesce(authz._vet_question(p_tenant, p_principal), p_credential), p_permission) IS NOT NULL;
END
$$;

-- Whether the caller holds a permission on the row that a scope names, or on a new row there.
CREATE OR REPLACE FUNCTION authz._holds_for_form(p_resource authz.resources, p_scope text, p_permission text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_scope IS NULL THEN
        RETURN CASE WHEN p_resource.global = 'all' THEN authz._holds_at(authz._global_place(), p_permission)
            ELSE authz.can(p_permission) END
            OR (p_resource.tenancy <> 'parent' AND authz._could_link(p_resource.name, p_permission, authz._tenant())
                AND authz._forbidding_tenant(authz._tenant(), authz._principal(), authz._credential(), p_permission)
                    IS NULL);
    ELSIF split_part(p_scope, ':', 1) = nullif(p_resource.parent, p_resource.name) AND NOT p_resource.follows
        AND NOT authz._is_across() THEN
        -- A link to a parent does not pass down to its children.
        RETURN authz._decide_in_place(authz._locate(authz._tenant(), p_scope), authz._principal(), authz._credential(),
            p_permission, NULL) = 'allowed'
            AND authz._forbidding_tenant(authz._tenant(), authz._principal(), authz._credential(),
                p_permission) IS NULL;
    END IF;
    RETURN authz.can(p_permission, p_scope);
END
$$;

CREATE OR REPLACE FUNCTION authz.list_fields(resource text, scope text DEFAULT NULL)
RETURNS TABLE (field text, can_read boolean, can_insert boolean, can_update boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_resource constant authz.resources := authz._resource(list_fields.resource);
    v_held     constant text[] := ARRAY(
        SELECT permission
        FROM (
            SELECT jsonb_path_query(v_resource.rls, '$.*') #>> '{}'
            UNION SELECT jsonb_path_query(v_resource.fields, '$.*.*') #>> '{}'
        ) AS named (permission)
        WHERE authz._holds_for_form(v_resource, list_fields.scope, permission)) || 'allow'::text;
BEGIN
    RETURN QUERY
    SELECT c.name::text,
        ARRAY[v_resource.rls ->> 'select', coalesce(authz._field_rule(v_resource, c.name, 'read'), 'allow')] <@ v_held,
        ARRAY[v_resource.rls ->> 'insert', coalesce(authz._field_rule(v_resource, c.name, 'insert'), 'allow')] <@ v_held
            AND NOT c.computed,
        ARRAY[v_resource.rls ->> 'update', coalesce(authz._field_rule(v_resource, c.name, 'update'), 'allow')] <@ v_held
            AND NOT c.computed
            AND c.name IS DISTINCT FROM v_resource.key_column AND c.name IS DISTINCT FROM v_resource.tenant_column
    FROM authz._columns(v_resource.table_name) AS c;
END
$$;
COMMENT ON FUNCTION authz.list_fields IS
    'The columns that the current identity may read and write, at a row or at the parent of a new one.';
