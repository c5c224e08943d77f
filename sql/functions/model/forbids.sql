-- The rules under "forbid".

-- The rules that are judged on a resource's rows, or NULL. One with a condition that the rows lack never holds there.
CREATE OR REPLACE FUNCTION authz._forbids_on(p_resource authz.resources, p_all authz.resources[], p_model jsonb)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    v_own constant text[] := authz._followers_conditions(p_resource, p_all);
BEGIN
    RETURN (
        SELECT array_agg(f.name ORDER BY f.name COLLATE "C")
        FROM authz._read_map(p_model, '', 'forbid') AS f,
            LATERAL (SELECT ARRAY(SELECT c.value
                FROM authz._read_texts(authz._read(f.value, f.at, 'object'), f.at, 'when') AS c)) AS needed (conditions)
        WHERE p_resource.table_name IS NOT NULL
          AND needed.conditions
              <@ (v_own || authz._keys((authz._resource_among(p_all, p_resource.judged_as)).conditions))
          AND (NOT p_resource.follows OR (needed.conditions && v_own AND p_resource.conditions <> '{}')));
END
$$;

CREATE OR REPLACE FUNCTION authz._read_forbid_test(p_where text, p_at text, p_search_path text)
RETURNS jsonb LANGUAGE plpgsql STRICT AS $$
DECLARE
    v_root authz.resources := authz._resource_named('');
    v_test jsonb;
BEGIN
    IF v_root.table_name IS NOT NULL THEN
        RETURN authz._read_where(v_root, p_where, p_at, p_search_path);
    END IF;
    -- With no tenant table, it is tried on a table with no columns.
    CREATE TABLE authz_generated.no_tenant_table ();
    v_root.table_name := 'authz_generated.no_tenant_table';
    v_test := authz._read_where(v_root, p_where, p_at, p_search_path);
    DROP TABLE authz_generated.no_tenant_table;
    RETURN v_test;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_forbid(p_name text, p_rule jsonb, p_at text, p_model jsonb, p_search_path text)
RETURNS authz.forbids LANGUAGE plpgsql AS $$
DECLARE
    v_rule authz.forbids;
BEGIN
    v_rule.name := p_name;
    PERFORM authz._check_name(p_name, p_at, 'a rule');
    PERFORM authz._check_keys(p_rule, p_at, '{except,where,when,spares}', '{permissions}');
    v_rule.permissions := ARRAY(
        SELECT name FROM unnest(authz._permission_names()) AS name,
            authz._read_patterns(p_rule, p_at, 'permissions') AS named,
            authz._read_patterns(p_rule, p_at, 'except') AS excepted
        WHERE authz._matches(named, name) AND NOT authz._matches(excepted, name) ORDER BY name COLLATE "C");
    IF v_rule.permissions = '{}' THEN
        PERFORM authz._reject(p_at || '/permissions', 'a rule must list the permissions that it withholds');
    END IF;
    v_rule.conditions := ARRAY(
        SELECT DISTINCT authz._check_known(c.value, c.at, 'condition', authz._condition_names()) COLLATE "C"
        FROM authz._read_texts(p_rule, p_at, 'when') AS c ORDER BY 1);
    IF v_rule.conditions <> '{}' AND NOT EXISTS (SELECT FROM authz.resources r WHERE p_name = ANY (r.forbids)) THEN
        PERFORM authz._reject(p_at || '/when', 'no resource has all of these conditions, so the rule could never hold');
    END IF;
    v_rule.spares := ARRAY(
        SELECT DISTINCT authz._check_known(s.value, s.at, 'role', authz._keys(p_model -> 'roles')) COLLATE "C"
        FROM authz._read_texts(p_rule, p_at, 'spares') AS s ORDER BY 1);
    v_rule.test := authz._read_forbid_test(authz._read_text(p_rule, p_at, 'where'), p_at || '/where', p_search_path);
    RETURN v_rule;
END
$$;

-- It follows the permissions and the resources.
CREATE OR REPLACE FUNCTION authz._apply_forbids(p_model jsonb, p_search_path text)
RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
    v_before constant authz.forbids[] := ARRAY(SELECT f FROM authz.forbids f);
    v_wanted constant authz.forbids[] := ARRAY(SELECT authz._read_forbid(f.name, f.value, f.at, p_model, p_search_path)
        FROM authz._read_map(p_model, '', 'forbid') AS f);
BEGIN
    DELETE FROM authz.forbids f WHERE f <> ALL (v_wanted);
    INSERT INTO authz.forbids SELECT * FROM unnest(v_wanted) ON CONFLICT DO NOTHING;
    RETURN QUERY
    SELECT format('%s forbid %s', CASE WHEN o.spares IS NULL THEN 'add' WHEN n.spares IS NULL THEN 'remove'
        ELSE 'change' END, name) COLLATE "default"
    FROM unnest(v_before) AS o FULL JOIN unnest(v_wanted) AS n USING (name)
    WHERE o::authz.forbids IS DISTINCT FROM n::authz.forbids ORDER BY name;
END
$$;
