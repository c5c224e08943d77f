-- SQL that reads a source's rows.

CREATE OR REPLACE FUNCTION authz._sql_source_tenant(p_source authz.sources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format('(%s) COLLATE "C"', authz._sql_row_tenant(authz._placement_of(p_source), p_row));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_source_principal(p_source authz.sources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('(%L || %s) COLLATE "C"', p_source.holder_prefix,
        CASE WHEN p_source.holder_column IS NULL THEN $sql$''$sql$
            ELSE authz._sql_key(p_row, p_source.holder_column, p_source.holder_kind) END);
END
$$;

-- The key of the scope or group, and '' for the root.
CREATE OR REPLACE FUNCTION authz._sql_source_target(p_source authz.sources, p_row text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN format('(%s) COLLATE "C"', CASE WHEN p_source.target_column IS NULL THEN $sql$''::text$sql$
        ELSE authz._sql_key(p_row, p_source.target_column, p_source.target_kind) END);
END
$$;

-- Whether a row names somebody and something, and meets the where.
CREATE OR REPLACE FUNCTION authz._sql_source_counts(p_source authz.sources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN concat_ws(' AND ',
        coalesce(authz._sql_column(p_row, p_source.holder_column) || ' IS NOT NULL', 'true'),
        authz._sql_column(p_row, p_source.target_column) || ' IS NOT NULL',
        authz._sql_where(authz._placement_of(p_source), p_row));
END
$$;

-- What a row says of its role, before any map. A row of a table of roles counts in its own tenant, or in all if it has
-- none.
CREATE OR REPLACE FUNCTION authz._sql_role_value(p_source authz.sources, p_row text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_role constant jsonb := p_source.role;
BEGIN
    RETURN format('(%s) COLLATE "C"', CASE
        WHEN p_source.of_members THEN $sql$'group:' || $sql$
            || authz._sql_key(p_row, p_source.target_column, p_source.target_kind)
        WHEN v_role ? 'name' THEN format('%L::text', v_role ->> 'name')
        WHEN v_role ? 'via' THEN format('(SELECT %s FROM %s authz_role WHERE %s)',
            authz._sql_text('authz_role', v_role ->> 'column'), v_role ->> 'table',
            concat_ws(' AND ', authz._sql_leads_to(p_row, v_role, authz._sql_column('authz_role', v_role ->> 'key')),
                CASE WHEN v_role ? 'tenant' THEN format('((%s) COLLATE "C" = %s) IS NOT FALSE',
                    authz._sql_key('authz_role', v_role ->> 'tenant', v_role ->> 'tenant_kind'),
                        authz._sql_source_tenant(p_source, p_row)) END))
        ELSE authz._sql_text(p_row, v_role ->> 'column')
    END);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_mapped(p_source authz.sources, p_value text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE WHEN p_source.role ? 'map'
        THEN format('(%L::jsonb ->> %s) COLLATE "C"', p_source.role -> 'map', p_value) ELSE p_value END;
END
$$;

-- starts_at or expires_at. A column with no time zone is read as UTC, so that every session reads it alike.
CREATE OR REPLACE FUNCTION authz._sql_source_term(p_source authz.sources, p_row text, p_term text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    v_column constant text := authz._sql_column(p_row, p_source.terms -> p_term ->> 'column');
BEGIN
    RETURN format('coalesce(%s, %L::timestamptz)', CASE
        WHEN v_column IS NULL THEN 'NULL'
        WHEN p_source.terms -> p_term -> 'has_zone' = 'true' THEN v_column
        ELSE v_column || $sql$::timestamp AT TIME ZONE 'UTC'$sql$
    END, CASE p_term WHEN 'starts_at' THEN '-infinity' ELSE 'infinity' END);
END
$$;

-- Whether the tenant and the scope of said exist. A leaf may have no entry yet, so its table is asked.
CREATE OR REPLACE FUNCTION authz._sql_is_placed(p_source authz.sources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_scope constant authz.resources := authz._resource_named(nullif(p_source.resource, ''));
BEGIN
    RETURN concat_ws(' AND ',
        $sql$EXISTS (SELECT FROM authz.tenants n WHERE n.tenant = said.tenant AND n.tenant <> '')$sql$, CASE
        WHEN v_scope.table_name IS NOT NULL
            THEN format('octet_length(said.key) <= 512 AND EXISTS (SELECT FROM %s s WHERE %s AND %s)',
                v_scope.table_name,
            authz._sql_is_row(v_scope, 's', '(said.key COLLATE "default")'),
            CASE WHEN v_scope.tenancy = 'column'
                THEN authz._sql_in_tenant(v_scope, 's', '(said.tenant COLLATE "default")')
                ELSE format('(%s) COLLATE "C" = said.tenant', authz._sql_row_tenant(v_scope, 's')) END)
        WHEN v_scope.name IS NOT NULL
            THEN format(
                'EXISTS (SELECT FROM authz.scopes s WHERE s.tenant = said.tenant AND s.resource = %L AND s.key = said.key)', v_scope.name)
    END);
END
$$;

-- What the rows t that pass a test say, as a FROM item named said.
CREATE OR REPLACE FUNCTION authz._sql_source_rows(p_source authz.sources, p_test text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format(
        E'(\n    SELECT %s, %s, %s, %s, %s, %s\n    FROM %s t WHERE %s AND %s OFFSET 0\n) AS said (tenant, principal, value, key, starts_at, expires_at)',
        authz._sql_source_tenant(p_source, 't'), authz._sql_source_principal(p_source, 't'),
        authz._sql_role_value(p_source, 't'),
        CASE WHEN p_source.of_members THEN $sql$'' COLLATE "C"$sql$ ELSE authz._sql_source_target(p_source, 't') END,
        authz._sql_source_term(p_source, 't', 'starts_at'), authz._sql_source_term(p_source, 't', 'expires_at'),
        p_source.table_name, authz._sql_source_counts(p_source, 't'), p_test);
END
$$;

-- Whether said names a role that its tenant has, or else a group.
CREATE OR REPLACE FUNCTION authz._sql_is_known(p_source authz.sources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN CASE WHEN p_source.of_members THEN 'authz._is_principal(said.value)' ELSE format(
        $sql$(%1$s IN (SELECT o.role FROM authz.roles o WHERE o.tenant = '') OR EXISTS (SELECT FROM authz.roles o WHERE o.tenant = said.tenant AND o.role = %1$s))$sql$,
        authz._sql_mapped(p_source, 'said.value')) END;
END
$$;

-- As in a condition, a column names a user only by the one spelling of their id.
CREATE OR REPLACE FUNCTION authz._sql_is_valid_principal(p_source authz.sources)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE WHEN (p_source).holder_kind IN ('bigint', 'uuid') IS NOT FALSE THEN 'true'
    ELSE 'authz._is_principal(said.principal) AND authz_generated.principal_key(said.principal) = said.principal' END;

-- Whether row t is in one of the slots of $1, each of its columns compared so that an index applies.
CREATE OR REPLACE FUNCTION authz._sql_in_slots(p_source authz.sources)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_placement constant authz.resources := authz._placement_of(p_source);
BEGIN
    RETURN format('EXISTS (SELECT FROM unnest($1) AS slot WHERE %s)', concat_ws(' AND ',
        authz._sql_equals('t', p_source.holder_column, p_source.holder_kind,
            format('substr(slot.principal, %s)', length(p_source.holder_prefix) + 1)),
        authz._sql_equals('t', p_source.target_column, p_source.target_kind, 'slot.target'),
        CASE WHEN v_placement.tenancy = 'parent' THEN authz._sql_source_tenant(p_source, 't') || ' = slot.tenant'
            ELSE authz._sql_in_tenant(v_placement, 't', 'slot.tenant') END));
END
$$;
