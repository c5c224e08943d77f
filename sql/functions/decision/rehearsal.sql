-- Telling what would go differently if a table were at the level all. docs/levels.md says what is found.

CREATE OR REPLACE FUNCTION authz._is_rehearsing()
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN current_setting('authz.rehearsing', true) IS NOT DISTINCT FROM 'on';

-- Below all, a plain read is planned without the rules. A longer search path has PostgreSQL plan it again, with them.
-- The Go client leaves p_on false at first, and so runs one plan both ways.
CREATE OR REPLACE FUNCTION authz._rehearse(p_on boolean)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_across constant boolean := authz._is_planning_across();
BEGIN
    IF pg_catalog.strpos(pg_catalog.current_setting('search_path'), 'information_schema') = 0 THEN
        PERFORM authz._plan_across(false);
        PERFORM pg_catalog.set_config('search_path',
            coalesce(nullif(pg_catalog.current_setting('search_path'), ''), '""') || ', information_schema', true);
        PERFORM authz._plan_across(v_across);
    END IF;
    PERFORM pg_catalog.set_config('authz.rehearsing', CASE WHEN p_on THEN 'on' ELSE '' END, true);
END
$$;

CREATE OR REPLACE FUNCTION authz.rehearse()
RETURNS void LANGUAGE sql
RETURN authz._rehearse(true);
COMMENT ON FUNCTION authz.rehearse IS 'Runs the rest of this transaction as if every table were at the level all.';

-- This and the next are declared IMMUTABLE so that the planner asks, and drops the part of a policy that they guard.
CREATE OR REPLACE FUNCTION authz._may_rehearse()
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_stack pg_catalog.text;
BEGIN
    GET DIAGNOSTICS v_stack = PG_CONTEXT;
    RETURN authz._is_nested(v_stack) OR authz._is_rehearsing()
        OR pg_catalog.strpos(pg_catalog.current_setting('search_path'), 'information_schema') > 0;
END
$$;

-- Inside a function it is true only of a plan that cannot be parallel, and so is free to take notes: that of a write,
-- or one that is made while authz._on_rehearsed_write has the workers turned off.
CREATE OR REPLACE FUNCTION authz._may_write()
RETURNS boolean LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    v_stack pg_catalog.text;
BEGIN
    GET DIAGNOSTICS v_stack = PG_CONTEXT;
    RETURN CASE WHEN authz._is_nested(v_stack)
        THEN v_stack COLLATE "C" ~* E'^[^\n]*\n[^"\n]*"\\s*(insert|update|delete|merge)\\M'
            OR pg_catalog.current_setting('max_parallel_workers_per_gather') = '0'
        ELSE pg_catalog.current_query() COLLATE "C" ~* E'\\m(insert|update|delete|merge|execute)\\M' END IS TRUE;
END
$$;

-- Tells one statement of the client's from the next.
CREATE OR REPLACE FUNCTION authz._statement_stamp()
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN extract(epoch FROM statement_timestamp())::text;

-- Whether a write to a table below all is running: any, or one command on one table.
CREATE OR REPLACE FUNCTION authz._is_writing(
    p_command text DEFAULT NULL, p_table regclass DEFAULT NULL, p_levels_up integer DEFAULT 0)
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN coalesce(current_setting('authz.writes_' || (pg_trigger_depth() - p_levels_up)::text, true), '')
    LIKE authz._statement_stamp() || coalesce('%,' || p_command || p_table::oid::text || ',%', ',%');

-- The same for any write, also from inside its triggers.
CREATE OR REPLACE FUNCTION authz._is_inside_write()
RETURNS boolean LANGUAGE sql STABLE PARALLEL SAFE
RETURN authz._is_writing() OR authz._is_writing(p_levels_up => pg_trigger_depth());

-- A statement has one finding at most, and is not judged further.
CREATE OR REPLACE FUNCTION authz._has_finding()
RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('authz.found', true) IS NOT DISTINCT FROM authz._statement_stamp();

-- A statement with a question mark for each literal, and with no comment but the name that sqlc gives it.
CREATE OR REPLACE FUNCTION authz._without_values(p_statement text)
RETURNS text LANGUAGE plpgsql STABLE AS $$
DECLARE
    v_escaped constant text := CASE current_setting('standard_conforming_strings') WHEN 'on' THEN '\m[eE]' END;
    v_text    text COLLATE "C";
BEGIN
    -- Where the end of a token is hard to find, as for a dollar quote or a nested comment, it takes all the rest.
    SELECT string_agg(CASE
        WHEN token[1] ~ '^-- name: \w+ :\w+\s*$' THEN '/* ' || split_part(token[1], ' ', 3) || ' */ '
        WHEN token[1] ~ '^(--|/\*)' THEN ' '
        WHEN token[1] ~ $re$^([eE]?'|\$\D|\.?\d)$re$ THEN '?'
        ELSE token[1] END, '' ORDER BY n)
    INTO v_text
    FROM regexp_matches(left(p_statement, 8000) COLLATE "C", concat(
        $re$"[^"]*"|'[^']*'?|$re$, v_escaped, $re$'(?:[^'\\]|\\.|'')*'?|--[^\n]*|\$(?:[^\s$0-9][^\s$]*)?\$.*|$re$,
        $re$/\*(?:[^*/]|\*(?!/)|/(?!\*))*(?:\*/|/\*.*)?|\.?\d[\w.]*|[\w$]+|\s+|.$re$), 'g')
        WITH ORDINALITY AS m (token, n);
    v_text := regexp_replace(regexp_replace(v_text, '\s+', ' ', 'g'), '\?(?:,? ?\?)+', '?', 'g');
    RETURN left(btrim(regexp_replace(v_text, '\(\?\)(?:, ?\(\?\))+', '(?)', 'g')), 2000);
END
$$;

-- Counts a finding in one of its rows that nobody else is using, if there is one.
CREATE OR REPLACE FUNCTION authz._increment_finding(p_digest uuid)
RETURNS boolean LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    UPDATE authz.rehearsal_findings f SET count = f.count + 1, last_seen = clock_timestamp()
    WHERE f.ctid = (SELECT o.ctid FROM authz.rehearsal_findings o WHERE o.digest = p_digest
        LIMIT 1 FOR UPDATE SKIP LOCKED);
    RETURN FOUND;
END
$$;

-- Whether the list has room for another finding. It reads no row if p_by_size.
CREATE OR REPLACE FUNCTION authz._has_room_for_findings(p_by_size boolean)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF p_by_size THEN
        RETURN pg_relation_size('authz.rehearsal_findings') < 64 * 1024 * 1024;
    END IF;
    RETURN (SELECT count(DISTINCT f.digest) < 1000 FROM authz.rehearsal_findings f);
END
$$;

-- It never waits, and never makes a transaction fail. So a serializable one only adds rows, and reads none.
CREATE OR REPLACE FUNCTION authz._note_finding(p_statement text, p_tables text[], p_cause text)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_isolation constant text := current_setting('transaction_isolation');
    v_statement constant text := coalesce(authz._without_values(p_statement), '');
    v_digest    constant uuid := md5(concat(v_statement, p_tables, p_cause))::uuid;
    v_counted   boolean := false;
BEGIN
    IF v_isolation = 'repeatable read' THEN
        BEGIN
            v_counted := authz._increment_finding(v_digest);
        EXCEPTION WHEN serialization_failure THEN
            NULL;
        END;
    ELSIF v_isolation <> 'serializable' THEN
        v_counted := authz._increment_finding(v_digest);
    END IF;
    IF NOT v_counted AND authz._has_room_for_findings(v_isolation = 'serializable') THEN
        INSERT INTO authz.rehearsal_findings
        SELECT v_digest, v_statement, ARRAY(SELECT l.table_name FROM authz.levels l WHERE l.table_name = ANY (p_tables)
            ORDER BY 1), left(p_cause, 500), 1, clock_timestamp(), left(authz._tenant(), 512),
            left(nullif(authz._principal(), 'nobody'), 512);
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._note_write(p_table text, p_cause text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT authz._has_finding() THEN
        PERFORM set_config('authz.found', authz._statement_stamp(), true),
            authz._note_finding(current_query(), ARRAY[p_table], p_cause);
    END IF;
END
$$;
