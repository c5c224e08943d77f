-- Rows that a statement is inserting, and that no lookup could find yet. The insert policy judges them, and tells the
-- select policy.

CREATE OR REPLACE FUNCTION authz._sql_new_label(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('(%L || %s COLLATE "C")', p_resource.name || ':',
        authz._sql_text(p_row, coalesce(p_resource.key_column, p_resource.parent_column)));
END
$$;

-- A policy cannot see a parent that its own statement has inserted. A volatile function can, and gets the rows that the
-- policy would refuse.
CREATE OR REPLACE FUNCTION authz._plan_insert_recheck(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.parent IS NOT NULL AND p_resource.rls ? 'insert' THEN
        RETURN NEXT authz._judge_function_object(authz._sql_generated(p_resource.name || ':insert', 'record'),
            p_resource.table_name, concat_ws(E'\n',
            authz._sql_complete_row(p_resource, 'NEW'),
            format(E'IF NOT %s THEN\n    RETURN false;\nEND IF;\nPERFORM authz._show_new_row(CASE WHEN %s THEN %s END);',
                authz._sql_admits(p_resource, 'NEW', p_resource.rls ->> 'insert'),
                authz._sql_admits(p_resource, 'NEW', p_resource.rls ->> 'select'),
                authz._sql_new_label(p_resource, 'NEW'))));
    END IF;
END
$$;

-- The sources by which a resource's row gives a role on itself.
CREATE OR REPLACE FUNCTION authz._self_granting_sources(p_resource authz.resources)
RETURNS SETOF authz.sources LANGUAGE sql STABLE AS $$
    SELECT * FROM authz.sources s
    WHERE (s.table_name, s.resource, s.target_column) = (p_resource.table_name, p_resource.name, p_resource.key_column)
      AND p_resource.rls ?& '{select,insert}'
    ORDER BY s.name
$$;

CREATE OR REPLACE FUNCTION authz._has_self_granting_source(p_resource authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM authz._self_granting_sources(p_resource));
END
$$;

-- That assignment is made when the statement ends, which is too late for RETURNING.
CREATE OR REPLACE FUNCTION authz._plan_self_granted_returning(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT o.* FROM (
        SELECT string_agg(format(E'PERFORM authz._show_new_row(%s)\nWHERE %s;', authz._sql_new_label(p_resource, 'NEW'),
            authz._sql_all(
            authz._sql_source_counts(s, 'NEW'),
            format('authz._is_live(%s, %s)', authz._sql_source_term(s, 'NEW', 'starts_at'),
                authz._sql_source_term(s, 'NEW', 'expires_at')),
            format('authz._would_give(%s, %s, %s, %s, authz._reference(%L, (%s) COLLATE "C"), %L, %s)',
                authz._sql_source_tenant(s, 'NEW'), authz._sql_source_principal(s, 'NEW'),
                authz._sql_mapped(s, authz._sql_role_value(s, 'NEW')), s.narrows::text, p_resource.parent,
                authz._sql_parent_key(p_resource, 'NEW'), p_resource.rls ->> 'select',
                authz._sql_facts(p_resource, 'NEW', format('(%s) COLLATE "default"',
                    authz._sql_row_tenant(p_resource, 'NEW')), 'authz._principal()', 'authz._credential()')))), E'\n')
        FROM authz._self_granting_sources(p_resource) AS s HAVING count(*) > 0
    ) AS looks (body), authz._judge_function_object(authz._sql_generated(p_resource.name || ':maker', 'record'),
    p_resource.table_name,
        concat_ws(E'\n', authz._sql_complete_row(p_resource, 'NEW'), looks.body)) AS o;
END
$$;

-- A row that is not stored yet has no ctid. A new tenant's first rows are not in sight, and the test of their tenant
-- lets an index serve the policy as a whole.
CREATE OR REPLACE FUNCTION authz._sql_new_tenants_rows(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.name = '' OR authz._seats_owners(p_resource) THEN authz._sql_all(
        authz._sql_equals(p_row, p_resource.tenant_column, p_resource.tenant_kind,
            'current_setting(''authz.new_tenant'', true)'), format('%s.ctid = %L', p_row, '(4294967295,0)')) END;
END
$$;

-- What a statement's insert policy has let it see. Any other row that it writes and reads back is refused, with the
-- cause.
CREATE OR REPLACE FUNCTION authz._sql_new_rows(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_is_new constant text := format('%s.ctid = %L', p_row, '(4294967295,0)');
    v_sight  constant text := CASE p_resource.tenancy WHEN 'column'
        THEN authz._sql_in_sight(p_resource, p_row, true) END;
BEGIN
    RETURN authz._sql_any(
        CASE WHEN p_resource.rls ? 'insert'
            AND (p_resource.parent IS NOT NULL OR authz._awaits_links(p_resource)
                OR authz._has_self_granting_source(p_resource))
            THEN authz._sql_all(v_sight, v_is_new,
                format('current_setting(''authz.new_row'', true) = %s', authz._sql_new_label(p_resource, p_row))) END,
        authz._sql_new_tenants_rows(p_resource, p_row),
        authz._sql_all('authz._may_write()', v_sight, v_is_new, authz._sql_on_hidden_row(p_resource, p_row)));
END
$$;

-- Whether a resource's rows can seat a new tenant's first owner.
CREATE OR REPLACE FUNCTION authz._seats_owners(p_resource authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN p_resource.tenancy = 'column' AND EXISTS (SELECT FROM authz.sources s
        WHERE s.table_name = p_resource.table_name AND NOT s.of_members AND s.resource = '');
END
$$;
