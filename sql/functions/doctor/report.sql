-- The doctor: every kind of finding, the gravest first.

-- What is wrong with the names in the model. Until it is mended, nothing can be generated or compared.
CREATE OR REPLACE FUNCTION authz._doctor_names()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT * FROM authz._doctor_missing_tables()
    UNION ALL SELECT * FROM authz._doctor_missing_columns()
    UNION ALL SELECT * FROM authz._doctor_column_types()
$$;

-- The planner knows nothing of the JSON that these checks read, and would compile their queries.
CREATE OR REPLACE FUNCTION authz.doctor()
RETURNS TABLE (code text, object text, problem text, fix text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_fits boolean;
BEGIN
    PERFORM authz._refuse_app_role('authz.doctor()');
    IF NOT EXISTS (SELECT FROM authz.model) THEN
        RETURN QUERY SELECT 'no_model', 'authz.model', 'no model has been applied, so nothing is protected',
            '-- Draft a model with "postern init", and apply it with "postern apply FILE".';
        RETURN;
    ELSIF NOT EXISTS (SELECT FROM authz._app_memberships()) THEN
        RETURN QUERY SELECT 'missing_role', quote_ident(authz._app_role()), 'the model''s app role has been renamed or dropped',
            format(E'-- Correct app_role and apply the model, or make the role anew:\nCREATE ROLE %I LOGIN;\n%s', authz._app_role(), authz._sql_apply_again());
        RETURN;
    END IF;

    RETURN QUERY SELECT * FROM authz._doctor_names() ORDER BY 2, 3;
    v_fits := NOT FOUND;

    RETURN QUERY SELECT * FROM authz._doctor_role_attributes() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_table_owners() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_forced_row_security() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_row_security() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_own_triggers() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_session_defaults() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_uncovered_rows() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_trigger_order() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_privileges() ORDER BY 2, 3;
    IF v_fits THEN
        RETURN QUERY SELECT * FROM authz._doctor_lost_keys() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_mirror() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_sources() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_generated_objects() ORDER BY 2, 3;
    END IF;
    RETURN QUERY SELECT * FROM authz._doctor_foreign_policies() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_unprotected_tables() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_public_roles() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_views() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_materialized_views() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_definer_functions() ORDER BY 2, 3;
    RETURN QUERY SELECT * FROM authz._doctor_truncation() ORDER BY 2, 3;
    IF v_fits THEN
        RETURN QUERY SELECT * FROM authz._doctor_unknown_roles() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_loose_references() ORDER BY 2, 3;
        -- A foreign key may rest on a unique key, which cannot be replaced until it has moved.
        RETURN QUERY SELECT * FROM authz._doctor_foreign_keys() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_unique_keys() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_indexes() ORDER BY 2, 3;
        RETURN QUERY SELECT * FROM authz._doctor_source_indexes() ORDER BY 2, 3;
    END IF;
END
$$;
COMMENT ON FUNCTION authz.doctor IS
    'Finds ways around row-level security, drift from the model and missing indexes, each with the SQL that mends it. Changes nothing. Owner only.';
