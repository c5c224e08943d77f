-- The doctor's look at the columns by which one row names another.

-- Whether Postern keeps a column from naming another tenant's row: it is a parent column, a link, under "refers", a
-- via column or a source's group.
CREATE OR REPLACE FUNCTION authz._checked_columns()
RETURNS TABLE (table_name text, name text, to_table text) LANGUAGE sql STABLE AS $$
    SELECT f.from_table, f.name, f.to_table FROM authz._references() AS f
    UNION ALL
    SELECT r.table_name, r.parent_column, p.table_name
    FROM authz.resources r JOIN authz.resources p ON p.name = r.parent
    UNION ALL
    SELECT r.table_name, c.key, far.table_name
    FROM authz.resources r, jsonb_each_text(r.refers) AS c JOIN authz.resources far ON far.name = c.value
    UNION ALL
    SELECT h.from_table, h.via, h.to_table FROM authz._hops() AS h WHERE h.tenant IS NOT NULL
    UNION ALL
    SELECT (f.holder).table_name, f.column_name, (f.target).table_name FROM authz._implied_references() AS f
    UNION ALL
    SELECT s.table_name, s.target_column, r.table_name
    FROM authz.sources s JOIN authz.resources r ON r.name = s.resource
    WHERE s.guarded AND s.placement -> 'conditions' = '{}'
$$;

CREATE OR REPLACE FUNCTION authz._advise_refers(p_near authz.resources, p_column text, p_far authz.resources)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN authz._in_comment(format('-- In the model, give %s this, and apply it: refers: {%s: %s}', p_near.name,
        CASE WHEN p_column ~ '^\w+$' THEN p_column ELSE to_jsonb(p_column)::text END, p_far.name));
END
$$;

CREATE OR REPLACE FUNCTION authz._sql_key_action(p_action "char")
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN CASE p_action WHEN 'r' THEN 'RESTRICT' WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL'
        WHEN 'd' THEN 'SET DEFAULT' END;
END
$$;

-- Adds a twin to a foreign key, with one more pair of columns in front, which a deletion leaves alone.
CREATE OR REPLACE FUNCTION authz._sql_widen_foreign_key(p_key pg_constraint, p_from text, p_to text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (
        SELECT concat(
            CASE WHEN NOT EXISTS (SELECT FROM authz._unique_keys(authz._table_name(p_key.confrelid)) AS key
                WHERE key @> far AND key <@ far)
                THEN format(E'CREATE UNIQUE INDEX IF NOT EXISTS %I ON %s (%s);\n',
                    (SELECT format('%s_%s_key', left(c.relname, 40), array_to_string(far, '_')) FROM pg_class c
                        WHERE c.oid = p_key.confrelid),
                    p_key.confrelid::regclass, authz._sql_names(far)) END,
            format('ALTER TABLE %s ADD FOREIGN KEY (%s) REFERENCES %s (%s)',
                p_key.conrelid::regclass, authz._sql_names(p_from || near), p_key.confrelid::regclass,
                authz._sql_names(far)),
            ' ON UPDATE ' || authz._sql_key_action(p_key.confupdtype),
            ' ON DELETE ' || authz._sql_key_action(p_key.confdeltype),
            CASE WHEN p_key.confdeltype IN ('n', 'd') THEN format(' (%s)', authz._sql_names(near)) END,
            CASE WHEN p_key.condeferrable THEN ' DEFERRABLE' END,
            CASE WHEN p_key.condeferred THEN ' INITIALLY DEFERRED' END,
            ';')
        FROM authz._column_names(p_key.conrelid, p_key.conkey) AS near,
            array_prepend(p_to, authz._column_names(p_key.confrelid, p_key.confkey)) AS far);
END
$$;

CREATE OR REPLACE FUNCTION authz._doctor_foreign_keys()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH checked AS MATERIALIZED (SELECT * FROM authz._checked_columns())
    SELECT 'shared_foreign_key', t.name,
        format('foreign key %I lets a row refer to another tenant''s row of %s', k.conname, far.table_name),
        CASE
            WHEN alike THEN authz._sql_widen_foreign_key(k, near.anchor, far.anchor)
            WHEN cardinality(names) = 1 AND authz._key_pairs_columns(k, names[1], far.key_column)
                THEN authz._advise_refers(near, names[1], far)
            ELSE E'-- A caller can learn whether a key exists in another tenant, and name it. To stop that, give both tables a tenant column\n'
            '-- and add a foreign key that includes it. If keys are no secret, accept this finding in the model.'
        END
    FROM authz.resources near
    JOIN authz._protected_tables() AS t ON t.resource = near.name
    JOIN pg_constraint k ON k.conrelid = t.id AND k.contype = 'f' AND k.conparentid = 0
    JOIN authz.resources far ON to_regclass(far.table_name) = k.confrelid AND far.name <> ''
    CROSS JOIN authz._column_names(k.conrelid, k.conkey) AS names
    CROSS JOIN LATERAL (SELECT near.tenancy = far.tenancy AND (near.tenancy <> 'parent' OR near.parent = far.parent)
        AND far.global IS NULL) AS anchors (alike)
    WHERE authz._can_test_key_values(near) AND far.global IS DISTINCT FROM 'all'
      AND NOT EXISTS (SELECT FROM checked c WHERE (c.table_name, c.to_table) = (near.table_name, far.table_name)
          AND authz._key_pairs_columns(k, c.name, far.key_column))
      AND NOT EXISTS (SELECT FROM checked c WHERE (c.table_name, c.to_table) = (near.table_name, far.table_name)
          AND names = ARRAY[c.name])
      AND NOT EXISTS (
        SELECT FROM pg_constraint twin
        WHERE (twin.conrelid, twin.confrelid) = (k.conrelid, k.confrelid) AND twin.conkey @> k.conkey
          AND authz._key_pairs_columns(twin, near.anchor, far.anchor))
      AND NOT (near.parent IS NOT DISTINCT FROM far.parent
          AND authz._key_pairs_columns(k, near.parent_column, far.parent_column))
$$;

-- A name as its words in lower case, joined by underscores.
CREATE OR REPLACE FUNCTION authz._snake_case(p_name text)
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN lower(regexp_replace(p_name COLLATE "C", '([a-z0-9])([A-Z])', '\1_\2', 'g'));
END
$$;

-- A column with no foreign key is taken for a reference if it is named for a resource, as farm_id is, and could hold
-- its keys. Text more often holds another system's, so there the name must match whole.
CREATE OR REPLACE FUNCTION authz._doctor_unchecked_references()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH loose AS MATERIALIZED (
        SELECT near, c.name, c.kind, substring(authz._snake_case(c.name) FROM '^(.*)_(?:id|uuid)$') AS stem
        FROM authz.resources near, authz._columns(near.table_name) AS c
        WHERE near.table_name IS NOT NULL AND authz._can_test_key_values(near)
            AND c.name <> ALL (authz._placing_columns(near))
          AND NOT c.is_generated
          AND (near.table_name, c.name) NOT IN (SELECT f.table_name, f.name FROM authz._checked_columns() AS f
              WHERE f.name IS NOT NULL)
          AND NOT EXISTS (SELECT FROM pg_constraint k
              WHERE k.conrelid = to_regclass(near.table_name) AND k.contype = 'f' AND c.number = ANY (k.conkey))
    ), targets AS MATERIALIZED (
        SELECT far, authz._snake_case(far.name) AS stem FROM authz.resources far
        WHERE far.name <> '' AND far.key_column IS NOT NULL AND far.global IS DISTINCT FROM 'all'
    )
    SELECT DISTINCT ON ((near).table_name, l.name) 'unchecked_reference', (near).table_name,
        format('column %I seems to refer to %s, and nothing keeps it from naming another tenant''s row',
            l.name, (far).table_name),
        authz._advise_refers(near, l.name, far)
    FROM loose l JOIN targets t ON l.kind = (far).key_kind
        AND (l.stem = t.stem OR l.kind IN ('bigint', 'uuid') AND right(l.stem, length(t.stem) + 1) = '_' || t.stem)
    WHERE NOT EXISTS (SELECT FROM authz._columns((near).table_name) AS c
        WHERE authz._snake_case(c.name) IN (l.stem || '_type', l.stem || '_kind'))
    ORDER BY (near).table_name, l.name, length(t.stem) DESC
$$;

-- One key may be a farm's in one tenant and a barn's in another, and then both reach the row.
CREATE OR REPLACE FUNCTION authz._doctor_ambiguous_links()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    WITH links AS MATERIALIZED (SELECT * FROM authz._references() AS f WHERE f.is_link)
    SELECT 'ambiguous_link', a.from_table,
        format('column %I links to %s, and nothing says which of them a value is a key of', a.name,
            string_agg(DISTINCT a.to_table, ' and ')),
        '-- Give each of these links a "where" that tells them apart, such as: where: subject_type = ''Farm'''
    FROM links a JOIN links b ON (b.from_table, b.name) = (a.from_table, a.name) AND b.to_table <> a.to_table
    WHERE (a.test <> b.test) IS NOT TRUE AND NOT (authz._has_foreign_key(a.from_table, a.name, a.to_table, a.key)
        AND authz._has_foreign_key(b.from_table, b.name, b.to_table, b.key))
    GROUP BY a.from_table, a.name
$$;

-- Whether foreign keys hold a column to a key, at once or by way of other tables.
CREATE OR REPLACE FUNCTION authz._has_foreign_key_path(p_table text, p_column text, p_to_table text, p_key text)
RETURNS boolean LANGUAGE sql STABLE AS $$
    WITH RECURSIVE held (table_id, name) AS (
        SELECT to_regclass(p_table)::oid, p_column COLLATE "C"
        UNION
        SELECT k.confrelid, pair.far
        FROM held h JOIN pg_constraint k ON k.conrelid = h.table_id AND k.contype = 'f',
            unnest(authz._column_names(k.conrelid, k.conkey), authz._column_names(k.confrelid, k.confkey))
                AS pair (near, far)
        -- A key is not checked in a row where any of its columns is NULL.
        WHERE pair.near = h.name AND NOT EXISTS (SELECT FROM pg_attribute a
            WHERE a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey) AND NOT a.attnotnull
                AND a.attname <> h.name::name)
    )
    SELECT authz._has_foreign_key(p_table, p_column, p_to_table, p_key)
        OR EXISTS (SELECT FROM held h WHERE (h.table_id, h.name) = (to_regclass(p_to_table), p_key))
$$;

-- Once a key is free, another tenant may take it, and a column that still holds it then names that tenant's row.
CREATE OR REPLACE FUNCTION authz._doctor_loose_references()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT DISTINCT 'missing_foreign_key', f.from_table,
        format('column %I has no foreign key to %s, so a row can outlive the one that it names, and %s',
            f.name, f.to_table,
            CASE WHEN f.is_link THEN 'hand out the next one to take its key'
                ELSE 'pass to the next one that the owner gives its key' END),
        format(E'-- Delete any rows that name nothing, and add ON DELETE CASCADE if it suits:\nALTER TABLE %s ADD FOREIGN KEY (%I) REFERENCES %s (%I);\n%s',
            f.from_table, f.name, f.to_table, f.key, authz._sql_apply_again())
    FROM authz._references() AS f
    WHERE NOT f.within_tenant AND f.test IS NULL
        AND NOT authz._has_foreign_key_path(f.from_table, f.name, f.to_table, f.key)
$$;
