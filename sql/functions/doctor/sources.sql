-- The doctor's look at the tables that give roles and members.

-- The columns that sources name, with the kind of key that each held, where that matters.
CREATE OR REPLACE FUNCTION authz._columns_of_sources()
RETURNS TABLE (table_name text, name text, kind text) LANGUAGE sql STABLE AS $$
    SELECT s.table_name, c.name, CASE c.name
        WHEN s.holder_column THEN s.holder_kind WHEN s.target_column THEN s.target_kind
            WHEN s.placement ->> 'tenant_column' THEN s.placement ->> 'tenant_kind' END
    FROM authz.sources s, unnest(authz._source_columns(s)) AS c (name)
    UNION ALL
    SELECT s.role ->> 'table', s.role ->> part, NULL FROM authz.sources s, unnest('{key,column,tenant}'::text[]) AS part
    WHERE s.role ? 'via'
$$;

-- A table whose rows are hidden from the owner is passed over, as for the mirror.
CREATE OR REPLACE FUNCTION authz._readable_sources()
RETURNS SETOF authz.sources LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM authz.sources s
    WHERE NOT EXISTS (SELECT FROM pg_class c WHERE c.relforcerowsecurity AND c.relnamespace = 'authz'::regnamespace)
      AND NOT EXISTS (
        SELECT FROM unnest(ARRAY[s.table_name, s.role ->> 'table',
            (authz._resource_named(s.resource)).table_name]) AS name
        WHERE CASE WHEN to_regclass(name) IS NULL THEN name IS NOT NULL ELSE NOT has_table_privilege(name, 'SELECT')
            OR row_security_active(name) END);
END
$$;

-- A where that has drifted, or is missing, cannot be asked. That has a finding of its own.
CREATE OR REPLACE FUNCTION authz._comparable_sources()
RETURNS SETOF authz.sources LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT s.* FROM authz._readable_sources() AS s
    WHERE NOT EXISTS (SELECT FROM authz._plan_conditions(authz._placement_of(s)) AS o WHERE NOT authz._is_current(o));
END
$$;

CREATE OR REPLACE FUNCTION authz._doctor_sources()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'mirror_out_of_step', s.table_name,
        format('the %s from %s are out of step with the table in %s places, such as %s',
            CASE WHEN s.of_members THEN 'members' ELSE 'assignments' END, s.name, count(*),
            min(format('%s of %s in tenant %s', authz._show(d.held), authz._show(d.principal), authz._show(d.tenant)))),
        'SELECT authz.repair_mirror();'
    FROM authz._comparable_sources() AS s, authz._differences(s, NULL) AS d
    GROUP BY s.of_members, s.name, s.table_name
$$;

-- The values that name no role, and that the map does not send to null on purpose.
CREATE OR REPLACE FUNCTION authz._unknown_roles(p_source authz.sources)
RETURNS TABLE (value text, row_count bigint) LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF p_source.role ? 'column' THEN
        RETURN QUERY EXECUTE format(
            'SELECT said.value COLLATE "default", count(*) FROM %s WHERE NOT $1 ? said.value AND %s IS NOT TRUE GROUP BY said.value ORDER BY said.value',
            authz._sql_source_rows(p_source, 'true'), authz._sql_is_known(p_source))
        USING coalesce(p_source.role -> 'map', '{}');
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._doctor_unknown_roles()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'unknown_role', s.table_name,
        format('%s of its rows name no role, and so grant nothing: %s', sum(u.row_count),
            array_to_string((array_agg(authz._show(u.value)))[:10], ', ')),
        format('-- Correct those rows, or give assignments_from.%s a role for each value. In a map, null says that a value is meant to give none.', s.name)
    FROM authz._comparable_sources() AS s, authz._unknown_roles(s) AS u
    GROUP BY s.name, s.table_name
$$;

CREATE OR REPLACE FUNCTION authz._doctor_unplaced_rows()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_source authz.sources;
BEGIN
    FOR v_source IN SELECT * FROM authz._comparable_sources() LOOP
        RETURN QUERY EXECUTE format($sql$
            SELECT 'unknown_scope', $1 COLLATE "default", format('%%s of its rows name a tenant or scope that does not exist, and so grant nothing, such as %%s', count(*),
                min(concat(authz._show(nullif(authz._reference($2, said.key), '')) || ' in ', 'tenant ', authz._show(said.tenant)))) COLLATE "default",
                '-- Correct those rows, or make what they name. Under "tenant: {}", the owner makes a tenant with authz.create_tenant.'
            FROM %s WHERE said.tenant <> '' AND NOT (%s) HAVING count(*) > 0$sql$,
                authz._sql_source_rows(v_source, 'true'),
                authz._sql_is_placed(v_source))
        USING v_source.table_name, v_source.resource;
    END LOOP;
END
$$;

-- Where rows make the owners, a tenant can come without one, or lose the last to a change of the model.
CREATE OR REPLACE FUNCTION authz._doctor_ownerless_tenants()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'no_owner', 'role ' || r.role,
        format('%s tenant(s) have no holder of it: %s', count(*),
            array_to_string((array_agg(authz._show(t.tenant) ORDER BY t.tenant))[:10], ', ')),
        '-- As the owner of the tables, give each a row that makes someone its owner, or delete it.'
    FROM authz.roles r, authz.tenants t
    WHERE r.tenant = '' AND r.keep_one AND t.tenant <> ''
      AND EXISTS (SELECT FROM authz.assignments a WHERE a.role_tenant = '' AND a.role = r.role AND a.source <> ''
          UNION ALL SELECT FROM authz.sources s
              WHERE s.role ->> 'name' = r.role OR r.role IN (SELECT m.value FROM jsonb_each_text(s.role -> 'map') AS m))
      AND NOT EXISTS (SELECT FROM authz.assignments a WHERE a.tenant = t.tenant AND a.role_tenant = ''
          AND a.role = r.role AND a.scope_id = 0 AND a.expires_at > authz._now())
    GROUP BY r.role
$$;

-- Each write looks up the other rows of its slot.
CREATE OR REPLACE FUNCTION authz._doctor_source_indexes()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT DISTINCT 'missing_index', s.table_name,
        format('no index leads with column %I, which each write to the table looks up', wanted),
        format('CREATE INDEX ON %s (%s);', s.table_name,
            concat_ws(', ', quote_ident(nullif(s.placement ->> 'tenant_column', wanted)), quote_ident(wanted)))
    FROM authz.sources s, coalesce(s.holder_column, s.target_column, s.placement ->> 'tenant_column') AS wanted
    WHERE wanted IS NOT NULL AND NOT EXISTS (
        SELECT FROM unnest(ARRAY[wanted, s.target_column]) AS name
        WHERE name IS NOT NULL AND authz._is_indexed(s.table_name, name, s.placement ->> 'tenant_column'))
      AND NOT authz._is_unique(s.table_name, s.placement ->> 'tenant_column')
$$;
