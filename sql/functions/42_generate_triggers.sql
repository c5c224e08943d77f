-- Generated triggers: the mirror, and the guards that need both the old row and the new.

CREATE OR REPLACE FUNCTION authz._trigger_function_object(p_name text, p_body text)
RETURNS authz._object LANGUAGE sql IMMUTABLE AS $$
    SELECT authz._function_object(p_name, '', format(
        E'CREATE OR REPLACE FUNCTION %s()\nRETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %s;',
        p_name, authz._sql_body(format(E'BEGIN\n    %s\n    RETURN NEW;\nEND', authz._sql_indent(p_body)))))
$$;

CREATE OR REPLACE FUNCTION authz._trigger_object(p_table text, p_name text, p_event text, p_when text, p_call text)
RETURNS authz._object LANGUAGE sql IMMUTABLE AS $$
    SELECT ('trigger', p_name, p_table, concat(
        format(E'DROP TRIGGER IF EXISTS %1$I ON %2$s;\nCREATE TRIGGER %1$I %3$s ON %2$s FOR EACH ', p_name, p_table, p_event),
        CASE WHEN p_event LIKE '% TRUNCATE' THEN 'STATEMENT' ELSE 'ROW' END,
        E'\nWHEN (' || p_when || ')',
        format(E'\nEXECUTE FUNCTION %s;', p_call)))::authz._object
$$;

-- Whether the writer is bound by the rules. It belongs in a trigger's WHEN clause, where a foreign
-- key's action, such as SET NULL, still counts as the owner's.
CREATE OR REPLACE FUNCTION authz._sql_is_bound(p_resource authz.resources, p_table text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE
        WHEN p_resource.rls IS NULL THEN 'NOT has_table_privilege(''authz.tenants''::regclass, ''UPDATE'')'
        ELSE format('row_security_active(%L::regclass)', p_table)
    END
$$;

CREATE OR REPLACE FUNCTION authz._sql_row_identity(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('%s COLLATE "C", %L, %s COLLATE "C"',
        authz._sql_row_tenant(p_resource, p_row), p_resource.name, authz._sql_text(p_row, p_resource.key_column))
$$;

CREATE OR REPLACE FUNCTION authz._sql_mirror(p_resource authz.resources)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format(
$sql$IF TG_OP = 'DELETE' OR (TG_OP = 'UPDATE' AND (%s)) THEN
    PERFORM %s;
END IF;
IF TG_OP <> 'DELETE' AND NEW.%I IS NOT NULL THEN
    PERFORM %s;
END IF;$sql$,
        authz._sql_changed(p_resource.key_column, nullif(p_resource.tenant_column, p_resource.key_column)),
        -- A row that changes partition is deleted and inserted, so its absence has to be checked.
        CASE
            WHEN p_resource.name = '' THEN format('authz._mirror_tenant(OLD.%1$I::text COLLATE "C", EXISTS (SELECT FROM %2$s t WHERE t.%1$I = OLD.%1$I))',
                p_resource.key_column, p_resource.table_name)
            WHEN p_resource.partitioned THEN format('authz._mirror_row(%s, false)', authz._sql_row_identity(p_resource, 'OLD'))
            ELSE format('authz._forget_row(%s)', authz._sql_row_identity(p_resource, 'OLD'))
        END,
        p_resource.key_column,
        CASE
            WHEN p_resource.name = '' THEN format('authz._mirror_tenant(NEW.%I::text COLLATE "C", true)', p_resource.key_column)
            ELSE format('authz._mirror_row(%s, %s)', authz._sql_row_identity(p_resource, 'NEW'), p_resource.mirrored::text)
        END)
$$;

CREATE OR REPLACE FUNCTION authz._sql_placed_differently(p_resource authz.resources)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT authz._sql_changed(p_resource.key_column, nullif(p_resource.tenant_column, p_resource.key_column), p_resource.parent_column)
$$;

-- No trigger fires when a leaf row is inserted, or updated where it is.
CREATE OR REPLACE FUNCTION authz._plan_mirror(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        authz._trigger_function_object(name, authz._sql_mirror(p_resource)),
        authz._trigger_object(p_resource.table_name, 'postern_mirror',
            CASE WHEN p_resource.mirrored THEN 'AFTER INSERT OR DELETE' ELSE 'AFTER DELETE' END, NULL, name || '()'),
        authz._trigger_object(p_resource.table_name, 'postern_mirror_move', 'AFTER UPDATE', authz._sql_placed_differently(p_resource), name || '()')])
    FROM authz._sql_generated(p_resource.name || ':mirror') AS name
    WHERE NOT p_resource.follows
    UNION ALL
    SELECT authz._trigger_object(member, 'postern_mirror_truncate', 'AFTER TRUNCATE', NULL, format('authz._on_truncate(%L)', p_resource.name))
    FROM authz._table_family(p_resource.table_name) AS member
    WHERE NOT p_resource.follows
$$;

-- Where a new or moved row would be, and what it would be like: a place and its facts.
CREATE OR REPLACE FUNCTION authz._sql_new_row(p_resource authz.resources)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format(E'authz._destination(%L, %s COLLATE "C"), %s', p_resource.parent, authz._sql_text('NEW', p_resource.parent_column),
        CASE WHEN p_resource.follows THEN 'NULL' ELSE authz._sql_facts(p_resource, 'NEW', 'authz._tenant()', 'authz._acting_user()') END)
$$;

-- The guard comes after the row is written, and so after the application's own BEFORE triggers.
-- A row that changes partition fires no AFTER UPDATE trigger, so there it has to come before.
CREATE OR REPLACE FUNCTION authz._plan_guard(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        authz._trigger_function_object(name, concat_ws(E'\n',
            (SELECT string_agg(format(E'IF %s THEN\n    PERFORM authz._fail(''denied'', %L);\nEND IF;', authz._sql_changed(fixed),
                format('permission denied: column %s of %s cannot be changed', authz._show(fixed), p_resource.table_name)), E'\n')
                FROM unnest(array_remove(ARRAY[p_resource.key_column, nullif(p_resource.tenant_column, p_resource.key_column)], NULL)) AS fixed),
            CASE WHEN p_resource.parent IS NOT NULL THEN format('PERFORM authz._require_on_row(%L, %L, %s);',
                p_resource.rls ->> 'insert', format('move this row of %s there', p_resource.table_name), authz._sql_new_row(p_resource)) END)),
        authz._trigger_object(p_resource.table_name, 'postern_guard', CASE WHEN p_resource.partitioned THEN 'BEFORE UPDATE' ELSE 'AFTER UPDATE' END,
            format('(%s) AND %s', authz._sql_placed_differently(p_resource), authz._sql_is_bound(p_resource, p_resource.table_name)), name || '()')])
    FROM authz._sql_generated(p_resource.name || ':guard') AS name
    UNION ALL
    SELECT authz._trigger_object(member, 'postern_guard_truncate', 'BEFORE TRUNCATE', authz._sql_is_bound(p_resource, member), 'authz._on_truncate()')
    FROM authz._table_family(p_resource.table_name) AS member
$$;

-- Whether a statement writes a column. Stored bytes are compared, since some types have no equality.
CREATE OR REPLACE FUNCTION authz._sql_writes(p_use text, p_column text, p_default text, p_type text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('record_image_ne(ROW(NEW.%I), ROW(%s))', p_column,
        CASE p_use WHEN 'update' THEN format('OLD.%I', p_column) ELSE format('CAST(%s AS %s)', p_default, p_type) END)
$$;

-- The trigger's name sorts first, so that it sees what the caller wrote and not what the
-- application's own triggers add, such as a time of last change.
CREATE OR REPLACE FUNCTION authz._plan_fields(p_resource authz.resources, p_use text)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name      constant text := authz._sql_generated(format('%s:fields:%s', p_resource.name, p_use));
    v_judged_at constant text := CASE
        WHEN p_use = 'insert' THEN authz._sql_new_row(p_resource)
        WHEN p_resource.follows THEN format('authz._destination(%L, %s COLLATE "C")', p_resource.parent, authz._sql_text('OLD', p_resource.parent_column))
        ELSE format('authz._locate(authz._tenant(), %L || %s COLLATE "C")', p_resource.name || ':', authz._sql_text('OLD', p_resource.key_column))
    END;
    v_body text;
    v_when text;
BEGIN
    SELECT
        string_agg(format(E'IF %s THEN\n    PERFORM authz._require_on_row(%L, %L, %s);\nEND IF;', writes,
            nullif(p_resource.fields -> c.name ->> p_use, 'deny'),
            format('%s column %s of %s', p_use, authz._show(c.name), p_resource.table_name), authz._sql_indent(v_judged_at)), E'\n' ORDER BY c.number),
        '(' || string_agg(writes, ' OR ' ORDER BY c.number) || ')'
    INTO v_body, v_when
    FROM authz._columns(p_resource.table_name) AS c, authz._sql_writes(p_use, c.name, c.default_sql, c.stored_type_sql) AS writes
    WHERE p_resource.fields -> c.name ? p_use;

    IF p_resource.field_default = 'deny' THEN
        v_when := NULL;
        v_body := concat_ws(E'\n', v_body, format(
            'PERFORM authz._refuse_unlisted(%L, %L, to_jsonb(OLD) - %3$L::text[], to_jsonb(NEW) - %3$L::text[]);',
            p_use, p_resource.table_name, authz._keys(p_resource.fields)));
    END IF;
    IF v_body IS NOT NULL THEN
        RETURN NEXT authz._trigger_function_object(v_name, v_body);
        RETURN NEXT authz._trigger_object(p_resource.table_name, '0_postern_fields_' || p_use, 'BEFORE ' || upper(p_use),
            concat_ws(' AND ', v_when, authz._sql_is_bound(p_resource, p_resource.table_name)), v_name || '()');
    END IF;
END
$$;
