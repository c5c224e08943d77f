-- The generated triggers that note which slots a statement has touched. mirror/README.md gives the idea.
--
-- A source watches its own table, and each that its rows refer to. A watch is the table, the columns whose
-- update matters, whether inserts and deletes do, and the statements that take the notes.

CREATE OR REPLACE FUNCTION authz._sql_note_slot(
    p_source authz.sources, p_row text, p_cause text, p_test text DEFAULT NULL)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format(E'PERFORM authz._note_slot(%s, %L, %s, %s, %s, %L)\n%sWHERE %s;', p_source.of_members::text,
        p_source.name,
        authz._sql_source_tenant(p_source, p_row), authz._sql_source_principal(p_source, p_row),
        authz._sql_source_target(p_source, p_row), p_cause,
        CASE WHEN p_row = 't' THEN format('FROM %s t ', p_source.table_name) END,
            concat_ws(' AND ', authz._sql_source_counts(p_source, p_row), p_test));
END
$$;

-- Whether an update changes any of the columns. Comparing bytes works for every type, but costs more for each row.
CREATE OR REPLACE FUNCTION authz._sql_any_written(p_table text, p_columns text[])
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT '(' || string_agg(CASE WHEN authz._is_built_in(c.kind)
            OR c.base_type_sql ~ '^(boolean|date|timestamp.* zone)$'
            THEN format('OLD.%1$I IS DISTINCT FROM NEW.%1$I', c.name)
            ELSE authz._sql_differ(authz._sql_column('OLD', c.name), authz._sql_column('NEW', c.name)) END, ' OR '
                ORDER BY c.name COLLATE "C") || ')'
        FROM authz._columns(p_table, p_columns) AS c);
END
$$;

-- The columns of its own table that a source reads.
CREATE OR REPLACE FUNCTION authz._source_columns(p_source authz.sources)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN array_remove(ARRAY[p_source.holder_column, p_source.target_column, p_source.placement ->> 'anchor',
        coalesce(p_source.role ->> 'via', p_source.role ->> 'column'), p_source.terms #>> '{starts_at,column}',
            p_source.terms #>> '{expires_at,column}']
        || authz._texts(p_source.placement #> '{conditions,where,columns}'), NULL);
END
$$;

-- Whether row t leads to p_row of the last resource in a chain, each of which has the next for its parent.
CREATE OR REPLACE FUNCTION authz._sql_has_ancestor(
    p_column text, p_kind text, p_chain authz.resources[], p_row text, p_from text DEFAULT 't')
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_next constant authz.resources := p_chain[1];
    v_row  constant text := CASE cardinality(p_chain) WHEN 1 THEN p_row ELSE p_from || '_' END;
    v_key  constant text := format('((%s) COLLATE "default")', authz._sql_own_key(v_next, v_row));
BEGIN
    RETURN CASE cardinality(p_chain) WHEN 1 THEN authz._sql_equals(p_from, p_column, p_kind, v_key)
        ELSE format('EXISTS (SELECT FROM %s %s WHERE %s AND %s)', v_next.table_name, v_row,
            authz._sql_equals(p_from, p_column, p_kind, v_key),
            authz._sql_has_ancestor(v_next.parent_column, v_next.parent_kind, p_chain[2:], p_row, v_row)) END;
END
$$;

-- The watches on the rows that a column refers to, and on those from which they have their tenant.
-- Behind a foreign key none can come or go unless the source's own rows do.
CREATE OR REPLACE FUNCTION authz._watches_above(p_source authz.sources, p_column text, p_kind text, p_resource text)
RETURNS SETOF authz._watch LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place constant authz.resources := authz._placement_of(p_source);
    v_above authz.resources := authz._resource_named(p_resource);
    v_chain authz.resources[];
    v_table text := p_source.table_name;
    v_refer text := p_column;
    v_loose boolean;
BEGIN
    WHILE v_above.table_name IS NOT NULL LOOP
        v_chain := v_chain || v_above;
        v_loose := NOT authz._has_foreign_key(v_table, v_refer, v_above.table_name, v_above.key_column,
            p_at_once => true);
        IF (v_table, v_refer) <> (v_above.table_name, v_above.key_column) THEN
            RETURN NEXT (v_above.table_name, ARRAY[v_above.key_column, v_above.anchor], v_loose, v_loose, authz._sql_if(
                format('(%s, %s) IS DISTINCT FROM (%s, %s)', authz._sql_own_key(v_above, 'OLD'),
                    authz._sql_row_tenant(v_above, 'OLD'),
                    authz._sql_own_key(v_above, 'NEW'), authz._sql_row_tenant(v_above, 'NEW')),
                (SELECT string_agg(authz._sql_note_slot(p_source, 't', NULL,
                    concat_ws(' AND ', authz._sql_has_ancestor(p_column, p_kind, v_chain, version),
                    CASE WHEN v_place.tenancy = 'column' THEN authz._sql_in_tenant(v_place, 't',
                        format('((%s) COLLATE "default")', authz._sql_row_tenant(v_above, version))) END)), E'\n')
                FROM unnest('{OLD,NEW}'::text[]) AS version)))::authz._watch;
        END IF;
        EXIT WHEN v_above.tenancy <> 'parent';
        v_table := v_above.table_name;
        v_refer := v_above.parent_column;
        v_above := authz._resource_named(v_above.parent);
    END LOOP;
END
$$;

-- A rename waits for whoever is giving that role, so that neither misses the other.
CREATE OR REPLACE FUNCTION authz._watch_roles(p_source authz.sources)
RETURNS authz._watch LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_role  constant jsonb := p_source.role;
    v_loose constant boolean := NOT authz._has_foreign_key(p_source.table_name, v_role ->> 'via', v_role ->> 'table',
        v_role ->> 'key', p_at_once => true);
BEGIN
    RETURN (v_role ->> 'table', ARRAY[v_role ->> 'key', v_role ->> 'column', v_role ->> 'tenant'], v_loose, v_loose, (
        SELECT string_agg(authz._sql_if(format('TG_OP <> %L', lacking), concat_ws(E'\n',
            format('PERFORM authz._lock_for_source(%L, coalesce(%s, '''')) WHERE TG_OP <> ''INSERT'';',
                v_role ->> 'table', tenant),
            authz._sql_note_slot(p_source, 't', NULL, concat_ws(' AND ',
                authz._sql_leads_to('t', v_role, authz._sql_column(version, v_role ->> 'key')),
                format('(%s = %s) IS NOT FALSE', tenant, authz._sql_source_tenant(p_source, 't')))))), E'\n')
        FROM (VALUES ('OLD', 'INSERT'), ('NEW', 'DELETE')) AS versions (version, lacking),
            format('(%s) COLLATE "C"', authz._sql_key(version, v_role ->> 'tenant', v_role ->> 'tenant_kind'))
                AS tenant))::authz._watch;
END
$$;

-- The deletion of a group, or of a user who is in no one tenant, notes all that its cascades are about to end.
CREATE OR REPLACE FUNCTION authz._watch_deleted_principals(p_source authz.sources)
RETURNS SETOF authz._watch LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT far.name, '{}'::text[], false, true, authz._sql_note_slot(p_source, 't', gone.cause, (
        SELECT string_agg(authz._sql_equals('t', c.name, c.kind,
            format('((%s) COLLATE "default")', authz._sql_key('OLD', pair.far, c.kind))), ' AND ' ORDER BY c.name)
        FROM unnest(authz._column_names(k.conrelid, k.conkey), authz._column_names(k.confrelid, k.confkey))
            AS pair (near, far)
        JOIN authz._columns(p_source.table_name) AS c ON c.name = pair.near AND c.kind IS NOT NULL))
    FROM (VALUES ('user gone', CASE p_source.holder_prefix WHEN 'user:' THEN p_source.holder_column END),
        ('group gone', CASE WHEN p_source.of_members THEN p_source.target_column END)) AS gone (cause, name)
    JOIN pg_constraint k ON k.conrelid = to_regclass(p_source.table_name) AND k.contype = 'f' AND k.conparentid = 0
        AND k.confdeltype IN ('c', 'n')
        AND gone.name = ANY (authz._column_names(k.conrelid, k.conkey))
    JOIN pg_class t ON t.oid = k.confrelid AND pg_has_role(t.relowner, 'USAGE')
    CROSS JOIN LATERAL authz._table_name(t.oid) AS far (name)
    WHERE authz._is_unique(far.name, VARIADIC ARRAY(
            SELECT pair.far FROM unnest(authz._column_names(k.conrelid, k.conkey),
                authz._column_names(k.confrelid, k.confkey)) AS pair (near, far)
            WHERE pair.near = gone.name
                OR (gone.cause = 'group gone' AND pair.near = p_source.placement ->> 'tenant_column')))
      AND (gone.cause = 'group gone' OR authz._is_shared_table(far.name));
END
$$;

CREATE OR REPLACE FUNCTION authz._watches(p_source authz.sources)
RETURNS SETOF authz._watch LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place constant authz.resources := authz._placement_of(p_source);
BEGIN
    RETURN NEXT (p_source.table_name, authz._source_columns(p_source), true, true, concat_ws(E'\n',
        authz._sql_if('TG_OP <> ''INSERT''', authz._sql_note_slot(p_source, 'OLD', NULL)),
        authz._sql_if('TG_OP <> ''DELETE''', authz._sql_note_slot(p_source, 'NEW', 'written'))))::authz._watch;
    RETURN QUERY
    SELECT * FROM authz._watches_above(p_source, p_source.target_column, p_source.target_kind,
        nullif(p_source.resource, ''))
    UNION
    SELECT * FROM authz._watches_above(p_source, v_place.parent_column, v_place.parent_kind,
        CASE v_place.tenancy WHEN 'parent' THEN v_place.parent END);
    IF p_source.role ? 'via' THEN
        RETURN NEXT authz._watch_roles(p_source);
    END IF;
    RETURN QUERY SELECT * FROM authz._watch_deleted_principals(p_source);
END
$$;

-- The triggers of one table, for all the watches on it. A partition that is newer than the applied
-- model has no trigger for the end of a statement, so there each row is brought into step at once.
CREATE OR REPLACE FUNCTION authz._plan_watched_table(p_table text, p_watches authz._watch[], p_on_truncate text)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name    constant text := authz._sql_generated(array_to_string(parse_ident(p_table), '.') || ':sources');
    v_table   constant authz.resources := jsonb_populate_record(NULL::authz.resources,
        jsonb_build_object('table_name', p_table));
    v_columns constant text[] := ARRAY(SELECT unnest(w.columns) FROM unnest(p_watches) AS w);
    v_events  constant text := (
        SELECT nullif(concat_ws(' OR ', CASE WHEN bool_or(w.on_insert) THEN 'INSERT' END,
            CASE WHEN bool_or(w.on_delete) THEN 'DELETE' END), '') FROM unnest(p_watches) AS w);
BEGIN
    RETURN NEXT authz._trigger_function_object(v_name, concat_ws(E'\n',
        authz._sql_if(format('NOT authz._is_model_table(TG_RELID, %L)', p_table), 'RETURN NULL;'),
        authz._sql_if('TG_OP = ''TRUNCATE''', concat_ws(E'\n', p_on_truncate, 'RETURN NULL;')),
        authz._sql_complete_row(v_table, 'OLD'), authz._sql_complete_row(v_table, 'NEW'),
        (SELECT string_agg(authz._sql_if(concat_ws(' OR ', CASE WHEN w.on_insert THEN 'TG_OP = ''INSERT''' END,
            CASE WHEN w.on_delete THEN 'TG_OP = ''DELETE''' END,
            CASE WHEN w.columns <> '{}' THEN 'TG_OP = ''UPDATE'' AND '
                || authz._sql_any_written(p_table, w.columns) END), w.notes), E'\n') FROM unnest(p_watches) AS w),
        (SELECT authz._sql_if(format(
            'NOT EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = TG_RELID AND t.tgname = (%L || lower(TG_OP COLLATE "C"))::name)', authz._trigger_name('sources_end_')),
            'PERFORM authz._sync_noted();') FROM pg_class c WHERE c.oid = to_regclass(p_table) AND c.relkind = 'p')));
    IF v_events IS NOT NULL THEN
        RETURN NEXT authz._trigger_object(p_table, 'sources', 'AFTER ' || v_events, 'ROW', NULL, v_name || '()');
    END IF;
    IF v_columns <> '{}' THEN
        RETURN NEXT authz._trigger_object(p_table, 'sources_update', 'AFTER UPDATE', 'ROW',
            authz._sql_any_written(p_table, v_columns), v_name || '()');
    END IF;
    RETURN QUERY
    SELECT o.* FROM authz._table_family(p_table) AS member,
        unnest(string_to_array(v_events, ' OR ') || CASE WHEN v_columns <> '{}' THEN '{UPDATE}'::text[] END) AS event,
        quote_literal(event || ' ' || member) AS label,
        authz._trigger_object(member, 'sources_end_' || lower(event COLLATE "C"), 'AFTER ' || event, 'STATEMENT',
            format('NOT authz._note(''last_end'', %s)', label), format('authz._on_statement_end(%s)', label)) AS o;
    RETURN QUERY
    SELECT o.* FROM authz._table_family(p_table) AS member,
        authz._trigger_object(member, 'sources_truncate', 'AFTER TRUNCATE', 'STATEMENT', NULL, v_name || '()') AS o
    WHERE p_on_truncate IS NOT NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_sources()
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT o.* FROM (
        SELECT (w.watch).table_name, array_agg(w.watch ORDER BY w.of_members, w.name, (w.watch).notes COLLATE "C"),
            string_agg(DISTINCT format('PERFORM authz._on_truncating_source(%s, %L, TG_RELID);', w.of_members::text,
                w.name), E'\n')
                FILTER (WHERE (w.watch).on_insert)
        FROM (
            SELECT s.of_members, s.name, watch FROM authz.sources s, authz._watches(s) AS watch
            UNION ALL SELECT NULL, NULL, watch FROM authz._watch_principals() AS watch
        ) AS w
        GROUP BY (w.watch).table_name ORDER BY (w.watch).table_name COLLATE "C"
    ) AS watched (table_name, watches, on_truncate),
        authz._plan_watched_table(watched.table_name, watched.watches, watched.on_truncate) AS o;
END
$$;

-- The rls of a guarded source, or of its table of roles, stands in for authz:assign. So like that it is asked again
-- under the tenant's lock, if the writer's access has changed since the statement began.
CREATE OR REPLACE FUNCTION authz._plan_source_recheck(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table   constant text := p_resource.table_name;
    v_name    constant text := authz._sql_generated(p_resource.name || ':ask_again');
    v_when    constant text := format('%s AND NOT authz._note(''snapshot'', pg_current_snapshot()::text)',
        authz._sql_is_bound(p_resource, v_table));
    v_columns text[];
    v_counts  text;
    v_body    text;
BEGIN
    SELECT array_agg(c.name), string_agg(DISTINCT CASE WHEN s.table_name <> v_table THEN 'true' ELSE
        format('(%s) OR (%s)', authz._sql_source_counts(s, 'OLD'), authz._sql_source_counts(s, 'NEW')) END, ' OR ')
    INTO v_columns, v_counts
    FROM authz.sources s,
        unnest(CASE WHEN s.table_name = v_table THEN authz._source_columns(s)
            ELSE (authz._watch_roles(s)).columns END) AS c (name)
    WHERE s.guarded AND v_table IN (s.table_name, s.role ->> 'table');
    IF v_columns IS NULL OR p_resource.rls IS NULL THEN
        RETURN;
    END IF;

    SELECT string_agg(authz._sql_if(format('TG_OP = %L AND authz._lock_and_is_access_stale((%s) COLLATE "C")',
        upper(rule.key), tenant),
        authz._sql_refuse_unless(v_table, authz._sql_any(
            authz._sql_admits(p_resource, version, rule.value), CASE rule.key
            WHEN 'insert' THEN authz._sql_could_link(p_resource, version, rule.value)
            ELSE format(
                'authz._holds_at(authz._locate((%s) COLLATE "C", authz._reference(%L, %s) COLLATE "C"), %L, %s)',
                tenant, p_resource.name, authz._sql_own_key(p_resource, version), rule.value,
                authz._sql_facts(p_resource, version, format('(%s) COLLATE "default"', tenant), 'authz._principal()',
                    'authz._credential()'))
        END), rule.value, format('%s this row of %s', rule.key, v_table))), E'\n' ORDER BY rule.key)
    INTO v_body
    FROM jsonb_each_text(p_resource.rls) AS rule,
        coalesce(CASE rule.key WHEN 'insert' THEN 'NEW' END, 'OLD') AS version,
        authz._sql_row_tenant(p_resource, version) AS tenant
    WHERE rule.key <> 'select' AND (p_resource.name, rule.key) <> ('', 'insert');
    IF v_body IS NOT NULL THEN
        RETURN NEXT authz._trigger_function_object(v_name, concat_ws(E'\n',
            authz._sql_complete_row(p_resource, 'OLD'), authz._sql_complete_row(p_resource, 'NEW'),
                authz._sql_if(v_counts, v_body)));
        RETURN NEXT authz._trigger_object(v_table, 'ask_again', 'AFTER INSERT OR DELETE', 'ROW', v_when,
            v_name || '()');
        RETURN NEXT authz._trigger_object(v_table, 'ask_again_update', 'AFTER UPDATE', 'ROW',
            format('%s AND %s', authz._sql_any_written(v_table, v_columns), v_when), v_name || '()');
    END IF;
END
$$;
