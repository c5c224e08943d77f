-- The tests of a row that policies are made of, in the shapes that 17_shapes.sql describes.

-- What authz._reach and its kin take to describe a resource and a permission.
CREATE OR REPLACE FUNCTION authz._sql_question(p_resource authz.resources, p_permission text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('%L, %L, %L', p_resource.name, p_resource.parent, p_permission)
$$;

CREATE OR REPLACE FUNCTION authz._sql_own_tenant(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE
        WHEN p_resource.tenant_column IS NULL THEN '(SELECT authz._tenant() = ''default'')'
        ELSE format('%s.%I = (SELECT %s)', p_row, p_resource.tenant_column, authz._sql_cast(p_resource.tenant_kind, 'authz._tenant()'))
    END
$$;

-- The whole decision on a row of the caller's tenant.
CREATE OR REPLACE FUNCTION authz._sql_reaches(p_resource authz.resources, p_row text, p_permission text, p_at_parent boolean DEFAULT false)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT authz._sql_in_regions(p_resource, p_row, format('authz._reach(%s)', authz._sql_question(p_resource, p_permission)),
        'authz._tenant()', 'authz._principal()', 'authz._credential()', p_at_parent)
$$;

CREATE OR REPLACE FUNCTION authz._sql_shape(p_resource authz.resources)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format('authz._shape(%L, %s)', p_resource.name,
        CASE WHEN p_resource.parent IS NULL THEN 21 ELSE 31 END + (512 << cardinality(authz._personal(p_resource))) - 512)
$$;

-- The keys in an arm, as a text array.
CREATE OR REPLACE FUNCTION authz._sql_arm(p_resource authz.resources, p_permission text, p_shape text, p_arm integer)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('authz._arm(%s, %L, %L, %s, %s)',
        authz._sql_question(p_resource, p_permission), authz._above(p_resource), authz._personal(p_resource), p_shape, p_arm)
$$;

CREATE OR REPLACE FUNCTION authz._sql_select_arm(p_resource authz.resources, p_arm integer)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_arm(p_resource, p_resource.rls ->> 'select', authz._sql_shape(p_resource), p_arm)
$$;

-- A text array of parents' keys in the type of the parent column, which may not hold them all.
CREATE OR REPLACE FUNCTION authz._sql_as_parents(p_resource authz.resources, p_keys text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format('%s::%s[]',
        CASE WHEN p_resource.parent_kind IN (r.key_kind, 'text') THEN p_keys ELSE format('authz._keys_of_kind(%L, %s)', p_resource.parent_kind, p_keys) END,
        p_resource.parent_kind)
    FROM authz.resources r WHERE r.name = p_resource.parent
$$;

-- Compares a column with an array that is computed once a statement. NULL if there is no array.
CREATE OR REPLACE FUNCTION authz._sql_among(p_row text, p_column text, p_test text, p_kind text, p_array text)
RETURNS text LANGUAGE sql IMMUTABLE STRICT AS $$
    SELECT format('%s.%I %s ((SELECT %s)::%s[])', p_row, p_column, p_test, p_array, p_kind)
$$;

-- Shape 0: the full test, after a cheap one that is enough for those who hold nearly every row.
CREATE OR REPLACE FUNCTION authz._sql_for_anyone(p_resource authz.resources, p_row text, p_permission text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_any(
        coalesce(authz._sql_among(p_row, p_resource.parent_column, '<> ALL', p_resource.parent_kind, authz._sql_as_parents(p_resource, closed)),
            format('(SELECT %s) IS NOT NULL', closed)),
        authz._sql_reaches(p_resource, p_row, p_permission))
    FROM authz._sql_arm(p_resource, p_permission, '0', 2) AS closed
$$;

-- The same for the few rows of a write, where the cheap test also suits those who hold a few parents.
CREATE OR REPLACE FUNCTION authz._sql_for_writers(p_resource authz.resources, p_row text, p_permission text, p_at_parent boolean)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_any(
        format('(SELECT %s) && ARRAY['''', %s COLLATE "C"]', authz._sql_arm(p_resource, p_permission, '0', 8), authz._sql_text(p_row, p_resource.parent_column)),
        authz._sql_reaches(p_resource, p_row, p_permission, p_at_parent))
$$;

-- A test that the planner keeps only if the shape has one of the bits.
CREATE OR REPLACE FUNCTION authz._sql_if_shape(p_resource authz.resources, p_bits integer, p_test text, p_otherwise boolean)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT format(E'CASE WHEN %s & %s = 0 THEN %s ELSE\n    %s\nEND', authz._sql_shape(p_resource), p_bits, p_otherwise::text, authz._sql_indent(p_test))
    WHERE p_test IS NOT NULL
$$;

-- Each arm is an operand of its test, so no row is judged without the shape being checked.
CREATE OR REPLACE FUNCTION authz._sql_wide_arms(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_all(
        format('(%s & 6 <> 0 OR (SELECT %s) IS NOT NULL)', authz._sql_shape(p_resource), authz._sql_select_arm(p_resource, 1)),
        authz._sql_if_shape(p_resource, 2, '(' || authz._sql_among(p_row, p_resource.parent_column, '<> ALL', p_resource.parent_kind,
            authz._sql_as_parents(p_resource, authz._sql_select_arm(p_resource, 2))) || ') IS NOT FALSE', true),
        authz._sql_if_shape(p_resource, 4, '(' || authz._sql_among(p_row, p_resource.key_column, '<> ALL', p_resource.key_kind,
            format('%s::%s[]', authz._sql_select_arm(p_resource, 4), p_resource.key_kind)) || ') IS NOT FALSE', true))
$$;

CREATE OR REPLACE FUNCTION authz._sql_personal_arm(p_resource authz.resources, p_row text, p_name text, p_arm integer)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN c ? 'hops' THEN format('%s.%I = ANY (ARRAY(SELECT %s(authz._tenant(), %s)))', p_row, c -> 'hops' -> 0 ->> 'via',
            authz._sql_condition_function(p_resource, p_name), principal)
        ELSE authz._sql_condition(p_resource, p_name, p_row, NULL, principal, NULL)
    END
    FROM (SELECT p_resource.conditions -> p_name) AS condition (c), format('(%s)[1]', authz._sql_select_arm(p_resource, p_arm)) AS principal
$$;

-- The last arm of a loose shape: every row if the other arms miss any, and otherwise none. It is
-- written as a range, which an index can serve and which the planner expects to be small.
CREATE OR REPLACE FUNCTION authz._sql_last_arm(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT CASE
        WHEN p_resource.tenant_column IS NOT NULL THEN format('%s.%I BETWEEN (SELECT %s WHERE %s IS NOT NULL) AND (SELECT %3$s)',
            p_row, p_resource.tenant_column, authz._sql_cast(p_resource.tenant_kind, 'authz._tenant()'), authz._sql_select_arm(p_resource, 32))
        ELSE format('%1$s.%2$I IS NULL OR %1$s.%2$I >= (SELECT %3$L::%4$s WHERE %5$s IS NOT NULL)', p_row, p_resource.key_column,
            CASE p_resource.key_kind WHEN 'bigint' THEN '-9223372036854775808' WHEN 'uuid' THEN '00000000-0000-0000-0000-000000000000' ELSE '' END,
            p_resource.key_kind, authz._sql_select_arm(p_resource, 32))
            || CASE p_resource.key_kind WHEN 'text' THEN '' ELSE format(' AND %s.%I <= (SELECT %L::%s)', p_row, p_resource.key_column,
                CASE p_resource.key_kind WHEN 'bigint' THEN '9223372036854775807' ELSE 'ffffffff-ffff-ffff-ffff-ffffffffffff' END, p_resource.key_kind) END
    END
$$;

CREATE OR REPLACE FUNCTION authz._sql_narrow_arms(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT authz._sql_any(VARIADIC
        authz._sql_if_shape(p_resource, 8, format('CASE WHEN %s & 64 = 0', authz._sql_shape(p_resource))
            || E'\n    THEN ' || authz._sql_among(p_row, p_resource.parent_column, '= ANY', p_resource.parent_kind, parents)
            || E'\n    ELSE ' || p_row || '.' || quote_ident(p_resource.parent_column) || ' IN (SELECT unnest(' || parents || E'))\nEND', false)
        || ARRAY[authz._sql_if_shape(p_resource, 16, authz._sql_among(p_row, p_resource.key_column, '= ANY', p_resource.key_kind,
            format('%s::%s[]', authz._sql_select_arm(p_resource, 16), p_resource.key_kind)), false)]
        || ARRAY(
            SELECT authz._sql_if_shape(p_resource, 256 << n::integer, authz._sql_personal_arm(p_resource, p_row, name, 256 << n::integer), false)
            FROM unnest(authz._personal(p_resource)) WITH ORDINALITY AS c (name, n))
        || authz._sql_if_shape(p_resource, 32, authz._sql_last_arm(p_resource, p_row), false))
    FROM authz._sql_as_parents(p_resource, authz._sql_select_arm(p_resource, 8)) AS parents
$$;

-- The planner takes a value in a subselect for an average tenant's, and so misjudges joins in a large
-- one. Shape 128 adds the tenant as a constant, beside the test that decides.
CREATE OR REPLACE FUNCTION authz._sql_shaped_tenant(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN p_resource.tenant_column IS NULL THEN authz._sql_own_tenant(p_resource, p_row) ELSE
        format(E'CASE WHEN %1$s & 128 = 0 OR %2$s IS NULL\n    THEN %3$s\n    ELSE %4$s.%5$I = %2$s AND %4$s.%5$I = (SELECT authz._tenant_as_planned(authz._planned_tenant())::%6$s)\nEND',
            authz._sql_shape(p_resource), authz._sql_cast(p_resource.tenant_kind, 'authz._planned_tenant()'),
            authz._sql_own_tenant(p_resource, p_row), p_row, p_resource.tenant_column, p_resource.tenant_kind)
    END
$$;

CREATE OR REPLACE FUNCTION authz._sql_shapes(p_resource authz.resources, p_row text)
RETURNS text LANGUAGE sql STABLE AS $$
    SELECT format(E'CASE\n    WHEN %1$s & ~128 = 0 THEN %2$s\n    WHEN %1$s & 1 = 1 THEN\n        %3$s\n    ELSE %4$s\nEND', authz._sql_shape(p_resource),
        authz._sql_indent(authz._sql_for_anyone(p_resource, p_row, p_resource.rls ->> 'select')),
        authz._sql_indent(authz._sql_wide_arms(p_resource, p_row), 2),
        authz._sql_indent(authz._sql_all(authz._sql_narrow_arms(p_resource, p_row),
            -- Always true, and taken by the planner to hold for one row in 200.
            authz._sql_if_shape(p_resource, 256, '(SELECT NULL::integer) IS NULL', true),
            authz._sql_if_shape(p_resource, 32, authz._sql_reaches(p_resource, p_row, p_resource.rls ->> 'select'), true))))
$$;
