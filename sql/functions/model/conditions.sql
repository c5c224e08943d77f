-- The model's conditions and fields. A condition is stored in one of three forms:
--   {column, kind}                          the row names the user
--   {hops: [{via, table, key, kind, collation, tenant, tenant_kind, test}], column, kind, shape}
--   {where, columns, shape, inline, bound, user_kinds}
-- A shape is the parameter list, or the result, of the condition's function. A hop's test has the third form.

CREATE OR REPLACE FUNCTION authz._read_via(
    p_resource authz.resources, p_all authz.resources[], p_object jsonb, p_at text, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_object jsonb := p_object;
    v_at     text := p_at;
    v_from   text := p_resource.table_name;
    v_table  text;
    v_kind   text;
    v_hops   jsonb := '[]'::jsonb;
BEGIN
    LOOP
        PERFORM authz._check_keys(v_object, v_at, '{tenant,where}',
            '{via,table,key}'::text[] || CASE WHEN v_object ? 'then' THEN 'then' ELSE 'column' END);
        v_table := authz._read_table(v_object, v_at, p_search_path);
        v_kind := authz._read_kind(v_table, v_object, v_at, 'key');
        IF authz._read_kind(v_from, v_object, v_at, 'via') <> v_kind THEN
            PERFORM authz._reject(v_at || '/via', format('column %s of %s and column %s of %s differ in type',
                authz._show(v_object ->> 'via'), v_from, authz._show(v_object ->> 'key'), v_table));
        END IF;

        -- A resource's tenant column need not be named a second time.
        v_object := coalesce((
            SELECT jsonb_build_object('tenant', r.tenant_column) FROM unnest(p_all) AS r
            WHERE r.table_name = v_table AND r.tenant_column IS NOT NULL), '{}') || v_object;
        IF p_resource.tenancy IN ('column', 'parent') AND NOT v_object ? 'tenant' AND (
            EXISTS (SELECT FROM authz._columns(v_table) AS c WHERE c.name = coalesce(p_resource.tenant_column, (
                SELECT min(r.tenant_column) FROM unnest(p_all) AS r WHERE r.name <> '' AND r.tenant_column = c.name)))
            OR NOT (authz._is_unique(v_table, v_object ->> 'key') OR authz._is_unique(v_from, v_object ->> 'via')
                OR authz._is_foreign_key_alone(v_table, v_object ->> 'key')
                OR authz._is_foreign_key_alone(v_from, v_object ->> 'via')
                OR (v_hops = '[]' AND p_resource.tenancy = 'parent' AND v_object ->> 'via' = p_resource.parent_column)))
        THEN
            PERFORM authz._reject(v_at, format('rows of %s could match across tenants', v_table),
                'Name its tenant column under "tenant".');
        END IF;

        v_hops := v_hops || jsonb_strip_nulls(v_object - '{then,column,where}'::text[]
            || jsonb_build_object('table', v_table, 'kind', v_kind, 'tenant_kind',
                authz._read_kind(v_table, v_object, v_at, 'tenant'),
                'collation', authz._lookup_collation(v_from, v_object ->> 'via', v_table, v_object ->> 'key'),
                'test', CASE WHEN v_object ? 'where'
                    THEN authz._read_where(jsonb_populate_record(p_resource, jsonb_build_object('table_name', v_table)),
                    authz._read_text(v_object, v_at, 'where'), v_at || '/where', p_search_path) END));
        EXIT WHEN NOT v_object ? 'then';
        v_object := v_object -> 'then';
        v_at := v_at || '/then';
        v_from := v_table;
        IF jsonb_array_length(v_hops) = 8 THEN
            PERFORM authz._reject(v_at, 'a condition goes through more tables than the limit of 8');
        END IF;
    END LOOP;
    RETURN jsonb_build_object('hops', v_hops, 'column', v_object -> 'column', 'kind',
        authz._read_kind(v_table, v_object, v_at, 'column'),
        'shape', (SELECT c.kind FROM authz._columns(p_resource.table_name) AS c WHERE c.name = p_object ->> 'via'));
END
$$;

-- A view's WHERE as PostgreSQL prints it, with its literals in a form that every session reads alike.
CREATE OR REPLACE FUNCTION authz._print_where(p_view regclass, p_search_path text)
RETURNS text LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET datestyle = 'ISO' SET intervalstyle = 'postgres' SET timezone = 'UTC' SET extra_float_digits = 3
    SET standard_conforming_strings = on AS $$
BEGIN
    PERFORM set_config('search_path', p_search_path, true);
    RETURN substring(pg_get_viewdef(p_view) FROM '\n  WHERE\s+(.*);$');
END
$$;

-- The stored form of a where condition, from the rule of a view that selects by it.
--
-- It can be inlined only if it means the same for every role, with its columns as plain parameters.
-- It can be bound to the objects that it names only if its operators are built in: a dump prints no
-- schema for the operator of IS DISTINCT FROM, NULLIF or CASE, so a restore would pick another.
CREATE OR REPLACE FUNCTION authz._describe_where(p_table text, p_expression text, p_rule pg_rewrite, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
    RETURN (
        WITH used AS (
            SELECT d.refclassid::regclass AS catalog, d.refobjid, d.refobjsubid FROM pg_depend d
            WHERE d.classid = 'pg_rewrite'::regclass AND d.objid = p_rule.oid
        ), traits (bound, reads_caller) AS (
            SELECT NOT EXISTS (SELECT FROM used u WHERE u.catalog = 'pg_operator'::regclass),
                concat(p_expression, (SELECT string_agg(pg_get_functiondef(p.oid), '')
                    FROM authz._functions_in(p_rule.ev_action) AS p)) ~ 'authz\._?principal'
        )
        SELECT jsonb_build_object(
            'where', CASE WHEN t.bound THEN p_expression ELSE authz._print_where(p_rule.ev_class, p_search_path) END,
            'columns', coalesce(jsonb_agg(c.name ORDER BY c.number) FILTER (WHERE c.name IS NOT NULL), '[]'),
            'shape', coalesce(string_agg(quote_ident(c.name) || ' ' || c.type_sql, ', ' ORDER BY c.number), ''),
            'bound', t.bound,
            'may_read_request', EXISTS (SELECT FROM authz._functions_in(p_rule.ev_action) AS p
                    WHERE p.provolatile <> 'i'
                      AND (p.pronamespace <> 'pg_catalog'::regnamespace OR p.proname = 'current_setting'))
                OR EXISTS (SELECT FROM used u JOIN pg_class v ON (v.tableoid, v.oid) = (u.catalog, u.refobjid)
                    WHERE v.relkind = 'v' AND v.oid <> p_rule.ev_class),
            'user_kinds',
            coalesce(jsonb_agg(DISTINCT c.kind) FILTER (WHERE t.reads_caller AND authz._is_built_in(c.kind)), '[]'),
            'inline', count(c.collation_sql) = 0
                AND p_rule.ev_action::text !~ '\{(SUBLINK|SQLVALUEFUNCTION :op (9|1[0-4])) '
                AND NOT EXISTS (SELECT FROM used u WHERE u.catalog IN ('pg_proc'::regclass, 'pg_operator'::regclass)
                    AND u.refobjid <> 'authz.request(text)'::regprocedure)
                AND NOT EXISTS (SELECT FROM authz._functions_in(p_rule.ev_action) AS p
                    WHERE p.proname ~ '^(current_|has_|pg_|row_security_)|_to_xml'))
        FROM traits t
        LEFT JOIN authz._columns(p_table) AS c ON c.number IN (SELECT u.refobjsubid FROM used u
            WHERE u.catalog = 'pg_class'::regclass AND u.refobjid = p_table::regclass)
        GROUP BY t.bound, t.reads_caller);
END
$$;

-- Lets PostgreSQL parse the expression, in a view that is then rolled back. With p_of_row_alone,
-- its value must not be able to change unless the row does.
CREATE OR REPLACE FUNCTION authz._read_where(
    p_resource authz.resources, p_expression text, p_at text, p_search_path text, p_of_row_alone boolean DEFAULT false)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_probe     constant text := 'CREATE OR REPLACE VIEW authz_generated.probe AS SELECT FROM %s AS %s WHERE (%s'
        || E'\n)';
    v_condition jsonb;
    v_rule      pg_rewrite;
BEGIN
    BEGIN
        PERFORM authz._execute(format(v_probe, p_resource.table_name, authz._sql_alias(p_resource), p_expression),
            p_search_path);
        SELECT * INTO v_rule FROM pg_rewrite r WHERE r.ev_class = to_regclass('authz_generated.probe');
        -- The function gets only the columns that the expression names, so its row would lack the rest.
        PERFORM authz._reject(p_at, format('the condition reads the whole row of %s', p_resource.table_name),
            'Name each column that it needs.')
        FROM pg_class c
        WHERE c.oid = p_resource.table_name::regclass
          AND strpos(v_rule.ev_action::text, format(':varattno 0 :vartype %s ', c.reltype)) > 0;
        IF p_of_row_alone AND (v_rule.ev_action::text ~ '\{(SUBLINK|SQLVALUEFUNCTION) ' OR EXISTS (
            SELECT FROM regexp_matches(v_rule.ev_action::text, ':(?:op)?funcid (\d+)', 'g') AS call
            JOIN pg_proc p ON p.oid = call[1]::oid AND p.provolatile <> 'i'))
        THEN
            PERFORM authz._reject(p_at,
                'the condition reads more than its row, so it could change with no write to follow',
                'Use columns, constants and IMMUTABLE functions. In a source, use starts_at or expires_at for a time.');
        END IF;
        -- The numbers stand for CURRENT_ROLE, CURRENT_USER, USER and SESSION_USER.
        IF v_rule.ev_action::text ~ '\{SQLVALUEFUNCTION :op (9|1[0-2]) ' THEN
            PERFORM authz._reject_unenforceable(p_at,
                'the condition reads the database role, which does not say who is calling',
                'Read current_setting(''authz.principal'') instead.');
            p_expression := 'false';
        END IF;

        v_condition := authz._describe_where(p_resource.table_name, p_expression, v_rule, p_search_path);
        PERFORM authz._execute(authz._sql_where_function(p_resource, 'authz_generated.probe',
            v_condition || '{"inline": false}', p_search_path), p_search_path);
        BEGIN
            PERFORM authz._execute(format(v_probe, p_resource.table_name, 'authz_row', p_expression), p_search_path);
        EXCEPTION WHEN undefined_table THEN
            -- It qualifies its columns, which parameters cannot stand in for.
            v_condition := v_condition || '{"inline": false}';
        END;
        RAISE SQLSTATE 'AZ999';
    EXCEPTION
        WHEN SQLSTATE 'AZ999' THEN
            NULL;
        WHEN syntax_error_or_access_rule_violation OR data_exception OR feature_not_supported
            OR invalid_schema_name THEN
            PERFORM authz._reject(p_at,
                format('the condition is not a test of the columns of %s: %s', p_resource.table_name, SQLERRM),
                authz._suggest(substring(SQLERRM FROM '"(.*)"'),
                    ARRAY(SELECT c.name FROM authz._columns(p_resource.table_name) AS c)));
    END;
    RETURN v_condition;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_conditions(
    p_resource authz.resources, p_all authz.resources[], p_model jsonb, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_item       record;
    v_conditions jsonb := '{}'::jsonb;
BEGIN
    FOR v_item IN
        SELECT * FROM authz._read_map(p_model -> 'resources' -> p_resource.name,
            authz._at('/resources', p_resource.name), 'conditions')
    LOOP
        PERFORM authz._check_name(v_item.name, v_item.at, 'a condition');
        PERFORM authz._check_keys(v_item.value, v_item.at, '{column,where,via,table,key,tenant,then}');
        IF v_item.value ? 'where' AND NOT v_item.value ? 'via' THEN
            PERFORM authz._check_keys(v_item.value, v_item.at, '{where}');
            v_conditions[v_item.name] := authz._read_where(
                p_resource, authz._read_text(v_item.value, v_item.at, 'where'), v_item.at || '/where', p_search_path);
        ELSIF v_item.value - 'column' <> '{}' THEN
            v_conditions[v_item.name] := authz._read_via(p_resource, p_all, v_item.value, v_item.at, p_search_path);
        ELSE
            PERFORM authz._check_keys(v_item.value, v_item.at, '{}', '{column}');
            v_conditions[v_item.name] := v_item.value
                || jsonb_build_object('kind',
                    authz._read_kind(p_resource.table_name, v_item.value, v_item.at, 'column'));
        END IF;
    END LOOP;
    RETURN v_conditions;
END
$$;

-- The rule for each use of each column. A default of deny spares the columns that place a row,
-- whose changes have rules of their own, and writes to a generated column, which come through others.
CREATE OR REPLACE FUNCTION authz._read_fields(p_resource authz.resources, p_object jsonb, p_at text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_field  record;
    v_rules  jsonb;
    v_fields jsonb := '{}'::jsonb;
BEGIN
    IF NOT p_object ? 'fields' AND p_resource.field_default = 'allow' THEN
        RETURN v_fields;
    END IF;
    FOR v_field IN SELECT * FROM authz._read_map(p_object, p_at, 'fields') LOOP
        PERFORM authz._check_column(p_resource.table_name, v_field.name, v_field.at);
        PERFORM authz._check_keys(v_field.value, v_field.at, '{read,insert,update}');
        PERFORM authz._check_known(authz._read(r.value, r.at, 'string') #>> '{}', r.at, 'permission',
            authz._permission_names() || '{allow,deny}')
        FROM authz._read_map(p_object -> 'fields', p_at || '/fields', v_field.name) AS r;
    END LOOP;

    FOR v_field IN SELECT * FROM authz._columns(p_resource.table_name) LOOP
        SELECT coalesce(jsonb_object_agg(use, rule), '{}') INTO v_rules
        FROM unnest('{read,insert,update}'::text[]) AS use,
            coalesce(p_object -> 'fields' -> v_field.name ->> use, CASE
                WHEN v_field.name IN (p_resource.key_column, p_resource.tenant_column, p_resource.parent_column)
                    THEN 'allow'
                ELSE p_resource.field_default
            END) AS rule
        WHERE rule <> 'allow' AND (use = 'read' OR NOT v_field.is_generated
            OR p_object -> 'fields' -> v_field.name ? use);

        IF v_rules ? 'insert' THEN
            PERFORM authz._reject_unenforceable(authz._at(p_at, 'fields', v_field.name),
                format('the default of column %s differs each time, so a value that a caller inserts cannot be told from it', authz._show(c.name)),
                format('List column %s with "insert: allow".', authz._show(v_field.name)))
            FROM authz._columns(p_resource.table_name) AS c
            WHERE c.name = ANY (authz._input_columns(p_resource.table_name, v_field.name)) AND c.default_varies
              AND NOT c.computed;
        END IF;
        IF v_rules <> '{}' OR p_resource.field_default = 'deny' THEN
            v_fields[v_field.name] := v_rules;
        END IF;
    END LOOP;
    RETURN v_fields;
END
$$;
