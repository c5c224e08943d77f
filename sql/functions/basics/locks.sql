-- Locking tables under traffic, so that no reader or writer fails or waits long.
--
-- PostgreSQL looks for a deadlock once, when a transaction has waited for deadlock_timeout, and ends that transaction.
-- So all the locks are taken in a burst that is shorter than that. If one is not to be had, all are let go.
-- An upgrade loads this file first, so it uses nothing else of Postern's.

-- One migration, apply or detach at a time. Nothing else waits for this lock. Its key spells "postern" in ASCII.
CREATE OR REPLACE FUNCTION authz._lock_upkeep()
RETURNS void LANGUAGE sql
RETURN pg_advisory_xact_lock(x'706f737465726e'::bigint);

-- The other transactions that hold a relation: those that write it, and with p_readers all.
CREATE OR REPLACE FUNCTION authz._lock_holders(p_relation regclass, p_readers boolean)
RETURNS TABLE (pid integer, transaction text, mode text) LANGUAGE sql AS $$
    SELECT l.pid, l.virtualtransaction, l.mode FROM pg_locks l JOIN pg_database d ON d.oid = l.database
    WHERE d.datname = current_database() AND l.relation = p_relation AND l.granted AND l.mode <> 'SIReadLock'
      AND l.pid IS DISTINCT FROM pg_backend_pid() AND (p_readers OR l.mode <> 'AccessShareLock')
$$;

-- The processes that wait for this one, directly or behind another.
CREATE OR REPLACE FUNCTION authz._blocked_processes()
RETURNS TABLE (pid integer, is_traffic boolean) LANGUAGE sql AS $$
    WITH RECURSIVE waits AS MATERIALIZED (
        SELECT l.pid, pg_blocking_pids(l.pid) AS blockers,
            l.locktype <> 'advisory' AND l.mode <> 'ShareUpdateExclusiveLock' AS is_traffic
        FROM pg_locks l WHERE NOT l.granted
    ), behind (pid, is_traffic) AS (
        SELECT pg_backend_pid(), false
        UNION
        SELECT w.pid, w.is_traffic FROM behind b JOIN waits w ON b.pid = ANY (w.blockers)
    )
    SELECT * FROM behind
$$;

-- LOCK on a view would also lock all that it reads.
CREATE OR REPLACE FUNCTION authz._lock_relation(p_relation regclass, p_mode text, p_wait interval)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM set_config('lock_timeout', greatest(1, ceil(extract(epoch FROM p_wait) * 1000))::text, true);
    EXECUTE (
        SELECT CASE c.relkind WHEN 'v' THEN format('ALTER VIEW %s OWNER TO %s', p_relation, c.relowner::regrole)
            ELSE format('LOCK TABLE ONLY %s IN %s MODE %s', p_relation, p_mode,
                CASE WHEN p_wait <= '0' THEN 'NOWAIT' END) END
        FROM pg_class c WHERE c.oid = p_relation);
END
$$;

CREATE OR REPLACE FUNCTION authz._describe_wait(p_relation regclass, p_readers boolean)
RETURNS text LANGUAGE sql AS $$
    SELECT pg_stat_clear_snapshot();
    SELECT concat(coalesce(p_relation::text, 'a row'), ', which is held by ' || string_agg(h.who, ' and '))
    FROM (
        SELECT DISTINCT coalesce('process ' || h.pid, 'a prepared transaction')
            || coalesce(' (' || nullif(concat_ws(', ',
            'role ' || to_json(a.usename), 'application ' || to_json(nullif(a.application_name, '')),
            'open for ' || date_trunc('second', clock_timestamp() - a.xact_start)), '') || ')', '')
        FROM authz._lock_holders(p_relation, p_readers) AS h LEFT JOIN pg_stat_activity a USING (pid) ORDER BY 1 LIMIT 3
    ) AS h (who)
$$;

-- Waits, with no place in the queue, until those who hold a relation now have ended. Fails at p_deadline. It also fails
-- rather than hold up traffic for long with locks that this transaction took earlier, and cannot let go.
CREATE OR REPLACE FUNCTION authz._wait_outside_queue(
    p_relation regclass, p_readers boolean, p_began timestamptz, p_deadline timestamptz, INOUT told timestamptz)
LANGUAGE plpgsql AS $$
DECLARE
    v_holders constant text[] := ARRAY(SELECT h.transaction FROM authz._lock_holders(p_relation, p_readers) AS h);
    v_pause   float8 := 0.001;
BEGIN
    LOOP
        IF clock_timestamp() >= p_deadline THEN
            RAISE lock_not_available USING MESSAGE = 'gave up waiting for '
                || authz._describe_wait(p_relation, p_readers);
        ELSIF clock_timestamp() > p_began + '0.5 s'
            AND EXISTS (SELECT FROM authz._blocked_processes() WHERE is_traffic) THEN
            RAISE lock_not_available USING MESSAGE = 'gave up waiting for '
                || authz._describe_wait(p_relation, p_readers),
                DETAIL = 'Queries are waiting for a lock that this transaction took earlier.',
                HINT = 'Run it again. Name in one call of authz.detach_tables every table that it alters.';
        ELSIF clock_timestamp() > coalesce(told + '5 s', p_began + '0.5 s') THEN
            RAISE NOTICE 'waiting for %', authz._describe_wait(p_relation, p_readers);
            told := clock_timestamp();
        END IF;
        EXIT WHEN NOT v_holders && ARRAY(SELECT h.transaction FROM authz._lock_holders(p_relation, p_readers) AS h);
        -- Autovacuum gives way only to one who has queued for deadlock_timeout. No query waits behind this mode.
        BEGIN
            PERFORM authz._lock_relation(p_relation, 'SHARE UPDATE EXCLUSIVE',
                least(current_setting('deadlock_timeout')::interval * 1.5,
                    least(p_deadline, clock_timestamp() + '1 min') - clock_timestamp()))
            FROM authz._lock_holders(p_relation, p_readers) AS h
            WHERE h.mode = 'ShareUpdateExclusiveLock' AND NOT EXISTS (SELECT FROM authz._blocked_processes()
                WHERE is_traffic);
        EXCEPTION WHEN lock_not_available THEN
            NULL;
        END;
        PERFORM pg_sleep(v_pause);
        v_pause := least(v_pause * 2, 0.05);
    END LOOP;
END
$$;

-- Keeps everyone out of the relations in p_closed, and writers out of those in p_frozen. Then runs the query p_work, if
-- there is one, with p_argument as $1. It all starts again whenever a lock is not to be had,
-- until the session's lock_timeout has passed.
CREATE OR REPLACE FUNCTION authz._with_locks(
    p_closed regclass[], p_frozen regclass[], p_work text, p_argument anyelement)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    v_timeout  constant text := current_setting('lock_timeout');
    v_began    constant timestamptz := clock_timestamp();
    v_deadline constant timestamptz := coalesce(v_began + nullif(v_timeout::interval, '0'), 'infinity');
    v_burst    constant interval := least('0.35 s', current_setting('deadlock_timeout')::interval / 2);
    v_patience interval := interval '20 ms';
    -- A query holds the application's tables before it reads Postern's.
    v_order    regclass[] := ARRAY(SELECT c.oid FROM pg_class c WHERE c.oid = ANY (p_closed || p_frozen)
        ORDER BY c.relnamespace = 'authz'::regnamespace, c.relkind = 'v', c.oid DESC);
    v_relation regclass;
    v_mode     text;
    v_tries    integer := 0;
    v_started  timestamptz;
    v_failed   timestamptz;
    v_told     timestamptz;
    v_result   text[];
BEGIN
    LOOP
        v_tries := v_tries + 1;
        v_started := clock_timestamp();
        BEGIN
            -- Busy transactions that take the tables in opposite orders would foil every try. So now and then new ones
            -- wait in act_as, where they hold nothing, while the others finish.
            IF v_tries % 3 = 0 AND cardinality(v_order) > 1 THEN
                v_relation := 'authz.installation'::regclass;
                PERFORM authz._lock_relation(v_relation, 'ACCESS EXCLUSIVE', v_patience);
                PERFORM pg_sleep_for(least(v_patience, v_burst / 2));
            END IF;
            FOREACH v_relation IN ARRAY v_order LOOP
                v_mode := CASE WHEN v_relation = ANY (p_closed) THEN 'ACCESS EXCLUSIVE' ELSE 'EXCLUSIVE' END;
                BEGIN
                    PERFORM authz._lock_relation(v_relation, v_mode, '0');
                EXCEPTION WHEN lock_not_available THEN
                    IF EXISTS (SELECT FROM authz._lock_holders(v_relation, v_relation = ANY (p_closed))
                        JOIN authz._blocked_processes() USING (pid)) THEN
                        RAISE;
                    END IF;
                    PERFORM authz._lock_relation(v_relation, v_mode,
                        least(v_patience, v_started + v_burst - clock_timestamp()));
                END;
            END LOOP;
            v_relation := NULL;
            -- Only a row or the system catalog can still be in the way, and only for a moment.
            PERFORM set_config('lock_timeout', least(20 * v_tries, 100)::text, true);
            IF p_work IS NOT NULL THEN
                EXECUTE p_work INTO v_result USING p_argument;
            END IF;
            PERFORM set_config('lock_timeout', v_timeout, true);
            RETURN v_result;
        EXCEPTION WHEN lock_not_available THEN
            v_failed := clock_timestamp();
        END;

        v_told := authz._wait_outside_queue(v_relation, v_relation = ANY (p_closed || 'authz.installation'::regclass),
            v_began, v_deadline, v_told);
        -- The next try starts with what was busy, and allows for transactions as long as those that held it.
        IF v_relation = ANY (v_order) THEN
            v_order := v_relation || array_remove(v_order, v_relation);
        END IF;
        v_patience := least(v_burst, '20 ms' + 3 * (clock_timestamp() - v_failed));
        -- Traffic flows for at least as long as it was held up.
        PERFORM pg_sleep_until(v_failed + least(v_failed - v_started, v_burst));
    END LOOP;
END
$$;

-- For an upgrade: Postern's own tables, all that carries or is a generated object, and the tables of users and groups
-- that a table of roles refers to.
CREATE OR REPLACE FUNCTION authz._lock_installation()
RETURNS void LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    SELECT authz._with_locks(ARRAY(
        SELECT c.oid FROM pg_class c WHERE c.relnamespace = 'authz'::regnamespace AND c.relkind = 'r'
        UNION SELECT to_regclass(CASE g.kind WHEN 'view' THEN g.name ELSE nullif(g.table_name, '') END)
            FROM authz.generated_objects g
        UNION SELECT k.confrelid FROM authz.generated_objects g
            JOIN pg_constraint k ON k.conrelid = to_regclass(nullif(g.table_name, ''))
            JOIN pg_class c ON c.oid = k.confrelid AND pg_has_role(c.relowner, 'USAGE')
            WHERE g.name = ' !postern_sources'
    )::regclass[], '{}', NULL, NULL::text)
$$;
