-- What a table has in place of its rules, and beside them, while its level is below all.

CREATE OR REPLACE FUNCTION authz._enforced_at(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN coalesce((SELECT l.level FROM authz.levels l WHERE l.table_name = p_resource.table_name), 'all');
END
$$;

-- For the operator's console.
CREATE OR REPLACE FUNCTION authz._has_row_security(p_resource authz.resources)
RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM pg_class c WHERE c.oid = to_regclass((p_resource).table_name) AND c.relrowsecurity);

-- Guards ask this, and not the table of levels, which a transaction with an old snapshot would see as it was.
CREATE OR REPLACE FUNCTION authz._plan_level_of()
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._function_object('authz_generated.level_of', 'text', format(
        E'CREATE OR REPLACE FUNCTION authz_generated.level_of(p_table text)\nRETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE\nRETURN coalesce(%L::jsonb ->> p_table, ''all'');',
        (SELECT coalesce(jsonb_object_agg(l.table_name, l.level), '{}') FROM authz.levels l WHERE l.level <> 'all')));
END
$$;

-- The whole rule at the level tenant. A row that is being written has been judged by its policy's check.
CREATE OR REPLACE FUNCTION authz._sql_isolation(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_any(
        authz._sql_all('(SELECT authz._is_identified())',
            authz._sql_in_sight(p_resource, p_row, true),
            format('(authz._span() = ''one tenant'' OR (%s) COLLATE "C" = ANY ((SELECT authz._tenants() || ''''::text)::text[]))',
                authz._sql_row_tenant(p_resource, p_row, true))),
        CASE WHEN p_resource.tenancy = 'parent' THEN format('%s.ctid = %L', p_row, '(4294967295,0)')
            ELSE authz._sql_all('(authz._may_write() OR authz._may_rehearse())',
                coalesce(authz._sql_new_tenants_rows(p_resource, p_row), 'false')) END);
END
$$;

-- A policy's USING clause below all. The rules are planned only for a statement that may need them: one that is
-- rehearsed, or a write. In a write they hide no row, and only flag that they would have.
CREATE OR REPLACE FUNCTION authz._sql_below_all(p_resource authz.resources, p_row text, p_command text, p_rules text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_all(
        CASE authz._enforced_at(p_resource) WHEN 'tenant' THEN authz._sql_isolation(p_resource, p_row) END,
        CASE p_command WHEN 'select' THEN authz._sql_any(
            'NOT ' || authz._sql_any('(authz._may_rehearse() AND (SELECT authz._is_rehearsing()))',
                '(authz._may_write() AND (SELECT authz._is_inside_write()))'),
            p_rules, authz._sql_on_hidden_row(p_resource, p_row))
        ELSE authz._sql_any(p_rules, 'authz._on_unchangeable_row()') END);
END
$$;

-- The objects that a table has only below all. The row trigger judges only once a policy has met a row that it
-- would hide. It is STABLE, and so goes by what the statement found.
CREATE OR REPLACE FUNCTION authz._plan_rehearsal(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table constant text := p_resource.table_name;
    v_name  constant text := authz._sql_generated(p_resource.name || ':rehearse');
    v_level constant text := authz._enforced_at(p_resource);
BEGIN
    IF v_level = 'all' THEN
        RETURN;
    END IF;
    IF v_level = 'tenant' THEN
        RETURN QUERY SELECT * FROM authz._plan_isolation_guard(p_resource);
        IF p_resource.follows THEN
            RETURN NEXT authz._plan_parents_view(p_resource, true);
        END IF;
    END IF;
    RETURN QUERY
    SELECT o.* FROM authz._table_family(v_table) AS member,
        authz._policy_object(member, 'postern_partition', 'PERMISSIVE', 'ALL', '(SELECT NOT authz._is_rehearsing())',
            NULL) AS o
    WHERE member <> v_table AND v_level = 'none';
    RETURN QUERY
    SELECT o.* FROM authz._table_family(v_table) AS member,
        (VALUES ('rehearse_begin', 'BEFORE'), ('rehearse_end', 'AFTER')) AS t (job, moment),
        authz._trigger_object(member, t.job, t.moment || ' INSERT OR UPDATE OR DELETE', 'STATEMENT',
            authz._sql_is_bound(p_resource, member),
            format('authz._on_rehearsed_write(%s)', quote_literal(nullif(v_table, member)))) AS o
    WHERE member = v_table OR v_level = 'none';

    -- A row that changes partition is deleted too, though no DELETE is running.
    RETURN NEXT authz._trigger_function_object(v_name, concat_ws(E'\n',
        authz._sql_complete_row(p_resource, 'OLD'),
        authz._sql_if(format('authz._is_writing(TG_OP, %L, 1) AND NOT (authz._has_finding() OR authz._is_rehearsing())',
            v_table), (
            SELECT string_agg(authz._sql_if(c.applies, authz._sql_if(
                format('(%s) IS NOT TRUE', authz._sql_allows(p_resource, 'OLD', p_resource.rls ->> c.command, false)),
                authz._sql_refuse_row(p_resource, 'OLD', c.command, 'skip rows'))), E'\n')
            FROM (VALUES ('update', 'TG_OP = ''UPDATE'''), ('delete', 'TG_OP = ''DELETE'''),
                ('select', 'authz._noted(''hidden'', 1) = authz._statement_stamp()')) AS c (command, applies))),
        authz._sql_if('TG_OP = ''DELETE''', 'RETURN OLD;')), 'STABLE');
    RETURN NEXT authz._trigger_object(v_table, 'early_look', 'BEFORE UPDATE OR DELETE', 'ROW',
        'current_setting(''authz.doubt'', true) <> '''' AND ' || authz._sql_is_bound(p_resource, v_table),
        v_name || '()');
END
$$;
