-- The arms of a select policy, which planning/README.md describes.

CREATE OR REPLACE FUNCTION authz._sql_has_part(p_resource authz.resources, p_part text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('%L = ANY (authz._form(%L))', p_part, p_resource.name);
END
$$;

-- A test that the planner keeps only if the form has the arm.
CREATE OR REPLACE FUNCTION authz._sql_arm(p_resource authz.resources, p_arm text, p_test text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN authz._sql_has_part(p_resource, p_arm) || E'\n    AND ' || authz._sql_indent(p_test);
END
$$;

-- The keys in an arm, as a text array.
CREATE OR REPLACE FUNCTION authz._sql_keys(p_resource authz.resources, p_arm text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('authz._arm(%L, authz._form(%L), %s)', p_arm, p_resource.name, authz._sql_question(p_resource, p_resource.rls ->> 'select'));
END
$$;

-- The keys in an arm, in the type of the parent column, which may not hold them all. NULL if there is no parent.
CREATE OR REPLACE FUNCTION authz._sql_parents(p_resource authz.resources, p_arm text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT format(CASE WHEN p_resource.parent_kind IN (r.key_kind, 'text') THEN '%s::%s[]' ELSE 'authz._keys_of_kind(%2$L, %1$s)::%2$s[]' END,
            authz._sql_keys(p_resource, p_arm), p_resource.parent_kind)
        FROM authz.resources r WHERE r.name = p_resource.parent);
END
$$;

-- Compares a column with an array that is computed once a statement. NULL if there is no array.
CREATE OR REPLACE FUNCTION authz._sql_among(p_row text, p_column text, p_test text, p_kind text, p_array text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT AS $$
BEGIN
    RETURN format('%s.%I %s ((SELECT %s)::%s[])', p_row, p_column, p_test, p_array, p_kind);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_all_rows(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT CASE WHEN p_resource.parent IS NULL THEN is_wide ELSE authz._sql_any(
            authz._sql_among(p_row, p_resource.parent_column, '<> ALL', p_resource.parent_kind, authz._sql_parents(p_resource, 'all rows')),
            format('%s.%I IS NULL AND %s', p_row, p_resource.parent_column, is_wide))
        END
        FROM format('(SELECT %s IS NOT NULL)', authz._sql_keys(p_resource, 'all rows')) AS is_wide);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_personal_rows(p_resource authz.resources, p_row text, p_name text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT CASE
            WHEN c ? 'hops' THEN format('%s.%I = ANY (ARRAY(SELECT %s(authz._tenant(), %s)))', p_row, c -> 'hops' -> 0 ->> 'via',
                authz._sql_condition_function(p_resource, p_name), principal)
            ELSE authz._sql_condition(p_resource, p_name, p_row, NULL, principal, NULL)
        END
        FROM (SELECT p_resource.conditions -> p_name) AS condition (c), format('(%s)[1]', authz._sql_keys(p_resource, p_name)) AS principal);
END
$$;

-- Every row if the other arms miss any, and otherwise none. It is written as a range, which an index
-- can serve and which the planner expects to be small.
CREATE OR REPLACE FUNCTION authz._sql_whole_range(p_resource authz.resources, p_row text, p_is_needed text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE
        WHEN p_resource.tenant_column IS NOT NULL THEN format('%s.%I BETWEEN (SELECT authz._tenant_%s() WHERE %s) AND (SELECT authz._tenant_%3$s())',
            p_row, p_resource.tenant_column, p_resource.tenant_kind, p_is_needed)
        ELSE format('(%1$s.%2$I IS NULL OR %1$s.%2$I >= (SELECT %3$L::%4$s WHERE %5$s)%6$s)', p_row, p_resource.key_column,
            CASE p_resource.key_kind WHEN 'bigint' THEN '-9223372036854775808' WHEN 'uuid' THEN '00000000-0000-0000-0000-000000000000' ELSE '' END,
            p_resource.key_kind, p_is_needed,
            CASE WHEN p_resource.key_kind <> 'text' THEN format(' AND %s.%I <= (SELECT %L::%s)', p_row, p_resource.key_column,
                CASE p_resource.key_kind WHEN 'bigint' THEN '9223372036854775807' ELSE 'ffffffff-ffff-ffff-ffff-ffffffffffff' END, p_resource.key_kind) END)
    END;
END
$$;

-- The planner takes a value in a subselect for an average tenant's, and so misjudges a large one. For its
-- estimates it works out stable functions, and here finds a constant. Either branch gives the caller's tenant.
CREATE OR REPLACE FUNCTION authz._sql_estimated_tenant(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_resource.tenant_column IS NULL THEN authz._sql_own_tenant(p_resource, p_row) ELSE format(
$sql$%1$s.%2$I = CASE
    WHEN %3$s AND ((SELECT %4$s) OR %4$s) THEN %5$s
    ELSE (SELECT authz._tenant_%6$s())
END$sql$, p_row, p_resource.tenant_column, authz._sql_has_part(p_resource, 'this tenant'), 'authz._tenant_text() = authz._planned_tenant()',
        authz._sql_cast(p_resource.tenant_kind, 'authz._planned_tenant()'), p_resource.tenant_kind)
    END;
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_arms(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_permission constant text := p_resource.rls ->> 'select';
    v_reaches    constant text := authz._sql_reaches(p_resource, p_row, v_permission);
    v_tested     constant text := authz._sql_has_part(p_resource, 'tested rows');
    v_is_needed  constant text := authz._sql_keys(p_resource, 'other rows') || ' IS NOT NULL';
    v_parents    constant text := authz._sql_parents(p_resource, 'by parent');
    v_arms       text[];
BEGIN
    v_arms := ARRAY[
        authz._sql_arm(p_resource, 'all rows', authz._sql_all_rows(p_resource, p_row)),
        authz._sql_arm(p_resource, 'by parent', format('CASE WHEN %s', authz._sql_has_part(p_resource, 'many parents'))
            || format(E'\n    THEN %s.', p_row) || quote_ident(p_resource.parent_column) || ' IN (SELECT unnest(' || v_parents || '))'
            || E'\n    ELSE ' || authz._sql_among(p_row, p_resource.parent_column, '= ANY', p_resource.parent_kind, v_parents) || ' END'),
        authz._sql_arm(p_resource, 'by key', authz._sql_among(p_row, p_resource.key_column, '= ANY', p_resource.key_kind,
            format('%s::%s[]', authz._sql_keys(p_resource, 'by key'), p_resource.key_kind)))]
        || ARRAY(SELECT authz._sql_arm(p_resource, name, authz._sql_personal_rows(p_resource, p_row, name)) FROM unnest(authz._personal(p_resource)) AS name)
        || authz._sql_arm(p_resource, 'other rows', authz._sql_all(
            -- An empty range is NULL and not false, which alone would let the call go ahead for each row.
            format('(%s OR (SELECT %s))', v_tested, v_is_needed),
            authz._sql_whole_range(p_resource, p_row, v_is_needed),
            format('(%s OR %s)', v_tested, authz._sql_seldom_reaches(p_resource, p_row, v_permission))))
        || authz._sql_arm(p_resource, 'any caller', v_reaches);
    RETURN authz._sql_all(
        authz._sql_estimated_tenant(p_resource, p_row),
        authz._sql_any(VARIADIC v_arms),
        format('(NOT %s OR %s)', v_tested, v_reaches),
        -- Always true, and taken by the planner to hold for one row in 200.
        format('(NOT %s OR (SELECT NULL::integer) IS NULL)', authz._sql_has_part(p_resource, 'few rows')));
END
$$;
