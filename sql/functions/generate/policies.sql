-- Generated policies.

CREATE OR REPLACE FUNCTION authz._sql_followed_view(p_resource text, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT authz._sql_generated(format('%s:allowed:%s', r.name, p_permission), concat_ws(' ', r.table_name, r.key_column, c.type_sql))
        FROM authz.resources r LEFT JOIN LATERAL authz._columns(r.table_name) AS c ON c.name = r.key_column
        WHERE r.name = p_resource);
END
$$;

-- The column by which a row follows another.
CREATE OR REPLACE FUNCTION authz._sql_followed_key(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT format('%s.%I%s', p_row, p_resource.parent_column,
            ' COLLATE ' || authz._lookup_collation(p_resource.table_name, p_resource.parent_column, r.table_name, r.key_column))
        FROM authz.resources r WHERE r.name = p_resource.parent);
END
$$;

-- Whether the caller holds a permission on a row, or at its parent. A missing permission, like "deny", is never held.
CREATE OR REPLACE FUNCTION authz._sql_allows(p_resource authz.resources, p_row text, p_permission text, p_at_parent boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        WHEN coalesce(p_permission, 'deny') = 'deny' THEN 'false'
        -- OFFSET 0 keeps it a probe for each row, where the planner might list a whole tenant for one page.
        WHEN p_resource.follows THEN format('EXISTS (SELECT FROM %s AS authz_followed WHERE authz_followed.key = %s OFFSET 0)',
            authz._sql_followed_view(p_resource.parent, p_permission), authz._sql_followed_key(p_resource, p_row))
        ELSE authz._sql_all(authz._sql_own_tenant(p_resource, p_row), authz._sql_reaches(p_resource, p_row, p_permission, p_at_parent))
    END;
END
$$;

-- Forms are chosen for a resource's own select permission. A view may ask about another.
CREATE OR REPLACE FUNCTION authz._sql_may_select(p_resource authz.resources, p_row text, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF (p_permission = p_resource.rls ->> 'select') IS NOT TRUE OR p_resource.name = '' THEN
        RETURN authz._sql_allows(p_resource, p_row, p_permission);
    ELSIF NOT p_resource.follows THEN
        RETURN authz._sql_arms(p_resource, p_row);
    END IF;
    RETURN format(
$sql$CASE
    WHEN %1$s THEN %3$s = ANY (ARRAY(SELECT authz_followed.key FROM %4$s AS authz_followed))
    WHEN %2$s THEN EXISTS (SELECT FROM %4$s AS authz_followed WHERE authz_followed.key = %3$s)
    ELSE %5$s
END$sql$, authz._sql_has_part(p_resource, 'listed parents'), authz._sql_has_part(p_resource, 'joined parents'), authz._sql_followed_key(p_resource, p_row),
        authz._sql_followed_view(p_resource.parent, p_permission), authz._sql_allows(p_resource, p_row, p_permission));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_may_insert(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        -- A new tenant has no assignments of its own, but for those that sign-up has just made.
        WHEN p_resource.name = '' THEN authz._sql_any(
            format('authz._is_awaited(%s)', authz._sql_text(p_row, p_resource.key_column)),
            '(SELECT authz._can_on_platform(' || quote_literal(p_resource.rls ->> 'insert') || '))')
        ELSE authz._sql_all(
            authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'insert', p_at_parent => true),
            CASE WHEN p_resource.parent IS NOT NULL AND NOT p_resource.follows THEN
                authz._sql_any(format('%s.%I IS NULL', p_row, p_resource.parent_column), format(
                    'EXISTS (SELECT FROM authz_generated.scopes AS authz_parent WHERE authz_parent.resource = %L AND authz_parent.key = %s COLLATE "C" OFFSET 0)',
                    p_resource.parent, authz._sql_text(p_row, p_resource.parent_column)))
            END)
    END;
END
$$;

-- An updated row must stay where the caller may update it, or move to where they may insert it.
-- A policy cannot see the old row, so the guard trigger holds every move to the second test.
CREATE OR REPLACE FUNCTION authz._sql_may_become(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_any(
        authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'update'),
        CASE
            WHEN p_resource.parent IS NULL OR NOT p_resource.rls ?& '{insert,update}' THEN NULL
            WHEN p_resource.follows THEN authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'insert')
            ELSE authz._sql_all(
                format('authz._is_moving(%L, %s, %s)', p_resource.name, authz._sql_text(p_row, p_resource.key_column), authz._sql_text(p_row, p_resource.parent_column)),
                authz._sql_own_tenant(p_resource, p_row),
                authz._sql_seldom_reaches(p_resource, p_row, p_resource.rls ->> 'insert', p_at_parent => true))
        END);
END
$$;

CREATE OR REPLACE FUNCTION authz._app_role()
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT m.document ->> 'app_role' FROM authz.model m
$$;

CREATE OR REPLACE FUNCTION authz._policy_object(p_table text, p_name text, p_mode text, p_command text, p_using text, p_check text)
RETURNS authz._object LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ('policy', p_name, p_table, concat(
        format(E'DROP POLICY IF EXISTS %1$I ON %2$s;\nCREATE POLICY %1$I ON %2$s AS %3$s FOR %4$s TO %5$I', p_name, p_table, p_mode, p_command, authz._app_role()),
        E'\nUSING (\n    ' || authz._sql_indent(p_using) || E'\n)',
        E'\nWITH CHECK (\n    ' || authz._sql_indent(p_check) || E'\n)',
        ';'))::authz._object;
END
$$;

-- A table that has come to inherit from this one has none of its triggers, so its rows stay as they are.
CREATE OR REPLACE FUNCTION authz._sql_may_change(p_resource authz.resources, p_row text, p_command text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_all(CASE WHEN NOT p_resource.partitioned THEN format('%s.tableoid = %L::regclass', p_row, p_resource.table_name) END,
        authz._sql_allows(p_resource, p_row, p_resource.rls ->> p_command));
END
$$;

-- The rules are restrictive policies, so that a permissive one added by hand cannot widen them.
-- Partitions get no policy: named directly, they show nothing.
CREATE OR REPLACE FUNCTION authz._plan_policies(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT ('row security', '', member, format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY;', member))::authz._object
    FROM authz._table_family(p_resource.table_name) AS member
    UNION ALL
    SELECT authz._policy_object(p_resource.table_name, p.name, p.mode, p.command, p.using_sql, p.check_sql)
    FROM authz._sql_alias(p_resource) AS alias, LATERAL (VALUES
        ('postern_select', 'RESTRICTIVE', 'SELECT', authz._sql_may_select(p_resource, alias, p_resource.rls ->> 'select'), NULL),
        ('postern_insert', 'RESTRICTIVE', 'INSERT', NULL, authz._sql_may_insert(p_resource, alias)),
        ('postern_update', 'RESTRICTIVE', 'UPDATE', authz._sql_may_change(p_resource, alias, 'update'), authz._sql_may_become(p_resource, alias)),
        ('postern_delete', 'RESTRICTIVE', 'DELETE', authz._sql_may_change(p_resource, alias, 'delete'), NULL),
        ('postern_base', 'PERMISSIVE', 'ALL', 'true', NULL)
    ) AS p (name, mode, command, using_sql, check_sql)
$$;
