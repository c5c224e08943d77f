-- How the planner learns the form of a policy for the statement at hand.

-- The kind of caller that the running statement is planned for; NULL if its plan may serve anyone.
CREATE OR REPLACE FUNCTION authz._planned_kind(p_sized boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_query constant text := current_query() COLLATE "C";
BEGIN
    IF strpos(v_query, '/*authz') = 0 THEN
        PERFORM FROM pg_prepared_statements p
        WHERE CASE WHEN p.from_sql THEN v_query ~* '\mexecute\M' ELSE p.statement = v_query AND v_query !~* '^\s*explain\M' END
        LIMIT 1;
        IF FOUND THEN
            RETURN NULL;
        END IF;
    END IF;
    RETURN coalesce(authz._kind_in(v_query), authz._kind(p_sized));
END
$$;

-- What a kept form is the answer to.
CREATE OR REPLACE FUNCTION authz._planning(p_resource text)
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN concat(date_part('epoch', statement_timestamp()), ' ', hashtext(current_setting('authz.principal', true) COLLATE "C"), ' ', p_resource, ' ');

CREATE OR REPLACE FUNCTION authz._kept_form(p_question text)
RETURNS text[] LANGUAGE sql STABLE PARALLEL SAFE
RETURN CASE WHEN starts_with(current_setting('authz.form', true) COLLATE "C", p_question)
    THEN string_to_array(substr(current_setting('authz.form'), length(p_question) + 1) COLLATE "C", ',') END;

-- With log_parameter_max_length_on_error, a statement's own parameters make a second line of the stack.
CREATE OR REPLACE FUNCTION authz._is_nested(p_stack text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN strpos(p_stack COLLATE "C", E'\n') > 0 AND strpos(split_part(p_stack COLLATE "C", E'\n', 2), ': $1 = ') = 0;

CREATE OR REPLACE FUNCTION authz._plan_form(p_resource text)
RETURNS text[] LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_limited  constant boolean := current_query() COLLATE "C" ~* '\m(limit|fetch)\M';
    v_kind     constant text := authz._planned_kind(v_limited);
    v_resource authz.resources;
    v_form     text[] := '{all rows,any caller}'::text[];
    v_follows  boolean;
BEGIN
    LOOP
        SELECT * INTO v_resource FROM authz.resources r WHERE r.name = coalesce(v_resource.parent, p_resource);
        EXIT WHEN v_resource.follows IS NOT TRUE;
        v_follows := true;
    END LOOP;
    IF v_kind IS NOT NULL AND v_resource.rls ? 'select' THEN
        v_form := authz._choose_form(v_resource, v_kind, v_limited);
        -- A plan with no comment runs once.
        IF strpos(current_query(), '/*authz') = 0 OR strpos(current_query(), '/*authz*/') > 0 OR strpos(v_kind, authz._tenant_word()) > 0 THEN
            v_form := v_form || 'this tenant'::text;
        END IF;
    END IF;
    v_form := CASE
        WHEN v_follows IS NULL THEN v_form
        WHEN NOT v_form && '{all rows,any caller,many parents}' THEN '{listed parents}'
        WHEN v_kind IS NOT NULL AND NOT v_limited THEN '{joined parents}'
        ELSE '{}'
    END::text[];
    RETURN CASE WHEN set_config('authz.form', authz._planning(p_resource) || array_to_string(v_form, ','), true) IS NOT NULL THEN v_form END;
END
$$;

-- Declared IMMUTABLE so that the planner asks, and drops the parts of the policy that the answer leaves
-- out. It asks for each part in turn, and all must hear the same, so the answer is kept in a setting.
-- This runs with the caller's rights and search path, since changing either would double its cost.
CREATE OR REPLACE FUNCTION authz._form(p_resource text)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_question constant pg_catalog.text := authz._planning(p_resource);
    v_stack    pg_catalog.text;
BEGIN
    GET DIAGNOSTICS v_stack = PG_CONTEXT;
    IF authz._is_nested(v_stack) THEN
        -- A statement inside a function has a plan that outlives its caller.
        RETURN '{all rows,any caller}'::pg_catalog.text[];
    END IF;
    RETURN coalesce(authz._kept_form(v_question), authz._plan_form(p_resource));
END
$$;

-- The tenant of whoever the statement is planned for. It is for estimates, and decides nothing.
CREATE OR REPLACE FUNCTION authz._planned_tenant()
RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS 'BEGIN RETURN authz._tenant(); END';

-- Whether policies bind the role that the statement is planned for. PostgreSQL plans again for another.
CREATE OR REPLACE FUNCTION authz._is_planned_as_bound(p_table regclass)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS 'BEGIN RETURN pg_catalog.row_security_active(p_table); END';
