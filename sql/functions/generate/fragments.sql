-- Small pieces of generated SQL. p_row is a quoted alias; p_tenant and p_principal are SQL that gives text.

CREATE OR REPLACE FUNCTION authz._sql_indent(p_sql text, p_levels integer DEFAULT 1)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    -- Only breaks between tokens: one inside a quoted name or a literal is part of it.
    RETURN (
        SELECT string_agg(CASE WHEN piece[1] = E'\n' THEN E'\n' || repeat('    ', p_levels) ELSE piece[1] END, '' ORDER BY n)
        FROM regexp_matches(p_sql, $re$"[^"]*"|'[^']*'|\n|[^"'\n]+|["']$re$, 'g') WITH ORDINALITY AS m (piece, n));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_all(VARIADIC p_tests text[])
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN nullif(array_to_string(p_tests, E'\nAND '), '');
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_any(VARIADIC p_tests text[])
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE cardinality(array_remove(p_tests, NULL))
        WHEN 0 THEN NULL
        WHEN 1 THEN array_to_string(p_tests, '')
        ELSE E'(\n    ' || authz._sql_indent(array_to_string(p_tests, E'\nOR ')) || E'\n)'
    END;
END
$$;

-- A function body in quotes that nothing inside it can close.
CREATE OR REPLACE FUNCTION authz._sql_body(p_body text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT format(E'%1$s\n%2$s\n%1$s', tag, p_body)
        FROM (SELECT CASE WHEN strpos(p_body, '$body$') = 0 THEN '$body$' ELSE '$body_' || md5(p_body) || '$' END) AS t (tag));
END
$$;

-- The name of a generated function or view. What cannot be replaced in place, such as a signature,
-- goes into p_shape: a change then makes a new object, and the old one is dropped once unused.
CREATE OR REPLACE FUNCTION authz._sql_generated(p_name text, p_shape text DEFAULT '')
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN 'authz_generated.' || quote_ident(CASE
        WHEN p_shape = '' AND length(p_name) <= 63 THEN p_name
        ELSE left(p_name, 54) || ':' || left(encode(sha256(convert_to(p_name || ' ' || p_shape, 'UTF8')), 'hex'), 8)
    END);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_alias(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN quote_ident((parse_ident(p_resource.table_name))[2]);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_text(p_row text, p_column text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN coalesce(p_row || '.' || quote_ident(p_column), 'NULL') || '::text';
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_cast(p_kind text, p_value text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE p_kind WHEN 'text' THEN p_value ELSE format('authz._exact_%s(%s)', p_kind, p_value) END;
END
$$;

-- The value is cast, never the column, so that an index applies.
CREATE OR REPLACE FUNCTION authz._sql_equals(p_row text, p_column text, p_kind text, p_value text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('%s.%I = %s', p_row, p_column, authz._sql_cast(p_kind, p_value));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_in_tenant(p_resource authz.resources, p_row text, p_tenant text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE
        WHEN p_resource.tenant_column IS NULL THEN format('%s = ''default''', p_tenant)
        ELSE authz._sql_equals(p_row, p_resource.tenant_column, p_resource.tenant_kind, p_tenant)
    END;
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_row_tenant(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.tenant_column IS NULL THEN '''default''' ELSE authz._sql_text(p_row, p_resource.tenant_column) END;
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_changed(VARIADIC p_columns text[])
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT string_agg(format('OLD.%1$I IS DISTINCT FROM NEW.%1$I', name), ' OR ') FROM unnest(array_remove(p_columns, NULL)) AS name);
END
$$;

-- The column by which a row leads to the next table of a via condition.
CREATE OR REPLACE FUNCTION authz._sql_link(p_row text, p_hop jsonb)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('%s.%I%s', p_row, p_hop ->> 'via', ' COLLATE ' || (p_hop ->> 'collation'));
END
$$;

-- The keys at the near end of a chain of tables whose far end names the user.
CREATE OR REPLACE FUNCTION authz._sql_via(p_condition jsonb, p_tenant text, p_principal text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT format(E'SELECT hop1.%I AS key\nFROM %s\nWHERE %s', p_condition -> 'hops' -> 0 ->> 'key',
            string_agg(format('%s hop%s', hop ->> 'table', n), ', ' ORDER BY n),
            authz._sql_all(VARIADIC
                array_agg(format('hop%s.%I = %s', n, hop ->> 'key', authz._sql_link('hop' || n - 1, hop)) ORDER BY n) FILTER (WHERE n > 1)
                || array_agg(authz._sql_equals('hop' || n, hop ->> 'tenant', hop ->> 'tenant_kind', p_tenant) ORDER BY n) FILTER (WHERE hop ? 'tenant')
                || format('hop%s.%I = authz._user_key(%L, %s)::%3$s', count(*), p_condition ->> 'column', p_condition ->> 'kind', p_principal)))
        FROM jsonb_array_elements(p_condition -> 'hops') WITH ORDINALITY AS h (hop, n));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_condition_function(p_resource authz.resources, p_name text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._sql_generated(format('%s:when:%s', p_resource.name, p_name),
        concat(p_resource.conditions -> p_name ->> 'shape', CASE WHEN p_resource.conditions -> p_name -> 'inline' = 'false' THEN ' for a caller' END));
END
$$;

-- Whether a row meets a condition. Other tables are read through functions that run as the owner,
-- so their own policies neither recurse nor change the answer.
CREATE OR REPLACE FUNCTION authz._sql_condition(p_resource authz.resources, p_name text, p_row text, p_tenant text, p_principal text, p_credential text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT CASE
            WHEN c ? 'where' THEN format('%s(%s)', authz._sql_condition_function(p_resource, p_name), concat_ws(', ',
                -- One collation for the call, since a body that is text takes it for all of its parameters.
                CASE WHEN c -> 'inline' = 'false' THEN
                    format('(SELECT %1$s) COLLATE "default", (SELECT authz._acting_principal(%1$s, %2$s)), (SELECT %3$s)', p_tenant, p_principal, p_credential) END,
                (SELECT string_agg(format('%s.%I', p_row, name), ', ') FROM unnest(authz._texts(c -> 'columns')) AS name)))
            WHEN c ? 'hops' THEN format('%s.%I IN (SELECT %s(%s, %s))', p_row, c -> 'hops' -> 0 ->> 'via',
                authz._sql_condition_function(p_resource, p_name), p_tenant, p_principal)
            ELSE format('%s.%I = (SELECT authz._user_key(%L, %s)::%3$s)', p_row, c ->> 'column', c ->> 'kind', p_principal)
        END
        FROM (SELECT p_resource.conditions -> p_name) AS condition (c));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_matches(p_resource authz.resources, p_attribute text, p_row text, p_pattern text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('%s COLLATE "default" ~* %s', authz._sql_text(p_row, p_resource.attributes -> p_attribute ->> 'column'), p_pattern);
END
$$;

-- The number is read from its text, as in a check, so that both round a float alike.
CREATE OR REPLACE FUNCTION authz._sql_at_most(p_resource authz.resources, p_attribute text, p_row text, p_ceiling text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('%s::numeric <= %s::numeric', authz._sql_text(p_row, p_resource.attributes -> p_attribute ->> 'column'), p_ceiling);
END
$$;

-- An authz._facts value for one row.
CREATE OR REPLACE FUNCTION authz._sql_facts(p_resource authz.resources, p_row text, p_tenant text, p_principal text, p_credential text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT format(E'(\n    array_remove(ARRAY[%s]::text[], NULL),\n    jsonb_object(ARRAY[%s]::text[]),\n    jsonb_object(ARRAY[%s]::text[])\n)::authz._facts',
            (SELECT string_agg(format(E'\n        CASE WHEN %s THEN %L END', authz._sql_indent(CASE
                    -- For a single row, following its own link beats listing all of the user's.
                    WHEN c.value ? 'hops' THEN format(E'EXISTS (SELECT FROM (\n    %s\n) AS linked WHERE linked.key = %s)',
                        authz._sql_indent(authz._sql_via(c.value, p_tenant, p_principal)), authz._sql_link(p_row, c.value -> 'hops' -> 0))
                    ELSE authz._sql_condition(p_resource, c.key, p_row, p_tenant, p_principal, p_credential)
                END, 2), c.key), ',')
                FROM jsonb_each(p_resource.conditions) AS c),
            string_agg(pair, ', '), string_agg(pair, ', ') FILTER (WHERE a.value -> 'numeric' = 'true'))
        FROM jsonb_each(p_resource.attributes) AS a, format('%L, %s', a.key, authz._sql_text(p_row, a.value ->> 'column')) AS pair);
END
$$;

-- Whether a row lies in authz_region. p_key and p_parent are SQL that gives its key and its parent's as text.
CREATE OR REPLACE FUNCTION authz._sql_in_region(
    p_resource authz.resources, p_row text, p_key text, p_parent text, p_tenant text, p_principal text, p_credential text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    v_place      text := 'authz_region.root';
    v_conditions text;
    v_patterns   text;
    v_ceilings   text;
BEGIN
    IF p_resource.parent IS NOT NULL THEN
        v_place := format('authz_region.root <> (authz_region.parents IS NOT NULL AND (authz_region.parents ? %s) IS TRUE)', p_parent);
    END IF;
    IF p_resource.name <> '' THEN
        v_place := format(E'CASE\n    WHEN authz_region.entries IS NOT NULL AND authz_region.entries ? %1$s'
            || E' THEN authz_region.entries ->> %1$s = ''true''\n    ELSE %2$s\nEND', p_key, v_place);
    END IF;

    SELECT authz._sql_all(VARIADIC format('authz_region.conditions <@ %L', array_agg(name))
        || array_agg(format('(%L <> ALL (authz_region.conditions) OR %s)', name,
            authz._sql_condition(p_resource, name, p_row, p_tenant, p_principal, p_credential))))
    INTO v_conditions FROM jsonb_object_keys(p_resource.conditions) AS name HAVING count(*) > 0;

    SELECT
        authz._sql_all(VARIADIC array_agg(format('(NOT authz_region.patterns ? %L OR %s)', a.key,
            authz._sql_matches(p_resource, a.key, p_row, format('(authz_region.patterns ->> %L)', a.key))))),
        authz._sql_all(VARIADIC array_agg(format('(NOT authz_region.ceilings ? %L OR %s)', a.key,
            authz._sql_at_most(p_resource, a.key, p_row, format('(authz_region.ceilings ->> %L)', a.key))))
            FILTER (WHERE a.value -> 'numeric' = 'true'))
    INTO v_patterns, v_ceilings FROM jsonb_each(p_resource.attributes) AS a;

    RETURN authz._sql_all(
        authz._sql_any('authz_region.conditions IS NULL', v_conditions),
        v_place,
        authz._sql_any('authz_region.patterns IS NULL', v_patterns),
        authz._sql_any('authz_region.ceilings IS NULL', v_ceilings));
END
$$;

