-- The doctor: every kind of finding, and which of them the model accepts.

-- An 'error' lets someone reach what the model denies, or stops Postern from working. A 'warning' may hurt
-- the application or tell something of hidden rows. 'info' is only worth knowing.
CREATE OR REPLACE FUNCTION authz._finding_codes()
RETURNS TABLE (code text, severity text) LANGUAGE sql IMMUTABLE AS $$
    SELECT unnest(
        '{no_model,missing_role,missing_table,missing_column,changed_column,privileged_role,wrong_owner,rls_forced,rls_disabled,open_partition,table_open,table_closed,
        table_detached,trigger_disabled,default_identity,unsupported_table,wrong_privileges,key_not_unique,mirror_out_of_step,policy_changed,drift,unprotected_table,
        truncate_granted,public_role,owner_view,materialized_view,unsafe_search_path,ambiguous_link}'::text[]), 'error'
    UNION ALL
    SELECT unnest(
        '{trigger_order,foreign_policy,missing_grant,blind_write,trigger_writes,unknown_role,unknown_scope,missing_foreign_key,
        shared_foreign_key,unchecked_reference,shared_unique_key,missing_index,key_lost_reach,
        unlisted_table,role_without_policy,no_assignments,unreadable_view,not_enforced,forbid_locks_out}'::text[]),
        'warning'
    UNION ALL
    SELECT unnest('{no_owner,hidden_unique_key,unusable_index,approximate_index,unused_acceptance}'::text[]), 'info'
$$;

-- What is wrong with the names in the model. Until it is mended, nothing can be generated or compared.
CREATE OR REPLACE FUNCTION authz._doctor_names()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT * FROM authz._doctor_missing_tables()
    UNION ALL SELECT * FROM authz._doctor_missing_columns()
    UNION ALL SELECT * FROM authz._doctor_column_types()
$$;

-- The other checks, in an order in which their findings can be mended. Each is a function _doctor_NAME.
CREATE OR REPLACE FUNCTION authz._checks()
RETURNS TABLE (name text, needs_names boolean) LANGUAGE sql IMMUTABLE AS $$
    VALUES ('role_attributes', false), ('table_owners', false), ('forced_row_security', false), ('row_security', false),
        ('lost_protection', false), ('detached_tables', false), ('levels', false), ('own_triggers', false),
        ('session_defaults', false), ('uncovered_rows', false), ('trigger_order', false), ('privileges', false),
        ('lost_keys', true), ('mirror', true), ('standings', false), ('sources', true), ('generated_objects', true),
        ('foreign_policies', false), ('unprotected_tables', false), ('tables_behind_views', false),
        ('public_roles', false), ('views', false), ('materialized_views', false),
        ('definer_functions', false), ('truncation', false), ('bounded_credentials', false),
        ('missing_grants', true), ('blind_writes', true), ('trigger_writes', true), ('unknown_roles', true),
        ('unplaced_rows', true), ('ownerless_tenants', true), ('lockouts', true),
        ('unlisted_tables', true), ('other_roles', false), ('assignments', true), ('unreadable_views', true),
        ('ambiguous_links', true), ('loose_references', true), ('foreign_keys', true), ('unchecked_references', true),
        ('unique_keys', true), ('hidden_keys', true), ('approximate_indexes', true),
        ('indexes', true), ('source_indexes', true), ('unusable_indexes', true)
$$;

CREATE OR REPLACE FUNCTION authz._examine()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_fits  boolean;
    v_check record;
    v_told  timestamptz := clock_timestamp();
BEGIN
    IF NOT EXISTS (SELECT FROM authz.model) THEN
        RETURN QUERY SELECT 'no_model', 'authz.model', 'no model has been applied, so nothing is protected',
            '-- Draft a model with "postern init", and apply it with "postern apply FILE".';
        RETURN;
    ELSIF NOT EXISTS (SELECT FROM authz._app_memberships()) THEN
        RETURN QUERY SELECT 'missing_role', quote_ident(authz._app_role()),
            'the model''s app role has been renamed or dropped',
            format(E'-- Correct app_role and apply the model, or make the role anew:\nCREATE ROLE %I LOGIN;\n%s',
                authz._app_role(), authz._sql_apply_again());
        RETURN;
    END IF;

    RETURN QUERY SELECT * FROM authz._doctor_names() ORDER BY 2, 3;
    v_fits := NOT FOUND;
    IF to_regnamespace('authz_generated') IS NULL THEN
        RETURN QUERY SELECT 'drift', 'authz_generated',
            'the schema has been dropped, with all that the model generated', authz._sql_apply_again()
        UNION ALL SELECT * FROM authz._doctor_lost_protection();
        RETURN;
    END IF;
    FOR v_check IN SELECT c.name, c.ordinality, count(*) OVER () AS total FROM authz._checks() WITH ORDINALITY AS c
        WHERE v_fits OR NOT c.needs_names LOOP
        v_told := authz._tell_progress(v_told, 'checks', v_check.ordinality - 1, v_check.total);
        RETURN QUERY EXECUTE format('SELECT * FROM authz.%I() ORDER BY 2, 3', '_doctor_' || v_check.name);
    END LOOP;
END
$$;

-- The planner knows nothing of the JSON that the checks read, and would compile their queries.
CREATE OR REPLACE FUNCTION authz.findings()
RETURNS TABLE (code text, severity text, object text, problem text, fix text, accepted text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog,
    pg_temp SET jit = off SET plan_cache_mode = force_generic_plan AS $$
#variable_conflict use_column
BEGIN
    PERFORM authz._refuse_app_role('authz.findings()');
    RETURN QUERY
    WITH acceptances AS MATERIALIZED (
        SELECT * FROM authz._acceptances() WITH ORDINALITY
    ), matched AS MATERIALIZED (
        SELECT f.*, a.reason, a.ordinality AS acceptance FROM authz._examine() WITH ORDINALITY AS f
        LEFT JOIN acceptances a ON authz._accepts(a.code, a.objects, a.about, f.code, f.object, f.problem)
    )
    SELECT f.code, c.severity, f.object, f.problem, f.fix, f.reason
    FROM (
        SELECT m.code, m.object, m.problem, m.fix, min(m.reason) AS reason, m.ordinality FROM matched m
        GROUP BY m.code, m.object, m.problem, m.fix, m.ordinality
        UNION ALL
        SELECT 'unused_acceptance', a.objects[1], format('the model accepts a finding %s, and there is none', a.code),
            '-- Take the entry out of "accept".', NULL, NULL
        FROM acceptances a WHERE NOT EXISTS (SELECT FROM matched m WHERE m.acceptance = a.ordinality)
    ) AS f
    LEFT JOIN authz._finding_codes() AS c USING (code)
    ORDER BY f.ordinality, f.object;
END
$$;
COMMENT ON FUNCTION authz.findings IS
    'What doctor finds, with each finding''s severity, and with those that the model accepts and its reasons. Changes nothing. Owner only.';

CREATE OR REPLACE FUNCTION authz.doctor()
RETURNS TABLE (code text, object text, problem text, fix text)
LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT authz._refuse_app_role('authz.doctor()'::text::regprocedure);
    SELECT f.code, f.object, f.problem, f.fix FROM authz.findings() AS f WHERE f.accepted IS NULL
$$;
COMMENT ON FUNCTION authz.doctor IS
    'Finds ways around row-level security, drift from the model and missing indexes, each with the SQL that mends it. Changes nothing. Owner only.';
