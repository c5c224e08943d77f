-- What the generated guard triggers call.

-- The place of a global row that is not stored yet. It is nowhere for a caller whose tenant does not exist.
CREATE OR REPLACE FUNCTION authz._global_place()
RETURNS authz._place LANGUAGE sql STABLE
RETURN CASE WHEN authz._is_tenant(authz._asking_tenant(''))
    THEN (authz._asking_tenant(''), '', '', '{}', NULL, NULL)::authz._place END;

-- The place of a stored row, as the caller asks about it. p_tenant is the row's.
CREATE OR REPLACE FUNCTION authz._caller_place(p_tenant text, p_resource text, p_key text)
RETURNS authz._place LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place authz._place := authz._locate_row(authz._asking_tenant(p_tenant), p_resource, p_key, true);
BEGIN
    v_place.across := authz._is_across() AND p_tenant = '';
    RETURN v_place;
END
$$;

CREATE OR REPLACE FUNCTION authz._holds_at(p_place authz._place, p_permission text, p_facts authz._facts DEFAULT NULL)
RETURNS boolean LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN authz._is_allowed(authz._decide(p_place, authz._principal(), authz._credential(), p_permission, p_facts),
        p_permission, p_place, p_facts, false);
END
$$;

-- Judges a row by the access that is committed now, and not by the statement's snapshot.
CREATE OR REPLACE FUNCTION authz._holds_now(p_resource authz.resources, p_permissions text[], p_row text)
RETURNS boolean LANGUAGE plpgsql VOLATILE AS $$
DECLARE
    v_holds boolean;
BEGIN
    EXECUTE format(
        'SELECT bool_and(authz._holds_at(authz._caller_place((%s) COLLATE "C", $1, (%s) COLLATE "C"), permission))'
        ' FROM unnest($2) AS permission, %s', authz._sql_row_tenant(p_resource, 't'),
            authz._sql_own_key(p_resource, 't'), p_row)
    INTO v_holds USING p_resource.name, array_remove(p_permissions, NULL);
    RETURN v_holds;
END
$$;

-- A table that was renamed, or detached from its parent, keeps its triggers until the model is applied
-- again. Once another has its name, the owner's writes to it change no access. Until then it may be
-- coming back, so what the mirror would miss is refused.
CREATE OR REPLACE FUNCTION authz._is_model_table(p_written regclass, p_table text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_written = to_regclass(p_table) OR to_regclass(p_table) IN (SELECT pg_partition_ancestors(p_written)) THEN
        RETURN true;
    ELSIF to_regclass(p_table) IS NULL OR NOT authz._is_owner() THEN
        PERFORM authz._fail('denied', format('permission denied: %s is no longer the table that the model calls %s',
            p_written, p_table), 'Apply the model again.');
    END IF;
    RETURN false;
END
$$;

-- A statement that has waited for a row goes on with its newest version, which the statement's snapshot cannot
-- see, and nor can it see where that row now sits. Such a row is judged again. The result is true or NULL.
-- PostgreSQL may not say which partition that version is in, and p_table is then 0.
CREATE OR REPLACE FUNCTION authz._holds_after_waiting(
    p_resource text, p_command text, p_table oid, p_row tid, p_writer xid)
RETURNS boolean LANGUAGE plpgsql STABLE COST 1 SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(p_resource);
    v_row      constant text := format('%s t WHERE t.ctid = %L AND t.xmin = %L AND %L::oid IN (0, t.tableoid)',
        v_resource.table_name, p_row, p_writer, p_table);
    v_is_seen  boolean;
BEGIN
    EXECUTE 'SELECT true FROM ' || v_row INTO v_is_seen;
    -- A table that has lost its name to another is refused, and does not just seem empty.
    PERFORM authz._is_model_table(p_table, v_resource.table_name) WHERE v_is_seen IS NULL AND p_table <> 0;
    RETURN coalesce(v_is_seen,
        nullif(authz._holds_now(v_resource, ARRAY[v_resource.rls ->> p_command, v_resource.rls ->> 'select'],
            v_row), false));
END
$$;

-- Whether the caller would hold a permission on a row that is being inserted or moved: at its parent, or on
-- one of the rows that it links itself to. A column must spell its parent's key exactly.
CREATE OR REPLACE FUNCTION authz._admits(
    p_permission text, p_resource text, p_tenant text, p_parent_key text, p_facts authz._facts, p_linked text[])
RETURNS boolean LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(p_resource);
    v_place    authz._place;
    v_verdict  text := 'denied';
BEGIN
    IF (p_tenant = '' OR authz._acts_in(p_tenant)) IS NOT TRUE THEN
        v_place := NULL;
    ELSIF v_resource.follows THEN
        v_place := authz._caller_place(p_tenant, v_resource.parent, p_parent_key);
    ELSIF p_tenant = '' THEN
        v_place := authz._global_place();
    ELSE
        v_place := authz._locate(p_tenant, authz._reference(v_resource.parent, p_parent_key));
        v_place := CASE WHEN v_place.key = coalesce(p_parent_key, '') AND v_place.path <> '{}' THEN v_place END;
    END IF;

    IF v_place.path IS NOT NULL AND v_resource.follows THEN
        v_verdict := authz._decide(v_place, authz._principal(), authz._credential(), p_permission, p_facts);
    ELSIF v_place.path IS NOT NULL THEN
        v_verdict := authz._decide_in_place(v_place, authz._principal(), authz._credential(), p_permission, p_facts);
        IF v_verdict <> 'allowed' AND EXISTS (
            SELECT FROM unnest(p_linked) AS scope, authz._locate(v_place.tenant, scope) AS linked
            WHERE scope IS NOT NULL AND linked.path <> '{}' AND authz._holds_at(linked, p_permission))
        THEN
            v_verdict := 'allowed';
        END IF;
        v_verdict := authz._unless_forbidden(v_verdict, v_place, authz._principal(), authz._credential(), p_permission,
            p_facts);
    ELSE
        v_place.resource := v_resource.parent;
        v_place.key := p_parent_key;
    END IF;
    RETURN authz._is_allowed(v_verdict, p_permission, v_place, p_facts, true);
END
$$;

-- Whether an update gives a row another parent than the stored one.
CREATE OR REPLACE FUNCTION authz._is_moving(p_tenant text, p_resource text, p_key text, p_parent_key text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (p_tenant = '' OR authz._acts_in(p_tenant))
        AND (authz_generated.find_row(p_tenant, p_resource, p_key)).parent_key IS DISTINCT FROM p_parent_key;
END
$$;

-- Lets the select policy show a row to the statement that is inserting it, as RETURNING needs. It is true.
CREATE OR REPLACE FUNCTION authz._show_new_row(p_label text)
RETURNS boolean LANGUAGE sql
RETURN set_config('authz.new_row', coalesce(p_label, ''), true) IS NOT NULL;

-- The same for the rows of a tenant that the caller is founding, and does not act in.
CREATE OR REPLACE FUNCTION authz._show_new_tenant(p_tenant text)
RETURNS boolean LANGUAGE sql
RETURN set_config('authz.new_tenant', coalesce(p_tenant, ''), true) IS NOT NULL;

-- Whether the caller would hold a permission on a new row under this parent, once it has this assignment.
CREATE OR REPLACE FUNCTION authz._would_give(
    p_tenant text, p_principal text, p_role text, p_narrows boolean, p_parent text, p_permission text,
        p_facts authz._facts)
RETURNS boolean LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_given constant text[] := (
        SELECT g.tokens FROM authz.role_grants g
        WHERE g.tenant IN ('', p_tenant) AND g.role = p_role AND g.permission = p_permission);
BEGIN
    RETURN p_principal = ANY (authz._holders(p_tenant, authz._principal())) AND authz._decide_in_place(
        authz._locate(p_tenant, p_parent), authz._principal(), authz._credential(), p_permission, p_facts, v_given,
            p_narrows) = 'allowed'
        AND authz._forbidding(authz._locate(p_tenant, p_parent), authz._principal(), authz._credential(), p_permission,
            p_facts) IS NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._on_turning_global()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM authz._fail('in use',
        format('a foreign key or a trigger would make a tenant''s row of %s global', TG_RELID::regclass),
        'Delete the tenant''s rows first, or give the foreign key ON DELETE CASCADE.');
    RETURN NULL;
END
$$;

-- Under a default of deny, a column that is newer than the applied model cannot be written either.
CREATE OR REPLACE FUNCTION authz._refuse_unlisted(p_use text, p_table text, p_old jsonb, p_new jsonb)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_new <> '{}' THEN
        PERFORM authz._refuse(p_table, false,
            format('permission denied to %s column %s of %s', p_use, authz._show(n.key), p_table),
            'The column is newer than the applied model. Apply it again.')
        FROM jsonb_each(p_new) AS n
        JOIN authz._columns(p_table) AS c ON c.name = n.key
        WHERE n.value <> coalesce(p_old -> n.key, 'null') AND NOT c.computed;
    END IF;
END
$$;

-- Whether the row that is being inserted has just left another partition of the same resource.
CREATE OR REPLACE FUNCTION authz._is_arriving(p_resource text)
RETURNS boolean LANGUAGE sql
RETURN CASE WHEN nullif(authz._noted('leaving'), '')::jsonb ->> '' = p_resource
    THEN NOT (authz._note('arriving', authz._noted('leaving')) OR authz._note('leaving', NULL)) END;

-- Whether a value is one that an identity column has drawn since this was last asked.
CREATE OR REPLACE FUNCTION authz._is_newly_drawn(p_sequence regclass, p_value bigint)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_note   constant text := 'drawn_' || p_sequence::oid;
    v_before constant text := authz._noted(v_note);
BEGIN
    PERFORM authz._note(v_note, currval(p_sequence)::text);
    RETURN authz._noted(v_note) = p_value::text AND authz._noted(v_note) <> v_before;
EXCEPTION WHEN object_not_in_prerequisite_state THEN
    -- This session has drawn nothing from it.
    RETURN false;
END
$$;
