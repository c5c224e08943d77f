-- Comparing a source's rows with what Postern holds. With NULL for p_slots, all are compared.

-- A query for what the rows call for, in the columns of an assignment.
CREATE OR REPLACE FUNCTION authz._sql_wanted(p_source authz.sources, p_in_slots boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN format(
        E'SELECT %s said.tenant, said.principal, %s, %L COLLATE "C", said.key, %s, said.starts_at, said.expires_at, NULL::bigint\nFROM %s\nWHERE %s',
        -- A membership has no terms, so rows that say the same make one.
        CASE WHEN p_source.of_members THEN 'DISTINCT' END,
        authz._sql_mapped(p_source, 'said.value'), p_source.resource, p_source.narrows::text,
        authz._sql_source_rows(p_source, CASE WHEN p_in_slots THEN authz._sql_in_slots(p_source) ELSE 'true' END),
        authz._sql_all('said.starts_at < said.expires_at', authz._sql_is_valid_principal(p_source),
            authz._sql_is_known(p_source), authz._sql_is_placed(p_source)));
END
$$;

-- A query for what Postern holds of a source, in the same columns.
CREATE OR REPLACE FUNCTION authz._sql_held(p_source authz.sources, p_in_slots boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_query constant text := format(CASE WHEN p_source.of_members
        THEN $sql$SELECT a.tenant, a.member, a.group_name, '', '', false, '-infinity'::timestamptz, 'infinity'::timestamptz, 0::bigint FROM authz.memberships a WHERE a.source = %L$sql$
        ELSE 'SELECT a.tenant, a.principal, a.role, a.resource, a.key, a.narrows, a.starts_at, a.expires_at, a.id FROM authz.assignments a WHERE a.source = %L'
    END, p_source.name);
BEGIN
    RETURN CASE WHEN NOT p_in_slots THEN v_query ELSE format(
        'SELECT held.* FROM (SELECT DISTINCT tenant, principal, target FROM unnest($1)) AS slot, LATERAL (%s AND a.tenant = slot.tenant AND %s OFFSET 0) AS held',
        v_query, CASE WHEN p_source.of_members
            THEN $sql$a.member = slot.principal AND a.group_name = 'group:' || slot.target$sql$ ELSE format(
            'a.principal = slot.principal AND a.scope_id = (SELECT s.id FROM authz.scopes s WHERE s.tenant = slot.tenant AND s.resource = %L AND s.key = slot.target)',
            p_source.resource) END) END;
END
$$;

-- First each row cancels out one assignment that says the same. Of those that are left, a row and an assignment
-- of the same role to the same principal at the same scope make a change of terms.
CREATE OR REPLACE FUNCTION authz._differences(p_source authz.sources, p_slots authz.noted_slots[])
RETURNS SETOF authz._difference LANGUAGE plpgsql STABLE SET jit = off SET work_mem = '64MB' AS $$
BEGIN
    RETURN QUERY EXECUTE format($sql$
        WITH both_sides (tenant, principal, held, resource, key, narrows, starts_at, expires_at, id) AS (
            (%s) UNION ALL (%s)
        ), counted AS (
            SELECT *, row_number() OVER (same ORDER BY id NULLS FIRST) AS n, count(*) FILTER (WHERE id IS NULL) OVER same AS wanted, count(id) OVER same AS had
            FROM both_sides WINDOW same AS (PARTITION BY tenant, principal, held, resource, key, narrows, starts_at, expires_at)
        ), unmatched AS (
            SELECT *, row_number() OVER (PARTITION BY tenant, principal, held, resource, key, id IS NULL) AS pair
            FROM counted WHERE CASE WHEN id IS NULL THEN n > had ELSE n > 2 * wanted END
        )
        SELECT $2, $3 COLLATE "C", $4, tenant, principal, held, resource, key, bool_or(narrows) FILTER (WHERE id IS NULL),
            min(starts_at) FILTER (WHERE id IS NULL), min(expires_at) FILTER (WHERE id IS NULL), min(id), bool_or(id IS NULL)
        FROM unmatched GROUP BY tenant, principal, held, resource, key, pair$sql$,
        authz._sql_wanted(p_source, p_slots IS NOT NULL), authz._sql_held(p_source, p_slots IS NOT NULL))
    USING p_slots, p_source.of_members, p_source.name, p_source.guarded;
END
$$;

-- Every slot of a tenant that has rows, or that holds something.
CREATE OR REPLACE FUNCTION authz._slots_of_tenant(p_source authz.sources, p_tenant text)
RETURNS SETOF authz.noted_slots LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY EXECUTE format($sql$
        SELECT NULL::uuid, $2, $3, $1, principal COLLATE "default", CASE WHEN $2 THEN substr(held, 7) ELSE key END COLLATE "default", NULL::text
        FROM (SELECT said.principal, said.value AS held, said.key FROM %s
            UNION SELECT principal, held, key FROM (%s AND a.tenant = $1) AS a (tenant, principal, held, resource, key)) AS slot$sql$,
        authz._sql_source_rows(p_source, authz._sql_in_tenant(authz._placement_of(p_source), 't', '$1')),
            authz._sql_held(p_source, false))
    USING p_tenant, p_source.of_members, p_source.name;
END
$$;

-- A row with no tenant column may have lost its parent by the time it is noted. These are the tenants that hold
-- something in its slot.
CREATE OR REPLACE FUNCTION authz._tenants_holding(p_source authz.sources, p_slot authz.noted_slots)
RETURNS SETOF text LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
    IF p_source.of_members THEN
        RETURN QUERY SELECT m.tenant COLLATE "default" FROM authz.memberships m
        WHERE m.member = p_slot.principal AND m.group_name = 'group:' || p_slot.target AND m.source = p_source.name;
    ELSIF p_source.resource = '' THEN
        RETURN QUERY SELECT a.tenant COLLATE "default" FROM authz.assignments a
        WHERE a.principal = p_slot.principal AND a.principal NOT IN ('authenticated', 'anyone')
          AND a.source = p_source.name;
    ELSE
        RETURN QUERY SELECT s.tenant COLLATE "default" FROM authz.scopes s
            WHERE s.resource || ':' || s.key = p_source.resource || ':' || p_slot.target;
    END IF;
END
$$;
