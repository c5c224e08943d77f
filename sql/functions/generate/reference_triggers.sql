-- The generated guards that keep a tenant's row from naming another tenant's.

-- The columns by which the model leads from a tenant's row to another row, where a key could name any tenant's.
-- Both ends have the shape of a resource, though a source's table, or a condition's, need not be one.
CREATE OR REPLACE FUNCTION authz._implied_references()
RETURNS TABLE (holder authz.resources, column_name text, target authz.resources, link authz._link)
LANGUAGE sql STABLE AS $$
    WITH steps (holder, step) AS (
        SELECT r, c.value -> 'hops' -> 0 FROM authz.resources r, jsonb_each(r.conditions) AS c
        UNION ALL
        SELECT authz._placement_of(s), s.role FROM authz.sources s WHERE s.guarded
    ), named (holder, column_name, target, link) AS (
        SELECT r, w.reference, authz._resource_named((w.link).resource), w.link
        FROM authz.resources r, authz._written_links(r) AS w WHERE (w.link).is_via
        UNION ALL
        SELECT authz._placement_of(s), g.name,
            authz._keyed_by(authz._table_name(k.confrelid), (authz._column_names(k.confrelid, k.confkey))[1]), NULL
        FROM authz.sources s
        CROSS JOIN LATERAL (VALUES (CASE WHEN s.of_members THEN s.target_column WHEN s.holder_prefix = 'group:'
            THEN s.holder_column END)) AS g (name)
        JOIN pg_constraint k ON k.conrelid = to_regclass(s.table_name) AND k.contype = 'f'
            AND authz._column_names(k.conrelid, k.conkey) = ARRAY[g.name]
        WHERE s.guarded AND has_table_privilege(k.confrelid, 'SELECT')
        UNION ALL
        SELECT holder, step ->> 'via', jsonb_populate_record(NULL::authz.resources, jsonb_build_object(
            'table_name', step -> 'table', 'key_column', step -> 'key', 'key_kind', step -> 'kind',
            'tenancy', 'column', 'tenant_column', step -> 'tenant', 'tenant_kind', step -> 'tenant_kind')), NULL
        FROM steps WHERE step ?& '{via,tenant}'
    )
    SELECT DISTINCT ON ((holder).table_name, column_name COLLATE "C", (target).table_name, (link).test)
        coalesce((SELECT r FROM authz.resources r WHERE r.table_name = (holder).table_name), holder),
        column_name, target, link
    FROM named
    WHERE (holder).tenancy IN ('column', 'parent') AND (target).tenancy IN ('column', 'parent')
      AND column_name IS DISTINCT FROM (holder).parent_column
      AND NOT EXISTS (SELECT FROM authz.resources r WHERE r.table_name = (holder).table_name
          AND (authz._resource_named(r.refers ->> column_name)).table_name = (target).table_name)
      AND authz._is_unique((target).table_name, (target).key_column)
$$;

-- A global row, and one that sits nowhere, is no other tenant's.
CREATE OR REPLACE FUNCTION authz._sql_implied_guard(
    p_holder authz.resources, p_column text, p_target authz.resources, p_link authz._link)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_refuse_if(p_holder.table_name,
        format(E'(TG_OP = ''INSERT'' OR %s) AND %sEXISTS (\n    SELECT FROM %s t WHERE %s\n'
            '    AND nullif(%s, '''') COLLATE "C" <> nullif(%s, '''') COLLATE "C")',
            authz._sql_any_written(p_holder.table_name, p_column || authz._columns_tested_by(p_link)),
            authz._sql_is_link(p_link, 'NEW') || ' AND ', p_target.table_name,
            authz._sql_is_row(p_target, 't',
                format('(%s COLLATE "default")', authz._sql_key('NEW', p_column, p_target.key_kind))),
            authz._sql_row_tenant(p_target, 't'), authz._sql_row_tenant(p_holder, 'NEW')),
        true, format('permission denied to link by column %s of %s: %s', authz._show(p_column),
            p_holder.table_name, 'the row that it refers to must be in the same tenant'));
END
$$;

-- Whether a column under "refers" names anything but a global row, or one of its own row's tenant.
-- A global row has no tenant of its own, and takes the writer's.
CREATE OR REPLACE FUNCTION authz._sql_is_cross_tenant(p_holder authz.resources, p_column text, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_target constant authz.resources := authz._resource_named(p_holder.refers ->> p_column);
    v_kind   constant text := (SELECT c.kind FROM authz._columns(p_holder.table_name, ARRAY[p_column]) AS c);
    v_ours   constant text := format('(%s) COLLATE "default"', authz._sql_row_tenant(p_holder, p_row));
    v_theirs constant text := format('(%s) COLLATE "default"', authz._sql_row_tenant(v_target, 't'));
BEGIN
    RETURN format(E'%s IS NOT NULL AND NOT EXISTS (\n    SELECT FROM %s t WHERE %s OFFSET 0)',
        authz._sql_column(p_row, p_column), v_target.table_name, authz._sql_indent(authz._sql_all(
        CASE WHEN v_kind = v_target.key_kind
            THEN authz._sql_compare(v_kind, authz._sql_column('t', v_target.key_column), '=',
                authz._sql_value(p_row, p_column, v_kind, authz._lookup_collation(p_holder.table_name, p_column,
                    v_target.table_name, v_target.key_column)))
            ELSE authz._sql_is_row(v_target, 't',
                format('(%s COLLATE "default")', authz._sql_key(p_row, p_column, v_kind))) END,
        authz._sql_any(
            -- Numbers and uuids are compared as they are, which spares spelling them.
            CASE WHEN p_holder.tenant_kind = v_target.tenant_kind AND p_holder.tenant_kind IN ('bigint', 'uuid')
                THEN authz._sql_any(format('t.%I = %s.%I', v_target.tenant_column, p_row, p_holder.tenant_column),
                    authz._sql_has_no_tenant(v_target, 't'))
                ELSE authz._sql_in_tenant(v_target, 't', v_ours, true) END,
            CASE WHEN p_holder.global IS NOT NULL THEN format('(%s = '''' AND authz._acts_in(%s))', v_ours, v_theirs)
            END))));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_refuse_cross_tenant(p_holder authz.resources, p_column text, p_test text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_refuse_if(p_holder.table_name, p_test, true,
        format('permission denied to write column %s of %s: it must name a row of %s in the same tenant',
            authz._show(p_column), p_holder.table_name,
            (authz._resource_named(p_holder.refers ->> p_column)).table_name));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_declared_guard(p_holder authz.resources, p_column text, p_on_insert boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_if(
        format(CASE WHEN p_on_insert THEN 'TG_OP = ''INSERT'' OR %s' ELSE 'TG_OP = ''UPDATE'' AND %s' END,
            authz._sql_any_written(p_holder.table_name, ARRAY[p_column])),
        authz._sql_refuse_cross_tenant(p_holder, p_column, authz._sql_is_cross_tenant(p_holder, p_column, 'NEW')));
END
$$;

-- Whether the rows of an insert are judged together, which is much the quicker. PostgreSQL shows a row's trigger no
-- other rows in a partitioned table, and leaves out virtual columns.
CREATE OR REPLACE FUNCTION authz._is_judged_in_bulk(p_holder authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT p_holder.partitioned AND authz._sql_complete_row(p_holder, 'NEW') IS NULL;
END
$$;

-- The trigger is the first row's and not the statement's, to be ahead of a foreign key, whose error would tell a
-- missing row from another tenant's. A note says that the first row has passed. It is cleared at both ends of a
-- statement, since a function that one insert calls may run another.
CREATE OR REPLACE FUNCTION authz._plan_bulk_guard(p_holder authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table constant text := p_holder.table_name;
    v_name  constant text := authz._sql_generated(p_holder.name || ':refers');
    v_note  constant text := 'refers_' || left(encode(sha256(convert_to(v_table, 'UTF8')), 'hex'), 16);
BEGIN
    IF p_holder.refers IS NULL OR NOT authz._is_judged_in_bulk(p_holder) THEN
        RETURN;
    END IF;
    RETURN NEXT authz._trigger_function_object(v_name, (
        SELECT string_agg(authz._sql_refuse_cross_tenant(p_holder, name,
            format(E'EXISTS (SELECT FROM (SELECT DISTINCT %s FROM authz_written) AS written WHERE %s)',
                concat_ws(', ', quote_ident(name), quote_ident(nullif(p_holder.anchor, name))),
                authz._sql_is_cross_tenant(p_holder, name, 'written'))), E'\n')
        FROM jsonb_object_keys(p_holder.refers) AS name));
    RETURN NEXT authz._note_object(v_table, 'refer_begin', 'BEFORE INSERT', 'STATEMENT', v_note, 'NULL');
    RETURN NEXT authz._note_object(v_table, 'refer_end', 'AFTER INSERT', 'STATEMENT', v_note, 'NULL');
    RETURN NEXT authz._trigger_object(v_table, 'refer_inserts', 'AFTER INSERT', 'ROW',
        format('authz._noted(%1$L) = '''' AND NOT authz._note(%1$L, ''passed'') AND %2$s', v_note,
            authz._sql_is_bound(p_holder, v_table)), v_name || '()', 'authz_written');
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_reference_guards()
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    WITH guards (holder, column_name, also_reads, on_insert, body) AS (
        SELECT f.holder, f.column_name, authz._columns_tested_by(f.link), true,
            authz._sql_implied_guard(f.holder, f.column_name, f.target, f.link)
        FROM authz._implied_references() AS f
        UNION ALL
        SELECT r, listed, '{}', on_insert, authz._sql_declared_guard(r, listed, on_insert)
        FROM authz.resources r, jsonb_object_keys(r.refers) AS listed,
            LATERAL (SELECT NOT authz._is_judged_in_bulk(r)) AS i (on_insert)
    )
    SELECT o.* FROM (
        SELECT (array_agg(f.holder))[1],
            authz._texts(jsonb_path_query_array(jsonb_agg(f.column_name || f.also_reads), '$[*][*]')),
            string_agg(DISTINCT format('NEW.%I IS NOT NULL', f.column_name) COLLATE "C", ' OR ')
                FILTER (WHERE f.on_insert),
            string_agg(f.body, E'\n' ORDER BY f.body COLLATE "C")
        FROM guards f GROUP BY (f.holder).table_name ORDER BY (f.holder).table_name COLLATE "C"
    ) AS g (holder, columns, any_named, body),
        authz._sql_generated(array_to_string(parse_ident((g.holder).table_name), '.') || ':references') AS guard,
        authz._sql_is_bound(g.holder, (g.holder).table_name) AS bound,
        LATERAL (
            SELECT * FROM authz._trigger_function_object(guard, concat_ws(E'\n',
                authz._sql_complete_row(g.holder, 'OLD'), authz._sql_complete_row(g.holder, 'NEW'), g.body))
            UNION ALL
            SELECT * FROM authz._trigger_object((g.holder).table_name, 'refer_insert', 'AFTER INSERT', 'ROW',
                format('(%s) AND %s', g.any_named, bound), guard || '()') WHERE g.any_named IS NOT NULL
            UNION ALL
            SELECT * FROM authz._trigger_object((g.holder).table_name, 'refer_update', 'AFTER UPDATE', 'ROW',
                format('%s AND %s', authz._sql_any_written((g.holder).table_name, g.columns), bound), guard || '()')
            UNION ALL
            SELECT * FROM authz._plan_bulk_guard(g.holder)
        ) AS o
$$;

-- At the level all, the rules keep a parent column and the column of a link inside their tenant. At the level tenant
-- they refuse nothing, so those columns are guarded as if they were under "refers".
CREATE OR REPLACE FUNCTION authz._plan_isolation_guard(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table   constant text := p_resource.table_name;
    v_name    constant text := authz._sql_generated(p_resource.name || ':isolate');
    v_columns text[];
BEGIN
    SELECT jsonb_object_agg(f.name, f.target), array_agg(f.name) INTO p_resource.refers, v_columns
    FROM (
        SELECT p_resource.parent_column, p_resource.parent WHERE p_resource.tenancy = 'column'
        UNION
        SELECT w.reference, w.handed_out FROM authz._written_links(p_resource) AS w
        WHERE NOT (w.link).is_via AND (w.link).test IS NULL
    ) AS f (name, target)
    JOIN authz.resources r ON r.name = f.target AND r.table_name IS NOT NULL AND r.global IS DISTINCT FROM 'all';
    IF v_columns IS NOT NULL THEN
        RETURN NEXT authz._trigger_function_object(v_name, concat_ws(E'\n',
            authz._sql_complete_row(p_resource, 'OLD'), authz._sql_complete_row(p_resource, 'NEW'), (
            -- A global row sits beneath nothing, and links nothing.
            SELECT concat_ws(E'\n',
                'IF ' || authz._sql_has_no_tenant(p_resource, 'NEW') || ' THEN RETURN NULL; END IF;',
                string_agg(authz._sql_declared_guard(p_resource, name, true), E'\n' ORDER BY name COLLATE "C"))
            FROM unnest(v_columns) AS name)));
        RETURN NEXT authz._trigger_object(v_table, 'isolate', 'AFTER INSERT OR UPDATE', 'ROW',
            authz._sql_is_bound(p_resource, v_table), v_name || '()');
    END IF;
END
$$;
