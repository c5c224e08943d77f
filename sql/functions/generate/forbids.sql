-- The generated functions that judge the rules under "forbid".

-- Spares every other permission a look at the stored rules.
CREATE OR REPLACE FUNCTION authz._plan_is_forbiddable()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._function_object('authz_generated.is_forbiddable', 'text', format(
        E'CREATE OR REPLACE FUNCTION authz_generated.is_forbiddable(p_permission text)\n'
        'RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE\nRETURN (p_permission = ANY (%L::text[])) IS TRUE;',
        ARRAY(SELECT DISTINCT unnest(f.permissions) FROM authz.forbids f ORDER BY 1)));
END
$$;

-- Statements that put in v_holds whether a where holds. One that is NULL does. But outside every tenant there is no row
-- to read, and there one that reads that row, and could not read the request, must be true.
-- p_tenant is SQL that gives text.
CREATE OR REPLACE FUNCTION authz._sql_forbid_test(p_test jsonb, p_tenant text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_root constant authz.resources := authz._resource_named('');
BEGIN
    IF p_test IS NULL OR p_test -> 'columns' = '[]' THEN
        RETURN format(E'v_holds := (%s\n) IS NOT FALSE;', coalesce(p_test ->> 'where', 'true'));
    END IF;
    RETURN format(E'SELECT (%1$s\n) IS NOT FALSE INTO v_holds FROM %2$s AS %3$s WHERE %4$s;\nIF NOT FOUND THEN\n'
        'SELECT (%1$s\n) IS %5$s INTO v_holds FROM (SELECT (NULL::%2$s).*) AS %3$s;\nEND IF;', p_test ->> 'where',
        v_root.table_name, authz._sql_alias(v_root), authz._sql_is_row(v_root, authz._sql_alias(v_root), p_tenant),
        CASE WHEN p_test -> 'may_read_request' = 'false' THEN 'TRUE' ELSE 'NOT FALSE' END);
END
$$;

-- One rule's part of is_in_force. A where may read who is calling, so it runs as whoever is asked about.
CREATE OR REPLACE FUNCTION authz._sql_in_force(p_rule authz.forbids)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_tenant constant text := '(coalesce($2, authz._tenant(), '''') COLLATE "default")';
    v_caller constant text := v_tenant || ' COLLATE "C", coalesce($3, authz._principal()) COLLATE "C", '
        'CASE WHEN $3 IS NULL THEN authz._credential() ELSE $4 END COLLATE "C"';
    v_test   text := authz._sql_forbid_test(p_rule.test, v_tenant);
BEGIN
    IF p_rule.test -> 'inline' = 'false' THEN
        v_test := format(E'DECLARE v_asker constant text[] := authz._assume(%s);\nBEGIN\n%s\n'
            'v_holds := authz._resume(v_asker, v_holds);\nEND;', v_caller, v_test);
    END IF;
    RETURN format(E'IF $1 = %L THEN\n%s\nRETURN v_holds%s;\nEND IF;\n', p_rule.name, v_test,
        CASE WHEN p_rule.spares <> '{}' THEN format(' AND NOT authz._is_spared(%s, %L)', v_caller, p_rule.spares) END);
END
$$;

-- is_in_force(rule, tenant, principal, credential) says whether a rule's where holds, and the rule does not spare that
-- caller. NULLs stand for the current identity. The tests are written into it, since a function of their own would be
-- planned anew in each transaction.
CREATE OR REPLACE FUNCTION authz._plan_is_in_force()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT authz._function_object('authz_generated.is_in_force', 'text, text, text, text', format(
$sql$CREATE OR REPLACE FUNCTION authz_generated.is_in_force(text, text, text, text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL %s COST 1 SECURITY DEFINER SET search_path = %s
SET standard_conforming_strings = on SET plan_cache_mode = force_generic_plan AS %s;$sql$,
            authz._sql_parallel(jsonb_agg(f.test)),
            CASE WHEN count(f.test) > 0 THEN (SELECT m.search_path FROM authz.model m) ELSE 'pg_catalog, pg_temp' END,
            authz._sql_body(format(
                E'#variable_conflict use_column\nDECLARE v_holds boolean := true;\nBEGIN\n%sRETURN v_holds;\nEND',
                string_agg(authz._sql_in_force(f), '' ORDER BY f.name)))))
        FROM authz.forbids f);
END
$$;

-- A view with no rows, which keeps a migration from dropping or retyping the columns that the rules read.
CREATE OR REPLACE FUNCTION authz._plan_forbid_columns()
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT authz._view_object('authz_generated.forbid_columns', format('SELECT FROM %s WHERE false AND ROW(%s) IS NULL',
        (authz._resource_named('')).table_name, string_agg(DISTINCT quote_ident(read) COLLATE "C", ', ')))
    FROM authz.forbids f, unnest(authz._texts(f.test -> 'columns')) AS read HAVING count(*) > 0
$$;
