-- What the text of the running statement says about the plan that will suit it. It decides no result.

-- The statement without its comments and literals. One that is harder to read than this is left whole.
CREATE OR REPLACE FUNCTION authz._bare_statement()
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_query constant text COLLATE "C" := current_query();
BEGIN
    IF strpos(v_query, '/*') + strpos(v_query, '--') + strpos(v_query, '''') = 0 THEN
        RETURN v_query;
    END IF;
    RETURN CASE WHEN v_query ~ $re$\\'|\$\w*\$[^0-9]$re$ THEN v_query ELSE regexp_replace(v_query,
        $re$("[^"]*")|(')[^']*'|--[^\n]*|/\*(?:[^*]|\*+[^*/])*\*+/$re$, ' \1\2', 'g') END;
END
$$;

-- The columns by which an index finds a table's rows, alone or after the tenant's.
CREATE OR REPLACE FUNCTION authz._indexed_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(
        SELECT a.attname::text
        FROM pg_index i
        JOIN pg_attribute first ON first.attrelid = i.indrelid AND first.attnum = i.indkey[0]
        JOIN pg_attribute a ON a.attrelid = i.indrelid
            AND a.attnum = i.indkey[(first.attname::text IS NOT DISTINCT FROM p_resource.tenant_column)::integer]
        WHERE i.indrelid = to_regclass(p_resource.table_name));
END
$$;

CREATE OR REPLACE FUNCTION authz._compares(p_text text, p_columns text[])
RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    v_name text;
BEGIN
    FOREACH v_name IN ARRAY array_remove(p_columns, NULL) LOOP
        v_name := lower(v_name COLLATE "C");
        IF strpos(p_text, v_name) > 0 AND v_name ~ '^\w+$'
            AND p_text ~ ('\m' || v_name || $re$\s*(?:=\s*(?:[$'0-9-]|\w+\s*\()|\sin\M)$re$) THEN
            RETURN true;
        END IF;
    END LOOP;
    RETURN false;
END
$$;

-- How the statement finds a table's rows by its own means: it compares an indexed column with a 'value', or has a
-- 'join'. The catalog is asked last, since that takes longest.
CREATE OR REPLACE FUNCTION authz._statement_lookup(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_text  constant text COLLATE "C" := translate(lower(authz._bare_statement() COLLATE "C"), '"', '');
    v_table constant text COLLATE "C" := lower((parse_ident(p_resource.table_name))[2] COLLATE "C");
BEGIN
    RETURN CASE
        WHEN authz._compares(v_text, ARRAY[p_resource.key_column, p_resource.parent_column]) THEN 'value'
        WHEN v_table ~ '^\w+$' AND v_text ~ ('\mjoin\s+(?:\w+\s*\.\s*)?' || v_table || '\M') THEN 'join'
        WHEN authz._compares(v_text, authz._indexed_columns(p_resource)) THEN 'value'
    END;
END
$$;

CREATE OR REPLACE FUNCTION authz._asks_for_a_page()
RETURNS boolean LANGUAGE sql STABLE
RETURN current_query() COLLATE "C" ~* 'limit|fetch' AND authz._bare_statement() COLLATE "C" ~* '\m(limit|fetch)\M';

-- What the statement's last comment for Postern holds, or NULL if it has none. Inside a literal it is no comment.
CREATE OR REPLACE FUNCTION authz._plan_comment()
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_rest constant text COLLATE "C" := nullif(split_part(current_query() COLLATE "C", '/*authz', -1), current_query());
BEGIN
    RETURN CASE WHEN (length(v_rest) - length(replace(v_rest, '''', ''))) % 2 = 0 THEN split_part(v_rest, '*/', 1) END;
END
$$;

-- Whether the statement has a name, and so a plan that may be used again.
CREATE OR REPLACE FUNCTION authz._is_prepared()
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_text constant text COLLATE "C" := authz._bare_statement();
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_prepared_statement() AS p
        WHERE CASE WHEN p.from_sql THEN v_text ~* '\mexecute\M' ELSE p.statement = current_query()
            AND v_text !~* '^\s*explain\M' END);
END
$$;
