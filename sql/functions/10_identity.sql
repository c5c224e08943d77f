-- Who is calling. The identity lives in settings that end with the transaction.

CREATE OR REPLACE FUNCTION authz.act_as(tenant text, principal text, credential text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    -- A test, unlike PERFORM, does not start the executor.
    IF ARRAY[
        pg_catalog.set_config('authz.tenant', coalesce(authz_generated.tenant_key(act_as.tenant), ''), true),
        -- A missing principal is still an identity: one that may do nothing, and ask nothing.
        pg_catalog.set_config('authz.principal', coalesce(nullif(act_as.principal, ''), 'nobody'), true),
        pg_catalog.set_config('authz.credential', coalesce(act_as.credential, ''), true)] IS NULL
    THEN
        NULL;
    END IF;
END
$$;
COMMENT ON FUNCTION authz.act_as IS 'Sets the identity for the rest of this transaction.';

-- A setting that an earlier transaction used reads as '', not as NULL.
CREATE OR REPLACE FUNCTION authz._tenant()
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN nullif(current_setting('authz.tenant', true), '');

CREATE OR REPLACE FUNCTION authz._principal()
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN nullif(current_setting('authz.principal', true), '');

CREATE OR REPLACE FUNCTION authz._credential()
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN nullif(current_setting('authz.credential', true), '');

-- The role that the session acts as, which a SECURITY DEFINER function does not change.
CREATE OR REPLACE FUNCTION authz._database_role()
RETURNS text LANGUAGE sql STABLE
RETURN coalesce(nullif(current_setting('role'), 'none'), session_user);

-- Meaningful inside a SECURITY DEFINER function, where current_user is the owner.
CREATE OR REPLACE FUNCTION authz._is_owner()
RETURNS boolean LANGUAGE sql STABLE
RETURN pg_has_role(authz._database_role()::name, current_user, 'USAGE');
