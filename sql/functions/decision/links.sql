-- Links: a permission holds on a row if it holds on a linked row of the same tenant, or, for a global row, of the
-- caller's.

-- The rows whose links carry a permission to a place.
CREATE OR REPLACE FUNCTION authz._linked_rows(p_place authz._place, p_principal text, p_permission text)
RETURNS TABLE (tenant text, resource text, key text) LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(p_place.resource);
    v_link     authz._link;
    v_linked   authz.resources;
    v_tenant   text;
BEGIN
    FOR v_link IN SELECT * FROM authz._links(v_resource, p_permission) LOOP
        v_linked := authz._resource_named(v_link.resource);
        v_tenant := authz._sql_row_tenant(v_linked, 'l');
        RETURN QUERY EXECUTE format(
            'SELECT %s COLLATE "default", $4, %s COLLATE "default" FROM %s t, %s l WHERE %s', v_tenant,
            authz._sql_own_key(v_linked, 'l'), v_resource.table_name, v_linked.table_name, authz._sql_all(
                authz._sql_is_row(v_resource, 't', '$2'),
                authz._sql_in_tenant(v_resource, 't', '$1', true),
                authz._sql_joins(v_link, 't', authz._sql_column('l', v_link.far)),
                authz._sql_is_link(v_link, CASE WHEN v_link.is_via THEN 't' ELSE 'l' END),
                CASE WHEN p_place.across THEN format('authz._is_in($3, %s COLLATE "C")', v_tenant)
                    ELSE authz._sql_in_tenant(v_linked, 'l', '$1') END))
        USING p_place.tenant, p_place.key, p_principal, v_link.resource;
    END LOOP;
END
$$;

-- The best of the verdicts on those rows and p_verdict. A rule's refusal says more than a credential's, and that
-- more than a denial.
CREATE OR REPLACE FUNCTION authz._decide_by_links(
    p_place authz._place, p_principal text, p_credential text, p_permission text, p_verdict text)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_row     record;
    v_verdict text;
BEGIN
    FOR v_row IN SELECT * FROM authz._linked_rows(p_place, p_principal, p_permission) LOOP
        v_verdict := authz._decide(authz._locate_row(v_row.tenant, v_row.resource, v_row.key, true), p_principal,
            p_credential, p_permission);
        IF v_verdict = 'allowed' THEN
            RETURN v_verdict;
        END IF;
        p_verdict := CASE WHEN p_verdict = 'denied' OR v_verdict ^@ 'forbid.' THEN v_verdict ELSE p_verdict END;
    END LOOP;
    RETURN p_verdict;
END
$$;

-- A place, and then each from which a permission could come to it.
CREATE OR REPLACE FUNCTION authz._places_reaching(p_place authz._place, p_permission text)
RETURNS SETOF authz._place LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN NEXT p_place;
    IF authz_generated.is_linked(p_place.resource) THEN
        RETURN QUERY SELECT p.* FROM authz._linked_rows(p_place, NULL, p_permission) AS r,
            authz._places_reaching(authz._locate_row(r.tenant, r.resource, r.key, true), p_permission) AS p;
    END IF;
END
$$;

-- A row must be inserted before anything can link to it. So at the root, or on the platform, those may insert it whom a
-- link could then give that permission: those who hold it somewhere in the row's tenant, or for a global row in theirs.
CREATE OR REPLACE FUNCTION authz._could_link(p_resource text, p_permission text, p_tenant text)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_resource constant authz.resources := authz._resource_named(p_resource);
BEGIN
    RETURN EXISTS (
        SELECT
        FROM authz._links(v_resource, p_permission) AS l, authz._resource_named(l.resource) AS linked,
            authz._resource_named(linked.judged_as) AS judged,
            authz._reach(p_permission, judged.name, judged.parent, NULL) AS r
        WHERE NOT l.is_via AND (v_resource.tenancy = 'platform' OR r.tenant = p_tenant)
          AND (r.root OR r.parents IS NOT NULL OR r.entries IS NOT NULL)
          AND coalesce(r.conditions, '{}') <@ authz._keys(linked.conditions || judged.conditions));
END
$$;

-- p_tenant is '' where the key alone names the row.
CREATE OR REPLACE FUNCTION authz._record_new_row(p_tenant text, p_resource text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO authz.new_rows (resource, key, tenant, principal)
    SELECT p_resource, p_key, p_tenant, authz._principal()
    WHERE octet_length(p_key) <= 512 AND octet_length(p_tenant) <= 512
    ON CONFLICT ON CONSTRAINT new_rows_pkey DO UPDATE SET principal = excluded.principal;
    IF random() < 0.02 AND NOT authz._keeps_snapshot() THEN
        DELETE FROM authz.new_rows n WHERE n.ctid = ANY (ARRAY(
            SELECT o.ctid FROM authz.new_rows o
            WHERE o.made_in < pg_current_xact_id() LIMIT 1000 FOR UPDATE SKIP LOCKED));
    END IF;
END
$$;

-- Whether the caller has inserted a row in this transaction. One that the running statement has
-- inserted, and so could not see, may not be on record yet.
CREATE OR REPLACE FUNCTION authz._is_new_row(p_tenant text, p_resource text, p_key text, p_was_seen boolean)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    v_resource authz.resources;
    v_found    boolean;
BEGIN
    PERFORM FROM authz.new_rows n
    WHERE (n.made_in, n.resource, n.key, n.principal) = (pg_current_xact_id(), p_resource, p_key, authz._principal())
      AND n.tenant IN ('', p_tenant);
    IF FOUND OR p_was_seen THEN
        RETURN FOUND;
    END IF;
    v_resource := authz._resource_named(p_resource);
    EXECUTE format('SELECT bool_and(authz._is_own_write(t.xmin)) FROM %s t WHERE %s AND %s', v_resource.table_name,
        authz._sql_is_row(v_resource, 't', '$2'), authz._sql_in_tenant(v_resource, 't', '$1', true))
    INTO v_found USING p_tenant, p_key;
    RETURN v_found IS TRUE;
END
$$;

-- What a rule withholds is still held, and may be handed out. But not if the rule holds on a row that links to this one
-- and not on this one, since a new link would go around it.
CREATE OR REPLACE FUNCTION authz._may_hand_out(p_place authz._place, p_permission text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_verdict constant text := authz._decide(p_place, authz._principal(), authz._credential(), p_permission);
BEGIN
    IF NOT v_verdict ^@ 'forbid.' THEN
        RETURN v_verdict = 'allowed';
    END IF;
    RETURN NOT EXISTS (
        SELECT FROM authz._places_reaching(p_place, p_permission) AS p,
            authz._forbidding(p, authz._principal(), authz._credential(), p_permission, NULL) AS there,
            authz._forbidding(p_place, authz._principal(), authz._credential(), p_permission, NULL) AS here
        WHERE there IS NOT NULL AND there IS DISTINCT FROM here);
END
$$;

-- Refuses a link that would hand out more of a row than its writer holds. This and the trigger that calls
-- it are STABLE, so they see the rows as the statement found them: the link cannot vouch for itself.
CREATE OR REPLACE FUNCTION authz._guard_link(
    p_table text, p_tenant text, p_resource text, p_key text, p_permissions text[], p_deed text)
RETURNS void LANGUAGE plpgsql STABLE SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_tenant     constant text := authz._asking_tenant(p_tenant);
    v_place      constant authz._place := authz._locate_row(v_tenant, p_resource, p_key, true);
    v_permission text;
BEGIN
    IF NOT authz._is_new_row(v_tenant, p_resource, p_key, v_place.path IS NOT NULL) THEN
        FOREACH v_permission IN ARRAY p_permissions LOOP
            IF NOT authz._may_hand_out(v_place, v_permission) THEN
                PERFORM authz._refuse(p_table, false,
                    format('permission denied to %s: it needs %s on the %s', p_deed, v_permission, p_resource),
                    'A row that you have inserted earlier in this transaction needs none.');
            END IF;
        END LOOP;
    END IF;
END
$$;

-- Refuses to make a global row refer to a row of a tenant that is not the caller's.
CREATE OR REPLACE FUNCTION authz._guard_intrusion(p_table text, p_tenant text, p_permissions text[], p_deed text)
RETURNS void LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_tenant <> '' AND NOT authz._acts_in(p_tenant) AND NOT EXISTS (SELECT FROM unnest(p_permissions) AS permission
        WHERE authz._can_on_platform(permission)) THEN
        PERFORM authz._refuse(p_table, false,
            format('permission denied to %s: the row that it refers to must be in your tenant', p_deed));
    END IF;
END
$$;
