-- The entries under assignments_from and members_from.

CREATE OR REPLACE FUNCTION authz._source_key(p_of_members boolean)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE WHEN p_of_members THEN 'members_from' ELSE 'assignments_from' END;

-- The step from a source's row to its row in a table of roles.
CREATE OR REPLACE FUNCTION authz._read_role_table(
    p_from text, p_all authz.resources[], p_object jsonb, p_at text, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_table  constant text := authz._read_table(p_object, p_at, p_search_path);
    v_kind   constant text := authz._read_kind(v_table, p_object, p_at, 'key');
    v_object constant jsonb := jsonb_strip_nulls(jsonb_build_object('tenant', authz._tenant_column_of(v_table, p_all)))
        || p_object;
    v_tenant constant text := authz._read_kind(v_table, v_object, p_at, 'tenant');
BEGIN
    IF authz._read_kind(p_from, p_object, p_at, 'via') <> v_kind THEN
        PERFORM authz._reject(p_at || '/via', format('column %s of %s and column %s of %s differ in type',
            authz._show(p_object ->> 'via'), p_from, authz._show(p_object ->> 'key'), v_table));
    ELSIF NOT authz._is_unique(v_table, p_object ->> 'key', v_object ->> 'tenant') THEN
        PERFORM authz._reject(p_at || '/key',
            format('nothing keeps column %s of %s unique, so a row could name several roles',
                authz._show(p_object ->> 'key'), v_table),
            'Add a unique index on it. If it is unique within a tenant, name the tenant column under "tenant".');
    END IF;
    RETURN v_object || jsonb_strip_nulls(jsonb_build_object('table', v_table, 'kind', v_kind, 'tenant_kind', v_tenant,
        'collation', authz._lookup_collation(p_from, p_object ->> 'via', v_table, p_object ->> 'key')));
END
$$;

CREATE OR REPLACE FUNCTION authz._read_source_role(
    p_table text, p_all authz.resources[], p_model jsonb, p_role jsonb, p_at text, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_roles constant text[] := authz._keys(authz._read(p_model -> 'roles', '/roles', 'object'));
BEGIN
    IF jsonb_typeof(p_role) <> 'object' THEN
        RETURN jsonb_build_object('name',
            authz._check_known(authz._read(p_role, p_at, 'string') #>> '{}', p_at, 'role', v_roles));
    END IF;
    PERFORM authz._check_keys(p_role, p_at, '{map,via,table,key,tenant}', '{column}');
    IF p_role ?| '{via,table,key,tenant}' THEN
        PERFORM authz._check_keys(p_role, p_at, '{map,tenant}', '{via,table,key,column}');
        p_role := authz._read_role_table(p_table, p_all, p_role, p_at, p_search_path);
    END IF;
    PERFORM authz._check_column(coalesce(p_role ->> 'table', p_table), authz._read_text(p_role, p_at, 'column'),
        p_at || '/column');
    PERFORM authz._check_known(authz._read(m.value, m.at, 'string') #>> '{}', m.at, 'role', v_roles)
    FROM authz._read_map(p_role, p_at, 'map') AS m WHERE m.value <> 'null';
    RETURN p_role;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_source_terms(p_table text, p_object jsonb, p_at text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_term   text;
    v_column record;
    v_terms  jsonb := '{}'::jsonb;
BEGIN
    FOREACH v_term IN ARRAY '{starts_at,expires_at}'::text[] LOOP
        CONTINUE WHEN authz._check_column(p_table, authz._read_text(p_object, p_at, v_term),
            authz._at(p_at, v_term)) IS NULL;
        SELECT * INTO v_column FROM authz._columns(p_table) AS c WHERE c.name = p_object ->> v_term;
        IF v_column.base_type_sql::regtype <> ALL ('{timestamptz,timestamp,date}'::regtype[]) THEN
            PERFORM authz._reject(authz._at(p_at, v_term), format('column %s of %s, of type %s, holds no time',
                authz._show(v_column.name), p_table, v_column.type_sql));
        END IF;
        v_terms[v_term] := jsonb_build_object('column', v_column.name, 'has_zone',
            v_column.base_type_sql::regtype = 'timestamptz'::regtype);
    END LOOP;
    RETURN v_terms;
END
$$;

-- Fills in the resource that a source's scopes are of, and the column that holds their keys.
CREATE OR REPLACE FUNCTION authz._read_source_scope(
    p_source authz.sources, p_all authz.resources[], p_object jsonb, p_at text)
RETURNS authz.sources LANGUAGE plpgsql AS $$
DECLARE
    v_scope authz.resources;
BEGIN
    IF (SELECT count(*) FROM authz._read_map(p_object, p_at, 'scope')) <> 1 THEN
        PERFORM authz._reject(p_at || '/scope', 'scope must name exactly one resource and its column');
    END IF;
    SELECT authz._check_known(s.name, s.at, 'resource', ARRAY(SELECT r.name FROM unnest(p_all) AS r WHERE r.name <> ''))
    INTO p_source.resource
    FROM authz._read_map(p_object, p_at, 'scope') AS s;
    v_scope := authz._resource_among(p_all, p_source.resource);
    IF v_scope.table_name IS NOT NULL AND NOT v_scope.has_scopes THEN
        PERFORM authz._reject(p_at || '/scope', format('a %s is no scope, since it %s', v_scope.name,
            CASE WHEN v_scope.follows THEN 'follows its ' || v_scope.parent WHEN v_scope.key_column IS NULL
                THEN 'has no key' ELSE 'is global' END));
    END IF;
    p_source.target_kind := authz._read_kind(p_source.table_name, p_object -> 'scope', p_at || '/scope', v_scope.name);
    p_source.target_column := p_object -> 'scope' ->> v_scope.name;
    PERFORM authz._check_kinds(p_at || '/scope', p_source.target_column, p_source.target_kind, v_scope, false);
    p_source.narrows := v_scope.narrows;
    RETURN p_source;
END
$$;

-- A row's tenant is in the column that the entry names. Failing that, it is where the table's resource or the scope
-- says.
CREATE OR REPLACE FUNCTION authz._read_source_tenancy(
    p_source authz.sources, p_all authz.resources[], p_model jsonb, p_object jsonb, p_at text)
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_own   constant authz.resources := (SELECT r FROM unnest(p_all) AS r WHERE r.table_name = p_source.table_name);
    v_scope constant authz.resources := authz._resource_among(p_all, nullif(p_source.resource, ''));
    v_place authz.resources;
BEGIN
    IF NOT p_model ? 'tenant' AND p_object ? 'tenant' THEN
        PERFORM authz._reject(p_at || '/tenant', 'a tenant column is named, but the model has no "tenant"');
    ELSIF NOT p_model ? 'tenant' THEN
        v_place.tenancy := 'default';
    ELSIF p_object ? 'tenant' THEN
        v_place.tenancy := 'column';
        v_place.tenant_kind := authz._read_kind(p_source.table_name, p_object, p_at, 'tenant');
        v_place.tenant_column := p_object ->> 'tenant';
        PERFORM authz._check_kinds(p_at || '/tenant', v_place.tenant_column, v_place.tenant_kind, p_all[1], false)
        WHERE (p_all[1]).table_name IS NOT NULL;
    ELSIF v_own.table_name IS NOT NULL AND v_own.global IS DISTINCT FROM 'all' THEN
        v_place := v_own;
    ELSIF v_scope.table_name IS NOT NULL AND authz._is_unique(v_scope.table_name, v_scope.key_column) THEN
        PERFORM authz._check_kinds(p_at || '/scope', p_source.target_column, p_source.target_kind, v_scope, true);
        v_place.tenancy := 'parent';
        v_place.parent := v_scope.name;
        v_place.parent_column := p_source.target_column;
        v_place.parent_kind := p_source.target_kind;
        v_place.parent_collation := authz._lookup_collation(p_source.table_name, p_source.target_column,
            v_scope.table_name, v_scope.key_column);
    ELSE
        PERFORM authz._reject(p_at, 'missing key "tenant"',
            concat('Name the tenant column, or make the table a resource that is in a tenant.',
            ' The key of a ' || v_scope.name || ' is not unique across tenants, so the scope cannot say.'));
    END IF;
    RETURN v_place;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_source(
    p_of_members boolean, p_name text, p_all authz.resources[], p_model jsonb, p_search_path text)
RETURNS authz.sources LANGUAGE plpgsql AS $$
DECLARE
    v_at     constant text := authz._at('', authz._source_key(p_of_members), p_name);
    v_object constant jsonb := p_model -> authz._source_key(p_of_members) -> p_name;
    v_holder constant text := CASE WHEN v_object ? 'user' THEN 'user' ELSE 'group' END;
    v_source authz.sources;
    v_place  authz.resources;
BEGIN
    PERFORM authz._check_name(p_name, v_at, 'a source');
    IF p_of_members THEN
        PERFORM authz._check_keys(v_object, v_at, '{tenant,where,guarded}', '{table,user,group}');
    ELSE
        PERFORM authz._check_keys(v_object, v_at,
            '{user,group,principal,tenant,scope,where,starts_at,expires_at,narrows,guarded}', '{table,role}');
        PERFORM authz._reject(v_at, 'an entry names either "user" or "group", or else "principal"')
        WHERE num_nonnulls(v_object -> 'user', v_object -> 'group', v_object -> 'principal') <> 1;
    END IF;

    v_source.of_members := p_of_members;
    v_source.name := p_name;
    v_source.table_name := authz._read_table(v_object, v_at, p_search_path);
    PERFORM authz._reject(v_at || '/table', u.problem,
        'Name an ordinary table, or a partitioned one with no foreign partition. Table inheritance is not supported.')
    FROM authz._uncovered_rows(v_source.table_name) AS u WHERE u.problem IS NOT NULL;
    v_source.holder_prefix := CASE WHEN v_object ? 'principal' THEN authz._check_known(
        authz._read_text(v_object, v_at, 'principal'), v_at || '/principal', 'principal', '{anyone,authenticated}')
        ELSE v_holder || ':' END;
    v_source.holder_kind := authz._read_kind(v_source.table_name, v_object, v_at, v_holder);
    v_source.holder_column := v_object ->> v_holder;
    v_source.resource := '';
    v_source.narrows := false;
    IF p_of_members THEN
        v_source.target_kind := authz._read_kind(v_source.table_name, v_object, v_at, 'group');
        v_source.target_column := v_object ->> 'group';
    ELSE
        v_source.role := authz._read_source_role(v_source.table_name, p_all, p_model, v_object -> 'role',
            v_at || '/role', p_search_path);
        v_source := CASE WHEN v_object ? 'scope' THEN authz._read_source_scope(v_source, p_all, v_object, v_at)
            ELSE v_source END;
    END IF;
    v_source.terms := authz._read_source_terms(v_source.table_name, v_object, v_at);
    v_source.narrows := CASE WHEN v_object ? 'narrows' THEN authz._read_flag(v_object, v_at, 'narrows')
        ELSE v_source.narrows AND NOT v_object ? 'principal' END;
    v_source.guarded := NOT v_object ? 'guarded' OR authz._read_flag(v_object, v_at, 'guarded');

    v_place := authz._read_source_tenancy(v_source, p_all, p_model, v_object, v_at);
    IF v_object ? 'principal' AND v_place.tenancy = 'parent' AND v_source.resource = '' THEN
        -- Once such a row has lost its parent, nothing would say which tenant's assignment was its own.
        PERFORM authz._reject(v_at,
            format('a row that gives %s a role must name its tenant or its scope', v_source.holder_prefix),
            'Name a tenant column under "tenant", or a "scope".');
    END IF;
    v_place.name := format('%s:%s', authz._source_key(p_of_members), p_name);
    v_place.anchor := CASE v_place.tenancy WHEN 'parent' THEN v_place.parent_column ELSE v_place.tenant_column END;
    v_place.table_name := v_source.table_name;
    v_place.conditions := CASE WHEN v_object ? 'where' THEN jsonb_build_object('where',
        authz._read_where(v_place, authz._read_text(v_object, v_at, 'where'), v_at || '/where', p_search_path,
            p_of_row_alone => true)) ELSE '{}' END;
    v_source.placement := to_jsonb(v_place)
        - '{mirrored,narrows,rls,attributes,fields,field_default,links,refers,forbids}'::text[]
        - '{above,judged_as,has_scopes,personal}'::text[];
    RETURN v_source;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_sources(p_model jsonb, p_all authz.resources[], p_search_path text)
RETURNS authz.sources[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(
        SELECT authz._read_source(of_members, e.name, p_all, p_model, p_search_path)
        FROM unnest('{false,true}'::boolean[]) AS of_members,
            authz._read_map(p_model, '', authz._source_key(of_members)) AS e);
END
$$;

-- Stores the sources. What a removed one gave ends here, ahead of any resource or role that goes with it.
CREATE OR REPLACE FUNCTION authz._apply_sources(p_wanted authz.sources[])
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_before constant authz.sources[] := ARRAY(SELECT s FROM authz.sources s);
    v_gone   authz.sources;
BEGIN
    DELETE FROM authz.sources s WHERE s <> ALL (p_wanted);
    INSERT INTO authz.sources SELECT * FROM unnest(p_wanted) ON CONFLICT DO NOTHING;
    FOR v_gone IN SELECT * FROM unnest(v_before) AS o
        WHERE (o.of_members, o.name, o.resource) NOT IN (SELECT n.of_members, n.name, n.resource
            FROM unnest(p_wanted) AS n) LOOP
        DELETE FROM authz.assignments a WHERE a.source = v_gone.name AND NOT v_gone.of_members;
        DELETE FROM authz.memberships m WHERE m.source = v_gone.name AND v_gone.of_members;
    END LOOP;

    RETURN QUERY
    SELECT format('%s %s %s', CASE WHEN o.table_name IS NULL THEN 'add' WHEN n.table_name IS NULL THEN 'remove'
        ELSE 'change' END, authz._source_key(of_members), name) COLLATE "default"
    FROM unnest(v_before) AS o FULL JOIN unnest(p_wanted) AS n USING (of_members, name)
    WHERE o::authz.sources IS DISTINCT FROM n::authz.sources ORDER BY of_members, name;
END
$$;
