-- What the generated guard triggers call.

-- The place of a parent that a row names: the root for none, and nowhere for one that is no scope.
CREATE OR REPLACE FUNCTION authz._destination(p_resource text, p_key text)
RETURNS authz._place LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_place constant authz._place := authz._locate(authz._tenant(), authz._reference(p_resource, p_key));
BEGIN
    -- A column must spell its parent's key exactly.
    RETURN CASE WHEN v_place.resource IS DISTINCT FROM p_resource OR v_place.key = p_key THEN v_place END;
END
$$;

CREATE OR REPLACE FUNCTION authz._require_on_row(p_permission text, p_deed text, p_place authz._place, p_facts authz._facts DEFAULT NULL)
RETURNS void LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    IF authz._decide(p_place, authz._principal(), authz._credential(), p_permission, p_facts) <> 'allowed' THEN
        PERFORM authz._fail('denied', format('permission denied to %s', p_deed), 'It needs ' || p_permission || '.');
    END IF;
END
$$;

-- Under a default of deny, a column that is newer than the applied model cannot be written either.
CREATE OR REPLACE FUNCTION authz._refuse_unlisted(p_use text, p_table text, p_old jsonb, p_new jsonb)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_new <> '{}' THEN
        PERFORM authz._fail('denied', format('permission denied to %s column %s of %s', p_use, authz._show(n.key), p_table),
            'The column is newer than the applied model. Apply it again.')
        FROM jsonb_each(p_new) AS n
        JOIN authz._columns(p_table) AS c ON c.name = n.key
        WHERE n.value <> coalesce(p_old -> n.key, 'null') AND NOT c.computed;
    END IF;
END
$$;

-- A note carries what the caller wrote, from before the application's triggers change a row to where
-- the finished row is judged. Each depth of triggers has its own. The result is false, so that a
-- trigger's WHEN clause can take a note without the cost of firing.
CREATE OR REPLACE FUNCTION authz._note(p_name text, p_value text)
RETURNS boolean LANGUAGE sql
RETURN set_config('authz.' || p_name || '_' || pg_trigger_depth()::text, coalesce(p_value, ''), true) IS NULL;

-- A trigger's function runs one level below its statement.
CREATE OR REPLACE FUNCTION authz._noted(p_name text, p_levels_up integer DEFAULT 0)
RETURNS text LANGUAGE sql
RETURN coalesce(current_setting('authz.' || p_name || '_' || (pg_trigger_depth() - p_levels_up)::text, true), '');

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
