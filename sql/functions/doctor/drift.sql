-- The doctor's comparison of the database with the applied model.

-- Every column that the model names, with the kind of key that it held, where that matters.
CREATE OR REPLACE FUNCTION authz._model_columns()
RETURNS TABLE (table_name text, name text, kind text) LANGUAGE plpgsql STABLE ROWS 100 AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    SELECT named.table_name, named.name, max(named.kind)
    FROM (
        SELECT r.table_name, c.name, c.kind
        FROM authz.resources r, LATERAL (
            VALUES (r.key_column, r.key_kind), (r.tenant_column, r.tenant_kind), (r.parent_column, r.parent_kind)
            UNION ALL SELECT d.value ->> 'column', d.value ->> 'kind' FROM jsonb_each(r.conditions) AS d
                WHERE NOT d.value ? 'hops'
            UNION ALL SELECT jsonb_array_elements_text(d.value -> 'columns'), NULL FROM jsonb_each(r.conditions) AS d
            UNION ALL SELECT a.value ->> 'column', NULL FROM jsonb_each(r.attributes) AS a
            UNION ALL SELECT jsonb_object_keys(m.document -> 'resources' -> r.name -> 'fields'), NULL FROM authz.model m
        ) AS c (name, kind)
        UNION ALL
        SELECT f.from_table, f.name, NULL FROM authz._references() AS f
        UNION ALL
        SELECT r.table_name, jsonb_object_keys(r.refers), NULL FROM authz.resources r
        UNION ALL
        SELECT (authz._resource_named('')).table_name, unnest(authz._texts(f.test -> 'columns')), NULL
        FROM authz.forbids f
        UNION ALL
        SELECT l.test ->> 'table_name', unnest(authz._columns_tested_by(l)), NULL
        FROM authz.resources r, authz._links(r) AS l
        UNION ALL
        SELECT * FROM authz._columns_of_sources()
        UNION ALL
        SELECT hop ->> 'table', jsonb_array_elements_text(hop -> 'test' -> 'columns'), NULL
        FROM authz.resources r, jsonb_path_query(r.conditions, '$.*.hops[*]') AS hop
        UNION ALL
        SELECT c.table_name, c.name, NULL
        FROM authz._hops() AS h,
            LATERAL (VALUES (h.from_table, h.via), (h.to_table, h.key), (h.to_table, h.tenant),
                (h.to_table, h.user_column)) AS c (table_name, name)
    ) AS named (table_name, name, kind)
    WHERE named.name IS NOT NULL
    GROUP BY named.table_name, named.name;
END
$$;

-- A table that was renamed or moved still carries its triggers.
CREATE OR REPLACE FUNCTION authz._sql_restore_table(p_table text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT concat_ws(E'\n',
            CASE WHEN n.nspname <> wanted[1]
                THEN format('ALTER TABLE %s SET SCHEMA %I;', c.oid::regclass, wanted[1]) END,
            CASE WHEN c.relname <> wanted[2]
                THEN format('ALTER TABLE %I.%I RENAME TO %I;', wanted[1], c.relname, wanted[2]) END)
        FROM authz.resources r
        JOIN pg_trigger t ON t.tgparentid = 0
            AND t.tgfoid = coalesce(to_regprocedure(authz._sql_generated(r.name || ':guard') || '()'),
                to_regprocedure(authz._sql_generated(r.name || ':arrival') || '()'))
        JOIN pg_class c ON c.oid = t.tgrelid
        JOIN pg_namespace n ON n.oid = c.relnamespace
        CROSS JOIN parse_ident(p_table) AS wanted
        WHERE r.table_name = p_table);
END
$$;

CREATE OR REPLACE FUNCTION authz._doctor_missing_tables()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'missing_table', t.table_name, 'the model names this table, which has been renamed or dropped',
        '-- Correct the model and apply it, or bring the table back.'
            || coalesce(E'\n' || authz._sql_restore_table(t.table_name), '')
    FROM (SELECT DISTINCT c.table_name FROM authz._model_columns() AS c) AS t
    WHERE to_regclass(t.table_name) IS NULL
$$;

-- The one column, if there is just one, that Postern's policies and triggers use and the model does not name.
CREATE OR REPLACE FUNCTION authz._renamed_column(p_table text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT min(c.name)
        FROM authz._columns(p_table) AS c
        JOIN pg_depend d ON d.refclassid = 'pg_class'::regclass AND d.refobjid = to_regclass(p_table)
            AND d.refobjsubid = c.number
        LEFT JOIN pg_policy p ON d.classid = 'pg_policy'::regclass AND p.oid = d.objid
        LEFT JOIN pg_trigger t ON d.classid = 'pg_trigger'::regclass AND t.oid = d.objid
        WHERE coalesce(p.polname, t.tgname) IN (SELECT g.name FROM authz.generated_objects g
            WHERE g.table_name = p_table)
          AND c.name NOT IN (SELECT m.name FROM authz._model_columns() AS m WHERE m.table_name = p_table)
        HAVING count(DISTINCT c.name) = 1);
END
$$;

CREATE OR REPLACE FUNCTION authz._doctor_missing_columns()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'missing_column', m.table_name,
        format('the model names column %I, which has been renamed or dropped', m.name),
        '-- Correct the model and apply it, or bring the column back.' || CASE
            WHEN renamed IS NULL OR count(*) OVER (PARTITION BY m.table_name) > 1 THEN ''
            ELSE format(E'\nALTER TABLE %s RENAME COLUMN %I TO %I;', m.table_name, renamed, m.name)
        END
    FROM (
        SELECT * FROM authz._model_columns() AS m
        WHERE to_regclass(m.table_name) IS NOT NULL
          AND NOT EXISTS (SELECT FROM authz._columns(m.table_name, ARRAY[m.name])) OFFSET 0
    ) AS m, authz._renamed_column(m.table_name) AS renamed
$$;

CREATE OR REPLACE FUNCTION authz._doctor_column_types()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'changed_column', m.table_name,
        format('column %I held %s keys when the model was applied, and is now %s', m.name, m.kind, c.type_sql),
        authz._sql_apply_again()
    FROM authz._model_columns() AS m CROSS JOIN LATERAL authz._columns(m.table_name, ARRAY[m.name]) AS c
    WHERE m.kind IS NOT NULL AND c.kind IS DISTINCT FROM m.kind
$$;

-- A new partition lacks Postern's TRUNCATE triggers too, so the model is applied again.
CREATE OR REPLACE FUNCTION authz._doctor_row_security()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN t.name = r.table_name THEN 'rls_disabled' ELSE 'open_partition' END, t.name,
        CASE
            WHEN t.name = r.table_name THEN 'row-level security is disabled, so no policy applies'
            ELSE format('this partition of %s has no row-level security, so a query that names it meets no policy',
                r.table_name)
        END,
        concat_ws(E'\n', format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY;', t.name),
            CASE WHEN t.name <> r.table_name THEN authz._sql_apply_again() END)
    FROM authz._protected_tables() AS t JOIN authz.resources r ON r.name = t.resource JOIN pg_class c ON c.oid = t.id
    WHERE NOT c.relrowsecurity
$$;

-- The names in the model may be wrong by now, so this goes by what the last apply made.
CREATE OR REPLACE FUNCTION authz._doctor_lost_protection()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'table_open', exposed,
        'the app role reaches what the model denies: a policy of Postern''s is gone and a permissive one remains, '
            || 'or a GRANT SELECT on the whole table has undone a column''s read rule',
        authz._sql_apply_again()
    FROM authz.exposed_tables() AS e (exposed)
    JOIN pg_class c ON c.oid = to_regclass(exposed) AND c.relrowsecurity AND NOT c.relispartition
    UNION ALL
    SELECT 'table_closed', g.table_name,
        'a policy or trigger of Postern''s is gone, as after DROP ... CASCADE, so the table ' ||
        CASE WHEN bool_or(g.kind = 'policy') THEN 'is closed to the app role' ELSE 'refuses every write' END,
            authz._sql_apply_again()
    FROM authz.generated_objects g
    WHERE to_regclass(nullif(g.table_name, '')) IS NOT NULL AND g.table_name NOT IN (SELECT authz.exposed_tables())
      AND CASE g.kind
        WHEN 'policy' THEN g.name = 'postern_base'
        WHEN 'trigger' THEN authz._names_columns(g.definition)
            AND EXISTS (SELECT FROM pg_trigger t WHERE t.tgrelid = to_regclass(nullif(g.table_name, ''))
                AND t.tgname = authz._trigger_name('count')::name)
    END AND authz._fingerprint(g.kind, g.name, g.table_name) IS NULL
    GROUP BY g.table_name
$$;

CREATE OR REPLACE FUNCTION authz._doctor_detached_tables()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'table_detached', authz._table_name(t.tgrelid), 'the table is detached, and so closed to the app role',
        authz._sql_apply_again()
    FROM pg_trigger t WHERE t.tgname = authz._trigger_name('detached')::name
$$;

CREATE OR REPLACE FUNCTION authz._doctor_forced_row_security()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'rls_forced', authz._table_name(c.oid),
        'row-level security is forced on the owner, which hides rows from Postern''s checks',
        format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY;', authz._table_name(c.oid))
    FROM pg_class c
    WHERE c.relforcerowsecurity
      AND (c.relnamespace = 'authz'::regnamespace
          OR c.oid IN (SELECT to_regclass(m.table_name) FROM authz._model_columns() AS m))
$$;

-- The triggers on Postern's own tables include those of foreign keys, which keep the trees whole.
CREATE OR REPLACE FUNCTION authz._doctor_own_triggers()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'trigger_disabled', authz._table_name(c.oid), format('trigger %I is disabled', t.tgname),
        format('ALTER TABLE %s ENABLE TRIGGER %I;', authz._table_name(c.oid), t.tgname)
    FROM pg_class c JOIN pg_trigger t ON t.tgrelid = c.oid
    WHERE c.relnamespace = 'authz'::regnamespace AND t.tgenabled NOT IN ('O', 'A')
$$;

-- The settings with which the application's sessions start in this database: those of the app role,
-- of the logins that can become it, and of all roles.
CREATE OR REPLACE FUNCTION authz._session_defaults()
RETURNS TABLE (login text, name text, value text, fix text) LANGUAGE sql STABLE AS $$
    SELECT r.rolname::text, lower(o.option_name COLLATE "C"), o.option_value,
        format('ALTER ROLE %s%s RESET %s;', coalesce(quote_ident(r.rolname), 'ALL'),
            ' IN DATABASE ' || quote_ident(d.datname), o.option_name)
    FROM pg_db_role_setting s LEFT JOIN pg_roles r ON r.oid = s.setrole
    LEFT JOIN pg_database d ON d.oid = s.setdatabase, pg_options_to_table(s.setconfig) AS o
    WHERE (s.setdatabase = 0 OR d.datname = current_database())
      AND (s.setrole = 0 OR r.rolname = current_user OR pg_has_role(r.oid, authz._app_role()::name, 'MEMBER'))
$$;

CREATE OR REPLACE FUNCTION authz._doctor_session_defaults()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'trigger_disabled', quote_ident(authz._app_role()),
        'the app role''s sessions start with session_replication_role = replica, in which no trigger fires', d.fix
    FROM authz._session_defaults() AS d
    WHERE d.name = 'session_replication_role' AND lower(d.value COLLATE "C") = 'replica'
      AND coalesce(d.login = authz._app_role(), true)
    UNION ALL
    SELECT 'default_identity', quote_ident(coalesce(d.login, current_database())),
        format('sessions start with %s set, so a statement that names no identity has one', d.name), d.fix
    FROM authz._session_defaults() AS d
    WHERE d.name IN ('authz.tenant', 'authz.principal', 'authz.credential', 'authz.across') AND d.value <> ''
$$;

CREATE OR REPLACE FUNCTION authz._doctor_uncovered_rows()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'unsupported_table', r.table_name,
        u.problem || ', where Postern''s policies and triggers do not cover its rows',
        E'-- Move the rows into the table itself, or part the two, after which the one no longer shows the other''s rows:\n-- ' || authz._in_comment(u.fix)
    FROM authz.resources r, authz._uncovered_rows(r.table_name) AS u WHERE u.problem IS NOT NULL
$$;

CREATE OR REPLACE FUNCTION authz._doctor_trigger_order()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'trigger_order', member,
        format('trigger %I fires before Postern''s, so its writes may be refused', t.tgname),
        format('ALTER TRIGGER %I ON %s RENAME TO %I;', t.tgname, member, '!' || t.tgname)
    FROM authz.resources r, authz._table_family(r.table_name) AS member
    JOIN pg_trigger t ON t.tgrelid = to_regclass(member) AND t.tgparentid = 0
        AND t.tgname < authz._trigger_name('')::name
$$;

CREATE OR REPLACE FUNCTION authz._is_disabled_trigger(p_name text, p_table text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM authz._table_family(p_table) AS member
        JOIN pg_trigger t ON t.tgrelid = to_regclass(member) AND t.tgname = p_name AND t.tgenabled NOT IN ('O', 'A'));
END
$$;

-- Row security, and a partition that lacks it, have findings of their own.
CREATE OR REPLACE FUNCTION authz._doctor_generated_objects()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN disabled THEN 'trigger_disabled' WHEN kind = 'policy' THEN 'policy_changed' ELSE 'drift' END,
        coalesce(nullif(table_name, ''), name),
        authz._describe_object(kind, name, '') || CASE
            WHEN disabled THEN ' is disabled'
            WHEN planned.definition IS NULL THEN ' is left over: the model no longer calls for it'
            WHEN kind = 'column privileges' THEN ' differ from the model''s field rules'
            WHEN found IS NULL THEN ' is missing'
            ELSE ' differs from what the model generates'
        END,
        authz._sql_apply_again()
    FROM authz._planned_objects() AS planned
    FULL JOIN (SELECT g.kind, g.name, g.table_name FROM authz.generated_objects g UNION SELECT *
        FROM authz._attached_objects()) AS made USING (kind, name, table_name)
    CROSS JOIN LATERAL (SELECT authz._fingerprint(kind, name, table_name),
        kind = 'trigger' AND authz._is_disabled_trigger(name, table_name)) AS now (found, disabled)
    WHERE kind <> 'row security' AND table_name NOT IN (SELECT f.object FROM authz._doctor_row_security() AS f
        WHERE f.code = 'open_partition')
      -- So has a detached table, whose objects are missing on purpose.
      AND NOT EXISTS (SELECT FROM authz._doctor_detached_tables() AS f WHERE table_name IN (f.object, ''))
      AND CASE WHEN planned.definition IS NULL THEN found IS NOT NULL ELSE NOT authz._is_current(planned) END
$$;

-- A table whose rows are hidden from the owner is passed over: to it they would look deleted, and
-- a repair would end their assignments.
CREATE OR REPLACE FUNCTION authz._doctor_mirror()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH compared AS MATERIALIZED (
        SELECT r AS resource FROM authz.resources r
        WHERE authz._has_entries(r)
          AND has_table_privilege(r.table_name, 'SELECT') AND NOT row_security_active(r.table_name)
          AND NOT row_security_active('authz.scopes') AND NOT row_security_active('authz.tenants')
    )
    SELECT 'mirror_out_of_step', (c.resource).table_name,
        format('Postern''s mirror is out of step with the table in %s of its rows, such as %s', count(*),
            min(concat(CASE WHEN o.key IS NOT NULL THEN format('key %s of ', authz._show(o.key)) END, 'tenant ',
                authz._show(o.tenant)))),
        'SELECT authz.repair_mirror();'
    FROM compared c, authz._out_of_step(c.resource) AS o
    GROUP BY (c.resource).table_name
$$;

CREATE OR REPLACE FUNCTION authz._doctor_standings()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'mirror_out_of_step', 'authz.principals',
        format('%s users have a standing that their assignments do not give, such as %s', count(*),
            min(format('%s in tenant %s', authz._show(p.principal), authz._show(p.tenant)))),
        'SELECT authz.repair_mirror();'
    FROM authz.principals p LEFT JOIN LATERAL authz._standing_of(p.tenant, p.principal, p.groups) AS rule ON true
    WHERE p.standing IS NOT NULL AND (p.standing <@ rule.roles) IS NOT TRUE HAVING count(*) > 0
$$;
