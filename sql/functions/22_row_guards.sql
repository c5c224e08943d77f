-- What the generated guard triggers call.

-- The caller, for conditions that name a user. A disabled user owns nothing.
CREATE OR REPLACE FUNCTION authz._acting_user()
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (authz._holders(authz._tenant(), authz._principal()))[1];
END
$$;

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
