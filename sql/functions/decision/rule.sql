-- The decision rule. Checks, policies, filters, explanations and guards are all built on this file.

-- How many of its holders a principal has: all, only anyone (an undeclared service), or none (malformed).
CREATE OR REPLACE FUNCTION authz._vetted_holders(p_principal text, p_holders text[])
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    IF p_holders IS NULL OR NOT authz._is_principal(p_principal) THEN
        RETURN NULL;
    ELSIF starts_with(p_principal, 'service:') THEN
        RETURN coalesce((SELECT p_holders FROM authz.services s WHERE s.principal = p_principal), '{anyone}');
    END IF;
    RETURN CASE p_principal WHEN 'anyone' THEN '{anyone}' WHEN 'authenticated' THEN '{authenticated,anyone}'
        ELSE p_holders END;
END
$$;

-- Step 1: whose assignments count. PL/pgSQL prepares each expression anew in every transaction, so
-- here and in the other functions that every request runs, what is rare is left to another function.
CREATE OR REPLACE FUNCTION authz._holders(p_tenant text, p_principal text)
RETURNS text[] LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_disabled boolean;
    v_holders  text[];
BEGIN
    p_principal := authz_generated.principal_key(p_principal);
    -- A row for the platform exists only while it disables the principal, and it sorts first.
    SELECT p.disabled, p.groups INTO v_disabled, v_holders
    FROM authz.principals p
    WHERE p.tenant IN ('', p_tenant) AND p.principal = p_principal
    ORDER BY p.tenant;

    v_holders := CASE WHEN p_tenant IS NULL THEN NULL WHEN v_disabled THEN '{anyone}'
        ELSE ARRAY[p_principal, 'authenticated', 'anyone'] || v_holders END;
    RETURN CASE
        WHEN p_principal COLLATE "C" LIKE 'user:_%' AND octet_length(p_principal) <= 512 THEN v_holders
        ELSE authz._vetted_holders(p_principal, v_holders)
    END;
END
$$;

-- The principal as conditions see it. One who is disabled is just anyone, and so owns nothing.
CREATE OR REPLACE FUNCTION authz._acting_principal(p_tenant text, p_principal text)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (authz._holders(p_tenant, p_principal))[1];
END
$$;

-- Step 2: the holders' assignments in the tenant and on the platform, which has only a root, at one scope or at all.
-- OFFSET 0 makes it one index probe for each holder. Left to itself, the planner may read the whole
-- tenant instead, which is cheap for the average tenant and ruinous for a large one.
CREATE OR REPLACE FUNCTION authz._assigned(p_tenant text, p_holders text[], p_scope_id bigint DEFAULT -1)
RETURNS SETOF authz.assignments LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT a.*
    FROM (SELECT unnest(p_holders)) AS h (holder), LATERAL (
        SELECT * FROM authz.assignments a
        WHERE a.tenant IN (CASE WHEN p_scope_id <= 0 THEN '' END, p_tenant) AND a.principal = h.holder
          AND a.scope_id BETWEEN p_scope_id AND coalesce(nullif(p_scope_id, -1), 9223372036854775807)
        OFFSET 0
    ) AS a
$$;

CREATE OR REPLACE FUNCTION authz._is_live(p_starts_at timestamptz, p_expires_at timestamptz)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN p_starts_at <= authz._now() AND authz._now() < p_expires_at;

-- Step 3: narrowing. A permission holds at a scope if, on the path to it, the deepest assignment that grants is
-- at least as deep as the deepest that narrows. The root has depth 1. One that overrides, or is on the platform,
-- counts as deeper than any.
CREATE OR REPLACE FUNCTION authz._beyond_narrowing()
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN 99;

CREATE OR REPLACE FUNCTION authz._grants_at(p_depth integer, p_overrides boolean)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN p_overrides THEN authz._beyond_narrowing() ELSE p_depth END;

CREATE OR REPLACE FUNCTION authz._narrows_at(p_depth integer, p_narrows boolean)
RETURNS integer LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN p_narrows THEN p_depth ELSE 1 END;

-- The live assignments that bear on a permission, with those two depths. The join is outer because a role that
-- grants nothing still narrows. The time is an argument because a query would otherwise work it out for each row.
CREATE OR REPLACE FUNCTION authz._held(
    p_tenant text, p_holders text[], p_permission text, p_now timestamptz, p_scope_id bigint DEFAULT -1)
RETURNS TABLE (tenant text, scope_id bigint, resource text, key text, path bigint[], tokens text[], grants integer,
    narrows integer)
LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT a.tenant, a.scope_id, a.resource, a.key, a.path, g.tokens,
        authz._grants_at(cardinality(a.path), g.overrides OR a.tenant = ''),
            authz._narrows_at(cardinality(a.path), a.narrows)
    FROM authz._assigned(p_tenant, p_holders, p_scope_id) AS a
    LEFT JOIN authz.role_grants g ON g.tenant = a.role_tenant AND g.role = a.role AND g.permission = p_permission
    WHERE a.starts_at <= p_now AND p_now < a.expires_at AND (a.narrows OR g.tokens IS NOT NULL)
$$;

-- The rule at the end of a path. It is NULL where only grants with a "when" or a "with" remain.
CREATE OR REPLACE FUNCTION authz._holds_outright(
    p_tenant text, p_holders text[], p_permission text, p_now timestamptz, p_path bigint[])
RETURNS TABLE (holds boolean) LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT CASE
        WHEN max(h.grants) FILTER (WHERE '' = ANY (h.tokens)) >= max(h.narrows) THEN true
        WHEN max(h.grants) FILTER (WHERE h.tokens IS NOT NULL) >= max(h.narrows) THEN NULL
        ELSE false
    END
    FROM (SELECT unnest(p_path)) AS p (step), authz._held(p_tenant, p_holders, p_permission, p_now, p.step) AS h
$$;

-- Step 5: the limits that a credential puts on a permission, in its tenant or on global rows.
-- NULL means that it does not allow it.
CREATE OR REPLACE FUNCTION authz._limits(
    p_tenant text, p_principal text, p_credential text, p_permission text, p_global boolean DEFAULT false)
RETURNS jsonb LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN (
        SELECT CASE WHEN p_global THEN g.global_limits ELSE g.limits END
        FROM authz.credentials c
        JOIN authz.credential_grants g ON g.tenant = c.tenant AND g.credential = c.id
        WHERE c.tenant = p_tenant AND c.id = p_credential AND c.principal = authz_generated.principal_key(p_principal)
          AND g.permission = p_permission AND c.revoked_at IS NULL AND authz._now() < c.expires_at);
END
$$;

CREATE OR REPLACE FUNCTION authz._key_is_unlimited(p_permission text, p_global boolean)
RETURNS boolean LANGUAGE plpgsql STABLE PARALLEL SAFE COST 1 AS $$
BEGIN
    RETURN authz._limits(authz._tenant(), authz._principal(), authz._credential(), p_permission, p_global) = '[]';
END
$$;

CREATE OR REPLACE FUNCTION authz._is_within(p_limit jsonb, p_path bigint[])
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN p_path && (p_limit ->> 'within')::bigint[];

-- Lists of tests with no "any" among them. The limits pass where all the tests of one list do.
CREATE OR REPLACE FUNCTION authz._alternatives(p_limits jsonb)
RETURNS SETOF jsonb LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    FOR v_index IN 0..jsonb_array_length(p_limits) - 1 LOOP
        IF p_limits -> v_index ? 'any' THEN
            RETURN QUERY SELECT authz._alternatives((p_limits - v_index) || member)
                FROM jsonb_array_elements(p_limits -> v_index -> 'any') AS member;
            RETURN;
        END IF;
    END LOOP;
    RETURN NEXT p_limits;
END
$$;

-- The name of the first limit that does not pass. One that cannot be judged does not pass.
CREATE OR REPLACE FUNCTION authz._failed_limit(p_limits jsonb, p_path bigint[], p_facts authz._facts)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN (
        SELECT l ->> 'name'
        FROM jsonb_array_elements(p_limits) AS l
        WHERE CASE
            WHEN l ? 'within' THEN authz._is_within(l, p_path)
            WHEN l ? 'when' THEN l ->> 'when' = ANY (p_facts.conditions)
            WHEN l ? 'match' THEN (p_facts.texts ->> (l ->> 'attribute')) COLLATE "default" ~* (l ->> 'match')
            WHEN l ? 'max' THEN (p_facts.numbers ->> (l ->> 'attribute'))::numeric <= (l ->> 'max')::numeric
            WHEN l ? 'any' THEN EXISTS (SELECT FROM jsonb_array_elements(l -> 'any') AS member
                WHERE authz._failed_limit(member, p_path, p_facts) IS NULL)
        END IS NOT TRUE
        LIMIT 1);
END
$$;

-- The tenant whose assignments count at a place, beside the platform's. A global row is at the platform's root.
CREATE OR REPLACE FUNCTION authz._home(p_place authz._place)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN cardinality((p_place).path) = 0 THEN '' ELSE (p_place).tenant END;

-- The ids of the scopes whose assignments count at a place.
CREATE OR REPLACE FUNCTION authz._steps(p_place authz._place)
RETURNS bigint[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN cardinality((p_place).path) = 0 THEN '{0}' ELSE (p_place).path END;

-- Step 4: what conditions and limits need to know of the row.
CREATE OR REPLACE FUNCTION authz._facts_at(p_place authz._place, p_principal text, p_credential text)
RETURNS authz._facts LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_follower constant text := split_part(p_place.follower, ':', 1);
BEGIN
    RETURN authz_generated.row_facts(p_place.tenant, coalesce(v_follower, p_place.resource),
        coalesce(substr(p_place.follower, length(v_follower) + 2), p_place.key), p_principal, p_credential);
END
$$;

-- A following row's own conditions replace those of the same names on the row that it follows.
CREATE OR REPLACE FUNCTION authz._inherit_facts(p_followed authz._facts, p_own text[], p_met text[])
RETURNS authz._facts LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN (ARRAY(SELECT name FROM unnest((p_followed).conditions) AS name WHERE name <> ALL (p_own)) || p_met,
    (p_followed).texts, (p_followed).numbers)::authz._facts;

-- The grants of a permission that narrowing leaves at a place. With p_narrows, a new assignment narrows there too.
CREATE OR REPLACE FUNCTION authz._remaining_tokens(
    p_place authz._place, p_holders text[], p_permission text, p_narrows boolean)
RETURNS SETOF text LANGUAGE sql STABLE PARALLEL SAFE AS $$
    SELECT unnest(h.tokens) FROM (
        SELECT h.*, max(h.narrows) OVER () AS deepest
        FROM unnest(authz._steps(p_place)) AS step,
            authz._held(authz._home(p_place), p_holders, p_permission, authz._now(), step) AS h
    ) AS h WHERE h.grants >= CASE WHEN p_narrows THEN authz._beyond_narrowing() ELSE h.deepest END
$$;

-- The decision at a row's own place: 'allowed', 'denied', or what in the credential stands in the way.
-- A trigger passes the facts of a row that is not stored as such; otherwise they are read on need.
-- A row that is being inserted may be about to get an assignment, which grants p_given and perhaps narrows.
CREATE OR REPLACE FUNCTION authz._decide_in_place(
    p_place authz._place, p_principal text, p_credential text, p_permission text, p_facts authz._facts,
    p_given text[] DEFAULT NULL, p_narrows boolean DEFAULT false)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_holders constant text[] := authz._holders(p_place.tenant, p_principal);
    v_holds   boolean;
    v_tokens  text[];
    v_limits  jsonb;
    v_facts   authz._facts;
BEGIN
    SELECT r.holds INTO v_holds FROM authz._holds_outright(authz._home(p_place), v_holders, p_permission, authz._now(),
        authz._steps(p_place)) AS r;
    IF p_given IS NULL AND (NOT v_holds OR (v_holds AND p_credential IS NULL)) THEN
        RETURN CASE WHEN v_holds THEN 'allowed' ELSE 'denied' END;
    END IF;

    v_tokens := p_given || ARRAY(SELECT * FROM authz._remaining_tokens(p_place, v_holders, p_permission, p_narrows));
    v_facts := coalesce(p_facts, authz._facts_at(p_place, v_holders[1], p_credential));
    IF NOT EXISTS (
        SELECT FROM unnest(authz._clauses(v_tokens)) AS clause
        WHERE authz._conditions_of(clause) <@ coalesce(v_facts.conditions, '{}'))
    THEN
        RETURN 'denied';
    ELSIF p_credential IS NULL THEN
        RETURN 'allowed';
    END IF;

    v_limits := authz._limits(p_place.tenant, p_principal, p_credential, p_permission, p_place.path = '{}');
    RETURN CASE
        WHEN v_limits IS NULL THEN 'credential'
        ELSE coalesce(authz._failed_limit(v_limits, p_place.path, v_facts), 'allowed')
    END;
END
$$;

-- The whole decision: at the row's own place or else on any row that is linked to it, unless a rule forbids.
CREATE OR REPLACE FUNCTION authz._decide(
    p_place authz._place, p_principal text, p_credential text, p_permission text, p_facts authz._facts DEFAULT NULL)
RETURNS text LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
DECLARE
    v_verdict text := authz._decide_in_place(p_place, p_principal, p_credential, p_permission, p_facts);
BEGIN
    v_verdict := CASE
        WHEN v_verdict = 'allowed' OR NOT authz_generated.is_linked(p_place.resource) THEN v_verdict
        ELSE authz._decide_by_links(p_place, p_principal, p_credential, p_permission, v_verdict)
    END;
    RETURN CASE WHEN NOT authz_generated.is_forbiddable(p_permission) THEN v_verdict
        ELSE authz._unless_forbidden(v_verdict, p_place, p_principal, p_credential, p_permission, p_facts) END;
END
$$;
