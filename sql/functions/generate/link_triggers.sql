-- The generated guards on writing a link. Their functions are STABLE, and so see the rows as the statement found them.

-- Records the rows that a caller inserts. One that was there before has only changed partition.
CREATE OR REPLACE FUNCTION authz._plan_new_row_record(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name constant text := authz._sql_generated(p_resource.name || ':new_row');
BEGIN
    IF p_resource.links @> '[{"guarded": true}]' AND p_resource.key_column IS NOT NULL THEN
        RETURN NEXT authz._trigger_function_object(v_name,
            format('PERFORM authz._record_new_row((%s) COLLATE "C", %L, (%s) COLLATE "C")%s;',
            CASE WHEN p_resource.tenancy = 'column' THEN authz._sql_row_tenant(p_resource, 'NEW') ELSE '''''::text' END,
                p_resource.name, authz._sql_own_key(p_resource, 'NEW'),
            CASE WHEN p_resource.partitioned THEN
                format(E'\nWHERE NOT EXISTS (SELECT FROM %s t WHERE %s)', p_resource.table_name,
                    authz._sql_same_address(p_resource, 'NEW')) END), 'STABLE');
        RETURN NEXT authz._trigger_object(p_resource.table_name, 'keep_new_row', 'AFTER INSERT', 'ROW',
            'authz._principal() IS NOT NULL', v_name || '()');
    END IF;
END
$$;

-- The guarded links whose references a resource's rows hold, each with the resource that it hands out.
CREATE OR REPLACE FUNCTION authz._written_links(p_resource authz.resources)
RETURNS TABLE (handed_out text, reference text, link authz._link) LANGUAGE sql STABLE AS $$
    SELECT r.name, CASE WHEN l.is_via THEN l.near ELSE l.far END, l
    FROM authz.resources r, authz._links(r) AS l
    WHERE r.links <> '[]' AND l.guarded AND p_resource.name = CASE WHEN l.is_via THEN r.name ELSE l.resource END
    ORDER BY r.name, l.resource, l.near, l.far
$$;

-- To move a linking row hands out the row that it refers to as well. A global row links nothing.
CREATE OR REPLACE FUNCTION authz._sql_link_guard(
    p_resource authz.resources, p_handed_out text, p_reference text, p_link authz._link)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_tenant  constant text := authz._sql_row_tenant(p_resource, 'NEW');
    v_columns constant text[] := p_reference || authz._columns_tested_by(p_link);
BEGIN
    RETURN format(
        E'IF NEW.%I IS NOT NULL AND %s%s THEN\n'
        '    PERFORM authz._guard_link(%L, (%s) COLLATE "C", %L, (%s) COLLATE "C", %L, %L);\nEND IF;',
        p_reference, authz._sql_is_link(p_link, 'NEW') || ' AND ',
        CASE WHEN p_link.is_via
            THEN format('TG_OP = ''UPDATE'' AND (%s)', authz._sql_changed(p_resource, VARIADIC v_columns))
            ELSE concat(format('(TG_OP = ''INSERT'' OR %s)',
                authz._sql_changed(p_resource, VARIADIC v_columns || p_resource.parent_column)),
                CASE WHEN p_resource.global IS NOT NULL
                    THEN format(' AND (%s) IS DISTINCT FROM ''''', v_tenant) END) END,
        p_resource.table_name, v_tenant, p_handed_out,
        CASE WHEN p_link.is_via THEN authz._sql_own_key(p_resource, 'OLD')
            ELSE authz._sql_key('NEW', p_reference, p_link.kind) END,
        p_link.permissions, format('link by column %s of %s', authz._show(p_reference), p_resource.table_name));
END
$$;

-- A global row shows in the tenant of each row that it refers to, so only one who acts there, or on the platform, may
-- put it there.
CREATE OR REPLACE FUNCTION authz._sql_global_link_guard(p_resource authz.resources, p_link authz._link)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_linked constant authz.resources := authz._resource_named(p_link.resource);
BEGIN
    RETURN format(
        E'IF (TG_OP = ''INSERT'' OR %s) AND %s(%s) = '''' THEN\n'
        '    PERFORM authz._guard_intrusion(%L, (%s) COLLATE "C", %L, %L) FROM %s t WHERE %s;\nEND IF;',
        authz._sql_changed(p_resource, VARIADIC p_link.near || authz._columns_tested_by(p_link)),
        authz._sql_is_link(p_link, 'NEW') || ' AND ', authz._sql_row_tenant(p_resource, 'NEW'),
        p_resource.table_name, authz._sql_row_tenant(v_linked, 't'), p_link.permissions,
        format('link by column %s of %s', authz._show(p_link.near), p_resource.table_name),
        v_linked.table_name, authz._sql_compare(p_link.kind, authz._sql_column('t', p_link.far), '=',
            authz._sql_column('NEW', p_link.near)));
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_link_guards(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table   constant text := p_resource.table_name;
    v_name    constant text := authz._sql_generated(p_resource.name || ':links');
    v_bound   constant text := authz._sql_is_bound(p_resource, v_table);
    v_body    text;
    v_columns text[];
    v_changed text;
    v_link    text;
BEGIN
    SELECT string_agg(concat_ws(E'\n', authz._sql_link_guard(p_resource, w.handed_out, w.reference, w.link),
            CASE WHEN (w.link).is_via AND p_resource.global IS NOT NULL
                THEN authz._sql_global_link_guard(p_resource, w.link) END), E'\n')
    INTO v_body FROM authz._written_links(p_resource) AS w;
    IF v_body IS NULL THEN
        RETURN;
    END IF;
    v_columns := ARRAY(SELECT unnest(w.reference || authz._columns_tested_by(w.link))
        FROM authz._written_links(p_resource) AS w);
    v_changed := format('(%s) AND %s',
        authz._sql_changed(p_resource, VARIADIC v_columns || p_resource.parent_column), v_bound);
    RETURN NEXT authz._trigger_function_object(v_name,
        concat_ws(E'\n', authz._sql_complete_row(p_resource, 'OLD'), authz._sql_complete_row(p_resource, 'NEW',
            v_columns || authz._placing_columns(p_resource)), v_body), 'STABLE');
    IF NOT p_resource.partitioned THEN
        RETURN NEXT authz._trigger_object(v_table, 'link_insert', 'AFTER INSERT', 'ROW', v_bound, v_name || '()');
        RETURN NEXT authz._trigger_object(v_table, 'link_update', 'AFTER UPDATE', 'ROW', v_changed, v_name || '()');
        RETURN;
    END IF;

    -- A row that changes partition fires the AFTER triggers of an insert, and none of an update. So an update is
    -- judged beforehand too, and leaves a note of its link, which the next AFTER trigger's WHEN clause uses up.
    v_link := format('ROW(statement_timestamp(), %s)::text',
        (SELECT string_agg(format('%%1$s.%s', replace(quote_ident(name), '%', '%%')), ', ')
            FROM unnest(v_columns || p_resource.parent_column) AS name WHERE name IS NOT NULL));
    RETURN NEXT authz._trigger_object(v_table, 'link_move', 'BEFORE UPDATE', 'ROW',
        format('authz._note(''link'', %s) OR %s AND %s', format(v_link, 'OLD'), authz._sql_any_written(v_table, ARRAY(
            SELECT unnest(authz._input_columns(v_table, name))
            FROM unnest(v_columns || p_resource.parent_column) AS name)), v_bound), v_name || '()');
    RETURN NEXT authz._trigger_object(v_table, 'link_insert', 'AFTER INSERT', 'ROW',
        format('(authz._noted(''link'') <> %s) <> authz._note(''link'', NULL) AND %s', format(v_link, 'NEW'), v_bound),
            v_name || '()');
    RETURN NEXT authz._trigger_object(v_table, 'link_update', 'AFTER UPDATE', 'ROW',
        'authz._note(''link'', NULL) OR ' || v_changed, v_name || '()');
END
$$;
