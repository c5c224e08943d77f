-- Choosing a shape for the caller. A poor choice costs time, and nothing else.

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
    SELECT ARRAY(SELECT c.key FROM jsonb_each(p_resource.conditions) AS c WHERE c.value ? 'column' ORDER BY c.key COLLATE "C" LIMIT 20)
$$;

-- Whether finding 50 rows by walking the tenant in order beats reading all rows under these parents.
CREATE OR REPLACE FUNCTION authz._prefers_walking(p_resource authz.resources, p_parents integer)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_break_even constant bigint := least(p_parents::float8 ^ 2 / 50 * greatest(1, (
        SELECT own.reltuples / greatest(parent.reltuples, 1)
        FROM authz.resources r, pg_class own, pg_class parent
        WHERE r.name = p_resource.parent AND own.oid = to_regclass(p_resource.table_name) AND parent.oid = to_regclass(r.table_name))), 50000)::bigint;
BEGIN
    RETURN v_break_even > (
        SELECT count(*) FROM (SELECT FROM authz.scopes s WHERE s.tenant = authz._tenant() AND s.resource = p_resource.parent LIMIT v_break_even) AS some_of);
END
$$;

-- Whether the caller's tenant has a hundredth of a table's rows, and five times the average tenant's.
CREATE OR REPLACE FUNCTION authz._is_large_tenant(p_resource authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_name constant text[] := parse_ident(p_resource.table_name);
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_stats s
        WHERE s.schemaname = v_name[1]::name AND s.tablename = v_name[2]::name AND s.attname = p_resource.tenant_column::name
          AND s.most_common_freqs[array_position(s.most_common_vals::text::text[], authz._tenant())] > greatest(0.01, 5 / nullif(s.n_distinct, 0)));
END
$$;

-- For the Go client: the shape that the current identity needs on each table that is large enough to
-- care, the largest first. Pruning can skip a partition's scan, and with it the test of the shape, so those stay loose.
CREATE OR REPLACE FUNCTION authz._shapes()
RETURNS TABLE (resource text, table_name text, shape integer) LANGUAGE plpgsql STABLE
SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET jit = off AS $$
DECLARE
    v_resource authz.resources;
    v_above    text[];
    v_personal text[];
    v_sizes    integer[];
BEGIN
    FOR v_resource IN
        SELECT r.* FROM authz.resources r, LATERAL (
            SELECT CASE WHEN r.partitioned
                THEN (SELECT sum(c.relpages) FROM authz._table_family(r.table_name) AS member, pg_class c WHERE c.oid = to_regclass(member))
                ELSE (SELECT c.relpages FROM pg_class c WHERE c.oid = to_regclass(r.table_name))
            END OFFSET 0
        ) AS size (pages)
        WHERE r.name <> '' AND NOT r.follows AND r.rls ? 'select' AND size.pages >= 8
        ORDER BY size.pages DESC, r.name
    LOOP
        resource := v_resource.name;
        table_name := (parse_ident(v_resource.table_name))[2];
        v_above := authz._above(v_resource);
        v_personal := authz._personal(v_resource);
        shape := (authz._arm(resource, v_resource.parent, v_resource.rls ->> 'select', v_above, v_personal, 0, 0))[1]::integer;
        v_sizes := ARRAY(
            SELECT cardinality(authz._arm(resource, v_resource.parent, v_resource.rls ->> 'select', v_above, v_personal, 32, arm))
            FROM unnest('{2,4,8}'::integer[]) AS arm WHERE shape & arm <> 0);

        -- One who holds nothing gets the cheapest arm, to find nothing in.
        shape := coalesce(nullif(shape, 0), 16) | CASE WHEN v_resource.partitioned THEN 32 ELSE 0 END;
        IF shape & 64 = 64 OR (shape & 1 = 1 AND (shape > 7 OR 32 < ANY (v_sizes))) THEN
            shape := 0;
        ELSIF shape & 8 = 8 AND authz._prefers_walking(v_resource, v_sizes[1]) THEN
            shape := shape | 64;
        END IF;
        -- Knowing the tenant's size only helps a plan that reads it in order; it misleads the others.
        IF (shape <= 7 OR shape & 64 = 64) AND authz._is_large_tenant(v_resource) THEN
            shape := shape | 128;
        END IF;
        RETURN NEXT;
    END LOOP;
END
$$;
