-- The arms of a select policy, which planning/README.md describes.

CREATE OR REPLACE FUNCTION authz._sql_form(p_resource authz.resources, p_permission text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('authz._form(%s)', concat_ws(', ', quote_literal(p_resource.name), quote_literal(nullif(p_permission, p_resource.rls ->> 'select'))));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_has_part(p_form text, p_part text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('%L = ANY (%s)', p_part, p_form);
END
$$;

-- A test that the planner keeps only if the form has the arm.
CREATE OR REPLACE FUNCTION authz._sql_arm(p_form text, p_arm text, p_test text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN authz._sql_has_part(p_form, p_arm) || E'\n    AND ' || authz._sql_indent(p_test);
END
$$;

-- The keys in an arm, as a text array. p_asked is the form and the question.
CREATE OR REPLACE FUNCTION authz._sql_keys(p_asked text, p_arm text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('authz._arm(%L, %s)', p_arm, p_asked);
END
$$;

-- Keys of one kind in the type of another, which may not hold them all. NULL if either is.
CREATE OR REPLACE FUNCTION authz._sql_typed_keys(p_keys text, p_from_kind text, p_kind text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN CASE WHEN p_kind = p_from_kind AND authz._is_built_in(p_kind) THEN format('%s::%s[]', p_keys, p_kind) ELSE authz._sql_cast_all(p_kind, p_keys) END;
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_parents(p_resource authz.resources, p_asked text, p_arm text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._sql_typed_keys(authz._sql_keys(p_asked, p_arm), (authz._named(p_resource.parent)).key_kind, p_resource.parent_kind);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_all_rows(p_resource authz.resources, p_row text, p_asked text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_is_wide constant text := format('(SELECT %s IS NOT NULL)', authz._sql_keys(p_asked, 'all rows'));
BEGIN
    RETURN CASE WHEN p_resource.parent IS NULL THEN v_is_wide ELSE authz._sql_any(
        authz._sql_among(p_row, p_resource.parent_column, '<>', p_resource.parent_kind, authz._sql_parents(p_resource, p_asked, 'all rows')),
        CASE WHEN p_resource.tenancy <> 'parent' THEN format('%s.%I IS NULL AND %s', p_row, p_resource.parent_column, v_is_wide) END)
    END;
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_personal_rows(p_resource authz.resources, p_row text, p_asked text, p_name text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_condition constant jsonb := p_resource.conditions -> p_name;
    v_principal constant text := format('(%s)[1]', authz._sql_keys(p_asked, p_name));
BEGIN
    RETURN CASE
        WHEN v_condition ? 'hops' THEN authz._sql_compare(v_condition ->> 'shape', authz._sql_column(p_row, v_condition -> 'hops' -> 0 ->> 'via'), '=',
            format('ANY (ARRAY(SELECT %s(authz._tenant(), %s)))', authz._sql_condition_function(p_resource, p_name), v_principal))
        ELSE authz._sql_condition(p_resource, p_name, p_row, NULL, v_principal, NULL)
    END;
END
$$;

-- The arms that an index can serve.
CREATE OR REPLACE FUNCTION authz._sql_narrow_arms(p_resource authz.resources, p_row text, p_form text, p_asked text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_parents constant text := authz._sql_parents(p_resource, p_asked, 'by parent');
BEGIN
    RETURN ARRAY[
        authz._sql_arm(p_form, 'by parent', format(E'CASE WHEN %s\n    THEN ', authz._sql_has_part(p_form, 'many parents'))
            || authz._sql_compare(p_resource.parent_kind, authz._sql_column(p_row, p_resource.parent_column), '=', 'ANY (SELECT unnest(' || v_parents || '))')
            || E'\n    ELSE ' || authz._sql_among(p_row, p_resource.parent_column, '=', p_resource.parent_kind, v_parents) || ' END'),
        CASE WHEN authz._has_scopes(p_resource) THEN authz._sql_arm(p_form, 'by key', authz._sql_among(p_row, p_resource.key_column, '=', p_resource.key_kind,
            authz._sql_typed_keys(authz._sql_keys(p_asked, 'by key'), p_resource.key_kind, p_resource.key_kind))) END]
        || ARRAY(SELECT authz._sql_arm(p_form, name, authz._sql_personal_rows(p_resource, p_row, p_asked, name)) FROM unnest(authz._personal(p_resource)) AS name);
END
$$;

-- Every row if the other arms miss any, and otherwise none. Where a column allows, it is written as a
-- range, which an index can serve and which the planner expects to be small.
CREATE OR REPLACE FUNCTION authz._sql_whole_range(p_resource authz.resources, p_row text, p_is_needed text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name   constant text := coalesce(authz._anchor(p_resource), p_resource.key_column);
    v_column constant text := authz._sql_column(p_row, v_name);
    v_kind   constant text := CASE p_resource.tenancy WHEN 'column' THEN p_resource.tenant_kind WHEN 'parent' THEN p_resource.parent_kind ELSE p_resource.key_kind END;
    v_ends   constant text[] := CASE
        WHEN p_resource.tenancy = 'column' THEN array_fill(authz._sql_caller_tenant(v_kind), '{2}')
        WHEN v_kind = 'bigint' THEN ARRAY['''-9223372036854775808''::bigint', '''9223372036854775807''::bigint']
        WHEN v_kind = 'uuid' THEN ARRAY[format('%L::uuid', repeat('0', 32)), format('%L::uuid', repeat('f', 32))]
        WHEN v_kind = 'text' OR authz._is_caseless(v_kind) THEN ARRAY['''''::' || v_kind]
        ELSE ARRAY[format('enum_first(NULL::%s)', v_kind), format('enum_last(NULL::%s)', v_kind)]
    END;
    v_range  constant text := authz._sql_all(authz._sql_compare(v_kind, v_column, '>=', format(E'(SELECT %s AS first\n    WHERE %s)', v_ends[1], p_is_needed)),
        authz._sql_compare(v_kind, v_column, '<=', '(SELECT ' || v_ends[2] || ' AS last)'));
BEGIN
    RETURN CASE
        WHEN v_name IS NULL THEN format('(SELECT %s)', p_is_needed)
        WHEN authz._anchor(p_resource) IS NULL THEN format('(%s IS NULL OR %s)', v_column, authz._sql_indent(v_range))
        ELSE v_range
    END;
END
$$;

-- The planner takes a value in a subselect for an average tenant's, and so misjudges a large one. For its
-- estimates it works out stable functions, and here finds a constant. Either branch gives the caller's tenant.
CREATE OR REPLACE FUNCTION authz._sql_estimated_tenant(p_kind text, p_form text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
DECLARE
    v_planned constant text := format('authz._planned_tenant(%L)', p_kind);
BEGIN
    RETURN format(E'CASE WHEN %s\n        AND ((SELECT %s) OR %2$s)\n    THEN %s ELSE (SELECT %s) END',
        authz._sql_has_part(p_form, 'this tenant'), 'authz._tenant_text() = ' || v_planned,
        CASE WHEN authz._is_built_in(p_kind) THEN v_planned || '::' || p_kind ELSE authz._sql_cast(p_kind, v_planned) END, authz._sql_caller_tenant(p_kind));
END
$$;

-- The one of three ways to look up other rows that the form names.
CREATE OR REPLACE FUNCTION authz._sql_chosen_way(p_form text, p_listed text, p_joined text, p_probed text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN concat_ws(E'\n    ', 'CASE',
        'WHEN ' || authz._sql_has_part(p_form, 'listed keys') || ' THEN ' || authz._sql_indent(p_listed),
        format('WHEN %s && ''{listed keys,joined keys}'' THEN ', p_form) || authz._sql_indent(p_joined),
        'ELSE ' || authz._sql_indent(p_probed)) || E'\nEND';
END
$$;

-- Whether a row is in sight, in the way that suits the form. Under a parent that an arm has named, it is.
CREATE OR REPLACE FUNCTION authz._sql_sighted(p_resource authz.resources, p_row text, p_form text, p_in_policy boolean, p_has_exact_arms boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_resource.tenancy <> 'parent' OR NOT p_in_policy THEN
        RETURN nullif(authz._sql_in_sight(p_resource, p_row, p_in_policy, authz._sql_estimated_tenant(p_resource.tenant_kind, p_form)), 'true');
    END IF;
    RETURN authz._sql_any(
        CASE WHEN p_has_exact_arms THEN format('%s <@ ''{by parent,other rows,few rows,this tenant}''', p_form) END,
        (SELECT authz._sql_chosen_way(p_form, authz._sql_looked_up(link, p_row, source, 'listed'),
                authz._sql_looked_up(link, p_row, source, 'joined'), authz._sql_in_sight(p_resource, p_row, true))
            FROM authz._parent_link(p_resource) AS link, authz._sql_parents_view(p_resource, false) AS source));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_arms(p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean, p_new_rows text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_form      constant text := authz._sql_form(p_resource, p_permission);
    v_asked     constant text := v_form || ', ' || authz._sql_question(p_resource, p_permission);
    v_reaches   constant text := authz._sql_reaches(p_resource, p_row, p_permission, p_in_policy);
    v_tested    constant text := authz._sql_has_part(v_form, 'tested rows');
    v_is_needed constant text := authz._sql_keys(v_asked, 'other rows') || ' IS NOT NULL';
    v_range     constant text := authz._sql_whole_range(p_resource, p_row, v_is_needed);
    v_arms      constant text[] := authz._sql_narrow_arms(p_resource, p_row, v_form, v_asked);
    v_all_rows  constant text := authz._sql_arm(v_form, 'all rows', authz._sql_all_rows(p_resource, p_row, v_asked));
    v_linked    constant boolean := authz._is_linked(p_resource, p_permission);
BEGIN
    IF NOT v_linked AND p_resource.global IS DISTINCT FROM 'some' THEN
        RETURN authz._sql_all(
            authz._sql_sighted(p_resource, p_row, v_form, p_in_policy, true),
            authz._sql_any(VARIADIC v_all_rows || v_arms || ARRAY[
                authz._sql_arm(v_form, 'other rows', authz._sql_all(
                    -- An empty range is NULL and not false, which alone would let the call go ahead for each row.
                    format(E'(%s\n    OR (SELECT %s)\n    AND %s)', v_tested, v_is_needed,
                        authz._sql_indent(authz._sql_seldom_reaches(p_resource, p_row, p_permission, p_in_policy))),
                    v_range)),
                authz._sql_arm(v_form, 'any caller', v_reaches), p_new_rows]),
            format(E'(NOT %s\n    OR %s)', v_tested, authz._sql_indent(v_reaches)));
    END IF;

    -- The arms know neither links nor global rows beside a tenant's, and so only find candidates.
    RETURN authz._sql_all(
        authz._sql_sighted(p_resource, p_row, v_form, p_in_policy, false),
        CASE WHEN p_resource.tenancy <> 'parent' OR p_resource.global IS DISTINCT FROM 'some' THEN authz._sql_any(VARIADIC ('NOT ' || v_tested) || v_arms
            || ARRAY[v_range, authz._sql_has_no_tenant(p_resource, p_row), authz._sql_by_links(p_resource, p_row, p_permission, p_in_policy, 'listed')]) END,
        authz._sql_any(
            CASE WHEN p_resource.global IS DISTINCT FROM 'some' THEN v_all_rows END,
            v_reaches,
            CASE WHEN v_linked AND p_in_policy THEN authz._sql_chosen_way(v_form, NULL,
                    authz._sql_by_links(p_resource, p_row, p_permission, true, 'joined'), authz._sql_by_links(p_resource, p_row, p_permission, true, 'probed'))
                ELSE authz._sql_by_links(p_resource, p_row, p_permission, false, 'joined') END,
            p_new_rows));
END
$$;

-- Whether the caller holds a permission on a row, written for finding many such rows.
CREATE OR REPLACE FUNCTION authz._sql_may_select(p_resource authz.resources, p_row text, p_permission text, p_in_policy boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_form     constant text := authz._sql_form(p_resource, p_permission);
    v_new_rows constant text := CASE WHEN p_in_policy THEN authz._sql_new_rows(p_resource, p_row, v_form) END;
    v_founders constant text := CASE WHEN p_in_policy THEN authz._sql_founders_rows(p_resource, p_row) END;
    v_test     text;
BEGIN
    IF p_permission IS NULL THEN
        RETURN 'false';
    ELSIF p_resource.name = '' THEN
        RETURN authz._sql_any(authz._sql_allows(p_resource, p_row, p_permission, p_in_policy), v_founders);
    ELSIF p_resource.follows AND NOT p_in_policy THEN
        RETURN authz._sql_by_links(p_resource, p_row, p_permission, false, 'joined');
    ELSIF p_resource.follows THEN
        v_test := authz._sql_chosen_way(v_form,
            authz._sql_all(authz._sql_by_links(p_resource, p_row, p_permission, true, 'listed'),
                CASE WHEN p_resource.conditions <> '{}' THEN authz._sql_by_links(p_resource, p_row, p_permission, true, 'probed') END),
            authz._sql_by_links(p_resource, p_row, p_permission, true, 'joined'), authz._sql_by_links(p_resource, p_row, p_permission, true, 'probed'));
    ELSE
        v_test := authz._sql_arms(p_resource, p_row, p_permission, p_in_policy, CASE WHEN p_resource.tenancy <> 'parent' THEN v_new_rows END);
    END IF;
    RETURN authz._sql_all(
        -- A new row's parent may be new too, and not in sight.
        authz._sql_any(v_test, CASE WHEN p_resource.tenancy = 'parent' THEN v_new_rows END, authz._sql_arm(v_form, 'new rows', v_founders)),
        -- Always true, and taken by the planner to hold for one row in 200.
        format('(NOT %s OR (SELECT NULL::integer) IS NULL)', authz._sql_has_part(v_form, 'few rows')));
END
$$;
