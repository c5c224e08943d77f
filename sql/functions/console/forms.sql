-- A change from a form is made between authz._begin_form and authz._end_form, in one transaction. They see that it is
-- made once, and work out its effect by comparing access before and after. To ask first, the console rolls back.

-- Up to 1,001 of those whom some holders' assignments count for, in crowds that have the same groups, and the same
-- assignments above and beneath a place. The caller, who comes first, is a crowd alone.
CREATE OR REPLACE FUNCTION authz._crowds(p_place authz._place, p_holders text[])
RETURNS TABLE (rank bigint, principals text[]) LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT row_number() OVER (ORDER BY bool_or(n.name = authz._principal()) DESC,
            bool_or(n.name = ANY (p_holders)) DESC, count(*) DESC, min(n.name)),
        array_agg(n.name ORDER BY n.name) COLLATE "default"
    FROM (
        (SELECT DISTINCT authz._affected(p_place.tenant, holder) COLLATE "C" FROM unnest(p_holders) AS holder
            ORDER BY 1 LIMIT 1001)
        UNION SELECT authz._principal() WHERE authz._all_holders(p_place.tenant, authz._principal()) && p_holders
            AND authz._principal() IS NOT NULL
    ) AS n (name), authz._holders(p_place.tenant, n.name) AS holders
    GROUP BY holders[2:], split_part(n.name, ':', 1), n.name = authz._principal(), ARRAY(
        SELECT (a.tenant, a.scope_id, a.role, a.narrows, a.starts_at, a.expires_at)::text
        FROM authz._assigned(p_place.tenant, ARRAY[n.name]) AS a
        WHERE a.path <@ p_place.path OR a.path @> p_place.path ORDER BY 1);
END
$$;

-- The change needs p_permission at p_scope, and will pin p_pinned. It is to p_principal, or to the custom role p_role.
-- Its effect is taken at p_at, if that is later than now. What the caller may be told is settled here, since the
-- change may take that from them.
CREATE OR REPLACE FUNCTION authz._begin_form(
    p_tenant text, p_id text, p_permission text, p_scope text, p_pinned text[], p_principal text, p_role text,
    p_at timestamptz)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant constant text := authz._begin_change(p_tenant,
        CASE WHEN p_scope IS NULL AND authz._is_for_root(p_permission) THEN p_permission ELSE 'authz:assign' END,
        p_scope, p_pinned => coalesce(array_remove(p_pinned, ''), '{}'));
    v_place  constant authz._place := authz._require_place(v_tenant, p_scope);
    v_root   constant authz._place := authz._locate(v_tenant, NULL);
    v_at     constant timestamptz := greatest(p_at, authz._now());
    v_named  constant text := CASE WHEN p_principal IS NOT NULL THEN authz._read_principal(p_principal) END;
BEGIN
    DELETE FROM authz.sent_forms f WHERE f.tenant = v_tenant AND f.sent_at < now() - interval '7 days';
    INSERT INTO authz.sent_forms (tenant, id, principal, trial)
    SELECT v_tenant, p_id, authz._principal(), jsonb_build_object(
        'scope', p_scope, 'role', p_role, 'at', v_at, 'from', nullif(v_at, authz._now()),
        'named', ARRAY[v_named, authz._principal()],
        'sees_all', authz._holds_any(v_root, '{authz:inspect}'),
        'sees_place', authz._holds_any(v_place, '{authz:inspect,authz:assign}'),
        'has_more', coalesce(max(c.rank) > 25 OR sum(cardinality(c.principals)) > 1000, false),
        'crowds', coalesce(jsonb_agg(jsonb_build_object('rank', c.rank, 'principals', c.principals,
            'access', (SELECT jsonb_agg(a) FROM authz._access(v_place, c.principals[1], v_at) AS a)))
            FILTER (WHERE c.rank <= 25), '[]'))
    FROM authz._crowds(v_place, array_remove(v_named || ARRAY(
        SELECT DISTINCT a.principal FROM authz.assignments a
        WHERE a.role = p_role AND a.role_tenant = v_tenant AND a.expires_at > v_at LIMIT 1001), NULL)) AS c
    ON CONFLICT DO NOTHING;
    IF NOT FOUND THEN
        PERFORM authz._fail('exists', 'this form has been sent already');
    END IF;
END
$$;

-- Those of some rights that none of the others covers.
CREATE OR REPLACE FUNCTION authz._uncovered(p_rights text[], p_others text[])
RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT ARRAY(SELECT held FROM unnest(p_rights) AS held
        WHERE NOT authz._covers(p_others, held) AND regexp_replace(held, ' when \S+', '') <> ALL (p_others))
$$;

-- Compares two results of authz._access: at the first place, and wherever the outcome is not what it is further up.
CREATE OR REPLACE FUNCTION authz._compare_access(p_before jsonb, p_after jsonb)
RETURNS TABLE (scope text, is_top boolean, gains text[], loses text[], keeps text[], reasons jsonb)
LANGUAGE sql IMMUTABLE SET enable_nestloop = off AS $$
    WITH sides AS MATERIALIZED (
        SELECT side.is_after, a.*, a.steps[cardinality(a.steps)] AS step
        FROM (VALUES (false, p_before), (true, p_after)) AS side (is_after, access),
            jsonb_to_recordset(side.access) AS a (scope text, steps bigint[], rights text[], reasons jsonb)
    ), paths AS MATERIALIZED (
        SELECT p.scope, p.steps, unnest(p.steps) AS step FROM (SELECT DISTINCT s.scope, s.steps FROM sides s) AS p
    ), nearest AS MATERIALIZED (
        SELECT DISTINCT ON (p.steps, s.is_after) p.scope, p.steps, s.is_after, s.rights, s.reasons
        FROM paths p JOIN sides s USING (step) ORDER BY p.steps, s.is_after, s.steps DESC
    ), outcomes AS MATERIALIZED (
        SELECT new.scope, new.steps, new.reasons, old.rights AS old, new.rights AS new
        FROM nearest old JOIN nearest new USING (steps) WHERE new.is_after AND NOT old.is_after
    )
    SELECT o.scope, o.steps = '{0}', gains, authz._uncovered(o.old, o.new), authz._uncovered(o.new, gains), o.reasons
    FROM (
        SELECT o.* FROM outcomes o JOIN paths p USING (steps)
        JOIN outcomes above ON above.steps[cardinality(above.steps)] = p.step
        GROUP BY o.scope, o.steps, o.reasons, o.old, o.new
        HAVING o.steps = '{0}'
            OR NOT bool_and(authz._is_as_above(o.old, above.old) AND authz._is_as_above(o.new, above.new))
    ) AS o, authz._uncovered(o.new, o.old) AS gains
$$;

-- Stores and returns the effect: {has_more, from, outcomes}. An outcome has some people, some places, and what they
-- gain, lose and keep there. It also has what they lack there of p_role, which the change was to give them.
-- A caller who cannot inspect the tenant gets no names but their own and the one that they gave. One who does not look
-- after the place is told only of gains and losses.
CREATE OR REPLACE FUNCTION authz._end_form(p_tenant text, p_id text, p_role text, p_next text)
RETURNS jsonb LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET jit = off AS $$
DECLARE
    v_tenant   constant text := authz_generated.tenant_key(p_tenant);
    v_trial    constant jsonb := (SELECT f.trial FROM authz.sent_forms f
        WHERE (f.tenant, f.id) = (v_tenant, p_id) AND authz._is_own_write(f.xmin));
    v_place    constant authz._place := authz._locate(v_tenant, v_trial ->> 'scope');
    v_sees_all constant boolean := (v_trial -> 'sees_all')::boolean;
    v_sees     constant boolean := (v_trial -> 'sees_place')::boolean;
    v_meant    constant text[] := ARRAY(SELECT DISTINCT g.permission FROM authz.role_grants g, authz._terms(g.tokens)
        WHERE g.tenant IN ('', v_tenant) AND g.role = p_role ORDER BY 1);
    v_effect   jsonb;
BEGIN
    IF v_trial IS NULL THEN
        PERFORM authz._fail('denied', 'permission denied: this transaction has not begun that form');
    END IF;
    WITH by_place AS (
        SELECT c.rank, c.principals, o.scope, o.is_top, o.gains, o.loses, CASE WHEN v_sees THEN o.keeps END AS keeps,
            CASE WHEN v_sees THEN nullif(authz._status(v_tenant, c.principals[1], NULL), 'active') END AS status,
            ARRAY(SELECT meant FROM unnest(v_meant) AS meant WHERE v_sees
                AND (o.is_top OR NOT authz._is_for_root(meant))
                AND meant <> ALL (ARRAY(SELECT authz._permission_of(unnest(o.gains || o.keeps))))) AS lacks,
            -- A reason has no scope if it is given at that very place.
            ARRAY(SELECT DISTINCT CASE WHEN r ->> 'scope' = nullif(o.scope, '') THEN r - 'scope'
                    WHEN v_sees_all OR o.scope = '' THEN r
                    ELSE r - 'scope' || '{"is_above": true}' END - CASE WHEN v_sees_all THEN '' ELSE 'holder' END
                FROM jsonb_array_elements(o.reasons) AS r WHERE v_sees ORDER BY 1) AS reasons
        FROM jsonb_to_recordset(v_trial -> 'crowds') AS c (rank integer, principals text[], access jsonb),
            authz._compare_access(c.access, (SELECT jsonb_agg(a)
                FROM authz._access(v_place, c.principals[1], (v_trial ->> 'at')::timestamptz) AS a)) AS o
        -- The root is beside the point for one who has an edited role only further down.
        WHERE o.gains || o.loses <> '{}' OR CASE WHEN NOT o.is_top THEN v_sees ELSE v_trial -> 'role' = 'null'
            OR o.reasons @> jsonb_build_array(jsonb_build_object('role', v_trial -> 'role')) END
    ), by_crowd AS (
        SELECT rank, principals, is_top, gains, loses, keeps, lacks, status, reasons, count(*) AS place_count,
            CASE WHEN v_sees OR is_top THEN (array_agg(scope ORDER BY scope COLLATE "C"))[:5] END AS scopes
        FROM by_place GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9
    ), outcomes AS (
        SELECT is_top, gains, loses, keeps, lacks, status, reasons, place_count, scopes, count(*) AS people_count,
            (array_agg(name ORDER BY rank, name) FILTER (WHERE v_sees_all OR v_trial -> 'named' ? name))[:5] AS people,
            row_number() OVER (ORDER BY loses = '{}' AND lacks = '{}' AND NOT is_top, min(rank), NOT is_top, scopes,
                gains, loses) AS n
        FROM by_crowd, unnest(principals) AS name GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9
    )
    SELECT jsonb_build_object('has_more', (v_trial -> 'has_more')::boolean OR count(*) > 50, 'from', v_trial -> 'from',
        'outcomes', jsonb_agg(o ORDER BY o.n) FILTER (WHERE o.n <= 50))
    INTO v_effect FROM outcomes o;

    UPDATE authz.sent_forms f SET trial = NULL, effect = v_effect, next = p_next
    WHERE (f.tenant, f.id) = (v_tenant, p_id);
    RETURN v_effect;
END
$$;

-- A form that the caller has sent, if there is one.
CREATE OR REPLACE FUNCTION authz._sent_form(p_tenant text, p_id text)
RETURNS TABLE (effect jsonb, next text)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY
    SELECT f.effect, f.next FROM authz.sent_forms f
    WHERE (f.tenant, f.id) = (authz_generated.tenant_key(p_tenant), p_id) AND f.next IS NOT NULL
      AND (authz._is_owner() OR (f.principal = authz._principal() AND authz._acts_in(f.tenant)));
END
$$;
