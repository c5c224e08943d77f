-- The model's tenant and resources, checked against the tables that they name.

CREATE OR REPLACE FUNCTION authz._require_table(p_name text, p_at text, p_search_path text)
RETURNS oid LANGUAGE plpgsql AS $$
DECLARE
    v_oid constant oid := authz._find_table(p_name, p_search_path);
BEGIN
    IF v_oid IS NULL THEN
        PERFORM authz._reject(p_at, format('table %s does not exist', authz._show(p_name)),
            authz._suggest(p_name, ARRAY(
            SELECT unnest(ARRAY[quote_ident(c.relname), authz._table_name(c.oid)]) FROM pg_class c
            WHERE c.relkind IN ('r', 'p')
              AND c.relnamespace::regnamespace::text NOT IN ('pg_catalog', 'information_schema', 'authz')
            EXCEPT SELECT p_name)));
    END IF;
    RETURN v_oid;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_table(p_object jsonb, p_at text, p_search_path text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    v_name  constant text := authz._read_text(p_object, p_at, 'table');
    v_at    constant text := p_at || '/table';
    v_oid   constant oid := authz._require_table(v_name, v_at, p_search_path);
    v_class pg_class;
BEGIN
    SELECT * INTO v_class FROM pg_class c WHERE c.oid = v_oid;
    IF v_class.relkind NOT IN ('r', 'p') OR v_class.relpersistence = 't'
        OR v_class.relnamespace = 'authz'::regnamespace THEN
        PERFORM authz._reject(v_at, format('%s is not one of the application''s tables', authz._show(v_name)));
    ELSIF NOT pg_has_role(v_class.relowner, 'USAGE') THEN
        PERFORM authz._reject(v_at, format('table %s belongs to %s, and Postern to %s', authz._show(v_name),
            v_class.relowner::regrole, current_user),
            'One role must own both. Migrate as the role that owns the tables.');
    ELSIF v_class.relforcerowsecurity THEN
        PERFORM authz._reject(v_at,
            format('table %s forces row-level security on its owner, which would hide its rows from checks',
                authz._show(v_name)),
            format('Run ALTER TABLE %s NO FORCE ROW LEVEL SECURITY, and connect the application as the app role.',
                authz._table_name(v_oid)));
    END IF;
    RETURN authz._table_name(v_oid);
END
$$;

CREATE OR REPLACE FUNCTION authz._check_column(p_table text, p_column text, p_at text)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM pg_attribute a
    WHERE a.attrelid = to_regclass(p_table) AND a.attname = p_column::name AND a.attname::text = p_column
      AND a.attnum > 0 AND NOT a.attisdropped;
    IF NOT FOUND AND p_column IS NOT NULL THEN
        PERFORM authz._reject(p_at, format('table %s has no column %s', p_table, authz._show(p_column)),
            authz._suggest(p_column, ARRAY(SELECT c.name FROM authz._columns(p_table) AS c)));
    END IF;
    RETURN p_column;
END
$$;

-- The kind of the key column that p_object names under p_key; NULL if it names none.
CREATE OR REPLACE FUNCTION authz._read_kind(p_table text, p_object jsonb, p_at text, p_key text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    v_name   constant text := authz._check_column(p_table, authz._read_text(p_object, p_at, p_key),
        authz._at(p_at, p_key));
    v_column record;
BEGIN
    SELECT * INTO v_column FROM authz._columns(p_table, ARRAY[v_name]) WHERE v_name IS NOT NULL;
    IF FOUND AND v_column.kind IS NULL THEN
        PERFORM authz._reject(authz._at(p_at, p_key),
            format('column %s of %s, of type %s, cannot hold keys', authz._show(v_name), p_table, v_column.type_sql),
            'A key is an integer, a uuid, an enum, citext, or text with a deterministic collation.');
    END IF;
    RETURN v_column.kind;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_rls(p_object jsonb, p_at text)
RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._check_keys(p_object -> 'rls', p_at || '/rls', '{select,insert,update,delete}');
    PERFORM authz._check_permission(authz._read(c.value, c.at, 'string') #>> '{}', c.at)
    FROM authz._read_map(p_object, p_at, 'rls') AS c;
    RETURN p_object -> 'rls';
END
$$;

-- A resource with its table and key, and nothing else yet.
CREATE OR REPLACE FUNCTION authz._read_basics(p_name text, p_object jsonb, p_at text, p_search_path text)
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_resource authz.resources := jsonb_populate_record(NULL::authz.resources,
        '{"partitioned": false, "key_kind": "text", "follows": false,
        "mirrored": true, "narrows": false, "conditions": {}, "attributes": {}, "fields": {}, "field_default": "allow", "tenancy": "default", "links": []}');
BEGIN
    v_resource.name := p_name;
    IF p_object ? 'table' THEN
        v_resource.table_name := authz._read_table(p_object, p_at, p_search_path);
        v_resource.partitioned := (SELECT c.relkind = 'p' FROM pg_class c
            WHERE c.oid = v_resource.table_name::regclass);
        v_resource.key_kind := coalesce(authz._read_kind(v_resource.table_name, p_object, p_at, 'key'), 'text');
        v_resource.key_column := p_object ->> 'key';
        v_resource.rls := authz._read_rls(p_object, p_at);
        PERFORM authz._reject_unenforceable(p_at || '/table', u.problem,
            'Name an ordinary table, or a partitioned one with no foreign partition. Table inheritance is not supported.')
        FROM authz._uncovered_rows(v_resource.table_name) AS u WHERE u.problem IS NOT NULL;
    END IF;
    RETURN v_resource;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_tenant(p_model jsonb, p_search_path text)
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_object   constant jsonb := coalesce(p_model -> 'tenant', '{}');
    v_resource authz.resources;
BEGIN
    IF v_object <> '{}' THEN
        PERFORM authz._check_keys(v_object, '/tenant', '{rls,refers}', '{table,key}');
    END IF;
    v_resource := authz._read_basics('', v_object, '/tenant', p_search_path);
    v_resource.tenant_column := v_resource.key_column;
    v_resource.tenant_kind := v_resource.key_kind;
    v_resource.tenancy := CASE WHEN v_resource.table_name IS NULL THEN 'default' ELSE 'column' END;
    RETURN v_resource;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_resource(p_model jsonb, p_name text, p_search_path text)
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_at       constant text := authz._at('/resources', p_name);
    v_object   constant jsonb := p_model -> 'resources' -> p_name;
    v_link     constant text := CASE WHEN v_object ? 'follows' THEN 'follows' ELSE 'parent' END;
    v_resource authz.resources;
BEGIN
    PERFORM authz._check_name(p_name, v_at, 'a resource');
    PERFORM authz._check_keys(v_object, v_at,
        '{table,key,tenant,parent,follows,global,through,refers,narrows,rls}'::text[]
        || '{conditions,attributes,fields,field_default}');
    IF v_object ? 'follows' THEN
        PERFORM authz._check_keys(v_object, v_at, '{key,refers,rls,conditions,fields,field_default}',
            '{table,follows}');
    ELSIF v_object - 'narrows' <> '{}' THEN
        PERFORM authz._check_keys(v_object, v_at, authz._keys(v_object), '{table}');
        IF p_model ? 'tenant' AND NOT v_object ?| '{tenant,parent}'
            AND NOT authz._read_flag(v_object, v_at, 'global') THEN
            PERFORM authz._reject(v_at, 'missing key "tenant"',
                'Name the tenant column or a parent, or say "global: true".');
        ELSIF v_object ? 'tenant' AND NOT p_model ? 'tenant' THEN
            PERFORM authz._reject(v_at || '/tenant', 'a tenant column is named, but the model has no "tenant"');
        END IF;
    END IF;

    v_resource := authz._read_basics(p_name, v_object, v_at, p_search_path);
    v_resource.narrows := authz._read_flag(v_object, v_at, 'narrows');
    IF v_resource.table_name IS NULL THEN
        RETURN v_resource;
    END IF;

    v_resource.rls := coalesce(v_resource.rls, '{}');
    v_resource.tenant_kind := authz._read_kind(v_resource.table_name, v_object, v_at, 'tenant');
    v_resource.tenant_column := v_object ->> 'tenant';
    v_resource.follows := v_link = 'follows';
    v_resource.tenancy := CASE
        WHEN v_object ? 'tenant' THEN 'column'
        WHEN v_resource.follows OR (v_object ? 'parent' AND p_model ? 'tenant') THEN 'parent'
        WHEN authz._read_flag(v_object, v_at, 'global') THEN 'platform'
        ELSE 'default'
    END;
    v_resource.global := CASE WHEN authz._read_flag(v_object, v_at, 'global')
        THEN CASE v_resource.tenancy WHEN 'column' THEN 'some' ELSE 'all' END END;
    IF v_resource.follows AND v_resource.key_column IS NULL THEN
        SELECT max(c.name), coalesce(max(c.kind), 'text') INTO v_resource.key_column, v_resource.key_kind
        FROM pg_constraint k JOIN authz._columns(v_resource.table_name) AS c ON k.conkey = ARRAY[c.number]
        WHERE k.conrelid = v_resource.table_name::regclass AND k.contype = 'p' AND NOT k.condeferrable
          AND c.kind IS NOT NULL;
    END IF;
    v_resource.mirrored := EXISTS (SELECT FROM jsonb_each(p_model -> 'resources') AS r
        WHERE r.value -> 'parent' ? p_name);
    IF v_object ? v_link THEN
        IF (SELECT count(*) FROM authz._read_map(v_object, v_at, v_link)) <> 1 THEN
            PERFORM authz._reject(authz._at(v_at, v_link),
                format('%s must name exactly one resource and its column', v_link));
        END IF;
        SELECT authz._check_known(l.name, l.at, 'resource', authz._keys(p_model -> 'resources')) INTO v_resource.parent
        FROM authz._read_map(v_object, v_at, v_link) AS l;
        v_resource.parent_kind := authz._read_kind(v_resource.table_name, v_object -> v_link, authz._at(v_at, v_link),
            v_resource.parent);
        v_resource.parent_column := v_object -> v_link ->> v_resource.parent;
    END IF;

    SELECT coalesce(jsonb_object_agg(a.name, jsonb_build_object('column', c.name, 'numeric', c.is_numeric)), '{}')
    INTO v_resource.attributes
    FROM authz._read_map(v_object, v_at, 'attributes') AS a
    CROSS JOIN LATERAL authz._check_name(a.name, a.at, 'an attribute')
    CROSS JOIN LATERAL authz._check_column(v_resource.table_name, authz._read(a.value, a.at, 'string') #>> '{}',
        a.at) AS named (name)
    JOIN authz._columns(v_resource.table_name) AS c ON c.name = named.name;

    v_resource.field_default := authz._check_known(
        coalesce(authz._read_text(v_object, v_at, 'field_default'), 'allow'), v_at || '/field_default', 'default',
            '{allow,deny}');
    v_resource.fields := authz._read_fields(v_resource, v_object, v_at);
    RETURN v_resource;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_resources(p_model jsonb, p_search_path text)
RETURNS authz.resources[] LANGUAGE plpgsql AS $$
DECLARE
    v_all authz.resources[] := authz._read_tenant(p_model, p_search_path)
        || ARRAY(SELECT authz._read_resource(p_model, r.name, p_search_path)
            FROM authz._read_map(p_model, '', 'resources') AS r);
BEGIN
    v_all := ARRAY(SELECT authz._inherit_tenancy(r, v_all) FROM unnest(v_all) AS r);
    FOR v_index IN 1..cardinality(v_all) LOOP
        v_all[v_index].conditions := authz._read_conditions(v_all[v_index], v_all, p_model, p_search_path);
        v_all[v_index].links := authz._read_links(v_all[v_index], v_all, p_model, p_search_path);
        v_all[v_index].refers := authz._read_refers(v_all[v_index], v_all, p_model);
    END LOOP;
    PERFORM authz._refuse_link_cycles(v_all);
    v_all := ARRAY(SELECT authz._resolve_place(r, v_all) FROM unnest(v_all) AS r);
    PERFORM authz._check_placement(r, v_all) FROM unnest(v_all) AS r;
    FOR v_index IN 1..CASE WHEN p_model ? 'forbid' THEN cardinality(v_all) ELSE 0 END LOOP
        v_all[v_index].forbids := authz._forbids_on(v_all[v_index], v_all, p_model);
    END LOOP;
    RETURN v_all;
END
$$;
