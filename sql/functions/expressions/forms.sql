-- The table of cases that a policy is made of. planning/README.md describes each form.

-- The keys that describe the caller's rows in a form, as a text array.
CREATE OR REPLACE FUNCTION authz._sql_keys_for(p_resource authz.resources, p_permission text, p_form text)
RETURNS text LANGUAGE sql STABLE
RETURN format('authz._keys_for(%L, %L, %L, %L, %L%s)', p_form, p_permission, (p_resource).name, (p_resource).parent,
    (p_resource).above,
    CASE (p_resource).global WHEN 'all' THEN ', true' END);

-- Compares a row's key, or with p_of_parent its parent's, with some keys. p_operator is = or <>.
CREATE OR REPLACE FUNCTION authz._sql_keys_test(
    p_resource authz.resources, p_row text, p_of_parent boolean, p_operator text, p_keys text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_kind constant text := CASE WHEN p_of_parent THEN p_resource.parent_kind ELSE p_resource.key_kind END;
BEGIN
    RETURN authz._sql_among(p_row, CASE WHEN p_of_parent THEN p_resource.parent_column WHEN p_resource.has_scopes
        THEN p_resource.key_column END, p_operator, v_kind,
        -- A parent's keys may be of a kind that the column cannot hold.
        CASE WHEN authz._is_built_in(v_kind)
            AND (NOT p_of_parent OR v_kind = (authz._resource_named(p_resource.parent)).key_kind)
            THEN format('%s::%s[]', p_keys, v_kind) ELSE authz._sql_cast_all(v_kind, p_keys) END);
END
$$;

-- The rows that a condition ties to the user who is first in p_keys.
CREATE OR REPLACE FUNCTION authz._sql_own_rows(p_resource authz.resources, p_row text, p_name text, p_keys text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_condition constant jsonb := p_resource.conditions -> p_name;
    v_principal constant text := format('(%s)[1]', p_keys);
BEGIN
    RETURN CASE
        WHEN v_condition ? 'hops' THEN authz._sql_compare(v_condition ->> 'shape',
            authz._sql_column(p_row, v_condition -> 'hops' -> 0 ->> 'via'), '=',
            format('ANY (ARRAY(SELECT %s(coalesce(authz._tenant(), ''''), %s)))',
                authz._sql_condition_function(p_resource, p_name), v_principal))
        ELSE authz._sql_condition(p_resource, p_name, p_row, NULL, v_principal, NULL)
    END;
END
$$;

-- Every row if p_is_needed, and otherwise next to none. Where a column allows, it is written as a range, which an
-- index can serve and which the planner expects to be small. When it is not needed, the range starts past its end.
CREATE OR REPLACE FUNCTION authz._sql_fallback_rows(p_resource authz.resources, p_row text, p_is_needed text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_column constant text := authz._sql_column(p_row, coalesce(p_resource.anchor, p_resource.key_column));
    v_kind   constant text := CASE p_resource.tenancy
        WHEN 'column' THEN p_resource.tenant_kind WHEN 'parent' THEN p_resource.parent_kind
            ELSE p_resource.key_kind END;
    v_ends   text[] := CASE
        WHEN v_kind = 'bigint' THEN ARRAY['''-9223372036854775808''::bigint', '''9223372036854775807''::bigint']
        WHEN v_kind = 'uuid' THEN ARRAY[format('%L::uuid', repeat('0', 32)), format('%L::uuid', repeat('f', 32))]
        WHEN v_kind = 'text' OR authz._is_caseless(v_kind) THEN ARRAY['''''::' || v_kind, NULL]
        ELSE ARRAY[format('enum_first(NULL::%s)', v_kind), format('enum_last(NULL::%s)', v_kind)]
    END;
    v_past   text := v_ends[2];
BEGIN
    IF v_column IS NULL THEN
        RETURN format('(SELECT %s)', p_is_needed);
    ELSIF p_resource.tenancy = 'column' THEN
        v_ends := array_fill(authz._sql_caller_tenant(v_kind), '{2}');
        v_past := coalesce(v_past, format('(%s || ''z'')::%s', v_ends[1], v_kind));
    END IF;
    RETURN authz._sql_any(CASE WHEN p_resource.anchor IS NULL THEN v_column || ' IS NULL' END, authz._sql_all(
        authz._sql_compare(v_kind, v_column, '>=',
            format(E'(SELECT CASE WHEN %s\n    THEN %s%s END)', p_is_needed, v_ends[1], ' ELSE ' || v_past)),
        authz._sql_compare(v_kind, v_column, '<=', v_ends[2]),
        -- An empty range is then NULL and not false, which alone would let the next test go ahead for each row.
        CASE WHEN v_past IS NULL THEN format('(SELECT %s)', p_is_needed) END));
END
$$;

-- The arms by which an index finds every row that the caller may reach at its own place, and perhaps a few more.
CREATE OR REPLACE FUNCTION authz._sql_candidates(p_resource authz.resources, p_row text, p_permission text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_keys constant text := format('authz._candidates(%%L, %L, %L)', p_permission, p_resource.name);
BEGIN
    -- No index finds the global rows among those that have no tenant column.
    IF p_resource.tenancy = 'parent' AND p_resource.global = 'some' THEN
        RETURN '{true}'::text[];
    END IF;
    RETURN ARRAY[
        authz._sql_keys_test(p_resource, p_row, true, '=', format(v_keys, 'parents')),
        authz._sql_keys_test(p_resource, p_row, false, '=', format(v_keys, 'rows'))]
        || ARRAY(SELECT authz._sql_own_rows(p_resource, p_row, name, format(v_keys, name))
            FROM unnest(p_resource.personal) AS name)
        || ARRAY[authz._sql_has_no_tenant(p_resource, p_row),
            authz._sql_fallback_rows(p_resource, p_row, format(v_keys, 'the rest') || ' IS NOT NULL')];
END
$$;

-- The test that a row is in the caller's tenant, in a plan for one tenant. The planner takes a value in a subselect for
-- an average tenant's, and so misjudges a large one. With p_estimated it finds a constant when it works out stable
-- functions for its estimates. Either branch gives the caller's tenant.
CREATE OR REPLACE FUNCTION authz._sql_in_one_tenant(
    p_resource authz.resources, p_row text, p_estimated boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_kind    constant text := p_resource.tenant_kind;
    v_planned constant text := format('authz._planned_tenant(%L)', v_kind);
BEGIN
    RETURN CASE p_resource.tenancy
        WHEN 'default' THEN '(SELECT authz._tenant_text() = ''default'')'
        WHEN 'column'
            THEN authz._sql_any(authz._sql_compare(v_kind, authz._sql_column(p_row, p_resource.tenant_column), '=', CASE
            WHEN p_estimated THEN format(
                E'CASE WHEN %s IS NOT NULL\n    AND ((SELECT %s) OR %2$s)\n    THEN %s ELSE (SELECT %s) END',
                v_planned, 'authz._tenant_text() = ' || v_planned,
                CASE WHEN authz._is_built_in(v_kind) THEN v_planned || '::' || v_kind
                    ELSE authz._sql_cast(v_kind, v_planned) END,
                authz._sql_caller_tenant(v_kind))
            ELSE format('(SELECT %s)', authz._sql_caller_tenant(v_kind))
        END), authz._sql_has_no_tenant(p_resource, p_row))
    END;
END
$$;

-- The forms for callers whose reach has a simple shape. Each has a quick test, and falls back on the whole one for a
-- caller whom it does not fit. A test that ends "::integer = 1" is one that the planner expects few rows to pass.
CREATE OR REPLACE FUNCTION authz._simple_forms(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean)
RETURNS TABLE (form text, test text) LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_whole  constant text := authz._sql_reaches_by_call(p_resource, p_row, p_permission, p_in_policy);
    v_tenant constant text := authz._sql_in_one_tenant(p_resource, p_row);
    v_sight  constant text := CASE WHEN p_resource.tenancy = 'parent' AND p_in_policy
        THEN authz._sql_in_sight(p_resource, p_row, true) END;
    v_estimated constant text := authz._sql_in_one_tenant(p_resource, p_row, true);
    v_linked constant text := authz._sql_by_links(p_resource, p_row, p_permission, p_in_policy, 'probed');
    v_keys   text;
    v_test   text;
BEGIN
    IF p_resource.global IS DISTINCT FROM 'some' AND (p_resource.tenancy <> 'parent' OR NOT p_in_policy)
        AND (p_in_policy OR v_linked IS NULL) THEN
        -- The planner expects nearly every row to pass IS NOT NULL, so estimates stay as they are with no policy.
        RETURN QUERY VALUES ('whole tenant', authz._sql_all(v_estimated,
            authz._sql_any(format('(SELECT %s) IS NOT NULL',
                authz._sql_keys_for(p_resource, p_permission, 'whole tenant')), v_whole, v_linked)));
        RETURN QUERY
        SELECT f.form, authz._sql_all(v_estimated, authz._sql_any(
            format(E'nullif(coalesce(\n    %s,\n    %s), false) IS NOT NULL',
                authz._sql_keys_test(p_resource, p_row, true, f.operator,
                    authz._sql_keys_for(p_resource, p_permission, f.keys)),
                authz._sql_indent(v_whole)),
            v_linked))
        FROM (VALUES ('all but some parents', '<>', 'all but some parents'), ('many parents', '=', 'by parent'))
            AS f (form, operator, keys)
        WHERE p_resource.parent IS NOT NULL AND p_resource.global IS NULL;
    END IF;
    IF v_linked IS NOT NULL THEN
        RETURN;
    END IF;

    FOREACH form IN ARRAY '{by parent,by key}' || ARRAY(SELECT 'own rows: ' || unnest(p_resource.personal)) LOOP
        v_keys := authz._sql_keys_for(p_resource, p_permission, form);
        v_test := CASE WHEN form ^@ 'by ' THEN authz._sql_keys_test(p_resource, p_row, form = 'by parent', '=', v_keys)
            ELSE authz._sql_own_rows(p_resource, p_row, split_part(form, ': ', 2), v_keys) END;
        CONTINUE WHEN v_test IS NULL OR p_resource.global = 'some' OR (p_resource.global = 'all' AND form ^@ 'by ');
        -- A row under one of the caller's parents is in their tenant.
        test := authz._sql_all(v_tenant, CASE WHEN form <> 'by parent' THEN v_sight END,
            authz._sql_any(v_test, authz._sql_all(
            authz._sql_fallback_rows(p_resource, p_row, v_keys || ' IS NULL'),
            CASE WHEN form = 'by parent' THEN v_sight END,
                v_whole || '::integer = 1')));
        RETURN NEXT;
    END LOOP;
    RETURN QUERY VALUES ('some rows', authz._sql_all(v_tenant, v_sight,
        authz._sql_any(VARIADIC authz._sql_candidates(p_resource, p_row, p_permission)),
        authz._sql_reaches(p_resource, p_row, p_permission, p_in_policy) || '::integer = 1'));
END
$$;

-- The whole test of a row, which looks up its parent and its linked rows in one way: 'listed', 'joined' or 'probed'.
-- A listing only finds candidates.
CREATE OR REPLACE FUNCTION authz._sql_test_by_lookup(p_resource authz.resources, p_row text, p_permission text,
    p_way text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_listed constant text := CASE p_way WHEN 'listed'
        THEN authz._sql_by_links(p_resource, p_row, p_permission, true, 'listed') END;
    v_linked constant text := authz._sql_by_links(p_resource, p_row, p_permission, true,
        CASE p_way WHEN 'joined' THEN p_way ELSE 'probed' END);
BEGIN
    IF p_resource.follows THEN
        RETURN authz._sql_all(v_listed, CASE WHEN v_listed IS NULL OR p_resource.conditions <> '{}' THEN v_linked END);
    END IF;
    RETURN authz._sql_all(
        CASE WHEN p_resource.tenancy = 'parent'
            THEN authz._sql_looked_up(authz._parent_link(p_resource), p_row,
                authz._sql_parents_view(p_resource, p_way = 'probed'), p_way)
            ELSE nullif(authz._sql_in_sight(p_resource, p_row, true), 'true') END,
        CASE WHEN v_listed IS NOT NULL
            THEN authz._sql_any(VARIADIC authz._sql_candidates(p_resource, p_row, p_permission) || v_listed) END,
        CASE WHEN p_resource.global = 'all' AND v_linked IS NOT NULL AND p_way <> 'joined'
            THEN authz._sql_any(v_linked, authz._sql_reaches_by_call(p_resource, p_row, p_permission, true))
            ELSE authz._sql_any(authz._sql_holds_in_place(p_resource, p_row, p_permission, true), v_linked) END);
END
$$;

-- Whether the caller is granted a permission on a row, in a case for each form.
CREATE OR REPLACE FUNCTION authz._sql_granting_cases(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_new_rows text DEFAULT NULL,
        p_omitted text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_question constant text := format('authz._policy_form(%L, %L, %s)', p_resource.name, p_permission,
        (p_resource.tenancy IN ('column', 'default') AND p_resource.global IS NULL AND NOT p_resource.follows)::text);
    v_looks_up constant boolean := p_resource.tenancy = 'parent' OR p_resource.follows
        OR authz._is_linked(p_resource, p_permission);
    v_general  text := authz._sql_allows(CASE WHEN p_resource.follows THEN p_resource
        ELSE authz._without_forbids(p_resource) END, p_row, p_permission, p_in_policy);
    v_sight    text;
    v_cases    text;
BEGIN
    IF coalesce(p_permission, 'deny') = 'deny' THEN
        RETURN 'false';
    ELSIF p_resource.name = '' THEN
        RETURN authz._sql_any(v_general, p_new_rows);
    ELSIF p_resource.follows AND NOT p_in_policy THEN
        RETURN authz._sql_by_links(p_resource, p_row, p_permission, false, 'joined');
    ELSIF v_looks_up AND NOT p_in_policy THEN
        -- The planner turns a test of other tables into a join only if it stands outside the cases.
        v_sight := authz._sql_in_sight(p_resource, p_row, false);
        v_general := authz._sql_any(authz._sql_holds_in_place(p_resource, p_row, p_permission, false),
            authz._sql_by_links(p_resource, p_row, p_permission, false, 'joined'));
        IF authz._is_linked(p_resource, p_permission) THEN
            RETURN authz._sql_all(v_sight,
                authz._sql_any(VARIADIC (v_question || ' <> ''listed keys''')
                    || authz._sql_candidates(p_resource, p_row, p_permission)
                || authz._sql_by_links(p_resource, p_row, p_permission, false, 'listed')), v_general);
        END IF;
    END IF;

    SELECT string_agg(format(E'\nWHEN %L THEN\n    %s', c.form, authz._sql_indent(c.test)), '' ORDER BY c.ordinality)
    INTO v_cases
    FROM (
        SELECT * FROM authz._simple_forms(p_resource, p_row, p_permission, p_in_policy) WITH ORDINALITY
        WHERE NOT p_resource.follows
        UNION ALL
        SELECT way || ' keys', authz._sql_test_by_lookup(p_resource, p_row, p_permission, way), 100 + n
        FROM unnest('{listed,joined,probed}'::text[]) WITH ORDINALITY AS w (way, n) WHERE v_looks_up AND p_in_policy
    ) AS c WHERE c.form <> ALL (p_omitted);
    RETURN authz._sql_all(v_sight, CASE WHEN v_cases IS NULL THEN v_general
        ELSE format(E'CASE %s%s\nELSE\n    %s\nEND', v_question, v_cases,
            authz._sql_indent(authz._sql_any(v_general, p_new_rows))) END);
END
$$;

-- Whether the caller holds a permission on a row, written for finding such rows. p_new_rows admits more, in the general
-- form.
CREATE OR REPLACE FUNCTION authz._sql_cases(
    p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_new_rows text DEFAULT NULL,
    p_omitted text[] DEFAULT '{}')
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_unforbidden constant text := authz._sql_row_unforbidden(p_resource, p_row, p_permission, p_in_policy);
BEGIN
    RETURN authz._sql_all(
        authz._sql_granting_cases(p_resource, p_row, p_permission, p_in_policy, p_new_rows, p_omitted),
        CASE WHEN v_unforbidden IS NOT NULL THEN authz._sql_any(v_unforbidden, p_new_rows) END);
END
$$;

-- The same for a write. It most often finds its rows by the select policy, and each case costs time to copy, so it has
-- fewer.
CREATE OR REPLACE FUNCTION authz._sql_write_cases(p_resource authz.resources, p_row text, p_command text)
RETURNS text LANGUAGE sql STABLE
RETURN authz._sql_cases(p_resource, p_row, (p_resource).rls ->> p_command, true,
    p_omitted => '{all but some parents,many parents,some rows,listed keys,joined keys}');
