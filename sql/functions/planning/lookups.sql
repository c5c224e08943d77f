-- How to find the rows of another table that a row's decision hangs on: its parent, or its linked rows.
-- They can be listed first, or joined as the planner likes, or looked up one by one.

-- The columns by which an index finds a table's rows, alone or after the tenant's.
CREATE OR REPLACE FUNCTION authz._indexed_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(
        SELECT a.attname::text
        FROM pg_index i
        JOIN pg_attribute first ON first.attrelid = i.indrelid AND first.attnum = i.indkey[0]
        JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = i.indkey[(first.attname::text IS NOT DISTINCT FROM p_resource.tenant_column)::integer]
        WHERE i.indrelid = to_regclass(p_resource.table_name));
END
$$;

-- How the statement seems to find its rows by other means: it compares such a column with a 'value', or has a 'join' to the table.
CREATE OR REPLACE FUNCTION authz._aim(p_resource authz.resources, p_indexed text[])
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT max(CASE WHEN word[2] IS NULL THEN 'value' ELSE 'join' END)
        FROM regexp_matches(current_query() COLLATE "C", $re$(\w+)"?\s*(?:=\s*(?:[$'0-9-]|\w+\s*\()|\min\M)|\mjoin\s+(?:[\w"]+\.)?"?(\w+)$re$, 'gi') AS word
        WHERE ARRAY[word[1], lower(word[1])] && p_indexed OR lower(word[2]) = lower((parse_ident(p_resource.table_name))[2] COLLATE "C"));
END
$$;

-- About how many of a resource's rows are in the caller's tenant, or in an average one.
CREATE OR REPLACE FUNCTION authz._rows_in_tenant(p_resource authz.resources, p_this_tenant boolean)
RETURNS float8 LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_top   authz.resources := p_resource;
    v_share float8;
BEGIN
    WHILE v_top.tenancy = 'parent' LOOP
        v_top := authz._named(v_top.parent);
    END LOOP;
    SELECT coalesce(CASE WHEN p_this_tenant THEN s.most_common_freqs[array_position(s.most_common_vals::text::text[], authz._tenant())] END,
        1 / greatest(s.n_distinct, -s.n_distinct * authz._row_count(v_top), 1))
    INTO v_share
    FROM pg_stats s, parse_ident(v_top.table_name) AS name
    WHERE s.schemaname = name[1]::name AND s.tablename = name[2]::name AND s.attname = v_top.tenant_column::name AND NOT authz._is_across();
    RETURN authz._row_count(p_resource) * coalesce(v_share, 1);
END
$$;

CREATE OR REPLACE FUNCTION authz._row_count(p_resource authz.resources)
RETURNS float8 LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT greatest(c.reltuples, 1) FROM pg_class c WHERE c.oid = to_regclass(p_resource.table_name));
END
$$;

-- The part of a form for finding by p_columns about p_reached of a table's rows. Listing takes as long as
-- the caller's reach, and the other two as long as the rows that the statement reads, which for a page of 50
-- is 50 * rows / reached. A probe costs as much as listing three rows, and a join as one.
CREATE OR REPLACE FUNCTION authz._choose_lookup(p_resource authz.resources, p_columns text[], p_reached float8, p_limited boolean)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_indexed constant text[] := authz._indexed_columns(p_resource);
    v_rows    constant float8 := authz._row_count(p_resource);
    v_aim     constant text := authz._aim(p_resource, v_indexed);
BEGIN
    RETURN CASE
        WHEN v_aim IS NOT NULL THEN CASE WHEN p_limited OR v_aim = 'value' THEN 'probed keys' ELSE 'joined keys' END
        WHEN p_limited AND p_reached ^ 2 > 150 * v_rows THEN 'probed keys'
        WHEN p_limited AND p_reached ^ 2 > 50 * v_rows THEN 'joined keys'
        WHEN p_reached > v_rows / 5 OR NOT p_columns <@ v_indexed THEN 'joined keys'
        ELSE 'listed keys'
    END;
END
$$;
