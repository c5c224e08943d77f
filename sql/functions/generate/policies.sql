-- Generated policies and views.

CREATE OR REPLACE FUNCTION authz._sql_followed_view(p_resource text, p_permission text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_generated(format('%s:allowed:%s', r.name, p_permission), concat_ws(' ', r.table_name, r.key_column, c.type_sql))
    FROM authz.resources r LEFT JOIN LATERAL authz._columns(r.table_name) AS c ON c.name = r.key_column
    WHERE r.name = p_resource
$$;

-- The column by which a row follows another.
CREATE OR REPLACE FUNCTION authz._sql_followed_key(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('%s.%I%s', p_row, p_resource.parent_column,
        ' COLLATE ' || authz._lookup_collation(p_resource.table_name, p_resource.parent_column, r.table_name, r.key_column))
    FROM authz.resources r WHERE r.name = p_resource.parent
$$;

-- Whether the caller holds a permission on a row, for a use: read, write, or place (judged at its
-- parent). A missing permission, like "deny", is never held.
CREATE OR REPLACE FUNCTION authz._sql_allows(p_resource authz.resources, p_row text, p_permission text, p_use text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN coalesce(p_permission, 'deny') = 'deny' THEN 'false'
        -- OFFSET 0 keeps it a probe for each row, where the planner might list a whole tenant for one page.
        WHEN p_resource.follows THEN format('EXISTS (SELECT FROM %s AS authz_followed WHERE authz_followed.key = %s OFFSET 0)',
            authz._sql_followed_view(p_resource.parent, p_permission), authz._sql_followed_key(p_resource, p_row))
        ELSE authz._sql_all(authz._sql_own_tenant(p_resource, p_row), CASE p_use
            WHEN 'read' THEN authz._sql_for_anyone(p_resource, p_row, p_permission)
            ELSE authz._sql_for_writers(p_resource, p_row, p_permission, p_at_parent => p_use = 'place')
        END)
    END
$$;

-- Shapes are chosen for a resource's own select permission. A view may ask about another.
CREATE OR REPLACE FUNCTION authz._sql_may_select(p_resource authz.resources, p_row text, p_permission text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN (p_permission = p_resource.rls ->> 'select') IS NOT TRUE OR p_resource.name = '' THEN authz._sql_allows(p_resource, p_row, p_permission, 'read')
        WHEN p_resource.follows THEN format(E'CASE WHEN authz._shape(%L, 16) & 16 = 0\n    THEN %s\n    ELSE %s = ANY (ARRAY(SELECT authz_followed.key FROM %s AS authz_followed))\nEND',
            p_resource.name, authz._sql_allows(p_resource, p_row, p_permission, 'read'),
            authz._sql_followed_key(p_resource, p_row), authz._sql_followed_view(p_resource.parent, p_permission))
        ELSE authz._sql_all(authz._sql_shaped_tenant(p_resource, p_row), authz._sql_shapes(p_resource, p_row))
    END
$$;

CREATE OR REPLACE FUNCTION authz._sql_may_insert(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        -- A new tenant has no assignments of its own, but for those that sign-up has just made.
        WHEN p_resource.name = '' THEN authz._sql_any(
            format('authz._is_awaited(%s)', authz._sql_text(p_row, p_resource.key_column)),
            '(SELECT authz._can_on_platform(' || quote_literal(p_resource.rls ->> 'insert') || '))')
        ELSE authz._sql_all(
            authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'insert', 'place'),
            CASE WHEN p_resource.parent IS NOT NULL AND NOT p_resource.follows THEN
                authz._sql_any(format('%s.%I IS NULL', p_row, p_resource.parent_column), format(
                    'EXISTS (SELECT FROM authz_generated.scopes AS authz_parent WHERE authz_parent.resource = %L AND authz_parent.key = %s COLLATE "C" OFFSET 0)',
                    p_resource.parent, authz._sql_text(p_row, p_resource.parent_column)))
            END)
    END
$$;

-- An updated row must stay where the caller may update it, or move to where they may insert it.
-- A policy cannot see the old row, so the guard trigger holds every move to the second test.
CREATE OR REPLACE FUNCTION authz._sql_may_become(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_any(
        authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'update', 'write'),
        CASE WHEN p_resource.parent IS NOT NULL AND p_resource.rls ?& '{insert,update}' THEN authz._sql_all(
            CASE WHEN NOT p_resource.follows THEN format('authz._is_moving(%L, %s, %s)', p_resource.name,
                authz._sql_text(p_row, p_resource.key_column), authz._sql_text(p_row, p_resource.parent_column)) END,
            authz._sql_allows(p_resource, p_row, p_resource.rls ->> 'insert', 'place'))
        END)
$$;

CREATE OR REPLACE FUNCTION authz._app_role()
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT m.document ->> 'app_role' FROM authz.model m
$$;

CREATE OR REPLACE FUNCTION authz._policy_object(p_table text, p_name text, p_mode text, p_command text, p_using text, p_check text)
RETURNS authz._object LANGUAGE sql STABLE AS $$
    SELECT ('policy', p_name, p_table, concat(
        format(E'DROP POLICY IF EXISTS %1$I ON %2$s;\nCREATE POLICY %1$I ON %2$s AS %3$s FOR %4$s TO %5$I', p_name, p_table, p_mode, p_command, authz._app_role()),
        E'\nUSING (\n    ' || authz._sql_indent(p_using) || E'\n)',
        E'\nWITH CHECK (\n    ' || authz._sql_indent(p_check) || E'\n)',
        ';'))::authz._object
$$;

-- A table that has come to inherit from this one has none of its triggers, so its rows stay as they are.
CREATE OR REPLACE FUNCTION authz._sql_may_change(p_resource authz.resources, p_row text, p_command text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_all(CASE WHEN NOT p_resource.partitioned THEN format('%s.tableoid = %L::regclass', p_row, p_resource.table_name) END,
        authz._sql_allows(p_resource, p_row, p_resource.rls ->> p_command, 'write'))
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

-- Runs as the owner, and so carries the row rules itself. The empty join keeps it read-only,
-- whatever is granted on it.
CREATE OR REPLACE FUNCTION authz._view_object(p_name text, p_resource authz.resources, p_columns text, p_permission text)
RETURNS authz._object LANGUAGE sql STABLE AS $$
    SELECT ('view', p_name, '', format(E'CREATE OR REPLACE VIEW %s WITH (security_barrier) AS\nSELECT\n    %s\nFROM %s t, (SELECT) AS read_only\nWHERE %s;',
        p_name, authz._sql_indent(p_columns), p_resource.table_name, authz._sql_may_select(p_resource, 't', p_permission)))::authz._object
$$;

-- Lets an insert policy look up a new row's parent without a function call for each row.
CREATE OR REPLACE FUNCTION authz._plan_scopes_view()
RETURNS authz._object LANGUAGE sql IMMUTABLE AS $$
    SELECT ('view', 'authz_generated.scopes', '', E'CREATE OR REPLACE VIEW authz_generated.scopes WITH (security_barrier) AS\n'
        'SELECT s.resource, s.key FROM authz.scopes s, (SELECT) AS read_only WHERE s.tenant = authz._tenant();')::authz._object
$$;

-- For each permission that a following table asks about, the keys of the followed rows on which it holds.
CREATE OR REPLACE FUNCTION authz._plan_followed_views()
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    WITH RECURSIVE asked (resource, permission, depth) AS (
        SELECT r.parent, p #>> '{}', 1
        FROM authz.resources r, jsonb_array_elements(jsonb_path_query_array(r.rls, '$.*') || jsonb_path_query_array(r.fields, '$.*.read')) AS p
        WHERE r.follows AND p <> '"deny"'
        UNION
        SELECT r.parent, a.permission, a.depth + 1 FROM asked a JOIN authz.resources r ON r.name = a.resource WHERE r.follows
    )
    SELECT authz._view_object(authz._sql_followed_view(r.name, a.permission), r, format('t.%I AS key', r.key_column), a.permission)
    FROM (SELECT a.resource, a.permission, max(a.depth) AS depth FROM asked a GROUP BY 1, 2) AS a
    JOIN authz.resources r ON r.name = a.resource
    ORDER BY a.depth DESC, r.name, a.permission COLLATE "C"
$$;

-- Column privileges hide read-protected columns from the app role altogether, and a view beside the
-- table shows each to those who may read it.
CREATE OR REPLACE FUNCTION authz._plan_masking(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE sql STABLE AS $$
    SELECT unnest(ARRAY[
        ('column privileges', authz._app_role(), p_resource.table_name, concat(
            format('REVOKE SELECT ON %s FROM PUBLIC, %I;', p_resource.table_name, authz._app_role()),
            E'\nGRANT SELECT (' || string_agg(quote_ident(c.name), ', ' ORDER BY c.number) FILTER (WHERE rule IS NULL)
                || format(') ON %s TO %I;', p_resource.table_name, authz._app_role())))::authz._object,
        authz._view_object(
            format('%I.%I', (parse_ident(p_resource.table_name))[1], (parse_ident(p_resource.table_name))[2] || '_masked'), p_resource,
            string_agg(CASE
                WHEN rule IS NULL THEN format('t.%I', c.name)
                ELSE format('CASE WHEN %s THEN t.%2$I END AS %2$I', authz._sql_allows(p_resource, 't', rule, 'read'), c.name)
            END, E',\n' ORDER BY c.number),
            p_resource.rls ->> 'select')])
    FROM authz._columns(p_resource.table_name) AS c, authz._field_rule(p_resource, c.name, 'read') AS rule
    HAVING count(rule) > 0 OR p_resource.field_default = 'deny'
$$;
