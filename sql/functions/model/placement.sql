-- Where each resource's rows sit, which only shows when resources are seen together.

CREATE OR REPLACE FUNCTION authz._resource_at(p_resource authz.resources)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN CASE (p_resource).name WHEN '' THEN '/tenant' ELSE authz._at('/resources', (p_resource).name) END;

CREATE OR REPLACE FUNCTION authz._resource_among(p_all authz.resources[], p_name text)
RETURNS authz.resources LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN (SELECT r FROM unnest(p_all) AS r WHERE r.name = p_name);
END
$$;

-- A row with no tenant column is in the tenant of the first row above it that has one, or is global with it.
CREATE OR REPLACE FUNCTION authz._inherit_tenancy(p_resource authz.resources, p_all authz.resources[])
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_at    constant text := authz._resource_at(p_resource);
    v_key   constant text := CASE WHEN p_resource.follows THEN '/follows' ELSE '/parent' END;
    v_top   authz.resources := p_resource;
    v_chain text[] := '{}'::text[];
BEGIN
    WHILE v_top.parent IS NOT NULL AND v_top.tenant_column IS NULL LOOP
        IF v_top.name = ANY (v_chain) THEN
            EXIT WHEN v_top.tenancy <> 'parent';
            PERFORM authz._reject(v_at || v_key, format('resources %s in a cycle: %s',
                CASE WHEN v_top.follows THEN 'follow each other' ELSE 'take their tenant from each other' END,
                array_to_string(v_chain || v_top.name, ' > ')),
                    CASE WHEN NOT v_top.follows THEN 'Name the tenant column of one of them.' END);
        END IF;
        v_chain := v_chain || v_top.name;
        v_top := authz._resource_among(p_all, v_top.parent);
    END LOOP;
    IF v_chain <> '{}' AND p_resource.global IS NOT NULL AND v_top.global IS DISTINCT FROM 'all' THEN
        PERFORM authz._reject(v_at || '/global',
            format('a %s is in the tenant of its %s, and so cannot be global', p_resource.name, p_resource.parent),
            'Leave out "parent" or "global", or name a tenant column.');
    ELSIF v_chain <> '{}' AND (p_resource.tenancy = 'parent' OR v_top.global IS NOT NULL) THEN
        p_resource.tenancy := 'parent';
        p_resource.global := v_top.global;
        v_top := authz._resource_among(p_all, p_resource.parent);
        p_resource.parent_collation := authz._lookup_collation(p_resource.table_name, p_resource.parent_column,
            v_top.table_name, v_top.key_column);
    END IF;
    p_resource.mirrored := p_resource.mirrored AND p_resource.global IS DISTINCT FROM 'all';
    RETURN p_resource;
END
$$;

-- Works out once what the generator and the decision need to know of where a resource's rows sit.
CREATE OR REPLACE FUNCTION authz._resolve_place(p_resource authz.resources, p_all authz.resources[])
RETURNS authz.resources LANGUAGE plpgsql AS $$
DECLARE
    v_step authz.resources := p_resource;
BEGIN
    p_resource.has_scopes := p_resource.key_column IS NOT NULL AND NOT p_resource.follows
        AND p_resource.global IS DISTINCT FROM 'all';
    p_resource.anchor := CASE p_resource.tenancy WHEN 'parent' THEN p_resource.parent_column
        ELSE p_resource.tenant_column END;
    p_resource.personal := ARRAY(SELECT c.key FROM jsonb_each(p_resource.conditions) AS c WHERE c.value ? 'column'
        ORDER BY c.key COLLATE "C");
    WHILE v_step.follows LOOP
        v_step := authz._resource_among(p_all, v_step.parent);
    END LOOP;
    p_resource.judged_as := v_step.name;

    p_resource.above := '{}'::text[];
    v_step := authz._resource_among(p_all, p_resource.parent);
    WHILE v_step.table_name IS NOT NULL AND v_step.parent IS NOT NULL AND v_step.parent <> ALL (p_resource.above) LOOP
        p_resource.above := p_resource.above || v_step.parent;
        v_step := authz._resource_among(p_all, v_step.parent);
    END LOOP;
    -- A scope with no table can be made anywhere.
    IF v_step.name IS NOT NULL AND v_step.table_name IS NULL THEN
        p_resource.above := NULL;
    END IF;
    RETURN p_resource;
END
$$;

-- Integers, uuids and text can hold each other's keys by their spelling. Other kinds cannot.
CREATE OR REPLACE FUNCTION authz._check_kinds(
    p_at text, p_column text, p_kind text, p_other authz.resources, p_exactly boolean)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_kind <> p_other.key_kind
        AND (p_exactly OR NOT (authz._is_built_in(p_kind) AND authz._is_built_in(p_other.key_kind))) THEN
        PERFORM authz._reject(p_at, format('column %s and the key of %s differ in type', authz._show(p_column),
            coalesce(nullif(p_other.name, ''), 'the tenant')));
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._check_parent(p_resource authz.resources, p_all authz.resources[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_at     constant text := authz._resource_at(p_resource) || CASE WHEN p_resource.follows THEN '/follows'
        ELSE '/parent' END;
    v_parent authz.resources := authz._resource_among(p_all, p_resource.parent);
BEGIN
    IF v_parent.follows AND NOT p_resource.follows THEN
        PERFORM authz._reject(v_at, format('%s follows another resource, so it cannot be a parent', v_parent.name));
    ELSIF p_resource.tenancy = 'parent'
        AND (v_parent.key_column IS NULL OR NOT authz._is_unique(v_parent.table_name, v_parent.key_column)) THEN
        PERFORM authz._reject(v_at,
            format('%s has no key that is unique across tenants, so it cannot %s', v_parent.name,
            CASE WHEN p_resource.follows THEN 'be followed' ELSE 'tell the tenant of a ' || p_resource.name END),
                'Give this table a tenant column, and use "parent".');
    ELSIF v_parent.table_name IS NOT NULL AND v_parent.key_column IS NULL THEN
        PERFORM authz._reject(v_at, format('%s has no key, so it cannot be a parent', v_parent.name));
    ELSIF v_parent.global = 'all' AND p_resource.tenancy <> 'parent' THEN
        PERFORM authz._reject(v_at,
            format('%s is global, so it cannot be the parent of a tenant''s rows', v_parent.name));
    END IF;
    PERFORM authz._check_kinds(v_at, p_resource.parent_column, p_resource.parent_kind, v_parent,
        p_resource.tenancy = 'parent');

    -- A region drops a condition that names a user, for a caller who owns nothing, by its name.
    IF p_resource.follows THEN
        v_parent := authz._resource_among(p_all, p_resource.judged_as);
        PERFORM authz._reject(authz._at(authz._resource_at(p_resource), 'conditions', name),
            format('condition %s of %s names a user, and so cannot be replaced by a where', authz._show(name),
                v_parent.name), 'Give this one another name.')
        FROM unnest(v_parent.personal) AS name WHERE p_resource.conditions -> name ? 'where';
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._check_placement(p_resource authz.resources, p_all authz.resources[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_at     constant text := authz._resource_at(p_resource);
    -- Such a row is found by its key alone.
    v_alone  constant boolean := NOT p_resource.follows
        AND (p_resource.tenancy = 'parent' OR p_resource.global IS NOT NULL);
BEGIN
    PERFORM authz._reject(v_at || '/table', format('table %s is named twice', p_resource.table_name))
    FROM unnest(p_all) AS r WHERE r.table_name = p_resource.table_name AND r.name < p_resource.name;

    -- A partitioned table cannot always have such an index, which a leaf can do without.
    IF p_resource.key_column IS NOT NULL AND (p_resource.mirrored OR v_alone OR NOT p_resource.partitioned)
        AND NOT authz._is_unique(p_resource.table_name, p_resource.key_column,
            CASE WHEN NOT v_alone THEN p_resource.tenant_column END)
    THEN
        PERFORM authz._reject(v_at || '/key',
            format('nothing keeps column %s of %s unique%s', authz._show(p_resource.key_column), p_resource.table_name,
                CASE WHEN v_alone THEN ' across tenants' END),
            format('Add a primary key or a unique index on it, alone%s, and not deferrable. Or leave out "key".',
                CASE WHEN NOT v_alone THEN ' or with the tenant column' END));
    END IF;
    IF (p_all[1]).table_name IS NOT NULL THEN
        PERFORM authz._check_kinds(v_at || '/tenant', p_resource.tenant_column, p_resource.tenant_kind,
            p_all[1], false);
    END IF;
    IF p_resource.parent IS NOT NULL THEN
        PERFORM authz._check_parent(p_resource, p_all);
    END IF;
    PERFORM authz._reject(authz._at(v_at, 'through', (l.ordinality - 1)::text, 'resource'),
        format('%s is global, and a link from it could cross tenants', l.resource),
            'Link to a resource whose rows are in a tenant, or use "follows".')
    FROM authz._links(p_resource) WITH ORDINALITY AS l WHERE (authz._resource_among(p_all, l.resource)).global = 'all';
END
$$;
