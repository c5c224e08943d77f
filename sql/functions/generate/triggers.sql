-- What generated triggers are made of.

-- Triggers fire in the order of their names, and Postern's must come before the application's: to see
-- what the caller wrote, and to mirror a row before anything refers to it.
CREATE OR REPLACE FUNCTION authz._trigger_name(p_job text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN ' !postern_' || p_job;

CREATE OR REPLACE FUNCTION authz._trigger_function_object(p_name text, p_body text, p_volatility text DEFAULT NULL)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._function_object(p_name, '', format(
        E'CREATE OR REPLACE FUNCTION %s()\nRETURNS trigger LANGUAGE plpgsql %sSECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %s;',
        p_name, p_volatility || ' ',
            authz._sql_body(format(E'BEGIN\n    %s\n    RETURN NEW;\nEND', authz._sql_indent(p_body)))));
END
$$;

-- Like a trigger's function, but called by a policy, which is the last to see a row before it is stored.
-- A parameter of the table's own type would keep the table from being dropped.
CREATE OR REPLACE FUNCTION authz._judge_function_object(p_name text, p_table text, p_body text, p_old text DEFAULT NULL)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._function_object(p_name, 'record', format(
        E'CREATE OR REPLACE FUNCTION %s(p_row record)\nRETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %s;',
        p_name, authz._sql_body(format(E'DECLARE\n    NEW %s := p_row;%s\nBEGIN\n    %s\n    RETURN true;\nEND',
            p_table, E'\n    OLD ' || p_table || ' := ' || p_old || ';', authz._sql_indent(p_body)))));
END
$$;

-- p_written is the name under which the function reads all the rows that the statement has written.
CREATE OR REPLACE FUNCTION authz._trigger_object(
    p_table text, p_job text, p_event text, p_each text, p_when text, p_call text, p_written text DEFAULT NULL)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN ('trigger', authz._trigger_name(p_job), p_table, concat(
        format(E'DROP TRIGGER IF EXISTS %1$I ON %2$s;\nCREATE TRIGGER %1$I %3$s ON %2$s %5$sFOR EACH %4$s',
            authz._trigger_name(p_job), p_table, p_event, p_each, 'REFERENCING NEW TABLE AS ' || p_written || ' '),
        E'\nWHEN (' || p_when || ')',
        format(E'\nEXECUTE FUNCTION %s;', p_call)))::authz._object;
END
$$;

-- The function of a trigger that is there only for its WHEN clause.
CREATE OR REPLACE FUNCTION authz._do_nothing()
RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RETURN coalesce(NEW, OLD);
END
$$;

-- A trigger that takes a note in its WHEN clause, and never fires.
CREATE OR REPLACE FUNCTION authz._note_object(
    p_table text, p_job text, p_event text, p_each text, p_note text, p_value text)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._trigger_object(p_table, p_job, p_event, p_each, format('authz._note(%L, %s)', p_note, p_value),
        'authz._do_nothing()');
END
$$;

-- Whether the writer is bound by the rules. It belongs in a trigger's WHEN clause, where a foreign
-- key's action, such as SET NULL, still counts as the owner's.
CREATE OR REPLACE FUNCTION authz._sql_is_bound(p_resource authz.resources, p_table text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE
        WHEN p_resource.rls IS NULL THEN 'NOT has_table_privilege(''authz.tenants''::regclass, ''UPDATE'')'
        ELSE format('row_security_active(%L::regclass)', p_table)
    END;
END
$$;

-- What a generated column comes to in a row.
CREATE OR REPLACE FUNCTION authz._sql_computed(p_expression text, p_type text, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('(SELECT CAST(%s AS %s) FROM (SELECT %s.*) AS inputs)', p_expression, p_type, p_row);
END
$$;

-- PostgreSQL leaves virtual columns NULL in a trigger's row. These statements fill them in, and
-- p_stored_too those that are not computed until the BEFORE triggers are done.
CREATE OR REPLACE FUNCTION authz._sql_complete_row(
    p_resource authz.resources, p_row text, p_stored_too text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_attribute a
        WHERE a.attrelid = to_regclass(p_resource.table_name) AND a.attgenerated <> '') THEN
        RETURN NULL;
    END IF;
    RETURN (
        SELECT string_agg(format('%s.%I := %s;', p_row, c.name,
            authz._sql_computed(c.default_sql, c.base_type_sql, p_row)), E'\n' ORDER BY c.number)
        FROM authz._columns(p_resource.table_name) AS c
        WHERE c.is_virtual OR (c.is_generated AND c.name = ANY (p_stored_too)));
END
$$;

-- Whether row t has the address of a trigger's row.
CREATE OR REPLACE FUNCTION authz._sql_same_address(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT string_agg(authz._sql_compare(kind, authz._sql_column('t', name), '=',
            authz._sql_value(p_row, name, kind)), ' AND ')
        FROM unnest(authz._address_columns(p_resource)) AS name,
            LATERAL (SELECT CASE name WHEN p_resource.key_column THEN p_resource.key_kind
                ELSE p_resource.tenant_kind END) AS k (kind)
        WHERE name = p_resource.key_column OR p_resource.global IS NULL);
END
$$;

-- The columns that place a row, as the text of a note.
CREATE OR REPLACE FUNCTION authz._sql_placement(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT format('jsonb_build_object('''', %L, %s)::text', p_resource.name,
            string_agg(format('%1$L, %2$s.%1$I', name, p_row), ', '))
        FROM unnest(authz._placing_columns(p_resource)) AS name);
END
$$;

-- Whether the caller would hold a permission on a row that is being inserted or moved.
CREATE OR REPLACE FUNCTION authz._sql_admits(p_resource authz.resources, p_row text, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_tenant constant text := format('(%s) COLLATE "default"', authz._sql_row_tenant(p_resource, p_row));
    v_asking constant text := format('authz._asking_tenant(%s)', v_tenant);
BEGIN
    RETURN CASE WHEN coalesce(p_permission, 'deny') = 'deny' THEN 'false'
        ELSE format('authz._admits(%L, %L, %s, (%s) COLLATE "default", %s, ARRAY[%s]::text[])',
        p_permission, p_resource.name, v_tenant, authz._sql_parent_key(p_resource, p_row),
        authz._sql_facts(p_resource, p_row, v_asking,
            format('authz._acting_principal(%s, authz._principal())', v_asking), 'authz._credential()'),
        (SELECT string_agg(format(CASE WHEN l.test IS NULL THEN '%L || (%s) COLLATE "default"'
            ELSE 'CASE WHEN %3$s THEN %1$L || (%2$s) COLLATE "default" END' END,
            l.resource || ':', authz._sql_key(p_row, l.near, l.kind), authz._sql_is_link(l, p_row)), ', ')
            FROM authz._links(p_resource, p_permission) AS l WHERE l.is_via)) END;
END
$$;

-- NULL unless a later link could give the permission on a new row.
CREATE OR REPLACE FUNCTION authz._sql_could_link(p_resource authz.resources, p_row text, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.tenancy <> 'parent' AND authz._awaits_links(p_resource)
        AND authz._is_linked(p_resource, p_permission) THEN authz._sql_all(
        authz._sql_column(p_row, p_resource.parent_column) || ' IS NULL',
        format('(SELECT authz._could_link(%L, %L, (%s) COLLATE "C"))', p_resource.name, p_permission,
            authz._sql_row_tenant(p_resource, p_row)),
        authz._sql_row_unforbidden(p_resource, p_row, p_permission, true)) END;
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_refuse_unless(p_table text, p_allowed text, p_permission text, p_deed text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._sql_if(format('(%s) IS NOT TRUE', authz._sql_indent(p_allowed)),
        format('PERFORM authz._refuse_write(%L, %L, %L);', p_table, nullif(p_permission, 'deny'), p_deed));
END
$$;

-- p_crosses says that the write would break the isolation of tenants.
CREATE OR REPLACE FUNCTION authz._sql_refuse_if(p_table text, p_test text, p_crosses boolean, p_message text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._sql_if(p_test, format('PERFORM authz._refuse(%L, %s, %L);', p_table, p_crosses::text, p_message));
END
$$;
