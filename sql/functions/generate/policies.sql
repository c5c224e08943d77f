-- Generated policies.

CREATE OR REPLACE FUNCTION authz._sql_may_insert(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_permission constant text := p_resource.rls ->> 'insert';
    v_founder    constant text := CASE WHEN authz._seats_owners(p_resource)
        THEN format('authz._admit_founder((%s) COLLATE "C")', authz._sql_row_tenant(p_resource, p_row)) END;
BEGIN
    IF p_resource.name = '' THEN
        -- A new tenant has no assignments of its own, but for those that sign-up has just made.
        RETURN authz._sql_all(authz._sql_any(
                format('authz._is_awaited(%s)', authz._sql_own_key(p_resource, p_row)),
                '(SELECT authz._can_on_platform(' || quote_literal(v_permission) || '))',
                format('authz._refuse_founding(%L)', v_permission)),
            format('authz._show_new_tenant(%s)', authz._sql_own_key(p_resource, p_row)));
    ELSIF v_permission IS NULL THEN
        RETURN authz._sql_any(v_founder, authz._sql_refusal(p_resource, p_row, 'insert'));
    END IF;
    RETURN authz._sql_all(
        authz._sql_any(
            authz._sql_all(
                authz._sql_allows(p_resource, p_row, v_permission, true, p_at_parent => true),
                CASE WHEN p_resource.parent IS NOT NULL AND p_resource.tenancy <> 'parent' THEN
                    authz._sql_any(format('%s.%I IS NULL', p_row, p_resource.parent_column), format(
                        'EXISTS (SELECT FROM authz_generated.scopes AS authz_parent WHERE authz_parent.resource = %L AND authz_parent.key = (%s) COLLATE "C" OFFSET 0)',
                        p_resource.parent, authz._sql_parent_key(p_resource, p_row)))
                END),
            authz._sql_could_link(p_resource, p_row, v_permission),
            CASE WHEN p_resource.parent IS NOT NULL
                THEN format('%s(%s.*)', authz._sql_generated(p_resource.name || ':insert', 'record'), p_row) END,
            v_founder,
            authz._sql_refusal(p_resource, p_row, 'insert')),
        CASE WHEN authz._has_self_granting_source(p_resource)
            THEN format('%s(%s.*)', authz._sql_generated(p_resource.name || ':maker', 'record'), p_row) END,
        CASE WHEN authz._awaits_links(p_resource)
            THEN format('authz._show_new_row(%s)', authz._sql_new_label(p_resource, p_row)) END);
END
$$;

-- An updated row must stay where the caller may update it, or move to where they may insert it.
-- A policy cannot see the old row, so the guard trigger holds every move to the second test.
-- The rules under "forbid" judge only the old row, so that one can archive what may then not be changed.
CREATE OR REPLACE FUNCTION authz._sql_may_become(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    p_resource := authz._without_forbids(p_resource);
    RETURN authz._sql_any(
        authz._sql_write_cases(p_resource, p_row, 'update'),
        CASE WHEN p_resource.parent IS NOT NULL AND p_resource.rls ?& '{insert,update}' THEN authz._sql_all(
            CASE
                WHEN authz._needs_note_of_move(p_resource)
                    THEN format('authz._noted(''updating'') <> %s', authz._sql_placement(p_resource, p_row))
                WHEN p_resource.key_column IS NOT NULL AND NOT p_resource.follows THEN
                    format('authz._is_moving((%s) COLLATE "C", %L, (%s) COLLATE "C", (%s) COLLATE "C")',
                        authz._sql_row_tenant(p_resource, p_row, true),
                        p_resource.name, authz._sql_own_key(p_resource, p_row),
                            authz._sql_parent_key(p_resource, p_row))
            END,
            CASE WHEN p_resource.follows THEN authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'insert', true)
                ELSE authz._sql_all(
                authz._sql_in_sight(p_resource, p_row, true),
                authz._sql_reaches(p_resource, p_row, p_resource.rls ->> 'insert', true, p_at_parent => true)) END)
        END,
        authz._sql_refusal(p_resource, p_row, 'update'));
END
$$;

CREATE OR REPLACE FUNCTION authz._policy_object(
    p_table text, p_name text, p_mode text, p_command text, p_using text, p_check text)
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ('policy', p_name, p_table, concat(
        format(E'DROP POLICY IF EXISTS %1$I ON %2$s;\nCREATE POLICY %1$I ON %2$s AS %3$s FOR %4$s TO %5$I', p_name,
            p_table, p_mode, p_command, authz._app_role()),
        E'\nUSING (\n    ' || authz._sql_indent(p_using) || E'\n)',
        E'\nWITH CHECK (\n    ' || authz._sql_indent(p_check) || E'\n)',
        ';'))::authz._object;
END
$$;

-- A table that has come to inherit from this one has none of its triggers, so its rows stay as they are.
-- A row that the statement has waited for is locked, and newer than the oldest transaction in its snapshot.
CREATE OR REPLACE FUNCTION authz._sql_may_change(p_resource authz.resources, p_row text, p_command text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_all(CASE WHEN NOT p_resource.partitioned
        THEN format('%s.tableoid = %L::regclass', p_row, p_resource.table_name) END,
        authz._sql_write_cases(p_resource, p_row, p_command),
        CASE WHEN p_resource.rls ? p_command THEN format($sql$CASE
    WHEN %1$s.xmax = '0' OR age(%1$s.xmin) > age(pg_snapshot_xmin(pg_current_snapshot())::xid) THEN true
    ELSE authz._holds_after_waiting(%2$L, %3$L, %1$s.tableoid, %1$s.ctid, %1$s.xmin)
END IS NOT NULL$sql$, p_row, p_resource.name, p_command) END);
END
$$;

-- The rows that a command finds. Below all the rules seldom run, so there they have their general form alone.
CREATE OR REPLACE FUNCTION authz._sql_using(p_resource authz.resources, p_row text, p_command text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_permission constant text := p_resource.rls ->> p_command;
    v_new_rows   constant text := CASE p_command WHEN 'select' THEN authz._sql_new_rows(p_resource, p_row) END;
BEGIN
    RETURN CASE
        WHEN authz._enforced_at(p_resource) <> 'all' THEN authz._sql_below_all(p_resource, p_row, p_command,
            authz._sql_any(authz._sql_allows(p_resource, p_row, v_permission, true), v_new_rows))
        WHEN p_command = 'select' THEN authz._sql_cases(p_resource, p_row, v_permission, true, v_new_rows)
        ELSE authz._sql_may_change(p_resource, p_row, p_command)
    END;
END
$$;

-- The rules are restrictive policies, so that a permissive one added by hand cannot widen them.
-- Partitions get no policy: named directly, they show nothing.
CREATE OR REPLACE FUNCTION authz._plan_policies(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table constant text := p_resource.table_name;
    v_row   constant text := authz._sql_alias(p_resource);
BEGIN
    RETURN NEXT authz._policy_object(v_table, 'postern_select', 'RESTRICTIVE', 'SELECT',
        authz._sql_using(p_resource, v_row, 'select'), NULL);
    RETURN NEXT authz._policy_object(v_table, 'postern_insert', 'RESTRICTIVE', 'INSERT', NULL,
        authz._sql_may_insert(p_resource, v_row));
    RETURN NEXT authz._policy_object(v_table, 'postern_update', 'RESTRICTIVE', 'UPDATE',
        authz._sql_using(p_resource, v_row, 'update'), authz._sql_may_become(p_resource, v_row));
    RETURN NEXT authz._policy_object(v_table, 'postern_delete', 'RESTRICTIVE', 'DELETE',
        authz._sql_using(p_resource, v_row, 'delete'), NULL);
    RETURN NEXT authz._policy_object(v_table, 'postern_base', 'PERMISSIVE', 'ALL', 'true', NULL);
    -- Last, since from here on each change to the table has PostgreSQL read all of its policies again.
    RETURN QUERY SELECT 'row security', '', member, format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY;', member)
        FROM authz._table_family(v_table) AS member;
END
$$;
