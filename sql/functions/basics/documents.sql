-- Reading JSON documents that people write: the model, and a credential's spec.
-- p_at is a JSON pointer to the value, prefixed with "spec" when the document is a credential's.

-- A JSON Pointer to a part of a document, for an error's detail.
CREATE OR REPLACE FUNCTION authz._at(p_at text, VARIADIC p_steps text[])
RETURNS text LANGUAGE plpgsql IMMUTABLE AS $$
DECLARE
    v_step text;
BEGIN
    FOREACH v_step IN ARRAY p_steps LOOP
        p_at := p_at || coalesce('/' || replace(replace(v_step, '~', '~0'), '/', '~1'), '');
    END LOOP;
    RETURN p_at;
END
$$;

-- Fails for a mistake at a place in a document.
CREATE OR REPLACE FUNCTION authz._reject(
    p_at text, p_message text, p_hint text DEFAULT NULL, p_kind text DEFAULT 'invalid')
RETURNS void LANGUAGE sql AS $$
    SELECT authz._fail(CASE WHEN p_at ~ '^(/|$)' THEN 'invalid model' ELSE p_kind END, p_message, p_hint,
        'At ' || coalesce(nullif(p_at, ''), '/'))
$$;

CREATE OR REPLACE FUNCTION authz._is_upgrading()
RETURNS boolean LANGUAGE sql STABLE
RETURN current_setting('authz.upgrading', true) IS NOT DISTINCT FROM 'on';

-- Refuses a part of a model that cannot be enforced. An upgrade must open whatever an earlier release
-- stored, so there it only warns, and the part is left to deny.
CREATE OR REPLACE FUNCTION authz._reject_unenforceable(p_at text, p_message text, p_hint text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT authz._is_upgrading() THEN
        PERFORM authz._reject(p_at, p_message, p_hint);
    END IF;
    RAISE WARNING 'the next apply will refuse the model at %: %', p_at, p_message USING HINT = p_hint;
END
$$;

-- Returns the value if it has the type, and NULL if it is absent.
CREATE OR REPLACE FUNCTION authz._read(p_value jsonb, p_at text, p_type text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
    v_words constant jsonb := '{"object": "a mapping", "array": "a list", "string": "text",
        "number": "a number", "boolean": "true or false", "null": "an empty value"}'::jsonb;
BEGIN
    IF jsonb_typeof(p_value) <> p_type THEN
        PERFORM authz._reject(p_at, format('%s must be %s, not %s',
            coalesce(nullif(replace(ltrim(p_at, '/'), '/', '.'), ''), 'the model'),
            v_words ->> p_type, v_words ->> jsonb_typeof(p_value)));
    END IF;
    RETURN p_value;
END
$$;

CREATE OR REPLACE FUNCTION authz._read_text(p_object jsonb, p_at text, p_key text)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN authz._read(p_object -> p_key, authz._at(p_at, p_key), 'string') #>> '{}';
END
$$;

-- In YAML, a key with nothing after it has a null.
CREATE OR REPLACE FUNCTION authz._read_description(p_object jsonb, p_at text)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN coalesce(authz._read_text(jsonb_strip_nulls(p_object), p_at, 'description'), '');
END
$$;

CREATE OR REPLACE FUNCTION authz._read_flag(p_object jsonb, p_at text, p_key text)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN coalesce(authz._read(p_object -> p_key, authz._at(p_at, p_key), 'boolean')::boolean, false);
END
$$;

CREATE OR REPLACE FUNCTION authz._read_list(p_object jsonb, p_at text, p_key text)
RETURNS TABLE (value jsonb, at text) LANGUAGE plpgsql ROWS 5 AS $$
BEGIN
    RETURN QUERY
    SELECT item, authz._at(p_at, p_key, (n - 1)::text)
    FROM jsonb_array_elements(authz._read(p_object -> p_key, authz._at(p_at, p_key), 'array')) WITH ORDINALITY
        AS i (item, n);
END
$$;

CREATE OR REPLACE FUNCTION authz._read_texts(p_object jsonb, p_at text, p_key text)
RETURNS TABLE (value text, at text) LANGUAGE sql AS $$
    SELECT authz._read(i.value, i.at, 'string') #>> '{}', i.at FROM authz._read_list(p_object, p_at, p_key) AS i
$$;

CREATE OR REPLACE FUNCTION authz._read_map(p_object jsonb, p_at text, p_key text)
RETURNS TABLE (name text, value jsonb, at text) LANGUAGE plpgsql ROWS 5 AS $$
BEGIN
    RETURN QUERY
    SELECT e.key, e.value, authz._at(p_at, p_key, e.key)
    FROM jsonb_each(authz._read(p_object -> p_key, authz._at(p_at, p_key), 'object')) AS e
    ORDER BY e.key COLLATE "C";
END
$$;

-- Refuses a mapping that has a key not listed, or lacks a required one.
CREATE OR REPLACE FUNCTION authz._check_keys(
    p_object jsonb, p_at text, p_optional text[], p_required text[] DEFAULT '{}')
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    v_known constant text[] := p_required || p_optional;
BEGIN
    PERFORM authz._reject(authz._at(p_at, key), format('unknown key %s', authz._show(key)),
        coalesce(authz._suggest(key, v_known), format('The keys here are: %s.', array_to_string(v_known, ', '))))
    FROM jsonb_object_keys(authz._read(p_object, p_at, 'object')) AS key
    WHERE key <> ALL (v_known);

    PERFORM authz._reject(p_at, format('missing key %s', authz._show(key)))
    FROM unnest(p_required) AS key
    WHERE (p_object ? key) IS NOT TRUE;
END
$$;

CREATE OR REPLACE FUNCTION authz._check_name(p_name text, p_at text, p_what text)
RETURNS void LANGUAGE sql AS $$
    SELECT authz._reject(p_at, format('%s cannot be the name of %s', authz._show(p_name), p_what),
        'A name has up to 63 ASCII letters, digits, underscores, dots and hyphens, and starts with neither of the last two.')
    WHERE p_name COLLATE "C" !~ '^[A-Za-z0-9_][A-Za-z0-9_.-]{0,62}$'
$$;

-- Returns the name if it is among the known ones.
CREATE OR REPLACE FUNCTION authz._check_known(p_name text, p_at text, p_what text, p_known text[])
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF (p_name = ANY (p_known)) IS NOT TRUE THEN
        PERFORM authz._reject(p_at, format('unknown %s %s', p_what, authz._show(p_name)),
            authz._suggest(p_name, p_known),
            CASE p_what WHEN 'permission' THEN 'unknown permission' ELSE 'invalid' END);
    END IF;
    RETURN p_name;
END
$$;

CREATE OR REPLACE FUNCTION authz._check_permission(p_name text, p_at text)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM authz.permissions p WHERE p.name = p_name AND NOT p.retired) THEN
        RETURN p_name;
    END IF;
    RETURN authz._check_known(p_name, p_at, 'permission', authz._permission_names());
END
$$;

-- Returns a permission, or a wildcard that matches at least one.
CREATE OR REPLACE FUNCTION authz._check_pattern(p_pattern text, p_at text)
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    IF p_pattern = '*' THEN
        PERFORM authz._reject(p_at, 'a lone "*" is not allowed',
            'Name the namespaces, as in "site:*". A built-in role may say "permissions: all".');
    ELSIF (right(p_pattern, 2) = ':*') IS NOT TRUE THEN
        RETURN authz._check_permission(p_pattern, p_at);
    ELSIF EXISTS (SELECT FROM authz.permissions p WHERE p.name ^@ left(p_pattern, -1) AND NOT p.retired) THEN
        RETURN p_pattern;
    END IF;
    RETURN authz._check_known(p_pattern, p_at, 'permission', authz._wildcards('{*}'));
END
$$;

CREATE OR REPLACE FUNCTION authz._read_patterns(p_object jsonb, p_at text, p_key text)
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
    RETURN ARRAY(SELECT authz._check_pattern(i.value, i.at) FROM authz._read_texts(p_object, p_at, p_key) AS i);
END
$$;

-- A JSON list of strings as an array.
CREATE OR REPLACE FUNCTION authz._texts(p_list jsonb)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN ARRAY(SELECT jsonb_array_elements_text(p_list));
END
$$;

-- The keys of a JSON object as an array.
CREATE OR REPLACE FUNCTION authz._keys(p_object jsonb)
RETURNS text[] LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
    RETURN ARRAY(SELECT jsonb_object_keys(p_object));
END
$$;

CREATE OR REPLACE FUNCTION authz._read_level(p_role jsonb, p_at text)
RETURNS integer LANGUAGE plpgsql AS $$
DECLARE
    v_level constant numeric := coalesce(authz._read(p_role -> 'level', p_at || '/level', 'number')::numeric, 0);
BEGIN
    IF v_level <> trunc(v_level) OR v_level NOT BETWEEN 0 AND 1000000000 THEN
        PERFORM authz._reject(p_at || '/level', 'a level is a whole number from 0 to 1000000000');
    END IF;
    RETURN v_level::integer;
END
$$;
