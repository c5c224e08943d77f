-- The generated triggers that keep the mirror in step.

CREATE OR REPLACE FUNCTION authz._sql_address(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('ARRAY[%s COLLATE "C", %s COLLATE "C"]', authz._sql_row_tenant(p_resource, p_row), authz._sql_text(p_row, p_resource.key_column));
END
$$;

-- Whether the table has a row at the old row's address, and it passes p_test.
CREATE OR REPLACE FUNCTION authz._sql_old_remains(p_resource authz.resources, p_test text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT format('EXISTS (SELECT FROM %s t WHERE %s)', p_resource.table_name, concat_ws(' AND ', string_agg(format('t.%1$I = OLD.%1$I', name), ' AND '), p_test))
        FROM unnest(authz._address_columns(p_resource)) AS name);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_mirror(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT concat_ws(E'\n',
            format(E'IF NOT authz._is_model_table(TG_RELID, %L) THEN\n    RETURN NULL;\nEND IF;', p_resource.table_name),
            authz._sql_complete_row(p_resource, 'OLD'), authz._sql_complete_row(p_resource, 'NEW'),
            format(
$sql$IF TG_OP = 'DELETE' THEN
    PERFORM %s;
ELSIF TG_OP = 'UPDATE' AND (%s) THEN
    PERFORM authz._on_leaving(%L, %s, %s);
END IF;
IF TG_OP <> 'DELETE' AND NEW.%I IS NOT NULL THEN
    PERFORM %s;
END IF;$sql$,
                CASE
                    WHEN p_resource.partitioned THEN format('authz._on_leaving_partition(%L, %s, %s)', p_resource.name, old_address,
                        authz._sql_old_remains(p_resource, 'NOT authz._is_own_write(t.xmin)'))
                    ELSE format('authz._on_leaving(%L, %s, NULL)', p_resource.name, old_address)
                END,
                authz._sql_changed(VARIADIC authz._address_columns(p_resource)), p_resource.name, old_address, authz._sql_address(p_resource, 'NEW'),
                p_resource.key_column,
                CASE
                    WHEN p_resource.name = '' THEN format('authz._mirror_tenant(NEW.%I::text COLLATE "C", true)', p_resource.key_column)
                    ELSE format('authz._mirror_row(%s COLLATE "C", %L, %s COLLATE "C", %s)',
                        authz._sql_row_tenant(p_resource, 'NEW'), p_resource.name, authz._sql_text('NEW', p_resource.key_column), p_resource.mirrored::text)
                END))
        FROM authz._sql_address(p_resource, 'OLD') AS old_address);
END
$$;

-- PostgreSQL does not say that a delete and an insert are one row changing partition. But it fires
-- the BEFORE triggers of the update, the delete and the insert one after the other, and each hands
-- the row's place on to the next. A DELETE statement starts afresh.
CREATE OR REPLACE FUNCTION authz._plan_partition_change(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        authz._note_object(p_resource.table_name, 'note_delete', 'BEFORE DELETE', 'ROW', 'leaving',
            format('CASE WHEN authz._noted(''updating'') = %1$s THEN %1$s END', authz._sql_placement(p_resource, 'OLD'))),
        authz._trigger_function_object(name, concat_ws(E'\n',
            'OLD := jsonb_populate_record(NEW, authz._noted(''arriving'', 1)::jsonb);',
            authz._sql_complete_row(p_resource, 'NEW', authz._address_columns(p_resource)),
            format(E'IF NOT %s THEN\n    PERFORM authz._note_destination(%L, %s, %s);\nEND IF;',
                authz._sql_old_remains(p_resource, NULL), p_resource.name, authz._sql_address(p_resource, 'OLD'), authz._sql_address(p_resource, 'NEW')))),
        authz._trigger_object(p_resource.table_name, 'arrival', 'BEFORE INSERT', 'ROW', format('authz._is_arriving(%L)', p_resource.name), name || '()')])
    FROM authz._sql_generated(p_resource.name || ':arrival') AS name
    UNION ALL
    SELECT authz._note_object(member, 'note_statement', 'BEFORE DELETE', 'STATEMENT', 'updating', 'NULL')
    FROM authz._table_family(p_resource.table_name) AS member
$$;

-- No trigger fires when a leaf row is inserted, or updated where it is.
CREATE OR REPLACE FUNCTION authz._plan_mirror(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        authz._trigger_function_object(name, authz._sql_mirror(p_resource)),
        authz._trigger_object(p_resource.table_name, 'mirror',
            CASE WHEN p_resource.mirrored THEN 'AFTER INSERT OR DELETE' ELSE 'AFTER DELETE' END, 'ROW', NULL, name || '()'),
        authz._trigger_object(p_resource.table_name, 'mirror_move', 'AFTER UPDATE', 'ROW', authz._sql_changed(VARIADIC authz._placing_columns(p_resource)), name || '()')])
    FROM authz._sql_generated(p_resource.name || ':mirror') AS name
    UNION ALL
    SELECT authz._trigger_object(member, 'mirror_truncate', 'AFTER TRUNCATE', 'STATEMENT', NULL, format('authz._on_truncate(%L)', p_resource.name))
    FROM authz._table_family(p_resource.table_name) AS member
    UNION ALL
    SELECT o FROM authz._plan_partition_change(p_resource) AS o WHERE p_resource.partitioned
$$;
