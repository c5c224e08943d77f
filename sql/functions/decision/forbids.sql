-- Step 6: the rules under "forbid", which withhold what the other steps have allowed.

-- The roles that a principal holds at a tenant's root, or on the platform.
CREATE OR REPLACE FUNCTION authz._root_roles(p_tenant text, p_principal text)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(SELECT a.role FROM authz._assigned(p_tenant, authz._holders(p_tenant, p_principal), 0) AS a
        WHERE authz._is_live(a.starts_at, a.expires_at));
END
$$;

-- Whether a caller holds one of the roles that a rule spares. A key is spared only if its issuer was too.
CREATE OR REPLACE FUNCTION authz._is_spared(p_tenant text, p_principal text, p_credential text, p_roles text[])
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN authz._root_roles(p_tenant, p_principal) && p_roles AND NOT EXISTS (SELECT FROM authz.credentials c
        WHERE c.tenant = p_tenant AND c.id = p_credential AND NOT c.issuer_roles && p_roles);
END
$$;

-- What to keep in credentials.issuer_roles, for a key that the caller is making.
CREATE OR REPLACE FUNCTION authz._issuer_roles(p_tenant text, p_holder text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF authz._is_owner() OR (p_holder = authz._principal() AND authz._credential() IS NULL) THEN
        RETURN NULL;
    END IF;
    RETURN ARRAY(SELECT DISTINCT role FROM unnest(authz._root_roles(p_tenant, authz._principal())) AS role
        WHERE authz._is_spared(p_tenant, authz._principal(), authz._credential(), ARRAY[role]));
END
$$;

-- The verdict of the first rule that withholds a permission at a place, 'forbid.NAME', or NULL.
-- The rules with conditions come first, so that two places with one verdict are withheld for one reason.
CREATE OR REPLACE FUNCTION authz._forbidding(
    p_place authz._place, p_principal text, p_credential text, p_permission text, p_facts authz._facts)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_principal constant text := authz_generated.principal_key(p_principal);
    v_rule      authz.forbids;
BEGIN
    FOR v_rule IN
        SELECT * FROM authz.forbids f WHERE p_permission = ANY (f.permissions) ORDER BY f.conditions = '{}', f.name
    LOOP
        CONTINUE WHEN NOT authz_generated.is_in_force(v_rule.name, p_place.tenant, v_principal, p_credential);
        IF v_rule.conditions <> '{}' AND p_facts IS NOT DISTINCT FROM NULL THEN
            p_facts := authz._facts_at(p_place, authz._acting_principal(p_place.tenant, v_principal), p_credential);
        END IF;
        IF v_rule.conditions <@ coalesce(p_facts.conditions, '{}') THEN
            RETURN 'forbid.' || v_rule.name;
        END IF;
    END LOOP;
    RETURN NULL;
END
$$;

CREATE OR REPLACE FUNCTION authz._unless_forbidden(
    p_verdict text, p_place authz._place, p_principal text, p_credential text, p_permission text, p_facts authz._facts)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN coalesce(CASE WHEN p_verdict = 'allowed' AND authz_generated.is_forbiddable(p_permission)
        THEN authz._forbidding(p_place, p_principal, p_credential, p_permission, p_facts) END, p_verdict);
END
$$;

-- The verdict of a rule that withholds a permission on every row of a tenant, or NULL. p_tenant is canonical.
-- It asks with the facts of no row, so only a rule that has no "when" can hold.
CREATE OR REPLACE FUNCTION authz._forbidding_tenant(
    p_tenant text, p_principal text, p_credential text, p_permission text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._forbidding((coalesce(p_tenant, ''), '', '', '{0}', NULL, NULL)::authz._place, p_principal,
        p_credential, p_permission, ('{}', '{}', '{}')::authz._facts);
END
$$;

-- Whether a rule could withhold a permission on some rows of a tenant, and not on others.
CREATE OR REPLACE FUNCTION authz._is_forbidden_by_row(p_permission text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (SELECT FROM authz.forbids f WHERE p_permission = ANY (f.permissions) AND f.conditions <> '{}');
END
$$;

-- For a policy: whether the row that another follows meets some conditions for the caller. p_tenant is that row's.
CREATE OR REPLACE FUNCTION authz._followed_meets(p_tenant text, p_resource text, p_key text, p_conditions text[])
RETURNS boolean LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_tenant constant text := authz._asking_tenant(p_tenant);
BEGIN
    RETURN p_conditions <@ (authz_generated.row_facts(v_tenant, p_resource, p_key,
        authz._acting_principal(v_tenant, authz._principal()), authz._credential())).conditions;
END
$$;
