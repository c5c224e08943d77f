-- Choosing a form while a statement is planned. README.md lists the parts of one.

-- The resources whose scopes can have a resource's parents beneath them; NULL if any can.
CREATE OR REPLACE FUNCTION authz._above(p_resource authz.resources)
RETURNS text[] LANGUAGE sql STABLE AS $$
    WITH RECURSIVE chain (name, is_above) AS (
        SELECT p_resource.parent, false
        UNION
        SELECT r.parent, true FROM chain c JOIN authz.resources r ON r.name = c.name WHERE r.parent IS NOT NULL
    )
    -- A scope with no table can be made anywhere.
    SELECT CASE WHEN bool_and(r.table_name IS NOT NULL) IS NOT FALSE THEN coalesce(array_agg(c.name ORDER BY c.name) FILTER (WHERE c.is_above), '{}') END
    FROM chain c JOIN authz.resources r ON r.name = c.name
$$;

-- The conditions that have an arm each.
CREATE OR REPLACE FUNCTION authz._personal(p_resource authz.resources)
RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT c.key FROM jsonb_each(p_resource.conditions) AS c WHERE c.value ? 'column' ORDER BY c.key COLLATE "C")
$$;

-- The arms that find the rows at and beneath a scope of some resource; NULL if it can have none.
CREATE OR REPLACE FUNCTION authz._arms_at(p_resource authz.resources, p_scope_resource text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_scope_resource = '' THEN
        RETURN '{all rows}'::text[];
    ELSIF p_scope_resource = p_resource.name THEN
        RETURN CASE p_resource.parent WHEN p_resource.name THEN '{by key,by parent}' ELSE '{by key}' END::text[];
    ELSIF p_scope_resource = p_resource.parent THEN
        RETURN '{by parent}'::text[];
    END IF;
    RETURN CASE WHEN p_resource.parent IS NOT NULL AND (p_scope_resource = ANY (authz._above(p_resource))) IS NOT FALSE THEN '{by parent}'::text[] END;
END
$$;

-- Whether 50 rows in order are sooner found by walking the tenant than by reading all under these parents.
CREATE OR REPLACE FUNCTION authz._prefers_walking(p_resource authz.resources, p_parents float8)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT (p_parents * own.reltuples / greatest(parent.reltuples, 1)) ^ 2 > 50 * own.reltuples
        FROM authz.resources r, pg_class own, pg_class parent
        WHERE r.name = p_resource.parent AND own.oid = to_regclass(p_resource.table_name) AND parent.oid = to_regclass(r.table_name) AND own.reltuples > 0);
END
$$;

-- The form that suits a kind of caller, in a statement with or without a LIMIT.
CREATE OR REPLACE FUNCTION authz._choose_form(p_resource authz.resources, p_kind text, p_limited boolean)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_permission constant text := p_resource.rls ->> 'select';
    v_holding    record;
    v_term       record;
    v_limits     jsonb;
    v_place      text[];
    v_arms       text[] := '{}'::text[];
    v_narrowed   text[];
    v_tested     boolean := false;
    v_scopes     float8 := 0;
    v_withheld   float8 := 0;
BEGIN
    FOR v_holding IN SELECT * FROM authz._holdings(p_kind, v_permission) LOOP
        v_place := authz._arms_at(p_resource, v_holding.resource);
        CONTINUE WHEN v_place IS NULL OR (v_holding.tokens IS NULL AND NOT v_holding.narrows);
        IF authz._is_outright(v_holding.tokens) THEN
            v_arms := v_arms || v_place;
            v_scopes := v_scopes + v_holding.scopes;
            CONTINUE;
        ELSIF v_holding.narrows AND v_holding.resource <> '' THEN
            v_narrowed := v_narrowed || v_place;
            v_withheld := v_withheld + v_holding.scopes;
        END IF;
        FOR v_term IN
            SELECT t.roles, c.conditions, (SELECT min(name) FROM unnest(c.conditions) AS name WHERE p_resource.conditions -> name ? 'column') AS personal
            FROM authz._terms(v_holding.tokens) AS t, LATERAL (SELECT authz._conditions_of(t.clause)) AS c (conditions)
        LOOP
            v_arms := v_arms || CASE WHEN v_term.personal IS NULL THEN v_place ELSE ARRAY[v_term.personal] END;
            v_scopes := v_scopes + CASE WHEN v_term.personal IS NULL THEN v_holding.scopes ELSE 0 END;
            v_tested := v_tested OR v_holding.resource <> '' OR (v_term.conditions || v_term.roles) IS DISTINCT FROM ARRAY[v_term.personal];
        END LOOP;
    END LOOP;

    IF authz._credential() IS NOT NULL THEN
        v_limits := authz._limits(authz._tenant(), authz._principal(), authz._credential(), v_permission);
        v_tested := v_tested OR v_limits IS DISTINCT FROM '[]';
        IF v_limits IS NULL THEN
            v_arms := '{}'::text[];
        ELSIF v_limits @? '$[*].within' THEN
            SELECT array_remove(v_arms, 'all rows') || array_agg(DISTINCT arm), authz._count_beneath(array_agg(DISTINCT s.path::text)) INTO v_arms, v_scopes
            FROM jsonb_array_elements(v_limits) AS l, authz._scopes_by_id(authz._tenant(), (l ->> 'within')::bigint[]) AS s,
                unnest(authz._arms_at(p_resource, s.resource)) AS arm;
        ELSIF v_limits @? '$[*].when' AND 'all rows' = ANY (v_arms) THEN
            v_arms := coalesce(nullif(ARRAY(SELECT l ->> 'when' FROM jsonb_array_elements(v_limits) AS l WHERE p_resource.conditions -> (l ->> 'when') ? 'column'), '{}'), v_arms);
        END IF;
    END IF;

    IF 'all rows' = ANY (v_arms) THEN
        RETURN CASE
            WHEN v_tested OR 'by key' = ANY (v_narrowed) THEN '{any caller}'
            WHEN v_narrowed IS NULL OR (v_arms <@ '{all rows,by parent}' AND v_withheld < 128) THEN '{all rows,other rows}'
            ELSE '{all rows,any caller}'
        END::text[];
    END IF;

    v_tested := v_tested OR 'by key' = ANY (v_narrowed) OR (v_narrowed IS NOT NULL AND NOT v_arms <@ '{by parent,by key}');
    IF v_scopes > 1024 OR (CASE WHEN p_limited AND 'by parent' = ANY (v_arms) THEN authz._prefers_walking(p_resource, v_scopes) END) THEN
        RETURN CASE WHEN v_tested OR v_scopes > 1024 OR 'by key' = ANY (v_arms) THEN '{any caller}' ELSE v_arms || '{many parents,other rows}'::text[] END;
    END IF;
    RETURN v_arms || array_remove(ARRAY['other rows', CASE WHEN p_limited THEN 'few rows' END,
        -- Testing each row is also quicker than searching a long list for it, and spares one who has just been given a first role.
        CASE WHEN v_tested OR v_scopes > 128 OR v_arms = '{}' THEN 'tested rows' END], NULL);
END
$$;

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
