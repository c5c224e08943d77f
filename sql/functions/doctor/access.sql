-- The doctor's search for ways around row-level security: roles, grants, views and functions.

-- Through whom a list of privileges reaches the app role, as REVOKE would name them; NULL if it does
-- not. Being the owner or a superuser is left out, so that it is one finding and not hundreds.
CREATE OR REPLACE FUNCTION authz._app_grantees(p_acl aclitem[], p_privileges text[])
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT string_agg(DISTINCT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END, ', ')
        FROM aclexplode(p_acl) AS a
        WHERE a.privilege_type = ANY (p_privileges)
          AND (a.grantee = 0 OR (pg_get_userbyid(a.grantee) <> current_user
              AND a.grantee IN (SELECT m.role_id FROM authz._app_memberships() AS m))));
END
$$;

-- The same for a table or view, where a privilege on any column counts.
CREATE OR REPLACE FUNCTION authz._table_grantees(
    p_table oid, p_privileges text[] DEFAULT '{SELECT,INSERT,UPDATE,DELETE}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT authz._app_grantees(coalesce(c.relacl, acldefault('r', c.relowner))
            || ARRAY(SELECT unnest(a.attacl) FROM pg_attribute a WHERE a.attrelid = c.oid AND NOT a.attisdropped),
                p_privileges)
        FROM pg_class c WHERE c.oid = p_table);
END
$$;

-- The schemas, PostgreSQL's own aside, in which the app role can name things.
CREATE OR REPLACE FUNCTION authz._app_schemas()
RETURNS SETOF oid LANGUAGE sql STABLE AS $$
    SELECT n.oid FROM pg_namespace n
    WHERE n.nspname !~ '^(pg_|information_schema$)'
      AND EXISTS (SELECT FROM authz._app_memberships() AS m WHERE has_schema_privilege(m.role_id, n.oid, 'USAGE'))
$$;

CREATE OR REPLACE FUNCTION authz._doctor_role_attributes()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'privileged_role', quote_ident(authz._app_role()),
        CASE WHEN m.through IS NULL THEN 'the app role '
            ELSE format('the app role can become %I, which ', r.rolname) END || power.description,
        CASE
            WHEN m.through IS NOT NULL THEN format('REVOKE %s FROM %I;', m.through::regrole, authz._app_role())
            WHEN power.attribute IS NOT NULL THEN format('ALTER ROLE %I NO%s;', r.rolname, power.attribute)
            ELSE '-- Make a role that owns nothing, name it as app_role, and apply the model.'
        END
    FROM authz._app_memberships() AS m
    JOIN pg_roles r ON r.oid = m.role_id
    CROSS JOIN LATERAL (VALUES
        (r.rolsuper, 'SUPERUSER', 'is a superuser'),
        (r.rolbypassrls, 'BYPASSRLS', 'has BYPASSRLS'),
        (r.rolreplication, 'REPLICATION', 'has REPLICATION, and so can copy every row'),
        (r.rolcreaterole AND current_setting('server_version_num')::integer < 160000, 'CREATEROLE',
            'has CREATEROLE, and so can join the owner''s role'),
        (r.rolname = current_user, NULL, 'is the owner'),
        (r.rolname IN ('pg_read_all_data', 'pg_write_all_data'), NULL, 'reaches Postern''s own tables'),
        (r.rolname IN ('pg_read_server_files', 'pg_write_server_files', 'pg_execute_server_program'), NULL,
            'reaches the server''s files')
    ) AS power (held, attribute, description)
    WHERE power.held
$$;

CREATE OR REPLACE FUNCTION authz._doctor_table_owners()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'wrong_owner', t.name,
        format('the table belongs to %s, %s', c.relowner::regrole,
            CASE WHEN by_app THEN 'so its policies do not bind the app role'
                ELSE 'so Postern''s checks cannot see its rows' END),
        format('ALTER TABLE %s OWNER TO %I;', t.name, current_user)
    FROM authz._protected_tables() AS t
    JOIN pg_class c ON c.oid = t.id
    CROSS JOIN LATERAL (SELECT c.relowner IN (SELECT m.role_id FROM authz._app_memberships() AS m)) AS owned (by_app)
    WHERE pg_get_userbyid(c.relowner) <> current_user AND (by_app OR NOT pg_has_role(c.relowner, 'USAGE'))
$$;

CREATE OR REPLACE FUNCTION authz._doctor_truncation()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'truncate_granted', t.name, 'the app role has TRUNCATE, to which no policy applies',
        format('REVOKE TRUNCATE ON %s FROM %s;', t.name, grantees)
    FROM authz._protected_tables() AS t, authz._table_grantees(t.id, '{TRUNCATE}') AS grantees
    WHERE grantees IS NOT NULL
$$;

-- A policy for some other role, such as one for reports, changes nothing for the app role.
CREATE OR REPLACE FUNCTION authz._doctor_foreign_policies()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'foreign_policy', t.name,
        format('policy %I is not Postern''s, and %s', p.polname,
            CASE WHEN p.polpermissive THEN 'admits rows wherever Postern''s policies do not apply'
                ELSE 'refuses rows that checks allow' END),
        CASE WHEN p.polpermissive THEN format('DROP POLICY %I ON %s;', p.polname, t.name)
            ELSE E'-- Say its rule in the model, and only then drop it:\n-- '
                || authz._in_comment(format('DROP POLICY %I ON %s;', p.polname, t.name)) END
    FROM authz._protected_tables() AS t JOIN pg_policy p ON p.polrelid = t.id
    WHERE p.polroles && (SELECT 0::oid || array_agg(m.role_id) FROM authz._app_memberships() AS m)
      AND NOT EXISTS (SELECT FROM authz.generated_objects g
          WHERE (g.kind, g.name, g.table_name) = ('policy', p.polname::text, t.name))
$$;

-- Each view and materialized view, with each relation that it reads, and whether it does so as its owner.
CREATE OR REPLACE FUNCTION authz._view_sources()
RETURNS TABLE (view_id oid, source_id oid, materialized boolean, as_owner boolean) LANGUAGE sql STABLE AS $$
    SELECT DISTINCT c.oid, d.refobjid, c.relkind = 'm',
        NOT coalesce((SELECT o.option_value::boolean FROM pg_options_to_table(c.reloptions) AS o
            WHERE o.option_name = 'security_invoker'), false)
    FROM pg_class c
    JOIN pg_rewrite w ON w.ev_class = c.oid
    JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = w.oid AND d.refclassid = 'pg_class'::regclass
        AND d.refobjid <> c.oid
    WHERE c.relkind IN ('v', 'm') AND NOT authz._is_postgres_own(c.oid)
$$;

-- The views that the app role can use, each with the view that it names to get there. A
-- security_invoker view reads as the caller even from inside one that runs as its owner.
CREATE OR REPLACE FUNCTION authz._usable_views()
RETURNS TABLE (view_id oid, entry_id oid) LANGUAGE sql STABLE AS $$
    WITH RECURSIVE sources AS MATERIALIZED (
        SELECT * FROM authz._view_sources()
    ), usable (view_id, entry_id) AS (
        SELECT c.oid, c.oid FROM pg_class c
        WHERE c.relkind IN ('v', 'm') AND c.relnamespace = ANY (ARRAY(SELECT authz._app_schemas()))
          AND authz._table_grantees(c.oid) IS NOT NULL
        UNION
        SELECT s.source_id, u.entry_id FROM usable u JOIN sources s USING (view_id)
        WHERE NOT s.materialized AND (s.as_owner OR authz._table_grantees(s.source_id) IS NOT NULL)
    )
    SELECT u.view_id, u.entry_id FROM usable u JOIN pg_class c ON c.oid = u.view_id AND c.relkind IN ('v', 'm')
$$;

CREATE OR REPLACE FUNCTION authz._doctor_views()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'owner_view', authz._table_name(c.oid),
        format('the view reads %s with the rights of %s, and the app role can use it%s',
            string_agg(DISTINCT t.name, ', '), c.relowner::regrole,
            ' through ' || string_agg(DISTINCT authz._table_name(u.entry_id), ', ') FILTER (WHERE u.entry_id <> c.oid)),
        format('ALTER VIEW %s SET (security_invoker = true);', authz._table_name(c.oid))
    FROM authz._usable_views() AS u
    JOIN authz._view_sources() AS s ON s.view_id = u.view_id AND s.as_owner AND NOT s.materialized
    JOIN authz._protected_tables() AS t ON t.id = s.source_id
    JOIN pg_class c ON c.oid = u.view_id
    WHERE pg_get_userbyid(c.relowner) <> authz._app_role()
      AND NOT EXISTS (SELECT FROM authz.generated_objects g WHERE g.kind = 'view' AND g.name = authz._table_name(c.oid))
    GROUP BY c.oid, c.relowner
$$;

CREATE OR REPLACE FUNCTION authz._doctor_materialized_views()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH RECURSIVE sources AS MATERIALIZED (
        SELECT * FROM authz._view_sources()
    ), copied (view_id, source_id) AS (
        SELECT s.view_id, s.source_id FROM sources s WHERE s.materialized
        UNION
        SELECT c.view_id, s.source_id FROM copied c JOIN sources s ON s.view_id = c.source_id
    )
    SELECT 'materialized_view', authz._table_name(u.view_id),
        format('the materialized view copies rows of %s, and the app role can read it%s',
            string_agg(DISTINCT t.name, ', '),
            ' through ' || string_agg(DISTINCT authz._table_name(u.entry_id), ', ')
                FILTER (WHERE u.entry_id <> u.view_id)),
        string_agg(DISTINCT format('REVOKE ALL ON %s FROM %s;', authz._table_name(u.entry_id),
            authz._table_grantees(u.entry_id)), E'\n')
    FROM authz._usable_views() AS u JOIN copied c USING (view_id)
    JOIN authz._protected_tables() AS t ON t.id = c.source_id
    GROUP BY u.view_id
$$;

-- The schemas of a search_path setting, each spelled as in SQL.
CREATE OR REPLACE FUNCTION authz._path_schemas(p_search_path text)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN ARRAY(SELECT m[1] FROM regexp_matches(p_search_path, '(?:"[^"]*")+|[^,\s"]+', 'g') AS m WHERE m[1] <> '""');
END
$$;

-- A trigger runs its function whether or not the writer may execute it.
CREATE OR REPLACE FUNCTION authz._app_can_run(p_function pg_proc)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (p_function.pronamespace IN (SELECT authz._app_schemas())
            AND authz._app_grantees(coalesce(p_function.proacl, acldefault('f', p_function.proowner)),
                '{EXECUTE}') IS NOT NULL)
        OR EXISTS (SELECT FROM pg_trigger t
            WHERE t.tgfoid = p_function.oid AND authz._table_grantees(t.tgrelid, '{INSERT,UPDATE,DELETE}') IS NOT NULL);
END
$$;

-- Unless a search_path names pg_temp, temporary tables and types come first, even in an empty one.
CREATE OR REPLACE FUNCTION authz._doctor_definer_functions()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH exposed AS MATERIALIZED (
        SELECT p.oid, p.pronamespace, pinned.schemas
        FROM pg_proc p
        JOIN pg_language l ON l.oid = p.prolang AND l.lanname NOT IN ('c', 'internal')
        LEFT JOIN LATERAL (
            SELECT authz._path_schemas(o.option_value) FROM pg_options_to_table(p.proconfig) AS o
            WHERE o.option_name = 'search_path'
        ) AS pinned (schemas) ON true
        WHERE p.prosecdef AND p.prorettype <> 'event_trigger'::regtype
          AND pg_get_userbyid(p.proowner) <> (SELECT authz._app_role())
          AND CASE WHEN array_position(pinned.schemas, 'pg_temp') = cardinality(pinned.schemas) THEN false
              ELSE authz._app_can_run(p) END
    )
    SELECT 'unsafe_search_path', e.oid::regprocedure::text,
        format('the function is SECURITY DEFINER and %s, so the app role can shadow the names in it',
            CASE WHEN e.schemas IS NULL THEN 'pins no search_path'
                ELSE 'its search_path does not put pg_temp last' END),
        format('ALTER ROUTINE %s SET search_path = %s;', e.oid::regprocedure, array_to_string(array_remove(CASE
            WHEN e.pronamespace = 'authz'::regnamespace THEN '{pg_catalog}'
            ELSE coalesce(e.schemas, (SELECT authz._path_schemas(m.search_path) FROM authz.model m))
        END, 'pg_temp') || 'pg_temp'::text, ', '))
    FROM exposed e
$$;

-- Applying a model sees to the app role's own privileges. The rest come through other roles, or are on columns.
CREATE OR REPLACE FUNCTION authz._doctor_privileges()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH direct AS (
        SELECT f.object, string_agg(f.fix, E'\n') AS fix FROM authz._privilege_faults() AS f GROUP BY f.object
    ), private (kind, name, grantees) AS (
        SELECT 'TABLE', authz._table_name(c.oid),
            authz._table_grantees(c.oid, '{SELECT,INSERT,UPDATE,DELETE,TRUNCATE,REFERENCES,TRIGGER}')
        FROM pg_class c WHERE c.relnamespace = 'authz'::regnamespace AND c.relkind = 'r'
        UNION ALL
        SELECT 'FUNCTION', p.oid::regprocedure::text, authz._app_grantees(p.proacl, '{EXECUTE}')
        FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
        WHERE n.nspname IN ('authz', 'authz_generated') AND p.prosecdef AND NOT authz._is_for_app(n.nspname, p.proname)
    )
    SELECT 'wrong_privileges', d.object, 'the privileges of the app role or of PUBLIC are not those that Postern sets',
        d.fix FROM direct d
    UNION ALL
    SELECT 'wrong_privileges', p.name, 'the app role has a privilege on what is for the owner alone',
        format('REVOKE ALL ON %s %s FROM %s;', p.kind, p.name, p.grantees)
    FROM private p WHERE p.grantees IS NOT NULL AND p.name NOT IN (SELECT d.object FROM direct d)
$$;

-- The tables whose rows seem to belong to tenants, each with the surest sign of it.
CREATE OR REPLACE FUNCTION authz._signs_of_tenancy()
RETURNS TABLE (table_id oid, sign text) LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT DISTINCT ON (s.table_id) s.table_id, s.sign
    FROM (
        SELECT 1, to_regclass(authz._table_family(r.table_name))::oid, 'is the tenant table'
        FROM authz.resources r WHERE r.name = '' AND r.table_name IS NOT NULL
        UNION ALL
        SELECT 2, to_regclass(authz._table_family(c.table_name)), 'says who has access'
        FROM authz._columns_of_sources() AS c
        UNION ALL
        SELECT 3, a.attrelid, format('has the tenant column %I', a.attname) FROM pg_attribute a
        WHERE NOT authz._is_postgres_own(a.attrelid) AND a.attname = ANY (ARRAY(
            SELECT DISTINCT r.tenant_column::name FROM authz.resources r
            WHERE r.tenant_column IS DISTINCT FROM r.key_column AND r.tenant_column <> 'id'))
        UNION ALL
        SELECT 4, k.conrelid, format('belongs to %s by a foreign key', r.table_name)
        FROM (SELECT r.name, r.table_name, to_regclass(r.table_name)::oid AS id FROM authz.resources r OFFSET 0) AS r
        JOIN pg_constraint k ON k.confrelid = r.id
        WHERE r.name = '' OR ((SELECT m.document ? 'tenant' FROM authz.model m) AND NOT EXISTS (
            SELECT FROM pg_attribute a
            WHERE a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey) AND NOT a.attnotnull))
    ) AS s (rank, table_id, sign)
    ORDER BY s.table_id, s.rank, s.sign;
END
$$;

-- A table with row security and no policy is closed. Postern cannot vouch for one with policies of its own.
CREATE OR REPLACE FUNCTION authz._doctor_unprotected_tables()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'unprotected_table', authz._table_name(c.oid),
        CASE WHEN c.relrowsecurity THEN 'the table has policies of its own, and is neither in the model nor open'
            ELSE coalesce('the table ' || s.sign
                || ', and the app role reaches every tenant''s rows in it',
                'the app role reaches every row of the table, which is neither protected nor open') END,
        format(E'-- Give the table rls rules in the model, list it under open, or close it:\nREVOKE ALL ON %s FROM %s;',
            authz._table_name(c.oid), grantees)
    FROM (
        SELECT * FROM pg_class c
        WHERE c.relkind IN ('r', 'p', 'f') AND c.relnamespace <> 'authz'::regnamespace
          AND c.relnamespace = ANY (ARRAY(SELECT authz._app_schemas()))
          AND c.oid NOT IN (SELECT t.id FROM authz._protected_tables() AS t)
          AND c.oid NOT IN (SELECT authz._open_tables())
          AND (NOT c.relrowsecurity OR EXISTS (SELECT FROM pg_policy p
              WHERE p.polrelid = c.oid AND p.polpermissive AND NOT starts_with(p.polname, 'postern_')))
        OFFSET 0
    ) AS c
    CROSS JOIN authz._table_grantees(c.oid) AS grantees
    LEFT JOIN (SELECT * FROM authz._signs_of_tenancy() OFFSET 0) AS s ON s.table_id = c.oid
    WHERE grantees IS NOT NULL
$$;

-- The same for a table that the app role is not granted, but that a view shows with its owner's rights.
CREATE OR REPLACE FUNCTION authz._doctor_tables_behind_views()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH RECURSIVE sources AS MATERIALIZED (
        SELECT * FROM authz._view_sources()
    ), shown (entry_id, source_id, copied) AS (
        SELECT u.entry_id, s.source_id, s.materialized FROM authz._usable_views() AS u JOIN sources s USING (view_id)
        WHERE s.as_owner AND u.view_id NOT IN (SELECT coalesce(to_regclass(g.name), 0) FROM authz.generated_objects g
            WHERE g.kind = 'view')
        UNION
        SELECT o.entry_id, s.source_id, true FROM shown o JOIN sources s ON s.view_id = o.source_id WHERE o.copied
    )
    SELECT 'unprotected_table', authz._table_name(c.oid),
        format('the table is neither protected nor open, and the app role reads it through %s',
            string_agg(DISTINCT authz._table_name(o.entry_id), ', ')),
        E'-- Give the table rls rules in the model, list it under open, or close the way to it:\n'
            || string_agg(DISTINCT format('REVOKE ALL ON %s FROM %s;', authz._table_name(o.entry_id),
                authz._table_grantees(o.entry_id)), E'\n')
    FROM shown o JOIN pg_class c ON c.oid = o.source_id JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'f') AND n.nspname !~ '^(pg_|(information_schema|authz)$)'
      AND c.oid NOT IN (SELECT t.id FROM authz._protected_tables() AS t) AND c.oid NOT IN (SELECT authz._open_tables())
    GROUP BY c.oid HAVING authz._table_grantees(c.oid) IS NULL
$$;

-- A role on the platform counts in every tenant. Global rows may be meant for all to read or add, but hardly to change.
CREATE OR REPLACE FUNCTION authz._doctor_public_roles()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'public_role', a.role,
        format('the role is held by %s, and gives %s on every row of %s, whatever its tenant, with no condition',
            a.principal,
            string_agg(DISTINCT g.permission, ', '), string_agg(DISTINCT t.table_name, ', ')),
        '-- Give those permissions a "when" in the model, or take the principal out of held_by.'
    FROM authz.assignments a
    JOIN authz.role_grants g ON g.tenant = '' AND g.role = a.role AND authz._is_outright(g.tokens)
    JOIN LATERAL (
        SELECT r.table_name FROM authz.resources r, jsonb_each_text(r.rls) AS rule
        WHERE rule.value = g.permission AND (r.name, rule.key) <> ('', 'insert')
          AND CASE WHEN r.global = 'all' THEN rule.key IN ('update', 'delete')
              ELSE (SELECT m.document ? 'tenant' FROM authz.model m) END
    ) AS t ON true
    WHERE a.tenant = '' AND a.principal IN ('authenticated', 'anyone') AND a.source = authz._model_source()
    GROUP BY a.role, a.principal
$$;

-- The keys of an earlier release that no longer have a permission which their principal holds on the platform.
CREATE OR REPLACE FUNCTION authz._doctor_bounded_credentials()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'key_lost_reach', 'key ' || c.id,
        format('key %s of %s in tenant %s has lost %s on global rows: the audit log does not show that its issuer could give that',
            authz._show(c.name), authz._show(c.principal), authz._show(c.tenant),
            string_agg(DISTINCT k.permission, ', ')),
        format(E'-- If it needs that, have its principal or the owner issue a new one. Then end this one:\n'
            '-- %s', authz._in_comment(format('SELECT authz.revoke_credential(%L, %L);', c.tenant, c.id)))
    FROM authz.credentials c
    JOIN authz.credential_grants k ON (k.tenant, k.credential) = (c.tenant, c.id)
        AND k.limits IS DISTINCT FROM k.global_limits
    CROSS JOIN authz._assigned('', ARRAY[c.principal, 'authenticated', 'anyone']) AS a
    JOIN authz.role_grants g ON g.tenant = '' AND g.role = a.role AND g.permission = k.permission
    WHERE c.is_unweighed AND c.revoked_at IS NULL AND c.expires_at > authz._now() AND a.expires_at > authz._now()
      AND NOT k.limits @? '$[*].within' AND EXISTS (SELECT FROM authz.resources r WHERE r.global IS NOT NULL)
      AND EXISTS (SELECT FROM authz._terms(g.tokens) AS t
          WHERE authz._right(g.permission, t.clause) <> ALL (c.global_rights))
    GROUP BY c.tenant, c.id
$$;

-- A table is open if no policy binds the app role, if a grant has undone its columns' read rules, or if a permissive
-- policy has outlived a restrictive one.
CREATE OR REPLACE FUNCTION authz.exposed_tables()
RETURNS TABLE (table_name text) LANGUAGE sql STABLE SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET jit = off AS $$
    SELECT t.name
    FROM authz._protected_tables() AS t JOIN authz.resources r ON r.name = t.resource JOIN pg_class c ON c.oid = t.id,
        (SELECT 0::oid || array_agg(m.role_id) FROM authz._app_memberships() AS m) AS app (roles)
    WHERE CASE
        WHEN NOT c.relrowsecurity THEN t.name = r.table_name OR authz._table_grantees(t.id) IS NOT NULL
        WHEN EXISTS (SELECT FROM pg_policy p WHERE p.polrelid = t.id AND p.polname = 'postern_detached') THEN false
        WHEN EXISTS (
            SELECT FROM authz.generated_objects g, aclexplode(c.relacl) AS acl
            WHERE g.kind = 'column privileges' AND g.table_name = t.name
              AND acl.privilege_type = 'SELECT' AND acl.grantee <> c.relowner AND acl.grantee = ANY (app.roles)
        ) THEN true
        ELSE EXISTS (
            SELECT FROM pg_policy p WHERE p.polrelid = t.id AND p.polpermissive AND p.polname <> 'postern_partition'
              AND p.polroles && app.roles
        ) AND NOT ARRAY(SELECT p.polname::text FROM pg_policy p WHERE p.polrelid = t.id AND NOT p.polpermissive)
            @> '{postern_select,postern_insert,postern_update,postern_delete}'
    END
    ORDER BY t.name COLLATE "C"
$$;
COMMENT ON FUNCTION authz.exposed_tables IS
    'The protected tables that have lost row security, a policy or a read rule, and so are open. Takes no lock on them.';

-- What the app role can do to a table at a level below all.
CREATE OR REPLACE FUNCTION authz._describe_exposure(p_table authz.levels, p_level text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT concat(CASE
        WHEN NOT p_table.has_policies THEN 'no guard weighs what the app role writes'
        WHEN p_level = 'none' THEN 'the app role reads and writes every tenant''s rows, with or without an identity'
        ELSE 'each caller reads and writes all rows of their tenant, and all global rows, whatever their roles'
    END,
    (SELECT ', protected columns included' FROM authz.resources r WHERE r.name = p_table.resource AND r.fields <> '{}'),
    (SELECT ', and so can give any role to anyone' FROM authz.sources s
        WHERE p_table.table_name IN (s.table_name, s.role ->> 'table') LIMIT 1))
$$;

CREATE OR REPLACE FUNCTION authz._doctor_levels()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'not_enforced', l.table_name, format('its level is %s: %s', l.level, authz._describe_exposure(l, l.level)),
        '-- ' || authz._in_comment(format(
            E'Once "postern rehearsal" finds nothing:\nSELECT authz.set_enforcement(''all'', %L);',
            ARRAY[l.table_name]))
    FROM authz.levels l WHERE l.level <> 'all'
$$;
