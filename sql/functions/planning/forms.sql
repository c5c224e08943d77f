-- Which form of a policy suits the statement at hand. README.md lists the forms.

CREATE OR REPLACE FUNCTION authz._row_count(p_table text)
RETURNS float8 LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT greatest(c.reltuples, 1) FROM pg_class c WHERE c.oid = to_regclass(p_table));
END
$$;

CREATE OR REPLACE FUNCTION authz._is_wide(p_form text)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_form IN ('whole tenant', 'all but some parents', 'many parents', 'any caller');

-- The form for a row's own place, by a token's words, or with none by the caller's assignments.
-- The numbers are where listing scopes stops being the quicker way.
CREATE OR REPLACE FUNCTION authz._form_for_place(
    p_resource authz.resources, p_permission text, p_words text, p_most integer DEFAULT 65)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_holders constant text[] := CASE WHEN p_words IS NULL
        THEN authz._holders(coalesce(authz._tenant(), ''), authz._principal()) END;
    v_limits  jsonb;
    v_has     record;
    v_form    text;
    v_even    float8;
BEGIN
    SELECT bool_or(h.outright AND h.resource = '') AS root,
        bool_or(h.outright AND h.resource = '' AND h.overrides) AS overriding,
        bool_or(h.outright AND h.at_row) IS TRUE AS rows, bool_or(h.outright AND h.at_parent) IS TRUE AS parents,
        bool_or(h.narrows AND NOT h.outright AND h.at_row) IS TRUE AS closed,
        sum(h.scopes) FILTER (WHERE h.narrows AND NOT h.outright AND h.at_parent) AS withheld,
        sum(h.scopes) FILTER (WHERE h.tokens IS NOT NULL AND h.resource <> '') AS scopes, count(*) AS total,
        min(h.tokens) FILTER (WHERE NOT h.outright) AS first_tokens,
        max(h.tokens) FILTER (WHERE NOT h.outright) AS last_tokens,
        bool_or(NOT h.outright AND h.resource = '' AND h.tokens IS NOT NULL
            AND authz._needs_every_row(p_resource, h.tokens)) AS unindexed
    INTO v_has
    FROM (
        SELECT h.*, authz._is_outright(h.tokens) AS outright, h.resource = p_resource.name AS at_row,
            h.resource <> '' AND p_resource.parent IS NOT NULL
                AND (h.resource = p_resource.parent OR (h.resource = ANY (p_resource.above)) IS NOT FALSE) AS at_parent
        FROM authz._holdings(p_words, v_holders, p_resource, p_permission, p_most) AS h
        WHERE h.on_platform OR p_resource.global IS DISTINCT FROM 'all'
    ) AS h WHERE h.resource = '' OR h.at_row OR h.at_parent;

    IF authz._credential() IS NOT NULL THEN
        v_limits := authz._limits(authz._tenant(), authz._principal(), authz._credential(), p_permission,
            p_resource.global = 'all');
        IF v_limits IS NULL OR v_limits @? '$.**.within'
            OR authz._texts(jsonb_path_query_array(v_limits, '$[*].when')) && p_resource.personal THEN
            RETURN 'some rows';
        END IF;
    END IF;
    IF v_has.root THEN
        RETURN CASE
            WHEN v_limits <> '[]' THEN 'any caller'
            WHEN v_has.overriding OR (v_has.withheld IS NULL AND NOT v_has.closed) THEN 'whole tenant'
            WHEN v_has.withheld < 128 AND NOT (v_has.closed OR v_has.rows) AND v_has.first_tokens IS NULL
                THEN 'all but some parents'
            ELSE 'any caller'
        END;
    ELSIF v_has.unindexed OR v_has.scopes > 1024
        OR (v_has.scopes > 64 AND authz._statement_lookup(p_resource) = 'value') THEN
        RETURN 'any caller';
    ELSIF v_has.total = p_most AND p_most < 1024 THEN
        RETURN authz._form_for_place(p_resource, p_permission, p_words, 1025);
    END IF;
    v_form := CASE
        WHEN v_limits <> '[]' OR authz._is_across() THEN 'some rows'
        WHEN v_has.first_tokens IS NULL AND v_has.parents AND NOT v_has.rows AND NOT v_has.closed THEN 'by parent'
        WHEN v_has.first_tokens IS NULL AND v_has.rows AND NOT v_has.parents THEN 'by key'
        WHEN v_has.first_tokens = v_has.last_tokens AND cardinality(v_has.first_tokens) = 1
            AND v_has.first_tokens <@ p_resource.personal
            AND v_has.scopes IS NULL AND v_has.withheld IS NULL AND NOT v_has.closed
                THEN 'own rows: ' || v_has.first_tokens[1]
        ELSE 'some rows'
    END;
    IF v_has.parents AND authz._asks_for_a_page() AND authz._statement_lookup(p_resource) IS NULL THEN
        -- Fifty rows in order are found by walking the tenant, or by reading all under these parents. They take as
        -- long as each other at this many parents. The planner takes any list for ten.
        v_even := authz._row_count((authz._resource_named(p_resource.parent)).table_name)
            * sqrt(50 / authz._row_count(p_resource.table_name));
        IF v_has.scopes > v_even THEN
            RETURN CASE v_form WHEN 'by parent' THEN 'many parents' ELSE 'any caller' END;
        ELSIF v_even < 10 THEN
            RETURN 'some rows';
        END IF;
    END IF;
    RETURN v_form;
END
$$;

-- Whether any of these grants has conditions that the resource can meet, of which none names a user.
CREATE OR REPLACE FUNCTION authz._needs_every_row(p_resource authz.resources, p_tokens text[])
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM authz._terms(p_tokens) AS t, authz._conditions_of(t.clause) AS conditions
        WHERE p_resource.conditions ?& conditions AND NOT conditions && p_resource.personal);
END
$$;

-- About how many of a resource's rows the caller reaches: all of the tenant's, or next to none.
CREATE OR REPLACE FUNCTION authz._rows_reached(
    p_resource authz.resources, p_permission text, p_words text, p_this_tenant boolean)
RETURNS float8 LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_top   authz.resources := p_resource;
    v_share float8;
BEGIN
    IF authz._is_across() THEN
        RETURN CASE WHEN authz._is_everywhere(authz._principal())
            THEN authz._row_count(p_resource.table_name) ELSE 0 END;
    ELSIF NOT authz._is_wide(authz._form_for_place(authz._resource_named(p_resource.judged_as), p_permission,
        p_words)) THEN
        RETURN 0;
    END IF;
    WHILE v_top.tenancy = 'parent' LOOP
        v_top := authz._resource_named(v_top.parent);
    END LOOP;
    SELECT coalesce(CASE WHEN p_this_tenant
        THEN s.most_common_freqs[array_position(s.most_common_vals::text::text[], authz._tenant())] END,
        1 / greatest(s.n_distinct, -s.n_distinct * authz._row_count(v_top.table_name), 1))
    INTO v_share
    FROM pg_stats s, parse_ident(v_top.table_name) AS name
    WHERE s.schemaname = name[1]::name AND s.tablename = name[2]::name AND s.attname = v_top.tenant_column::name;
    RETURN authz._row_count(p_resource.table_name) * coalesce(v_share, 1);
END
$$;

-- The form for a row that is judged by others: its parent, or its linked rows. Listing those takes as long as the
-- caller's reach, and the other two ways as long as the rows that the statement reads, which for a page of 50
-- is 50 * rows / reached. A probe costs as much as listing three rows, and a join as one.
CREATE OR REPLACE FUNCTION authz._form_for_lookup(
    p_resource authz.resources, p_permission text, p_words text, p_this_tenant boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_columns text[];
    v_reached float8;
    v_rows    float8;
BEGIN
    IF authz._statement_lookup(p_resource) IS NOT NULL THEN
        RETURN 'probed keys';
    END IF;
    SELECT array_agg(l.near),
        sum(authz._rows_reached(authz._resource_named(l.resource), p_permission, p_words, p_this_tenant))
    INTO v_columns, v_reached FROM authz._links(p_resource, p_permission) AS l;
    v_reached := coalesce(v_reached, authz._rows_reached(p_resource, p_permission, p_words, p_this_tenant));
    v_rows := authz._row_count(p_resource.table_name);
    RETURN CASE
        WHEN v_reached ^ 2 > 150 * v_rows AND authz._asks_for_a_page() THEN 'probed keys'
        WHEN v_reached ^ 2 > 50 * v_rows AND authz._asks_for_a_page() THEN 'joined keys'
        WHEN v_reached > v_rows / 5 OR NOT coalesce(v_columns,
            ARRAY[p_resource.parent_column]) <@ authz._indexed_columns(p_resource) THEN 'joined keys'
        ELSE 'listed keys'
    END;
END
$$;

-- p_is_plain says that the resource's rows are all in a tenant, and need no other table to tell which.
CREATE OR REPLACE FUNCTION authz._choose_form(p_resource text, p_permission text, p_is_plain boolean, p_across boolean)
RETURNS text LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    v_query    constant text COLLATE "C" := lower(current_query() COLLATE "C");
    v_comment  text;
    v_words    text;
    v_resource authz.resources;
    v_form     text;
BEGIN
    -- Only the general form shows a row as it is inserted, and suits a prepared statement that may serve anyone.
    IF v_query LIKE '%insert%' OR v_query LIKE '%merge%' THEN
        IF authz._bare_statement() COLLATE "C" ~* '\m(insert|merge)\M.*\m(returning|conflict|matched)\M' THEN
            RETURN 'any caller';
        END IF;
    END IF;
    IF v_query LIKE '%/*authz%' THEN
        v_comment := authz._plan_comment();
        v_words := CASE WHEN v_comment ^@ ':' THEN substr(v_comment, 2) END;
    END IF;
    IF v_comment IS NULL THEN
        PERFORM FROM pg_prepared_statement() AS p WHERE p.from_sql OR p.statement = current_query();
        IF FOUND THEN
            IF authz._is_prepared() THEN
                RETURN 'any caller';
            END IF;
        END IF;
    END IF;

    IF v_words IS NULL AND p_is_plain AND NOT p_across THEN
        PERFORM FROM authz._standing_gives(p_permission) WHERE authz._is_unlimited(p_permission);
        IF FOUND THEN
            RETURN 'whole tenant';
        END IF;
    END IF;

    SELECT * INTO v_resource FROM authz.resources r WHERE r.name = p_resource;
    -- Rows that have no place in a tenant, and that the statement finds by its own means, are best judged one by one.
    IF (v_resource.follows OR (v_resource.global = 'all' AND v_resource.links <> '[]'))
        AND authz._statement_lookup(v_resource) IS NOT NULL THEN
        RETURN 'probed keys';
    END IF;
    IF v_words IS NULL AND p_is_plain AND NOT p_across AND v_resource.links = '[]' AND authz._credential() IS NULL THEN
        v_form := authz._plain_form((authz._plain_reach(p_permission, 64)).resource, p_resource, v_resource.parent,
            v_resource.above);
        IF v_form = 'by key' OR (v_form = 'by parent'
            AND (NOT authz._asks_for_a_page() OR authz._statement_lookup(v_resource) IS NOT NULL)) THEN
            RETURN v_form;
        END IF;
    END IF;
    v_form := CASE
        WHEN v_resource.follows OR (p_across AND v_resource.global IS DISTINCT FROM 'all') THEN 'any caller'
        ELSE authz._form_for_place(v_resource, p_permission, v_words)
    END;
    IF (CASE WHEN authz._is_wide(v_form) THEN v_resource.tenancy = 'parent' OR v_resource.follows
        ELSE authz._is_linked(v_resource, p_permission) END) THEN
        RETURN authz._form_for_lookup(v_resource, p_permission, v_words, v_words IS NULL
            OR strpos(v_words, authz._tenant_word()) > 0);
    ELSIF v_form = 'some rows' OR (v_resource.global = 'some' AND NOT authz._is_wide(v_form)) THEN
        RETURN CASE authz._statement_lookup(v_resource) WHEN 'value' THEN 'any caller' ELSE 'some rows' END;
    END IF;
    RETURN v_form;
END
$$;

-- Declared IMMUTABLE so that the planner asks, and keeps only that case of the policy.
-- A statement inside a function has a plan that outlives its caller.
CREATE OR REPLACE FUNCTION authz._policy_form(p_resource text, p_permission text, p_is_plain boolean)
RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_stack pg_catalog.text;
BEGIN
    GET DIAGNOSTICS v_stack = PG_CONTEXT;
    RETURN CASE WHEN authz._is_nested(v_stack) THEN 'any caller'
        ELSE authz._choose_form(p_resource, p_permission, p_is_plain, authz._is_across()
            OR authz._is_planning_across()) END;
END
$$;

-- The tenant of whoever the statement is planned for, if it is large, the plan is for it alone, and a column of
-- this kind can hold it. It is for estimates, and decides nothing.
CREATE OR REPLACE FUNCTION authz._planned_tenant(p_kind text)
RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF current_query() COLLATE "C" LIKE '%/*authz:%' THEN
        RETURN CASE WHEN strpos(authz._plan_comment(), authz._tenant_word()) > 0
            THEN authz._canonical(p_kind, authz._tenant()) END;
    ELSIF current_setting('authz.tenant', true) = ANY (authz._large_tenants()) THEN
        RETURN authz._canonical(p_kind, authz._tenant());
    END IF;
    RETURN NULL;
END
$$;

-- Whether policies bind the role that the statement is planned for. PostgreSQL plans again for another.
CREATE OR REPLACE FUNCTION authz._is_planned_as_bound(p_table regclass)
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS 'BEGIN RETURN pg_catalog.row_security_active(p_table); END';
