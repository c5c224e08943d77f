-- Which form suits a kind of caller. README.md lists the parts of a form.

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

-- What the caller's credential leaves of some arms, and whether its limits call for a test of each row.
CREATE OR REPLACE FUNCTION authz._limit_arms(p_resource authz.resources, p_permission text, INOUT arms text[], INOUT scopes float8, OUT tested boolean)
LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_limits constant jsonb := authz._limits(authz._tenant(), authz._principal(), authz._credential(), p_permission);
BEGIN
    tested := v_limits IS DISTINCT FROM '[]';
    IF v_limits IS NULL THEN
        arms := '{}'::text[];
    ELSIF v_limits @? '$[*].within' THEN
        SELECT array_remove(arms, 'all rows') || array_agg(DISTINCT arm), authz._count_beneath(array_agg(DISTINCT s.path::text)) INTO arms, scopes
        FROM jsonb_array_elements(v_limits) AS l, authz._scopes_by_id(authz._tenant(), (l ->> 'within')::bigint[]) AS s,
            unnest(authz._arms_at(p_resource, s.resource)) AS arm;
    ELSIF v_limits @? '$[*].when' AND 'all rows' = ANY (arms) THEN
        arms := coalesce(nullif(ARRAY(SELECT l ->> 'when' FROM jsonb_array_elements(v_limits) AS l WHERE l ->> 'when' = ANY (authz._personal(p_resource))), '{}'), arms);
    END IF;
END
$$;

-- The form that suits a kind of caller, in a statement with or without a LIMIT. Each holding that grants
-- calls for an arm. Where a narrowing, a second condition or a credential may take part of an arm's rows
-- away again, they must be tested. The numbers are where listing scopes stops being the quicker way.
CREATE OR REPLACE FUNCTION authz._choose_form(p_resource authz.resources, p_permission text, p_kind text, p_limited boolean)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_personal   constant text[] := authz._personal(p_resource);
    v_holding    record;
    v_term       record;
    v_place      text[];
    v_arms       text[] := '{}'::text[];
    v_narrowed   text[];
    v_tested     boolean := false;
    v_scopes     float8 := 0;
    v_withheld   float8 := 0;
BEGIN
    FOR v_holding IN SELECT * FROM authz._holdings(p_kind, p_permission) AS h WHERE h.on_platform OR p_resource.global IS DISTINCT FROM 'all' LOOP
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
            SELECT t.roles, c.conditions, (SELECT min(name) FROM unnest(c.conditions) AS name WHERE name = ANY (v_personal)) AS personal
            FROM authz._terms(v_holding.tokens) AS t, LATERAL (SELECT authz._conditions_of(t.clause)) AS c (conditions)
            WHERE p_resource.conditions ?& c.conditions
        LOOP
            v_arms := v_arms || CASE WHEN v_term.personal IS NULL THEN v_place ELSE ARRAY[v_term.personal] END;
            v_scopes := v_scopes + CASE WHEN v_term.personal IS NULL THEN v_holding.scopes ELSE 0 END;
            v_tested := v_tested OR v_holding.resource <> '' OR (v_term.conditions || v_term.roles) IS DISTINCT FROM ARRAY[v_term.personal];
        END LOOP;
    END LOOP;

    IF authz._credential() IS NOT NULL THEN
        SELECT l.arms, l.scopes, v_tested OR l.tested INTO v_arms, v_scopes, v_tested FROM authz._limit_arms(p_resource, p_permission, v_arms, v_scopes) AS l;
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

CREATE OR REPLACE FUNCTION authz._is_wide(p_form text[])
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_form && '{all rows,any caller,many parents}';
