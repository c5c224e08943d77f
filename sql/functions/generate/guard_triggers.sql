-- The generated guards that need both the old row and the new: of keys and moves.

-- A new key could take in rows that have no tenant column, and so counts as crossing tenants.
CREATE OR REPLACE FUNCTION authz._sql_guard(p_resource authz.resources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table constant text := p_resource.table_name;
    v_move  constant text := format('move this row of %s there', v_table);
BEGIN
    RETURN concat_ws(E'\n',
        authz._sql_complete_row(p_resource, 'NEW'),
        (SELECT string_agg(authz._sql_refuse_if(v_table, authz._sql_changed(p_resource, fixed),
            fixed IS NOT DISTINCT FROM p_resource.tenant_column
                OR EXISTS (SELECT FROM authz.resources c WHERE c.parent = p_resource.name AND c.tenancy = 'parent'),
            format('permission denied: column %s of %s cannot be changed', authz._show(fixed), v_table)), E'\n')
            FROM unnest(authz._address_columns(p_resource)) AS fixed),
        CASE WHEN p_resource.tenancy = 'parent' THEN authz._sql_refuse_if(v_table,
            format('((%s) COLLATE "C" = %s) IS NOT TRUE', authz._sql_row_tenant(p_resource, 'OLD'),
                authz._sql_row_tenant(p_resource, 'NEW')),
            true, format('permission denied to %s: it would leave its tenant', v_move)) END,
        CASE WHEN p_resource.parent IS NOT NULL THEN authz._sql_refuse_unless(v_table,
            authz._sql_admits(p_resource, 'NEW', p_resource.rls ->> 'insert'), p_resource.rls ->> 'insert', v_move)
        END);
END
$$;

-- Whether the update policy needs a note of where a row was. It cannot look up a row that has no key, or that follows
-- another, and must tell a move from a change of the columns by which the row is judged.
CREATE OR REPLACE FUNCTION authz._needs_note_of_move(p_resource authz.resources)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (p_resource).parent IS NOT NULL AND ((p_resource).key_column IS NULL OR (p_resource).follows)
    AND (p_resource).rls ?& '{insert,update}'
    AND ((p_resource).conditions <> '{}' OR (p_resource).attributes <> '{}' OR (p_resource).links <> '[]');

-- The guard judges the row as it is stored. A row that changes partition fires no AFTER UPDATE
-- trigger, so there a policy calls the guard, with a note of where the row was.
CREATE OR REPLACE FUNCTION authz._plan_guard(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_table constant text := p_resource.table_name;
    v_row   constant text := authz._sql_alias(p_resource);
    v_name  text := authz._sql_generated(p_resource.name || ':guard');
BEGIN
    RETURN QUERY
    SELECT o.* FROM authz._table_family(v_table) AS member,
        authz._trigger_object(member, 'guard_truncate', 'BEFORE TRUNCATE', 'STATEMENT',
            authz._sql_is_bound(p_resource, member), 'authz._on_truncate()') AS o;
    -- ON DELETE SET NULL would make a deleted tenant's rows global, whoever deleted it.
    IF p_resource.tenancy = 'column' AND p_resource.global IS NOT NULL THEN
        RETURN NEXT authz._trigger_object(v_table, 'guard_global',
            CASE WHEN p_resource.partitioned THEN 'BEFORE UPDATE' ELSE 'AFTER UPDATE' END, 'ROW',
            format('OLD.%1$I IS NOT NULL AND NEW.%1$I IS NULL AND pg_trigger_depth() > 0', p_resource.tenant_column),
                'authz._on_turning_global()');
    END IF;
    IF authz._placing_columns(p_resource) = '{}' THEN
        RETURN;
    ELSIF p_resource.partitioned OR authz._needs_note_of_move(p_resource) THEN
        RETURN NEXT authz._note_object(v_table, 'note_update', 'BEFORE UPDATE', 'ROW', 'updating',
            authz._sql_placement(p_resource, 'OLD'));
    END IF;
    IF p_resource.partitioned AND p_resource.rls IS NOT NULL THEN
        v_name := authz._sql_generated(p_resource.name || ':guard', 'record');
        RETURN NEXT authz._judge_function_object(v_name, v_table, authz._sql_guard(p_resource),
            'jsonb_populate_record(NEW, authz._noted(''updating'')::jsonb)');
        RETURN NEXT authz._policy_object(v_table, 'postern_update_place', 'RESTRICTIVE', 'UPDATE', NULL,
            format('authz._noted(''updating'') = %s OR %s(%s.*)', authz._sql_placement(p_resource, v_row),
                v_name, v_row));
    ELSE
        RETURN NEXT authz._trigger_function_object(v_name,
            concat_ws(E'\n', authz._sql_complete_row(p_resource, 'OLD'), authz._sql_guard(p_resource)));
        RETURN NEXT authz._trigger_object(v_table, 'guard',
            CASE WHEN p_resource.partitioned THEN 'BEFORE UPDATE' ELSE 'AFTER UPDATE' END, 'ROW',
            format('(%s) AND %s', authz._sql_changed(p_resource, VARIADIC authz._placing_columns(p_resource)),
                authz._sql_is_bound(p_resource, v_table)), v_name || '()');
    END IF;
END
$$;

-- Rows with no tenant column may outlive their parent where no foreign key stops it. Whoever took its key would get
-- them.
CREATE OR REPLACE FUNCTION authz._plan_orphan_guard(p_resource authz.resources)
RETURNS SETOF authz._object LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name constant text := authz._sql_generated(p_resource.name || ':orphans');
    v_body constant text := (
        SELECT string_agg(authz._sql_refuse_if(p_resource.table_name,
            format('EXISTS (SELECT FROM %s t WHERE %s AND NOT authz._is_own_write(t.xmin))', child.table_name,
                authz._sql_compare(child.parent_kind, authz._sql_column('t', child.parent_column), '=',
                    authz._sql_value('NEW', p_resource.key_column, child.parent_kind, child.parent_collation))),
            true, format('permission denied to take a key that rows of %s still name', child.table_name)),
            E'\n' ORDER BY child.name)
        FROM authz.resources child
        WHERE child.parent = p_resource.name AND child.tenancy = 'parent'
          AND NOT authz._has_foreign_key(child.table_name, child.parent_column, p_resource.table_name,
              p_resource.key_column));
BEGIN
    IF v_body IS NOT NULL THEN
        -- A row that changes partition is inserted too, and this STABLE function sees it where it was.
        RETURN NEXT authz._trigger_function_object(v_name,
            format(E'IF NOT EXISTS (SELECT FROM %s t WHERE %s) THEN\n    %s\nEND IF;', p_resource.table_name,
            authz._sql_same_address(p_resource, 'NEW'), authz._sql_indent(v_body)), 'STABLE');
        RETURN NEXT authz._trigger_object(p_resource.table_name, 'guard_orphans', 'AFTER INSERT', 'ROW',
            authz._sql_is_bound(p_resource, p_resource.table_name), v_name || '()');
    END IF;
END
$$;
