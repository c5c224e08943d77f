-- What generated triggers are made of.

-- Triggers fire in the order of their names, and Postern's must come before the application's: to see
-- what the caller wrote, and to mirror a row before anything refers to it.
CREATE OR REPLACE FUNCTION authz._trigger_name(p_job text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN ' !postern_' || p_job;

CREATE OR REPLACE FUNCTION authz._trigger_function_object(p_name text, p_body text)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._function_object(p_name, '', format(
        E'CREATE OR REPLACE FUNCTION %s()\nRETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS %s;',
        p_name, authz._sql_body(format(E'BEGIN\n    %s\n    RETURN NEW;\nEND', authz._sql_indent(p_body)))));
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

CREATE OR REPLACE FUNCTION authz._trigger_object(p_table text, p_job text, p_event text, p_each text, p_when text, p_call text)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN ('trigger', authz._trigger_name(p_job), p_table, concat(
        format(E'DROP TRIGGER IF EXISTS %1$I ON %2$s;\nCREATE TRIGGER %1$I %3$s ON %2$s FOR EACH %4$s', authz._trigger_name(p_job), p_table, p_event, p_each),
        E'\nWHEN (' || p_when || ')',
        format(E'\nEXECUTE FUNCTION %s;', p_call)))::authz._object;
END
$$;

CREATE OR REPLACE FUNCTION authz._do_nothing()
RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RETURN coalesce(NEW, OLD);
END
$$;

-- A trigger that takes a note in its WHEN clause, and never fires.
CREATE OR REPLACE FUNCTION authz._note_object(p_table text, p_job text, p_event text, p_each text, p_note text, p_value text)
RETURNS authz._object LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._trigger_object(p_table, p_job, p_event, p_each, format('authz._note(%L, %s)', p_note, p_value), 'authz._do_nothing()');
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
CREATE OR REPLACE FUNCTION authz._sql_complete_row(p_resource authz.resources, p_row text, p_stored_too text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT string_agg(format('%s.%I := %s;', p_row, c.name, authz._sql_computed(c.default_sql, c.base_type_sql, p_row)), E'\n' ORDER BY c.number)
        FROM authz._columns(p_resource.table_name) AS c WHERE c.is_virtual OR (c.is_generated AND c.name = ANY (p_stored_too)));
END
$$;

CREATE OR REPLACE FUNCTION authz._address_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN array_remove(ARRAY[p_resource.key_column, nullif(p_resource.tenant_column, p_resource.key_column)], NULL);
END
$$;

CREATE OR REPLACE FUNCTION authz._placing_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN array_remove(authz._address_columns(p_resource) || p_resource.parent_column, NULL);
END
$$;

-- The columns that place a row, as the text of a note.
CREATE OR REPLACE FUNCTION authz._sql_placement(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT format('jsonb_build_object('''', %L, %s)::text', p_resource.name, string_agg(format('%1$L, %2$s.%1$I', name, p_row), ', '))
        FROM unnest(authz._placing_columns(p_resource)) AS name);
END
$$;

-- Where a new or moved row would be, and what it would be like: a place and its facts.
CREATE OR REPLACE FUNCTION authz._sql_new_row(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format(E'authz._destination(%L, %s COLLATE "C"), %s', p_resource.parent, authz._sql_text('NEW', p_resource.parent_column),
        CASE WHEN p_resource.follows THEN 'NULL' ELSE authz._sql_facts(p_resource, 'NEW', 'authz._tenant()',
            'authz._acting_principal(authz._tenant(), authz._principal())', 'authz._credential()') END);
END
$$;
