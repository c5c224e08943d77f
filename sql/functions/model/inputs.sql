-- Telling at little cost that an apply would change nothing.

-- Changes with anything but rows that an apply reads. A catalog's row is told by where it is and who wrote it.
-- Of a table's own rows only the content counts, since generating rewrites them.
CREATE OR REPLACE FUNCTION authz._input_digest(p_model jsonb, p_search_path text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        WITH schemas AS MATERIALIZED (
            SELECT n.oid, n.nspname FROM pg_namespace n
            WHERE n.nspname !~ '^(pg_|(information_schema|authz_generated)$)'
        ), tables AS MATERIALIZED (
            SELECT c.* FROM pg_class c
            WHERE c.relnamespace IN (SELECT s.oid FROM schemas s) AND c.relkind IN ('r', 'p', 'f', 'v', 'm')
                AND c.oid NOT IN (SELECT coalesce(to_regclass(g.name), 0) FROM authz.generated_objects g
                    WHERE g.kind = 'view')
        ), parts (part) AS (
            SELECT concat(p_model, p_search_path, current_setting('server_version_num'))
            UNION ALL SELECT s::text FROM schemas s
            UNION ALL SELECT (t.oid, t.relname, t.relnamespace, t.relowner, t.relforcerowsecurity, t.relpersistence,
                pg_has_role(t.relowner, 'USAGE'))::text FROM tables t
            UNION ALL SELECT (a.attrelid, a.attnum, a.attname, a.atttypid, a.atttypmod, a.attcollation, a.attgenerated,
                a.attidentity)::text
                FROM tables t JOIN pg_attribute a ON a.attrelid = t.oid AND a.attnum > 0
            UNION ALL SELECT ('i', i.xmin, i.ctid, i.indisvalid)::text FROM pg_index i
                WHERE i.indrelid IN (SELECT t.oid FROM tables t)
            UNION ALL SELECT ('k', k.xmin, k.ctid)::text FROM pg_constraint k
            UNION ALL SELECT ('d', d.xmin, d.ctid)::text FROM pg_attrdef d
            UNION ALL SELECT ('h', h.xmin, h.ctid)::text FROM pg_inherits h
            UNION ALL SELECT ('t', t.xmin, t.ctid)::text FROM pg_type t
                WHERE t.typrelid = 0 AND t.typelem = 0 AND t.typnamespace IN (SELECT s.oid FROM schemas s)
            UNION ALL SELECT ('e', e.xmin, e.ctid)::text FROM pg_enum e
            UNION ALL SELECT ('c', c.xmin, c.ctid)::text FROM pg_collation c
                WHERE c.collnamespace IN (SELECT s.oid FROM schemas s)
            UNION ALL SELECT ('o', o.xmin, o.ctid)::text FROM pg_operator o
                WHERE o.oprnamespace IN (SELECT s.oid FROM schemas s)
            UNION ALL SELECT ('f', f.xmin, f.ctid)::text FROM pg_proc f
                WHERE f.pronamespace IN (SELECT s.oid FROM schemas s WHERE s.nspname <> 'authz')
            UNION ALL SELECT ('v', p.xmin)::text FROM pg_proc p WHERE p.oid = 'authz._input_digest'::regproc
        )
        SELECT encode(sha256(convert_to(string_agg(p.part, '|' ORDER BY p.part COLLATE "C"), 'UTF8')), 'hex')
        FROM parts p);
END
$$;

-- Changes with anything that an apply writes, and with the roles whose privileges it sets.
CREATE OR REPLACE FUNCTION authz._output_digest()
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        WITH schemas AS MATERIALIZED (
            SELECT n.oid, n.nspacl FROM pg_namespace n WHERE n.nspname !~ '^(pg_|information_schema$)'
        ), parts (part) AS (
            SELECT s::text FROM schemas s
            UNION ALL SELECT ('c', c.xmin, c.ctid)::text FROM pg_class c
                WHERE c.relnamespace IN (SELECT s.oid FROM schemas s)
            UNION ALL SELECT ('a', a.xmin, a.ctid)::text FROM pg_attribute a WHERE a.attacl IS NOT NULL
            UNION ALL SELECT ('f', f.xmin, f.ctid)::text FROM pg_proc f
                WHERE f.pronamespace IN (SELECT s.oid FROM schemas s)
            UNION ALL SELECT ('p', p.xmin, p.ctid)::text FROM pg_policy p
            UNION ALL SELECT ('t', t.xmin, t.ctid)::text FROM pg_trigger t WHERE NOT t.tgisinternal
            UNION ALL SELECT ('w', w.xmin, w.ctid)::text FROM pg_rewrite w
            UNION ALL SELECT (r.oid, r.rolname, r.rolsuper, r.rolbypassrls, r.rolinherit)::text FROM pg_roles r
                WHERE r.oid IN (SELECT m.role_id FROM authz._app_memberships() AS m)
            UNION ALL SELECT ('m', m.document, m.search_path, m.open_tables)::text FROM authz.model m
            UNION ALL SELECT ('g', g.xmin, g.ctid)::text FROM authz.generated_objects g
            UNION ALL SELECT ('r', r.xmin, r.ctid)::text FROM authz.resources r
            UNION ALL SELECT ('s', s.xmin, s.ctid)::text FROM authz.sources s
            UNION ALL SELECT ('e', e.xmin, e.ctid)::text FROM authz.permissions e
            UNION ALL SELECT ('v', v.xmin, v.ctid)::text FROM authz.services v
            UNION ALL SELECT ('o', o.xmin, o.ctid)::text FROM authz.roles o WHERE o.tenant = ''
            UNION ALL SELECT ('n', n.xmin, n.ctid)::text FROM authz.role_grants n WHERE n.tenant = ''
            UNION ALL SELECT ('h', h.id)::text FROM authz.assignments h
                WHERE h.tenant = '' AND h.source = authz._model_source()
        )
        SELECT encode(sha256(convert_to(string_agg(p.part, '|' ORDER BY p.part COLLATE "C"), 'UTF8')), 'hex')
        FROM parts p);
END
$$;

-- Applies a model, unless all is as the last apply found it and left it. Then it takes no lock either.
-- The inputs are read first, so that a change which arrives meanwhile makes the next apply look again.
CREATE OR REPLACE FUNCTION authz._apply_if_needed(p_model jsonb, p_search_path text, p_first_level text)
RETURNS text[] LANGUAGE plpgsql
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_inputs  text;
    v_changes text[] := '{}'::text[];
BEGIN
    PERFORM authz._refuse_app_role('authz._apply_if_needed(jsonb, text, text)');
    PERFORM authz._require_level(coalesce(p_first_level, 'all'));
    PERFORM authz._restore_own_rows();
    v_inputs := authz._input_digest(p_model, p_search_path);
    IF NOT EXISTS (SELECT FROM authz.model m WHERE m.digest = v_inputs || authz._output_digest()) THEN
        v_changes := authz._apply(p_model, p_search_path, p_first_level);
        UPDATE authz.model m SET digest = v_inputs || authz._output_digest() WHERE m.only_row;
    END IF;
    PERFORM authz._warn_of_findings('blind_writes', 'unprotected_tables', 'tables_behind_views', 'unlisted_tables',
        'other_roles');
    RETURN v_changes;
END
$$;
