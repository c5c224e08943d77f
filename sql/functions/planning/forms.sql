-- How the planner learns the form of a policy for the statement at hand.

-- The kind of caller that the running statement is planned for; NULL if its plan may serve anyone.
CREATE OR REPLACE FUNCTION authz._planned_kind(p_comment text, p_sized boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_query constant text := current_query() COLLATE "C";
BEGIN
    IF p_comment IS NULL THEN
        PERFORM FROM pg_prepared_statements p
        WHERE CASE WHEN p.from_sql THEN v_query ~* '\mexecute\M' ELSE p.statement = v_query AND v_query !~* '^\s*explain\M' END
        LIMIT 1;
        IF FOUND THEN
            RETURN NULL;
        END IF;
    END IF;
    RETURN CASE WHEN starts_with(p_comment, ':') THEN substr(p_comment, 2) ELSE authz._kind(p_sized) END;
END
$$;

-- The form for a plan that may serve any caller and any statement.
CREATE OR REPLACE FUNCTION authz._general_form()
RETURNS text[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN '{all rows,any caller,new rows}'::text[];

-- About how many rows of a resource a permission reaches: all of the tenant's, or next to none.
CREATE OR REPLACE FUNCTION authz._rows_reached(p_resource authz.resources, p_form text[])
RETURNS float8 LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        WHEN CASE WHEN authz._is_across() THEN authz._is_everywhere(authz._principal()) ELSE authz._is_wide(p_form) END
        THEN authz._rows_in_tenant(p_resource, 'this tenant' = ANY (p_form))
        ELSE 0
    END;
END
$$;

-- Adds to a form what a row's parent, its links, its being global and a caller in every tenant call for.
CREATE OR REPLACE FUNCTION authz._complete_form(p_resource authz.resources, p_permission text, p_kind text, p_form text[], p_limited boolean)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_estimate constant text[] := CASE WHEN 'this tenant' = ANY (p_form) THEN '{this tenant}' END::text[];
    v_linked   constant boolean := authz._is_linked(p_resource, p_permission);
    v_lookup   text;
BEGIN
    IF v_linked AND NOT authz._is_wide(p_form) THEN
        SELECT authz._choose_lookup(p_resource, array_agg(l.near), sum(authz._rows_reached(linked,
            authz._choose_form(authz._judged_as(linked), p_permission, p_kind, false) || v_estimate)), p_limited)
        INTO v_lookup FROM authz._links(p_resource, p_permission) AS l, authz._named(l.resource) AS linked;
    ELSIF p_resource.follows OR (p_resource.tenancy = 'parent' AND authz._is_wide(p_form)) THEN
        v_lookup := authz._choose_lookup(p_resource, ARRAY[p_resource.parent_column], authz._rows_reached(p_resource, p_form), p_limited);
    ELSIF p_resource.tenancy = 'column' AND authz._is_across() AND NOT p_limited AND authz._aim(p_resource, authz._indexed_columns(p_resource)) IS NULL THEN
        v_lookup := 'joined keys';
    END IF;

    IF (v_linked OR p_resource.global = 'some') AND NOT authz._is_wide(p_form) AND coalesce(v_lookup, 'listed keys') = 'listed keys' THEN
        p_form := p_form || 'tested rows'::text;
    ELSIF v_linked OR p_resource.global = 'some' THEN
        p_form := array_remove(p_form, 'tested rows');
    END IF;
    RETURN array_remove(p_form || v_lookup || CASE WHEN v_lookup = 'listed keys' AND p_limited AND 'few rows' <> ALL (p_form) THEN 'few rows' END, NULL);
END
$$;

-- What a kept form is the answer to. All that one statement has been told stay in the setting authz.form.
CREATE OR REPLACE FUNCTION authz._planning()
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN concat('|', date_part('epoch', statement_timestamp()), ' ', hashtext(current_setting('authz.principal', true) COLLATE "C"), current_setting('authz.across', true), ' ');

CREATE OR REPLACE FUNCTION authz._kept_form(p_question text)
RETURNS text[] LANGUAGE sql STABLE PARALLEL SAFE
RETURN string_to_array(nullif(split_part(split_part(current_setting('authz.form', true) COLLATE "C", p_question, 2), '|', 1), ''), ',');

CREATE OR REPLACE FUNCTION authz._plan_form(p_question text, p_resource text, p_permission text, p_across boolean)
RETURNS text[] LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_query    constant text COLLATE "C" := current_query();
    v_limited  constant boolean := v_query ~* '\m(limit|fetch)\M';
    v_comment  constant text := authz._comment_in(v_query);
    v_kind     constant text := authz._planned_kind(v_comment, v_limited);
    v_resource authz.resources;
    v_form     text[];
BEGIN
    SELECT * INTO v_resource FROM authz.resources r WHERE r.name = p_resource;
    p_permission := coalesce(p_permission, v_resource.rls ->> 'select');
    IF v_kind IS NULL OR v_resource.name IS NULL OR v_query ~* '\m(insert|merge)\M.*\m(returning|conflict|matched)\M' THEN
        v_form := authz._general_form();
    ELSE
        v_form := CASE
            WHEN p_across AND v_resource.global IS DISTINCT FROM 'all' THEN '{any caller}'::text[]
            ELSE authz._choose_form(CASE WHEN v_resource.follows THEN authz._judged_as(v_resource) ELSE v_resource END, p_permission, v_kind, v_limited)
        -- A plan with no token runs once.
        END || CASE WHEN coalesce(v_comment, '') = '' OR strpos(v_kind, authz._tenant_word()) > 0 THEN '{this tenant}'::text[] END;
        IF p_across OR v_resource.tenancy = 'parent' OR v_resource.global IS NOT NULL OR v_resource.links <> '[]' THEN
            v_form := authz._complete_form(v_resource, p_permission, v_kind, v_form, v_limited);
        END IF;
    END IF;
    RETURN CASE WHEN set_config('authz.form', concat(CASE WHEN starts_with(current_setting('authz.form', true) COLLATE "C", authz._planning()) THEN current_setting('authz.form') END,
        p_question, array_to_string(v_form, ',')), true) IS NOT NULL THEN v_form END;
END
$$;

-- Declared IMMUTABLE so that the planner asks, and drops the parts of the policy that the answer leaves
-- out. It asks for each part in turn, and all must hear the same, so the answer is kept in a setting.
-- This runs with the caller's rights and search path, since changing either would double its cost.
-- The permission is the resource's own for select, unless a view names another.
CREATE OR REPLACE FUNCTION authz._form(p_resource text, p_permission text DEFAULT NULL)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_question constant pg_catalog.text := pg_catalog.concat(authz._planning(), p_resource, ' ', p_permission, '=');
    v_stack    pg_catalog.text;
BEGIN
    GET DIAGNOSTICS v_stack = PG_CONTEXT;
    IF authz._is_nested(v_stack) THEN
        -- A statement inside a function has a plan that outlives its caller.
        RETURN authz._general_form();
    END IF;
    RETURN coalesce(authz._kept_form(v_question), authz._plan_form(v_question, p_resource, p_permission, authz._is_across() OR authz._is_planning_across()));
END
$$;

-- The tenant of whoever the statement is planned for, if a column of this kind can hold it. It is for estimates, and decides nothing.
CREATE OR REPLACE FUNCTION authz._planned_tenant(p_kind text)
RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_key constant pg_catalog.text := authz._tenant();
BEGIN
    RETURN authz._canonical(p_kind, v_key);
END
$$;

-- Whether policies bind the role that the statement is planned for. PostgreSQL plans again for another.
CREATE OR REPLACE FUNCTION authz._is_planned_as_bound(p_table regclass)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS 'BEGIN RETURN pg_catalog.row_security_active(p_table); END';
