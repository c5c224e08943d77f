-- The findings that the model accepts, under its key "accept".

CREATE OR REPLACE FUNCTION authz._read_acceptances(p_model jsonb)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_item record;
BEGIN
    FOR v_item IN SELECT * FROM authz._read_list(p_model, '', 'accept') LOOP
        PERFORM authz._check_keys(v_item.value, v_item.at, '{about}', '{code,object,reason}');
        PERFORM authz._check_known(authz._read_text(v_item.value, v_item.at, 'code'), v_item.at || '/code', 'finding',
            ARRAY(SELECT c.code FROM authz._finding_codes() AS c));
        PERFORM authz._reject(authz._at(v_item.at, key), format('%s cannot be empty', key))
        FROM unnest('{object,about,reason}'::text[]) AS key
        WHERE btrim(authz._read_text(v_item.value, v_item.at, key)) = '';
    END LOOP;
END
$$;

-- A table may be named as the model names it, or as the doctor does.
CREATE OR REPLACE FUNCTION authz._acceptances()
RETURNS TABLE (code text, objects text[], about text, reason text) LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN QUERY
    SELECT a.code, ARRAY[a.object, coalesce(authz._table_name(authz._find_table(a.object, m.search_path)), a.object)],
        coalesce(a.about, ''), a.reason
    FROM authz.model m, jsonb_to_recordset(m.document -> 'accept') AS a (code text, object text, about text,
        reason text);
END
$$;

CREATE OR REPLACE FUNCTION authz._accepts(
    p_accepted text, p_objects text[], p_about text, p_code text, p_object text, p_problem text)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN p_code = p_accepted AND p_object = ANY (p_objects) AND strpos(p_problem, p_about) > 0;

-- For apply, which runs some of the doctor's checks too.
CREATE OR REPLACE FUNCTION authz._warn_of_findings(VARIADIC p_checks text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_check   text;
    v_object  text;
    v_problem text;
    v_fix     text;
    v_lines   text[];
BEGIN
    FOREACH v_check IN ARRAY p_checks LOOP
        FOR v_object, v_problem, v_fix IN EXECUTE format($sql$
            WITH acceptances AS MATERIALIZED (SELECT * FROM authz._acceptances())
            SELECT f.object, f.problem, f.fix FROM authz.%I() AS f
            WHERE NOT EXISTS (SELECT FROM acceptances a
                WHERE authz._accepts(a.code, a.objects, a.about, f.code, f.object, f.problem))
            ORDER BY 1, 2$sql$, '_doctor_' || v_check)
        LOOP
            -- A warning is one line, with no marks of a comment, and is repeated at every apply.
            v_lines := string_to_array(regexp_replace(v_fix COLLATE "C", '^-- ', '', 'gn'), E'\n');
            RAISE WARNING '%: %. %', v_object, v_problem, CASE WHEN cardinality(v_lines) > 11
                THEN v_lines[1] || ' "postern doctor" prints the SQL.' ELSE array_to_string(v_lines, ' ') END;
        END LOOP;
    END LOOP;
END
$$;

-- Keeps SQL inside the comment that offers it, whatever line breaks it or its names hold.
CREATE OR REPLACE FUNCTION authz._in_comment(p_sql text)
RETURNS text LANGUAGE sql IMMUTABLE
RETURN regexp_replace(p_sql COLLATE "C", '[\n\r]', E'\n-- ', 'g');
