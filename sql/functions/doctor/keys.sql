-- The doctor's look at keys and indexes. PostgreSQL checks a key against all rows, hidden ones too.

CREATE OR REPLACE FUNCTION authz._sql_apply_again()
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN 'SELECT authz.reapply_model();';
END
$$;

CREATE OR REPLACE FUNCTION authz._index_columns(p_index pg_index)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN authz._column_names(p_index.indrelid, (p_index.indkey::smallint[])[0:p_index.indnkeyatts - 1]);
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_names(p_names text[])
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (
        SELECT string_agg(quote_ident(name), ', ') FROM unnest(p_names) AS name);
END
$$;

-- The steps of all via conditions. The last of each names the user's column.
CREATE OR REPLACE FUNCTION authz._hops()
RETURNS TABLE (resource text, from_table text, via text, to_table text, key text, tenant text, user_column text)
LANGUAGE sql STABLE AS $$
    SELECT r.name, coalesce(lag(hop ->> 'table') OVER chain, r.table_name), hop ->> 'via', hop ->> 'table',
        hop ->> 'key', hop ->> 'tenant',
        CASE WHEN lead(hop) OVER chain IS NULL THEN c.value ->> 'column' END
    FROM authz.resources r, jsonb_each(r.conditions) AS c,
        jsonb_array_elements(c.value -> 'hops') WITH ORDINALITY AS h (hop, n)
    WINDOW chain AS (PARTITION BY r.name, c.key ORDER BY n)
$$;

-- The columns by which a row takes its tenant from another, or hands another out.
CREATE OR REPLACE FUNCTION authz._references()
RETURNS TABLE (from_table text, name text, to_table text, key text, tenant_column text, purpose text, is_link boolean,
    within_tenant boolean, test text) LANGUAGE sql STABLE AS $$
    SELECT r.table_name, r.parent_column, p.table_name, p.key_column, NULL, p.name, false, false, NULL
    FROM authz.resources r JOIN authz.resources p ON p.name = r.parent WHERE r.tenancy = 'parent'
    UNION ALL
    SELECT holder.table_name, CASE WHEN l.is_via THEN l.near ELSE l.far END, keyed.table_name, keyed.key_column,
        holder.tenant_column, keyed.name, true, keyed.global IS NULL, l.test #>> '{conditions,where,where}'
    FROM authz.resources r CROSS JOIN authz._links(r) AS l
    JOIN authz.resources holder ON holder.name = CASE WHEN l.is_via THEN r.name ELSE l.resource END
    JOIN authz.resources keyed ON keyed.name = CASE WHEN l.is_via THEN l.resource ELSE r.name END
$$;

-- Whether the app role can try out values in a resource's table, in a model that has other tenants to learn of.
CREATE OR REPLACE FUNCTION authz._can_test_key_values(p_resource authz.resources)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN p_resource.name <> '' AND p_resource.global IS DISTINCT FROM 'all' AND p_resource.rls ?| '{insert,update}'
        AND (SELECT m.document ? 'tenant' FROM authz.model m)
        AND EXISTS (SELECT FROM authz._columns(p_resource.table_name, ARRAY[p_resource.anchor]))
        AND authz._table_grantees(to_regclass(p_resource.table_name), '{INSERT,UPDATE}') IS NOT NULL;
END
$$;

-- The columns that make a unique key harmless: those that tie it to one tenant, and those whose
-- values only identify a row, which tell nothing of it.
CREATE OR REPLACE FUNCTION authz._tenant_safe_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY[p_resource.anchor, p_resource.key_column]
        || ARRAY(SELECT p_resource.parent_column FROM authz.resources p
            WHERE p.name = p_resource.parent AND authz._is_unique(p.table_name, p.key_column))
        || ARRAY(SELECT c.name FROM authz._columns(p_resource.table_name) AS c
            WHERE c.default_varies AND c.kind IS NOT NULL);
END
$$;

-- Makes a unique or exclusion index anew, with one more column in front.
CREATE OR REPLACE FUNCTION authz._sql_widen_index(p_index pg_index, p_column text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT CASE
            WHEN k.oid IS NULL THEN format(E'DROP INDEX %s;\nCREATE UNIQUE INDEX %I ON %s (%I, %s;',
                p_index.indexrelid::regclass, c.relname,
                p_index.indrelid::regclass, p_column,
                    substring(pg_get_indexdef(c.oid) FROM '^(?:[^"(]|"[^"]*")*\((.*)$'))
            ELSE format('%sALTER TABLE %s DROP CONSTRAINT %I, ADD CONSTRAINT %3$I %s;',
                CASE k.contype WHEN 'x' THEN E'CREATE EXTENSION IF NOT EXISTS btree_gist;\n' END,
                    p_index.indrelid::regclass, k.conname,
                overlay(definition PLACING format('(%I%s, ', p_column, CASE k.contype WHEN 'x' THEN ' WITH =' END)
                    FROM strpos(definition, '(') FOR 1))
        END
        FROM pg_class c
        LEFT JOIN pg_constraint k ON k.conindid = c.oid AND k.contype IN ('p', 'u', 'x')
        CROSS JOIN LATERAL pg_get_constraintdef(k.oid) AS definition
        WHERE c.oid = p_index.indexrelid);
END
$$;

CREATE OR REPLACE FUNCTION authz._doctor_unique_keys()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'shared_unique_key', t.name,
        format('%I holds across tenants, so a conflict tells one tenant what another has stored', c.relname),
        concat_ws(E'\n-- ',
            '-- If it must hold across tenants, as for a token, accept this finding in the model. If not, this makes it hold',
            'within each, after which an ON CONFLICT that names its columns must name the new one too:',
                authz._in_comment(authz._sql_widen_index(i, r.anchor)))
    FROM authz.resources r
    JOIN authz._protected_tables() AS t ON t.resource = r.name
    JOIN pg_index i ON i.indrelid = t.id AND (i.indisunique OR i.indisexclusion)
    JOIN pg_class c ON c.oid = i.indexrelid AND NOT c.relispartition
    WHERE authz._can_test_key_values(r) AND NOT authz._index_columns(i) && authz._tenant_safe_columns(r)
      AND NOT (r.key_column IS NULL AND i.indisprimary AND i.indnkeyatts = 1)
      AND pg_get_expr(i.indpred, i.indrelid) IS DISTINCT FROM format('(%I IS NULL)', r.anchor)
$$;

-- A writer who sees only some of the tenant's rows cannot tell which values are taken, nor which number is next.
CREATE OR REPLACE FUNCTION authz._doctor_hidden_keys()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'hidden_unique_key', r.table_name,
        format('%I holds among rows that role %s may insert and not all read, so max() + 1 or a search for a free value'
            ' can give a duplicate', c.relname, authz._show(min(writer.role))),
        '-- Keep a counter in a row of its own, or insert with ON CONFLICT DO NOTHING.'
    FROM authz.resources r
    JOIN authz.role_grants writer ON writer.tenant = '' AND writer.permission = r.rls ->> 'insert'
    JOIN authz.role_grants reader ON reader.tenant = '' AND reader.permission = r.rls ->> 'select'
        AND reader.role = writer.role AND NOT authz._is_outright(reader.tokens)
    JOIN pg_index i ON i.indrelid = to_regclass(r.table_name) AND i.indisunique
    JOIN pg_class c ON c.oid = i.indexrelid
    WHERE r.anchor = ANY (authz._index_columns(i)) AND i.indnkeyatts > 1 AND NOT authz._index_columns(i) && (
        ARRAY(SELECT a.name FROM authz._columns(r.table_name) AS a WHERE a.default_varies)
        || authz._texts(jsonb_path_query_array(r.conditions, '$.*.column')) || r.key_column)
    GROUP BY r.table_name, c.relname
$$;

-- Whether each table that holds the rows has an index that leads with the column, or with the tenant
-- and then it. Partitioning by a list of the column's values does as well.
CREATE OR REPLACE FUNCTION authz._is_indexed(p_table text, p_column text, p_tenant_column text)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN EXISTS (
        SELECT FROM pg_partitioned_table p
        WHERE p.partrelid = to_regclass(p_table) AND p.partstrat = 'l'
          AND authz._column_names(p.partrelid, p.partattrs::smallint[]) = ARRAY[p_column]
    ) OR NOT EXISTS (
        SELECT FROM authz._table_family(p_table) AS member
        JOIN pg_class c ON c.oid = to_regclass(member) AND c.relkind = 'r'
        WHERE NOT EXISTS (
            SELECT FROM pg_index i, authz._index_columns(i) AS names
            WHERE i.indrelid = c.oid AND i.indisvalid
              AND (names[1] = p_column OR (names[1] = p_tenant_column AND names[2] = p_column))
              AND (i.indpred IS NULL OR pg_get_expr(i.indpred, i.indrelid) = format('(%s IS NOT NULL)',
                  quote_ident(p_column)))));
END
$$;

-- A closed table is never searched.
CREATE OR REPLACE FUNCTION authz._doctor_indexes()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH searched AS (
        SELECT * FROM authz.resources r WHERE r.rls <> '{}' AND r.name <> ''
    ), needed (table_name, name, tenant_column, purpose) AS (
        SELECT r.table_name, r.tenant_column, NULL, 'tenant' FROM searched r
        UNION ALL
        SELECT r.table_name, r.parent_column, r.tenant_column, r.parent FROM searched r
        UNION ALL
        SELECT r.table_name, c.value ->> 'column', r.tenant_column, 'user'
        FROM searched r, jsonb_each(r.conditions) AS c WHERE NOT c.value ? 'hops'
        UNION ALL
        SELECT f.from_table, f.name, f.tenant_column, f.purpose FROM authz._references() AS f WHERE f.is_link
        UNION ALL
        SELECT h.to_table, h.user_column, h.tenant, 'user' FROM searched r
        JOIN authz._hops() AS h ON h.resource = r.name
    ), missing AS (
        SELECT * FROM needed n
        WHERE EXISTS (SELECT FROM authz._columns(n.table_name, ARRAY[n.name]))
          AND NOT authz._is_indexed(n.table_name, n.name, n.tenant_column)
    )
    SELECT 'missing_index', n.table_name,
        format('no index leads with column %I, which finds each %s''s rows', n.name, min(n.purpose)),
        -- Policies test the tenant too. With an index for each, a join would combine both for every row.
        format('CREATE INDEX ON %s (%s);', n.table_name,
            concat_ws(', ', quote_ident(nullif(min(n.tenant_column), n.name)), quote_ident(n.name)))
    FROM missing n
    -- Any other index that is asked for leads with the tenant too.
    WHERE NOT EXISTS (SELECT FROM missing other
        WHERE other.table_name = n.table_name AND other.tenant_column = n.name AND other.name <> n.name)
    GROUP BY n.table_name, n.name
$$;

-- Applying the model asked for these indexes. Without one, two rows could share one key's assignments.
CREATE OR REPLACE FUNCTION authz._doctor_lost_keys()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'key_not_unique', r.table_name, format('nothing keeps column %I unique', r.key_column),
        format('CREATE UNIQUE INDEX ON %s (%s);', r.table_name, authz._sql_names(names))
    FROM authz.resources r, array_remove(ARRAY[
        CASE WHEN r.global IS NULL AND NOT EXISTS (SELECT FROM authz.resources f
            WHERE f.tenancy = 'parent' AND f.parent = r.name) THEN nullif(r.tenant_column, r.key_column) END,
        r.key_column], NULL) AS names
    WHERE r.key_column IS NOT NULL AND (r.mirrored OR NOT r.partitioned)
      AND NOT authz._is_unique(r.table_name, VARIADIC names)
$$;
