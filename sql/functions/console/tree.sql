-- The tree of scopes, a page at a time.

-- The first scopes after one, by resource and key: those whose keys hold a text, or else the children of a path.
-- p_tops takes the place of the children, and keeps a search beneath those scopes.
CREATE OR REPLACE FUNCTION authz._scopes_after(
    p_tenant text, p_parent bigint[], p_tops bigint[], p_text text, p_after authz._place, p_size integer)
RETURNS authz._place[] LANGUAGE plpgsql STABLE SET plan_cache_mode = force_custom_plan
SET max_parallel_workers_per_gather = 0 SET enable_seqscan = off AS $$
DECLARE
    v_patterns constant text[] := authz._search_patterns('', p_text);
    -- The planner would look for a few children by reading the tenant in order.
    v_few constant bigint[] := CASE WHEN v_patterns IS NULL THEN coalesce(p_tops, (
        SELECT CASE WHEN count(*) < 1000 THEN coalesce(array_agg(c.id), '{}') END
        FROM (SELECT s.id FROM authz.scopes s
            WHERE s.parent_path = p_parent AND s.tenant = p_tenant LIMIT 1000) AS c)) END;
BEGIN
    RETURN ARRAY(
        SELECT (s.tenant, s.resource, s.key, s.path, NULL, NULL)::authz._place
        FROM (
            SELECT * FROM authz._scopes_by_id(p_tenant, v_few) AS s
            WHERE (s.resource, s.key) > (p_after.resource, p_after.key)
            UNION ALL (
                SELECT * FROM authz.scopes s
                WHERE v_few IS NULL AND s.tenant = p_tenant AND (s.resource, s.key) > (p_after.resource, p_after.key)
                  AND CASE WHEN v_patterns IS NULL THEN s.parent_path = p_parent ELSE s.key LIKE ANY (v_patterns)
                      AND (p_tops IS NULL OR s.path && p_tops) END
                ORDER BY s.resource, s.key LIMIT p_size)
        ) AS s
        ORDER BY s.resource, s.key LIMIT p_size);
END
$$;

-- The resources whose rows sit directly beneath a place, and have an entry only while they have an assignment.
CREATE OR REPLACE FUNCTION authz._leaves_of(p_place authz._place)
RETURNS SETOF authz.resources LANGUAGE sql STABLE AS $$
    SELECT * FROM authz.resources r WHERE r.has_scopes AND NOT r.mirrored AND coalesce(r.parent, '') = p_place.resource
$$;

-- The first rows of such a resource after a key, in the order of the table's own index.
CREATE OR REPLACE FUNCTION authz._rows_after(p_parent authz._place, p_resource text, p_key text, p_size integer)
RETURNS SETOF authz._place LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_leaf constant authz.resources := (SELECT r FROM authz._leaves_of(p_parent) AS r WHERE r.name = p_resource);
    v_key  text;
BEGIN
    IF v_leaf.name IS NULL THEN
        RETURN;
    END IF;
    FOR v_key IN EXECUTE format('SELECT %s FROM %s t WHERE %s ORDER BY t.%I LIMIT $4', authz._sql_own_key(v_leaf, 't'),
        v_leaf.table_name, concat_ws(' AND ',
        authz._sql_in_tenant(v_leaf, 't', '$1'), authz._sql_equals('t', v_leaf.parent_column, v_leaf.parent_kind, '$2'),
        CASE WHEN p_key <> '' THEN authz._sql_compare(v_leaf.key_kind, authz._sql_column('t', v_leaf.key_column), '>',
            authz._sql_cast(v_leaf.key_kind, '$3')) END), v_leaf.key_column)
    USING p_parent.tenant COLLATE "default", p_parent.key COLLATE "default", p_key COLLATE "default", p_size
    LOOP
        RETURN NEXT authz._locate(p_parent.tenant, authz._reference(p_resource, v_key));
    END LOOP;
END
$$;

-- Scopes whose assignments the caller may see: the children of one, its rows of one of authz._leaves_of, or those that
-- a search finds. For a caller who may not see the root's, the root's children are the scopes where their own roles let
-- them. It counts to 100 assignments.
CREATE OR REPLACE FUNCTION authz._list_scopes(
    p_tenant text, p_parent text, p_leaf text, p_text text, p_found text[], p_after text, p_size integer)
RETURNS TABLE (scope text, has_children boolean, assigned bigint)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan
SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_needed constant text[] := '{authz:inspect,authz:assign}'::text[];
    v_parent authz._place := authz._locate(p_tenant, p_parent);
    v_left   integer := authz._page_size(p_size);
    v_tops   bigint[];
    v_batch  authz._place[];
    v_place  authz._place;
    v_path   bigint[];
BEGIN
    IF p_parent IS NULL AND p_leaf = '' AND NOT authz._holds_any(v_parent, v_needed) THEN
        v_tops := nullif(ARRAY(SELECT DISTINCT authz._own_scopes_granting(v_parent.tenant, v_needed)), '{}');
    END IF;
    IF v_tops IS NULL THEN
        PERFORM authz._require_any(p_tenant, v_needed, p_parent);
    END IF;
    -- A row with no entry has its parent's path, and no children.
    SELECT s.path INTO v_path FROM authz.scopes s
    WHERE (s.tenant, s.resource, s.key) = (v_parent.tenant, v_parent.resource, v_parent.key);
    v_parent.path := v_path;
    v_place.resource := split_part(p_after, ':', 1);
    v_place.key := substr(p_after, length(v_place.resource) + 2);

    LOOP
        v_batch := CASE WHEN p_leaf <> ''
            THEN ARRAY(SELECT r FROM authz._rows_after(v_parent, p_leaf, v_place.key, p_size) AS r) ELSE ARRAY(
            SELECT DISTINCT ON (p.resource, p.key) p::authz._place
            FROM (
                SELECT * FROM unnest(authz._scopes_after(v_parent.tenant, v_parent.path, v_tops, p_text,
                    v_place, p_size))
                UNION ALL
                SELECT f.* FROM unnest(p_found) AS named, authz._locate(v_parent.tenant, named) AS f
                WHERE f.path <> '{}' AND (f.resource, f.key) > (v_place.resource, v_place.key)
            ) AS p
            ORDER BY p.resource, p.key LIMIT p_size) END;
        FOREACH v_place IN ARRAY v_batch LOOP
            CONTINUE WHEN v_place.path IS NULL OR NOT authz._holds_any(v_place, v_needed);
            SELECT s.path INTO v_path FROM authz.scopes s
            WHERE (s.tenant, s.resource, s.key) = (v_place.tenant, v_place.resource, v_place.key);
            scope := authz._reference(v_place.resource, v_place.key);
            has_children := EXISTS (SELECT FROM authz.scopes s
                WHERE s.parent_path = v_path AND (s.tenant = v_place.tenant) IS TRUE);
            assigned := (SELECT count(*) FROM (SELECT FROM authz.assignments a
                WHERE a.path = v_path AND (a.tenant = v_place.tenant) IS TRUE LIMIT 100) AS a);
            RETURN NEXT;
            v_left := v_left - 1;
            EXIT WHEN v_left = 0;
        END LOOP;
        EXIT WHEN v_left = 0 OR (cardinality(v_batch) = p_size) IS NOT TRUE OR v_place.key IS NULL;
    END LOOP;
END
$$;
