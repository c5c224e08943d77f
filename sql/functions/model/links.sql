-- The entries under a resource's "through" and "refers".

-- The resource that a column leads to. Unless a resource has that name, "tenant" is the tenant table.
CREATE OR REPLACE FUNCTION authz._read_other(p_all authz.resources[], p_name text, p_at text, p_or_tenant boolean)
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_other constant authz.resources := CASE
        WHEN p_or_tenant AND p_name = 'tenant' AND (authz._resource_among(p_all, 'tenant')).name IS NULL THEN p_all[1]
        ELSE authz._resource_among(p_all, authz._check_known(p_name, p_at, 'resource',
            ARRAY(SELECT r.name FROM unnest(p_all) AS r WHERE r.name <> '')))
    END;
BEGIN
    IF v_other.table_name IS NULL THEN
        PERFORM authz._reject(p_at, format('%s has no table, so it has no rows to link', p_name));
    END IF;
    RETURN v_other;
END
$$;

-- NULL if there are none.
CREATE OR REPLACE FUNCTION authz._read_refers(p_resource authz.resources, p_all authz.resources[], p_model jsonb)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_object constant jsonb := CASE p_resource.name WHEN '' THEN p_model -> 'tenant'
        ELSE p_model -> 'resources' -> p_resource.name END;
    v_item   record;
    v_target authz.resources;
    v_refers jsonb;
BEGIN
    FOR v_item IN SELECT * FROM authz._read_map(v_object, authz._resource_at(p_resource), 'refers') LOOP
        v_target := authz._read_other(p_all, authz._read(v_item.value, v_item.at, 'string') #>> '{}', v_item.at, true);
        IF v_target.key_column IS NULL THEN
            PERFORM authz._reject(v_item.at,
                format('%s has no key for column %s to refer to', v_target.name, authz._show(v_item.name)));
        END IF;
        PERFORM authz._check_kinds(v_item.at, v_item.name, authz._read_kind(p_resource.table_name,
            jsonb_build_object(v_item.name, v_item.name), authz._resource_at(p_resource) || '/refers', v_item.name),
            v_target, false);
        v_refers := coalesce(v_refers, '{}') || jsonb_build_object(v_item.name, v_target.name);
    END LOOP;
    RETURN v_refers;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_link(
    p_resource authz.resources, p_all authz.resources[], p_entry jsonb, p_at text, p_number bigint, p_search_path text)
RETURNS authz._link LANGUAGE plpgsql AS $$
DECLARE
    v_key    constant text := CASE WHEN p_entry ? 'via' THEN 'via' ELSE 'column' END;
    v_link   authz._link;
    v_linked authz.resources;
    v_holder authz.resources;
    v_keyed  authz.resources;
BEGIN
    PERFORM authz._check_keys(p_entry, p_at, '{column,via,where,guarded}', '{resource,permissions}');
    IF p_entry ? 'via' = p_entry ? 'column' THEN
        PERFORM authz._reject(p_at, 'an entry names either "column" or "via"',
            'With column, the other resource''s column refers to this row. With via, this row''s column refers to the other.');
    END IF;
    v_linked := authz._read_other(p_all, authz._read_text(p_entry, p_at, 'resource'), p_at || '/resource',
        v_key = 'column');

    v_link.resource := v_linked.name;
    v_link.is_via := v_key = 'via';
    v_holder := CASE WHEN v_link.is_via THEN p_resource ELSE v_linked END;
    v_keyed := CASE WHEN v_link.is_via THEN v_linked ELSE p_resource END;
    v_link.kind := authz._read_kind(v_holder.table_name, p_entry, p_at, v_key);
    IF v_keyed.key_column IS NULL THEN
        PERFORM authz._reject(authz._at(p_at, v_key),
            format('%s has no key for column %s to refer to', v_keyed.name, authz._show(p_entry ->> v_key)));
    ELSIF NOT authz._is_unique(v_keyed.table_name, v_keyed.key_column, v_keyed.tenant_column) THEN
        PERFORM authz._reject(authz._at(p_at, v_key),
            format('nothing keeps the key of %s unique, so a link could reach several rows', v_keyed.name));
    END IF;
    PERFORM authz._check_kinds(authz._at(p_at, v_key), p_entry ->> v_key, v_link.kind, v_keyed, true);

    v_link.near := coalesce(p_entry ->> 'via', p_resource.key_column);
    v_link.far := coalesce(p_entry ->> 'column', v_linked.key_column);
    v_link.far_collation := authz._lookup_collation(p_resource.table_name, v_link.near, v_linked.table_name,
        v_link.far);
    IF p_entry ? 'where' THEN
        v_link.test := jsonb_build_object('name', format('%s:through:%s', p_resource.name, p_number),
            'table_name', v_holder.table_name, 'conditions', jsonb_build_object('where', authz._read_where(v_holder,
                authz._read_text(p_entry, p_at, 'where'), p_at || '/where', p_search_path, p_of_row_alone => true)));
    END IF;
    v_link.guarded := NOT p_entry ? 'guarded' OR authz._read_flag(p_entry, p_at, 'guarded');
    v_link.permissions := ARRAY(
        SELECT name FROM authz._read_patterns(p_entry, p_at, 'permissions') AS patterns,
            unnest(authz._permission_names()) AS name WHERE authz._matches(patterns, name));
    IF v_link.permissions = '{}' THEN
        PERFORM authz._reject(p_at || '/permissions', 'an entry must list the permissions that it carries');
    END IF;
    RETURN v_link;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_links(
    p_resource authz.resources, p_all authz.resources[], p_model jsonb, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
    IF (p_model -> 'resources' -> p_resource.name ? 'through') IS NOT TRUE THEN
        RETURN '[]'::jsonb;
    END IF;
    RETURN to_jsonb(ARRAY(
        SELECT authz._read_link(p_resource, p_all, e.value, e.at, e.ordinality, p_search_path)
        FROM authz._read_list(p_model -> 'resources' -> p_resource.name, authz._resource_at(p_resource),
            'through') WITH ORDINALITY AS e));
END
$$;

-- To follow a row counts as a link to it.
CREATE OR REPLACE FUNCTION authz._refuse_link_cycles(p_all authz.resources[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_fault record;
BEGIN
    WITH RECURSIVE edges (name, linked, at) AS (
        SELECT r.name, l.resource, authz._at('/resources', r.name, 'through', (l.ordinality - 1)::text)
        FROM unnest(p_all) AS r, authz._links(r) WITH ORDINALITY AS l
        UNION ALL
        SELECT r.name, r.parent, NULL FROM unnest(p_all) AS r WHERE r.follows
    ), walks (at, names) AS (
        SELECT e.at, ARRAY[e.name, e.linked] FROM edges e WHERE e.at IS NOT NULL
        UNION
        SELECT w.at, w.names || e.linked FROM walks w JOIN edges e ON e.name = w.names[cardinality(w.names)]
        WHERE e.name <> ALL (trim_array(w.names, 1)) AND cardinality(w.names) < 10
    )
    SELECT w.at, w.names, w.names[1] = w.names[cardinality(w.names)] AS is_cycle INTO v_fault
    FROM walks w WHERE w.names[1] = w.names[cardinality(w.names)] OR cardinality(w.names) = 10
    ORDER BY cardinality(w.names), w.at LIMIT 1;
    IF FOUND THEN
        PERFORM authz._reject(v_fault.at,
            format(CASE WHEN v_fault.is_cycle THEN 'the entries under "through" form a cycle: %s'
            ELSE 'the entries under "through" form a longer chain than the limit of 8: %s' END,
                array_to_string(v_fault.names, ' > ')));
    END IF;
END
$$;
