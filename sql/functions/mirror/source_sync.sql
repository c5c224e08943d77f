-- Bringing assignments and memberships into step with their sources.

-- Makes the entries of the scopes that are to get assignments, and holds them still.
CREATE OR REPLACE FUNCTION authz._pin_differences(p_differences authz._difference[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._pin_scope(scope.tenant, authz._reference(scope.resource, scope.key))
    FROM (SELECT DISTINCT d.tenant, d.resource, d.key FROM unnest(p_differences) AS d
        WHERE d.is_wanted AND d.resource <> '' ORDER BY 1, 2, 3) AS scope;
END
$$;

-- Plans made while a table was small last through a bulk load, so they may not scan, nor join.
CREATE OR REPLACE FUNCTION authz._put_differences(p_differences authz._difference[])
RETURNS void LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
    v_changed authz._difference;
BEGIN
    DELETE FROM authz.assignments a
    WHERE a.id = ANY (ARRAY(SELECT d.old_id FROM unnest(p_differences) AS d
        WHERE NOT d.of_members AND NOT d.is_wanted));

    FOR v_changed IN SELECT * FROM unnest(p_differences) AS d WHERE d.is_wanted AND d.old_id IS NOT NULL LOOP
        UPDATE authz.assignments a SET narrows = v_changed.narrows, starts_at = v_changed.starts_at,
            expires_at = v_changed.expires_at WHERE a.id = v_changed.old_id;
    END LOOP;

    INSERT INTO authz.assignments (tenant, principal, role, role_tenant, resource, key, path, narrows, starts_at,
        expires_at, source)
    SELECT d.tenant, d.principal, d.held, CASE WHEN d.held IN (SELECT r.role FROM authz.roles r WHERE r.tenant = '')
        THEN '' ELSE d.tenant END, d.resource, d.key,
        CASE d.resource WHEN '' THEN '{0}' ELSE (SELECT s.path FROM authz.scopes s
            WHERE s.tenant = d.tenant AND s.resource = d.resource AND s.key = d.key) END,
        d.narrows, d.starts_at, d.expires_at, d.source
    FROM unnest(p_differences) AS d WHERE NOT d.of_members AND d.old_id IS NULL;

    DELETE FROM authz.memberships m WHERE m.ctid = ANY (ARRAY(
        SELECT (SELECT o.ctid FROM authz.memberships o
            WHERE (o.tenant, o.group_name, o.member, o.source) = (d.tenant, d.held, d.principal, d.source))
        FROM unnest(p_differences) AS d WHERE d.of_members AND NOT d.is_wanted));

    INSERT INTO authz.memberships (tenant, group_name, member, source)
    SELECT d.tenant, d.held, d.principal, d.source FROM unnest(p_differences) AS d WHERE d.of_members AND d.is_wanted;
END
$$;

CREATE OR REPLACE FUNCTION authz._put_under_guard(p_differences authz._difference[], p_slots authz.noted_slots[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_gone    constant authz.noted_slots[] := ARRAY(SELECT n FROM unnest(p_slots) AS n WHERE n.cause <> 'written');
    v_founded constant text[] := ARRAY(SELECT t.tenant
        FROM (SELECT DISTINCT d.tenant FROM unnest(p_differences) AS d) AS t WHERE authz._is_unclaimed(t.tenant));
    v_kept    constant jsonb := (
        SELECT jsonb_object_agg(t.tenant, authz._kept_roles(t.tenant))
        FROM (SELECT DISTINCT d.tenant FROM unnest(p_differences) AS d WHERE d.old_id IS NOT NULL) AS t);
BEGIN
    IF v_founded <> '{}' THEN
        PERFORM authz._put_differences(ARRAY(SELECT d FROM unnest(p_differences) AS d
            WHERE authz._seats_first_owner(d, v_founded)));
        p_differences := ARRAY(SELECT d FROM unnest(p_differences) AS d
            WHERE NOT authz._seats_first_owner(d, v_founded));
    END IF;
    PERFORM authz._guard_tenants(p_differences, p_slots, v_founded);
    BEGIN
        PERFORM authz._guard_differences(d.tenant, array_agg(d), v_gone)
        FROM unnest(p_differences) AS d GROUP BY d.tenant HAVING bool_or(d.guarded);
    EXCEPTION WHEN insufficient_privilege THEN
        IF NOT authz._note_if_unenforced(p_slots, false, 'it gives or takes more access than the caller holds') THEN
            RAISE;
        END IF;
    END;
    PERFORM authz._put_differences(p_differences);
    PERFORM authz._require_kept(k.key, authz._texts(k.value), authz._strictest_table(p_slots))
    FROM jsonb_each(v_kept) AS k;
END
$$;

-- The tenants' locks come first, so that the rows are read after any other writer of theirs has ended.
CREATE OR REPLACE FUNCTION authz._sync_slots(p_slots authz.noted_slots[])
RETURNS void LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    v_is_guarded  constant boolean := authz._is_guarded_writer();
    v_source      authz.sources;
    v_slots       authz.noted_slots[];
    v_differences authz._difference[];
BEGIN
    p_slots := p_slots || ARRAY(
        SELECT (n.batch, n.of_members, n.source, holding, n.principal, n.target,
            nullif(n.cause, 'written'))::authz.noted_slots
        FROM unnest(p_slots) AS n JOIN authz.sources s ON s.of_members = n.of_members AND s.name = n.source
            AND s.placement ->> 'tenancy' = 'parent',
            authz._tenants_holding(s, n) AS holding
        WHERE holding IS DISTINCT FROM n.tenant
        UNION ALL
        SELECT (n.batch, n.of_members, n.source, knowing, n.principal, n.target, n.cause)::authz.noted_slots
        FROM (SELECT * FROM unnest(p_slots) AS n WHERE n.source = '' AND n.tenant IS NULL OFFSET 0) AS n,
            authz._tenants_knowing(n.principal COLLATE "C") AS knowing);
    -- Whoever is adding a tenant adopts only the rows that they can see.
    PERFORM CASE WHEN t.is_written AND NOT authz._is_tenant(t.tenant) THEN authz._claim(t.tenant, '', '') END,
        authz._lock_tenant(t.tenant)
    FROM (
        SELECT n.tenant COLLATE "C", bool_or(n.cause = 'written') AS is_written FROM unnest(p_slots) AS n
        WHERE n.tenant <> '' OR (n.tenant = '' AND n.source = '') GROUP BY 1 ORDER BY 1
    ) AS t;

    v_differences := ARRAY(SELECT DISTINCT authz._end_principal(n) FROM unnest(p_slots) AS n
        WHERE n.source = '' AND n.tenant IS NOT NULL);
    FOR v_source IN SELECT * FROM authz.sources s
        WHERE (s.of_members, s.name) IN (SELECT n.of_members, n.source FROM unnest(p_slots) AS n) LOOP
        v_slots := ARRAY(SELECT n FROM unnest(p_slots) AS n
            WHERE n.of_members = v_source.of_members AND n.source = v_source.name);
        v_differences := v_differences || ARRAY(SELECT authz._differences(v_source, v_slots));
        IF v_is_guarded AND v_source.guarded THEN
            PERFORM authz._refuse_unplaced(v_source, array_agg(n)) FROM unnest(v_slots) AS n WHERE n.cause = 'written'
            HAVING count(*) > 0;
        END IF;
    END LOOP;

    PERFORM authz._pin_differences(v_differences);
    IF v_differences <> '{}' AND v_is_guarded THEN
        PERFORM authz._put_under_guard(v_differences, p_slots);
    ELSIF v_differences <> '{}' THEN
        PERFORM authz._put_differences(v_differences);
    END IF;
END
$$;

-- The setting authz.noted_slots names the batch that awaits the end of a statement.
CREATE OR REPLACE FUNCTION authz._note_slot(
    p_of_members boolean, p_source text, p_tenant text, p_principal text, p_target text, p_cause text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_cause = 'written' AND greatest(octet_length(p_principal),
        CASE WHEN p_of_members THEN octet_length('group:' || p_target) END) > 512 THEN
        PERFORM authz._require_key('a principal', p_principal), authz._require_key('a group', 'group:' || p_target);
    END IF;
    INSERT INTO authz.noted_slots VALUES (
        coalesce(nullif(current_setting('authz.noted_slots', true), ''),
            set_config('authz.noted_slots', gen_random_uuid()::text, true))::uuid,
        p_of_members, p_source, p_tenant, p_principal, p_target, p_cause);
END
$$;

-- How many slots or differences are held in memory at once.
CREATE OR REPLACE FUNCTION authz._batch_size()
RETURNS integer LANGUAGE sql IMMUTABLE
RETURN 50000;

CREATE OR REPLACE FUNCTION authz._sync_noted()
RETURNS void LANGUAGE plpgsql SET jit = off AS $$
DECLARE
    v_batch constant uuid := nullif(current_setting('authz.noted_slots', true), '')::uuid;
    v_slots authz.noted_slots[];
BEGIN
    PERFORM set_config('authz.noted_slots', '', true);
    FOR v_slots IN
        WITH taken AS (DELETE FROM authz.noted_slots n WHERE n.batch = v_batch RETURNING n)
        SELECT array_agg(t.n)
        FROM (SELECT taken.n, row_number() OVER (ORDER BY (taken.n).tenant COLLATE "C") AS position FROM taken) AS t
        GROUP BY t.position / authz._batch_size() ORDER BY t.position / authz._batch_size()
    LOOP
        PERFORM authz._sync_slots(v_slots);
    END LOOP;
END
$$;

-- A statement with a WITH that writes has several ends, and the rows of one are noted only after the end of another.
-- Each end's WHEN clause notes its table and command before any of them fires, so that all but the last can pass.
-- The note of a foreign key's action is one level deeper, and holds nothing up.
CREATE OR REPLACE FUNCTION authz._on_statement_end()
RETURNS trigger LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT authz._note('last_end', NULL) AND authz._noted('last_end', 1) IN ('', TG_ARGV[0]) THEN
        PERFORM set_config('authz.last_end_' || pg_trigger_depth() - 1, '', true);
        PERFORM authz._sync_noted() WHERE current_setting('authz.noted_slots', true) <> '';
    END IF;
    RETURN NULL;
END
$$;

-- For a tenant that is new, or that has a new scope of some resource, or a new custom role.
CREATE OR REPLACE FUNCTION authz._sync_tenant(
    p_tenant text, p_resource text DEFAULT NULL, p_for_role boolean DEFAULT false)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._sync_slots(array_agg(slot))
    FROM (
        SELECT s FROM authz.sources s
        WHERE s.resource = coalesce(p_resource, s.resource) AND (NOT p_for_role OR NOT s.role ?| '{name,map}') OFFSET 0
    ) AS wanted, authz._slots_of_tenant(wanted.s, p_tenant) AS slot
    HAVING count(*) > 0;
END
$$;

-- Takes a tenant's lock, or the platform's for a change that may touch all tenants. That one keeps other
-- writers out, but unlike a tenant's cannot tell that they came after an old snapshot.
CREATE OR REPLACE FUNCTION authz._lock_for_source(p_table text, p_tenant text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF p_tenant = '' AND authz._keeps_snapshot() THEN
        PERFORM authz._fail('invalid',
            format('cannot bring every tenant''s access into step with %s from an old snapshot', p_table),
            'Run this in a READ COMMITTED transaction.');
    END IF;
    PERFORM authz._lock_tenant(p_tenant);
END
$$;

-- Brings all of a source into step, without guards, and counts the differences and those of them that end something.
CREATE OR REPLACE FUNCTION authz._sync_source(p_source authz.sources, OUT total bigint, OUT ended bigint)
LANGUAGE plpgsql AS $$
DECLARE
    v_difference  authz._difference;
    v_differences authz._difference[];
BEGIN
    total := 0;
    ended := 0;
    PERFORM authz._lock_for_source(p_source.table_name, '');
    FOR v_difference IN SELECT * FROM authz._differences(p_source, NULL) LOOP
        v_differences := array_append(v_differences, v_difference);
        total := total + 1;
        ended := ended + (NOT v_difference.is_wanted)::integer;
        IF total % authz._batch_size() = 0 THEN
            PERFORM authz._pin_differences(v_differences), authz._put_differences(v_differences);
            v_differences := NULL;
            RAISE NOTICE 'adopting %: % rows so far', p_source.table_name, total;
        END IF;
    END LOOP;
    PERFORM authz._pin_differences(v_differences), authz._put_differences(v_differences);
END
$$;

CREATE OR REPLACE FUNCTION authz._on_truncating_source(p_of_members boolean, p_source text, p_table regclass)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_source constant authz.sources := (SELECT s FROM authz.sources s
        WHERE s.of_members = p_of_members AND s.name = p_source);
BEGIN
    IF authz._is_guarded_writer() THEN
        PERFORM authz._refuse(v_source.table_name, true,
            format('permission denied: TRUNCATE of %s would bypass the guards of administration', p_table),
            'Use DELETE.');
    END IF;
    PERFORM authz._sync_source(v_source);
END
$$;
