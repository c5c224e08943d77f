-- Refusing a write, and saying why. Every policy and guard on the application's tables ends here.

-- Whether the rules refuse at a table's level. p_crosses says that the write breaks the isolation of tenants.
CREATE OR REPLACE FUNCTION authz._binds(p_table text, p_crosses boolean)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._is_rehearsing()
        OR CASE authz_generated.level_of(p_table) WHEN 'none' THEN false WHEN 'tenant' THEN p_crosses END IS NOT FALSE;
END
$$;

-- Fails, or below that level notes the statement. A note keeps p_message, so values belong in p_particulars.
CREATE OR REPLACE FUNCTION authz._refuse(
    p_table text, p_crosses boolean, p_message text, p_hint text DEFAULT NULL, p_particulars text DEFAULT NULL,
    p_detail text DEFAULT NULL, p_outcome text DEFAULT 'be refused')
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF authz._binds(p_table, p_crosses) THEN
        PERFORM authz._fail('denied', concat(p_message, ' (' || p_particulars || ')'), p_hint, p_detail);
    END IF;
    PERFORM authz._note_write(p_table, format('would %s: %s', p_outcome, p_message));
END
$$;

-- Whether the identity is well formed, and its credential, if it has one, is its own and in force.
CREATE OR REPLACE FUNCTION authz._is_identified()
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF authz._credential() IS NULL THEN
        RETURN authz._is_principal(authz._principal());
    END IF;
    RETURN EXISTS (SELECT FROM authz.credentials c
        WHERE (c.tenant, c.id, c.principal) = (authz._tenant(), authz._credential(), authz._principal())
          AND c.revoked_at IS NULL AND c.expires_at > authz._now());
END
$$;

-- Whether a verdict allows. If not, it notes the question, so that a refusal can say what was lacking.
CREATE OR REPLACE FUNCTION authz._is_allowed(
    p_verdict text, p_permission text, p_place authz._place, p_facts authz._facts, p_at_parent boolean)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NOT authz._note('denial', CASE WHEN p_verdict <> 'allowed' THEN
        ARRAY[p_permission, p_verdict, p_place::text, p_facts::text, p_at_parent::text]::text END)
        AND p_verdict = 'allowed';
END
$$;

-- The conditions that fail at a place, in the grant that comes nearest to holding. NULL if no grant has any.
CREATE OR REPLACE FUNCTION authz._failed_conditions(p_place authz._place, p_permission text, p_facts authz._facts)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_holders constant text[] := authz._holders(p_place.tenant, authz._principal());
    v_met     constant text[] := (coalesce(p_facts,
        authz._facts_at(p_place, v_holders[1], authz._credential()))).conditions;
BEGIN
    RETURN (
        SELECT format(CASE count(*) WHEN 1 THEN 'condition %s does not hold' ELSE 'conditions %s do not hold' END,
            string_agg(authz._show(name), ' and ' ORDER BY name COLLATE "C"))
        FROM (SELECT DISTINCT unnest(authz._clauses(ARRAY(
            SELECT authz._remaining_tokens(p_place, v_holders, p_permission, false))))) AS c (clause),
            unnest(authz._conditions_of(c.clause)) AS name
        WHERE (name = ANY (v_met)) IS NOT TRUE
        GROUP BY c.clause ORDER BY count(*), c.clause COLLATE "C" LIMIT 1);
END
$$;

CREATE OR REPLACE FUNCTION authz._can_see(p_place authz._place)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(
        coalesce(split_part(p_place.follower, ':', 1), p_place.resource));
BEGIN
    RETURN p_place.path IS NOT NULL AND (v_resource.name = '' OR v_resource.rls IS NULL OR authz._decide(
        p_place, authz._principal(), authz._credential(), v_resource.rls ->> 'select') = 'allowed');
END
$$;

-- What of the caller's credential blocks a permission at a place that it cannot see, whether or not that exists.
CREATE OR REPLACE FUNCTION authz._limit_at_hidden_place(p_permission text, p_place authz._place, p_facts authz._facts)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT CASE WHEN limits IS NULL THEN 'credential'
            ELSE authz._failed_limit(limits, coalesce(p_place.path, '{0}'), p_facts) END
        FROM authz._limits(authz._tenant(), authz._principal(), authz._credential(), p_permission) AS limits
        WHERE authz._credential() IS NOT NULL AND p_permission IS NOT NULL);
END
$$;

-- Refuses a deed for want of a permission, just after authz._is_allowed has denied it. p_tenant is the row's.
-- A parent that is hidden reads like one that is missing. The detail is for the Go client's log of denials.
CREATE OR REPLACE FUNCTION authz._refuse_write(
    p_table text, p_permission text, p_deed text, p_tenant text DEFAULT '', p_outcome text DEFAULT 'be refused')
RETURNS void LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_resource constant authz.resources := (SELECT r FROM authz.resources r WHERE r.table_name = p_table LIMIT 1);
    v_noted    constant text[] := nullif(authz._noted('denial'), '')::text[];
    v_denial   constant text[] := CASE WHEN v_noted[1] = p_permission THEN v_noted END;
    v_place    constant authz._place := v_denial[3]::authz._place;
    v_scope    constant text := coalesce(v_place.follower, authz._reference(v_place.resource, v_place.key));
    v_is_known constant boolean := authz._is_identified();
    v_crosses  constant boolean := NOT v_is_known OR (p_tenant = '' OR authz._acts_in(p_tenant)) IS NOT TRUE;
    v_is_seen  constant boolean := NOT v_crosses AND authz._can_see(v_place);
    v_unplaced constant boolean := v_crosses
        OR (NOT v_is_seen AND v_denial[5]::boolean AND v_resource.parent IS NOT NULL) IS TRUE;
    v_limit    constant text := CASE
        WHEN NOT v_is_known OR (v_crosses AND v_resource.tenancy <> 'parent') THEN NULL
        WHEN v_unplaced THEN coalesce(authz._limit_at_hidden_place(p_permission, v_place, v_denial[4]::authz._facts),
            authz._forbidding_tenant(authz._tenant(), authz._principal(), authz._credential(), p_permission))
        ELSE nullif(v_denial[2], 'denied') END;
    v_cause    text := 'it needs ' || p_permission;
BEGIN
    v_cause := CASE
        WHEN coalesce(authz._principal(), 'nobody') = 'nobody' THEN 'there is no identity'
        WHEN NOT authz._is_principal(authz._principal()) THEN 'the identity''s principal is malformed'
        WHEN NOT v_is_known THEN 'its credential has ended, or is not this principal''s in this tenant'
        WHEN v_crosses AND v_resource.tenancy = 'column' AND p_tenant IS NULL
            THEN format('column %s names no tenant', authz._show(v_resource.tenant_column))
        WHEN v_crosses AND v_resource.tenancy <> 'parent' THEN 'the row is in another tenant'
        WHEN p_permission IS NULL THEN 'the model lets nobody do that'
        WHEN v_limit IS NOT NULL THEN v_cause || ', which is blocked by ' || v_limit
        WHEN v_is_seen THEN concat(v_cause, ', and ' || authz._failed_conditions(v_place, p_permission,
            v_denial[4]::authz._facts))
        WHEN v_unplaced THEN v_cause || ' at its parent, which is missing, hidden or in another tenant'
        ELSE v_cause
    END;
    PERFORM authz._refuse(p_table, v_crosses, format('permission denied to %s: %s', p_deed, v_cause),
        CASE WHEN NOT authz._is_principal(authz._principal())
            THEN 'Call authz.act_as(TENANT, ''user:ID'') first, in the same transaction.' END,
        CASE WHEN authz._principal() <> 'nobody' THEN concat('as ', authz._show(authz._principal()),
            CASE WHEN authz._tenant() IS NOT NULL THEN ' in tenant ' || authz._show(authz._tenant()) END,
            CASE WHEN NOT v_is_seen THEN NULL WHEN v_scope IS NOT NULL THEN ', at ' || authz._show(v_scope)
                WHEN v_place.path = '{}' THEN ', on the platform' ELSE ', at the root' END) END,
        jsonb_strip_nulls(jsonb_build_object('tenant', authz._tenant(), 'principal', authz._principal(),
            'credential', authz._credential(), 'impersonator', authz.request('impersonator'),
            'permission', p_permission, 'limit', v_limit,
            'scope', CASE WHEN v_is_seen OR v_limit IS NOT NULL THEN v_scope END))::text,
        p_outcome);
END
$$;

-- The last alternative of a select policy, which only a write gets as far as. A row that is being written has no
-- ctid yet. Below all, a stored row is let through. Whether that matters to an UPDATE or DELETE of its own table is
-- for their trigger to say, since the statement may yet pass over it.
CREATE OR REPLACE FUNCTION authz._on_hidden_row(p_table text, p_permission text, p_row tid)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF p_row = '(4294967295,0)' THEN
        PERFORM authz._refuse(p_table, false, format('permission denied to read back this row of %s: %s', p_table,
            coalesce('it needs ' || nullif(p_permission, 'deny'), 'the model lets nobody do that')),
            'RETURNING, WHERE and ON CONFLICT read the row as it is written.');
    ELSIF authz._binds(p_table, false) THEN
        RETURN false;
    ELSIF authz._is_writing('UPDATE', p_table::regclass) OR authz._is_writing('DELETE', p_table::regclass) THEN
        PERFORM authz._note('hidden', authz._statement_stamp()), set_config('authz.doubt', 'on', true);
    ELSIF authz._is_inside_write() THEN
        PERFORM authz._note_write(p_table, format('would read fewer rows of %s: %s', p_table,
            CASE WHEN authz._is_principal(authz._principal()) THEN 'some are hidden from the caller'
                ELSE 'there is no identity' END));
    END IF;
    RETURN true;
END
$$;

-- The same for the update and delete policies below all. The setting authz.doubt wakes that trigger.
CREATE OR REPLACE FUNCTION authz._on_unchangeable_row()
RETURNS boolean LANGUAGE plpgsql STABLE COST 1 AS $$
BEGIN
    RETURN NOT authz._is_rehearsing() AND pg_catalog.set_config('authz.doubt', 'on', true) IS NOT NULL;
END
$$;

-- Keeps the list that authz._is_writing reads, and parallel workers off meanwhile.
-- A partition that is named directly is closed but at the level none.
CREATE OR REPLACE FUNCTION authz._on_rehearsed_write()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF TG_WHEN = 'BEFORE' AND TG_NARGS > 0 THEN
        PERFORM authz._note_write(TG_ARGV[0], 'would find a partition closed: name the table itself');
    END IF;
    IF pg_trigger_depth() = 1 AND (TG_WHEN = 'BEFORE') <> authz._is_writing(p_levels_up => 1) THEN
        PERFORM set_config('authz.workers', current_setting('max_parallel_workers_per_gather'), true)
        WHERE TG_WHEN = 'BEFORE';
        PERFORM set_config('max_parallel_workers_per_gather',
            CASE TG_WHEN WHEN 'BEFORE' THEN '0' ELSE current_setting('authz.workers') END, true);
    END IF;
    IF set_config('authz.writes_' || pg_trigger_depth() - 1, CASE WHEN TG_WHEN = 'AFTER' THEN ''
        WHEN authz._is_writing(p_levels_up => 1) THEN authz._noted('writes', 1)
        ELSE authz._statement_stamp() || ',' END
        || CASE TG_WHEN WHEN 'BEFORE' THEN TG_OP || TG_RELID || ',' ELSE '' END, true) IS NULL THEN
        NULL;
    END IF;
    RETURN NULL;
END
$$;
