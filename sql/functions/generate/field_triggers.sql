-- The generated guards of fields.

-- Stored bytes are compared, since some types have no equality.
CREATE OR REPLACE FUNCTION authz._sql_differ(p_one text, p_other text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('record_image_ne(ROW(%s), ROW(%s))', p_one, p_other);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_is_newly_drawn(p_table text, p_column text, p_value text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('authz._is_newly_drawn(%L, %s)', pg_get_serial_sequence(p_table, p_column), p_value);
END
$$;

-- Whether a statement writes a column, or one that it is generated from. A default is cast to the
-- type beneath any domain, which may not allow NULL.
CREATE OR REPLACE FUNCTION authz._sql_writes(p_table text, p_use text, p_column text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT coalesce(string_agg(CASE
            WHEN p_use = 'update' THEN authz._sql_differ(written, format('OLD.%I', c.name))
            WHEN c.computed THEN 'NOT ' || authz._sql_is_newly_drawn(p_table, c.name, written)
            ELSE authz._sql_differ(format('CAST(%s AS %s)', written, c.base_type_sql),
                format('CAST(%s AS %s)', c.default_sql, c.base_type_sql))
        END, ' OR ' ORDER BY c.number), 'false')
        FROM authz._columns(p_table) AS c, format('NEW.%I', c.name) AS written
        WHERE c.name = ANY (authz._input_columns(p_table, p_column)));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_field_rule(p_resource authz.resources, p_use text, p_column text, p_written text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_permission constant text := p_resource.fields -> p_column ->> p_use;
BEGIN
    RETURN authz._sql_if(p_written, authz._sql_refuse_unless(p_resource.table_name, CASE
        WHEN p_use = 'insert' THEN authz._sql_any(authz._sql_admits(p_resource, 'NEW', v_permission),
            authz._sql_could_link(p_resource, 'NEW', v_permission))
        WHEN p_resource.follows THEN authz._sql_admits(p_resource, 'OLD', v_permission)
        ELSE format('authz._holds_at(authz._caller_place((%s) COLLATE "C", %L, (%s) COLLATE "C"), %L)',
            authz._sql_row_tenant(p_resource, 'OLD'), p_resource.name, authz._sql_own_key(p_resource, 'OLD'),
                v_permission)
    END, v_permission, format('%s column %s of %s', p_use, authz._show(p_column), p_resource.table_name)));
END
$$;

-- An update of a field is judged on the row as it was stored before, and by what the caller wrote:
-- not by what the application's own triggers add, such as a time of last change.
CREATE OR REPLACE FUNCTION authz._plan_field_updates(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        authz._trigger_function_object(name, concat_ws(E'\n', authz._sql_complete_row(p_resource, 'OLD'), rules.body)),
        authz._trigger_object(p_resource.table_name, 'fields_update', 'BEFORE UPDATE', 'ROW',
            format('(%s) AND %s', rules.any_written, authz._sql_is_bound(p_resource, p_resource.table_name)),
                name || '()')])
    FROM authz._sql_generated(p_resource.name || ':fields:update') AS name, (
        SELECT string_agg(written, ' OR ' ORDER BY c.number),
            string_agg(authz._sql_field_rule(p_resource, 'update', c.name,
            CASE WHEN c.is_generated
                THEN authz._sql_differ(authz._sql_computed(c.default_sql, c.base_type_sql, 'NEW'),
                    authz._sql_computed(c.default_sql, c.base_type_sql, 'OLD'))
                ELSE written
            END), E'\n' ORDER BY c.number)
        FROM authz._columns(p_resource.table_name) AS c,
            authz._sql_writes(p_resource.table_name, 'update', c.name) AS written
        WHERE p_resource.fields -> c.name ? 'update'
    ) AS rules (any_written, body)
    WHERE rules.body IS NOT NULL
$$;

-- The first trigger notes which fields the caller wrote, and a policy judges them on the finished row.
CREATE OR REPLACE FUNCTION authz._plan_field_inserts(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table   constant text := p_resource.table_name;
    v_name    constant text := authz._sql_generated(p_resource.name || ':fields:insert', 'record');
    v_fields  constant text[] := ARRAY(SELECT c.name FROM authz._columns(v_table) AS c
        WHERE p_resource.fields -> c.name ? 'insert');
    v_written text;
    v_body    text;
BEGIN
    IF v_fields = '{}' THEN
        RETURN;
    END IF;
    SELECT string_agg(format('CASE WHEN %s THEN %L END', authz._sql_writes(v_table, 'insert', name), format('%s,', n)),
        ', ' ORDER BY n),
        string_agg(authz._sql_field_rule(p_resource, 'insert', name,
            format('%L = ANY (string_to_array(authz._noted(''written''), '',''))', n)), E'\n' ORDER BY n)
    INTO v_written, v_body FROM unnest(v_fields) WITH ORDINALITY AS f (name, n);

    RETURN NEXT authz._note_object(v_table, 'note_fields', 'BEFORE INSERT', 'ROW', 'written',
        format('CASE WHEN %s THEN array_to_string(ARRAY[%s], '''') END', authz._sql_is_bound(p_resource, v_table),
            v_written));
    RETURN NEXT authz._judge_function_object(v_name, v_table,
        concat_ws(E'\n', authz._sql_complete_row(p_resource, 'NEW'), v_body));
    RETURN NEXT authz._policy_object(v_table, 'postern_insert_fields', 'RESTRICTIVE', 'INSERT', NULL,
        format('authz._noted(''written'') = '''' OR %s(%s.*)', v_name, authz._sql_alias(p_resource)));

    -- What an earlier statement drew does not count as new.
    RETURN QUERY
    SELECT o.* FROM (
        SELECT string_agg(authz._sql_is_newly_drawn(v_table, c.name, 'NULL'), ', ')
        FROM authz._columns(v_table) AS c
        WHERE c.computed AND NOT c.is_generated AND EXISTS (SELECT FROM unnest(v_fields) AS field
            WHERE c.name = ANY (authz._input_columns(v_table, field)))
    ) AS drawn (calls),
        authz._note_object(v_table, 'note_drawn', 'BEFORE INSERT', 'STATEMENT', 'written',
            format('CASE WHEN %s THEN array_to_string(ARRAY[%s], '''') END', authz._sql_is_bound(p_resource, v_table),
                drawn.calls)) AS o
    WHERE drawn.calls IS NOT NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._plan_unlisted_fields(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        authz._trigger_function_object(name, format(
            'PERFORM authz._refuse_unlisted(lower(TG_OP COLLATE "C"), %L, to_jsonb(OLD) - %2$L::text[], to_jsonb(NEW) - %2$L::text[]);',
            p_resource.table_name, authz._keys(p_resource.fields))),
        authz._trigger_object(p_resource.table_name, 'fields_unlisted', 'BEFORE INSERT OR UPDATE', 'ROW',
            authz._sql_is_bound(p_resource, p_resource.table_name), name || '()')])
    FROM authz._sql_generated(p_resource.name || ':fields:unlisted') AS name
    WHERE p_resource.field_default = 'deny'
$$;
