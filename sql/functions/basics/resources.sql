-- What the stored model says of a resource.

CREATE OR REPLACE FUNCTION authz._resource_named(p_name text)
RETURNS authz.resources LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN (SELECT r FROM authz.resources r WHERE r.name = p_name);
END
$$;

-- A resource's links that carry a permission, or all of them.
CREATE OR REPLACE FUNCTION authz._links(p_resource authz.resources, p_permission text DEFAULT NULL)
RETURNS SETOF authz._link LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 2 AS $$
    SELECT * FROM jsonb_populate_recordset(NULL::authz._link, p_resource.links) AS l
    WHERE p_permission IS NULL OR p_permission = ANY (l.permissions)
$$;

CREATE OR REPLACE FUNCTION authz._is_linked(p_resource authz.resources, p_permission text)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN (p_resource).links @> jsonb_build_array(jsonb_build_object('permissions', ARRAY[p_permission]));

-- A source's table in the shape of a resource, which says what tenant a row is in.
CREATE OR REPLACE FUNCTION authz._placement_of(p_source authz.sources)
RETURNS authz.resources LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN jsonb_populate_record(NULL::authz.resources, p_source.placement);
END
$$;

CREATE OR REPLACE FUNCTION authz._app_role()
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT m.app_role FROM authz.model m);
END
$$;

CREATE OR REPLACE FUNCTION authz._address_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN array_remove(ARRAY[p_resource.key_column, nullif(p_resource.tenant_column, p_resource.key_column)], NULL);
END
$$;

CREATE OR REPLACE FUNCTION authz._placing_columns(p_resource authz.resources)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN array_remove(authz._address_columns(p_resource) || p_resource.parent_column, NULL);
END
$$;

-- Whether other rows link to this resource's, which must then be inserted before anything links to them.
CREATE OR REPLACE FUNCTION authz._awaits_links(p_resource authz.resources)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (p_resource).links @> '[{"is_via": false}]';

CREATE OR REPLACE FUNCTION authz._condition_names()
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT jsonb_object_keys(r.conditions) FROM authz.resources r);
END
$$;

-- A table's tenant column as its resource names it. Failing that, one that refers to the tenant table, or is named as a
-- resource's is.
CREATE OR REPLACE FUNCTION authz._tenant_column_of(p_table text, p_all authz.resources[])
RETURNS text LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF EXISTS (SELECT FROM unnest(p_all) AS r WHERE r.table_name = p_table) THEN
        RETURN (SELECT r.tenant_column FROM unnest(p_all) AS r WHERE r.table_name = p_table LIMIT 1);
    END IF;
    RETURN (
        SELECT c.name FROM authz._columns(p_table) AS c,
            authz._has_foreign_key(p_table, c.name, (p_all[1]).table_name, (p_all[1]).key_column) AS refers
        WHERE c.kind IS NOT NULL AND (refers OR c.name IN (SELECT r.tenant_column FROM unnest(p_all) AS r
            WHERE r.name <> ''))
        ORDER BY refers DESC, c.number LIMIT 1);
END
$$;

-- A table in the shape of a resource with this key. If it is none, its tenant column is found by foreign key or name.
CREATE OR REPLACE FUNCTION authz._keyed_by(p_table text, p_column text)
RETURNS authz.resources LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_all   constant authz.resources[] := ARRAY(SELECT r FROM authz.resources r ORDER BY r.name);
    v_place authz.resources := (SELECT r FROM authz.resources r WHERE r.table_name = p_table);
BEGIN
    IF v_place.name IS NULL THEN
        v_place.table_name := p_table;
        v_place.tenant_column := authz._tenant_column_of(p_table, v_all);
        v_place.tenant_kind := (SELECT c.kind FROM authz._columns(p_table, ARRAY[v_place.tenant_column]) AS c);
        v_place.tenancy := CASE WHEN v_place.tenant_column IS NULL THEN 'platform' ELSE 'column' END;
    END IF;
    v_place.key_column := p_column;
    v_place.key_kind := (SELECT c.kind FROM authz._columns(p_table, ARRAY[p_column]) AS c);
    RETURN v_place;
END
$$;

-- The source of the assignments that held_by makes. No name in a model has a space.
CREATE OR REPLACE FUNCTION authz._model_source()
RETURNS text LANGUAGE sql IMMUTABLE
RETURN 'the model';

-- The tables that the model puts under row-level security, with their partitions.
CREATE OR REPLACE FUNCTION authz._protected_tables()
RETURNS TABLE (id oid, name text, resource text) LANGUAGE plpgsql STABLE ROWS 50 AS $$
BEGIN
    RETURN QUERY
    SELECT to_regclass(member)::oid, member, r.name COLLATE "default"
    FROM authz.resources r, authz._table_family(r.table_name) AS member WHERE r.rls IS NOT NULL;
END
$$;

-- The open tables, with their partitions.
CREATE OR REPLACE FUNCTION authz._open_tables()
RETURNS SETOF oid LANGUAGE sql STABLE AS $$
    SELECT to_regclass(member)::oid
    FROM authz.model m, unnest(m.open_tables) AS name, authz._table_family(name) AS member
$$;
