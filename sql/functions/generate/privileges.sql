-- What the app role and PUBLIC may do with Postern's own objects.

-- The app role and each role that it can become, with the app role's own membership that leads there.
CREATE OR REPLACE FUNCTION authz._app_memberships()
RETURNS TABLE (role_id oid, through oid) LANGUAGE plpgsql STABLE ROWS 2 AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE held (role_id, through) AS (
        SELECT r.oid, NULL::oid FROM pg_roles r WHERE r.rolname = (SELECT authz._app_role())::name
        UNION
        SELECT m.roleid, coalesce(h.through, m.roleid) FROM held h JOIN pg_auth_members m ON m.member = h.role_id
    )
    SELECT h.role_id, h.through FROM held h;
END
$$;

CREATE OR REPLACE FUNCTION authz._is_for_app(p_schema text, p_function text)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE
        WHEN p_schema = 'authz_generated' THEN p_function IN ('tenant_key', 'principal_key', 'is_in_force')
            OR p_function LIKE '%:when:%' OR p_function ~ ':[0-9a-f]{8}$'
        WHEN p_function NOT LIKE '\_%'
            THEN p_function <> ALL (
                '{apply_model,reapply_model,diff_model,detach_model,detach_tables,repair_mirror,generated_sql,
                delete_tenant,prune_audit,doctor,findings,set_enforcement,rehearsal,clear_rehearsal}')
        -- What act_as calls; what policies, triggers and filters call; and what the Go client calls.
        ELSE p_function
            = ANY ('{_identity,_pass_turnstile,_vet_tenant,_needs_vetting,_vet_principal,_refuse_detached,_set_identity,_change_identity,_plan_across,_canonical_user,_respell_user,_respell_number,_is_plain_number,_is_caseless,
            _tenant,_tenant_text,_tenant_bigint,_tenant_uuid,_principal,_credential,_is_steady,_require_opening_identity,_acting_principal,_is_principal,
            _is_across,_refuse_across,_can_across,_tenants,_barred_tenants,_canonical,_exact_bigint,_exact_uuid,_keys_of_kind,_labels,_user_key,
            _span,_is_planning_across,_policy_form,_is_nested,_choose_form,_planned_tenant,_is_planned_as_bound,
            _holds_after_waiting,_reach,_waive,_stands,_keys_for,_candidates,_probe,_probing_ends,_clock,_is_moving,_is_awaited,_can_on_platform,_could_link,_show_new_row,_show_new_tenant,_admit_founder,_refuse_founding,
            _allowed_rows,_allowed_rows_for,_followed_meets,_is_withheld,_snapshot,_tenant_keys,_note,_noted,_is_arriving,_is_newly_drawn,
            _rehearse,_is_rehearsing,_may_rehearse,_may_write,_is_writing,_is_inside_write,_is_identified,_statement_stamp,_on_hidden_row,_on_unchangeable_row,_note_finding,
            _describe_statement,_installation,_require_permission,_check,_check_many,_is_visible,_resolve,_scope,_catalog,_shapes,_filter,_authenticate,_record_denials,_changes_since,_has_announced,
            _abilities,_offers,_status_for_reader,_list_principals,_list_holdings,_list_memberships,_list_scopes,_list_grants,_list_audit,_who_can,
            _tell_audit,_list_keys,_list_role_holders,_givers,_principals_called,_list_access,_unusable,_left_out,
            _begin_form,_end_form,_sent_form}')
    END;
END
$$;

-- The privileges that are not as they should be, each with the statement that mends it. The app role
-- has what it needs, a role that it belongs to has no more than that, and PUBLIC has nothing. Until a
-- model names the app role it could be any, so nobody keeps what default privileges gave them.
CREATE OR REPLACE FUNCTION authz._privilege_faults(p_former_app_role text DEFAULT NULL)
RETURNS TABLE (object text, fix text) LANGUAGE sql STABLE AS $$
    WITH schemas AS (
        SELECT * FROM pg_namespace n WHERE n.nspname IN ('authz', 'authz_generated')
    ), objects (kind, id, owner, acl, wanted) AS MATERIALIZED (
        SELECT 'SCHEMA', n.oid, n.nspowner, n.nspacl, 'USAGE' FROM schemas n
        UNION ALL
        SELECT 'FUNCTION', p.oid, p.proowner, coalesce(p.proacl, acldefault('f', p.proowner)),
            CASE WHEN authz._is_for_app(n.nspname, p.proname) AND p.prorettype <> 'trigger'::regtype THEN 'EXECUTE' END
        FROM pg_proc p JOIN schemas n ON n.oid = p.pronamespace WHERE NOT authz._is_postgres_own(p.oid)
        UNION ALL
        SELECT 'TABLE', c.oid, c.relowner, c.relacl, CASE WHEN c.relkind = 'v' THEN 'SELECT' END
        FROM pg_class c
        WHERE (c.relnamespace IN (SELECT n.oid FROM schemas n) AND c.relkind IN ('r', 'S'))
           OR c.oid IN (SELECT to_regclass(g.name) FROM authz.generated_objects g WHERE g.kind = 'view')
    ), grantees (id, name, is_app, is_group) AS MATERIALIZED (
        SELECT 0::oid, 'PUBLIC', false, false
        UNION ALL
        SELECT r.oid, quote_ident(r.rolname), r.rolname = (SELECT authz._app_role()), is_group
        FROM pg_roles r, LATERAL (SELECT r.oid IN (SELECT m.role_id FROM authz._app_memberships() AS m))
            AS membership (is_group)
        WHERE is_group OR r.rolname = p_former_app_role OR ((SELECT authz._app_role()) IS NULL
            AND r.oid IN (SELECT a.grantee FROM pg_default_acl d, aclexplode(d.defaclacl) AS a))
    )
    SELECT object, concat_ws(' ',
        CASE WHEN held <> '{}' THEN format('REVOKE ALL ON %s %s FROM %s CASCADE;', o.kind, object, g.name) END,
        CASE WHEN wanted.list <> '{}' THEN format('GRANT %s ON %s %s TO %s;', o.wanted, o.kind, object, g.name) END)
    FROM objects o, grantees g,
        LATERAL (SELECT ARRAY(SELECT DISTINCT a.privilege_type FROM aclexplode(o.acl) AS a
            WHERE a.grantee = g.id) OFFSET 0) AS has (held),
        LATERAL (SELECT array_remove(ARRAY[CASE WHEN g.is_app OR (g.is_group AND o.wanted = ANY (held))
            THEN o.wanted END], NULL)) AS wanted (list),
        LATERAL (SELECT CASE o.kind WHEN 'SCHEMA' THEN o.id::regnamespace::text WHEN 'FUNCTION'
            THEN o.id::regprocedure::text ELSE authz._table_name(o.id) END) AS named (object)
    WHERE held <> wanted.list AND g.id <> o.owner
$$;

CREATE OR REPLACE FUNCTION authz._require_hidden_columns()
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._reject(authz._at('/resources', r.name, 'fields', c.name),
        format('the app role could still read column %s of %s, through another role', authz._show(c.name),
            r.table_name),
        'Grant SELECT on the table to the app role directly, and revoke it from the roles that it belongs to.')
    FROM (SELECT * FROM authz.resources r WHERE r.fields <> '{}' AND authz._enforced_at(r) = 'all' OFFSET 0) AS r,
        authz._columns(r.table_name) AS c
    WHERE r.fields -> c.name ? 'read' AND has_column_privilege(authz._app_role(), r.table_name, c.number, 'SELECT');
END
$$;

CREATE OR REPLACE FUNCTION authz._apply_privileges(p_former_app_role text)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_fixes constant text := (SELECT string_agg(f.fix, E'\n') FROM authz._privilege_faults(p_former_app_role) AS f);
BEGIN
    IF v_fixes IS NOT NULL THEN
        EXECUTE v_fixes;
        RETURN NEXT 'set privileges on Postern''s functions and views';
    END IF;
    PERFORM authz._require_hidden_columns();
END
$$;
