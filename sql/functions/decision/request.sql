-- What the application knows about a request. It lives beside the identity, and ends with it.

CREATE OR REPLACE FUNCTION authz.set_request(request jsonb)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    v_text text := coalesce(set_request.request::text, '');
BEGIN
    IF jsonb_typeof(set_request.request) <> 'object'
        OR set_request.request @? 'strict $.* ? (@.type() == "object" || @.type() == "array")' THEN
        PERFORM authz._fail('invalid', 'a request is a JSON object with no object or list in it');
    ELSIF octet_length(v_text) > 4096 THEN
        PERFORM authz._fail('too large', format('a request has %s bytes of names and values; the limit is 4096', size))
        FROM (SELECT sum(octet_length(concat(r.key, r.value))) FROM jsonb_each_text(set_request.request) AS r)
            AS total (size) WHERE size > 4096;
    END IF;
    -- An assignment, unlike PERFORM, starts no query.
    v_text := set_config('authz.request', v_text, true);
END
$$;
COMMENT ON FUNCTION authz.set_request IS
    'Says what the application knows about this request, until the identity is next set.';

CREATE OR REPLACE FUNCTION authz.request(name text)
RETURNS text LANGUAGE sql STABLE PARALLEL SAFE
RETURN nullif(current_setting('authz.request', true), '')::jsonb ->> request.name;
COMMENT ON FUNCTION authz.request IS 'One value of the request, as text. NULL if it has none of that name.';
