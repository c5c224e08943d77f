-- Keys, references and permission patterns.

-- Every request spells its tenant and its principal, and PostgreSQL prepares all of an inlined expression each time.
-- So here the usual case is a short test, and the rest is left to a function that is not inlined.
CREATE OR REPLACE FUNCTION authz._is_plain_number(p_key text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN ltrim(p_key, '0123456789') = '' AND p_key COLLATE "C" >= '1' AND octet_length(p_key) <= 18;

-- An integer as PostgreSQL prints it, or NULL if a bigint cannot hold it.
CREATE OR REPLACE FUNCTION authz._respell_number(p_key text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 1 SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN CASE
        WHEN p_key COLLATE "C" !~ '^[+-]?[0-9]+$' OR length(p_key) > 101 THEN NULL
        WHEN p_key::numeric BETWEEN -9223372036854775808 AND 9223372036854775807 THEN p_key::bigint::text
    END;
END
$$;

-- The exact casts give NULL, never an error, for all but the one spelling that PostgreSQL prints.
-- So two different keys never match one column value. Policies inline them, hence bound bodies.
CREATE OR REPLACE FUNCTION authz._exact_bigint(p_key text)
RETURNS bigint LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN authz._is_plain_number(p_key) OR authz._respell_number(p_key) = p_key COLLATE "C"
    THEN p_key::bigint END;

CREATE OR REPLACE FUNCTION authz._exact_uuid(p_key text)
RETURNS uuid LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN p_key COLLATE "C" ~ '^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$' THEN p_key::uuid END;

-- A key's kind is the type in which it is compared: bigint, uuid, text, or the full name of citext or an enum.
CREATE OR REPLACE FUNCTION authz._is_built_in(p_kind text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN p_kind IN ('bigint', 'uuid', 'text');

CREATE OR REPLACE FUNCTION authz._is_caseless(p_kind text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN p_kind COLLATE "C" LIKE '%.citext';

-- Those of the keys that are labels of an enum.
CREATE OR REPLACE FUNCTION authz._labels(p_type anyenum, p_keys text[])
RETURNS anyarray LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$
BEGIN
    RETURN CASE WHEN p_keys IS NOT NULL THEN
        ARRAY(SELECT label FROM pg_catalog.unnest(pg_catalog.enum_range(p_type)) AS label
            WHERE label::pg_catalog.text = ANY (p_keys)) END;
END
$$;

-- The one spelling of a key, or NULL if no column of that kind could hold it.
CREATE OR REPLACE FUNCTION authz._canonical(p_kind text, p_key text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN p_kind = 'text' THEN p_key
    WHEN p_kind = 'uuid' THEN authz._exact_uuid(lower(p_key COLLATE "C"))::text
    WHEN authz._is_caseless(p_kind) THEN lower(p_key COLLATE "default")
    WHEN p_kind <> 'bigint' OR authz._is_plain_number(p_key) THEN p_key
    ELSE authz._respell_number(p_key)
END;

-- The keys that a column of this kind can hold. Written in SQL, its query would be planned for every statement.
CREATE OR REPLACE FUNCTION authz._keys_of_kind(p_kind text, p_keys text[])
RETURNS text[] LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(SELECT key FROM pg_catalog.unnest(p_keys) AS key WHERE authz._canonical(p_kind, key) = key);
END
$$;

CREATE OR REPLACE FUNCTION authz._respell_user(p_kind text, p_principal text)
RETURNS text LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE COST 1 SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN CASE
        WHEN p_kind = 'bigint' AND p_principal COLLATE "C" ~ '^user:\s*[+-]?[0-9]{1,100}\s*$'
            THEN 'user:' || substr(p_principal, 6)::numeric::text
        WHEN p_kind = 'uuid'
            AND p_principal COLLATE "C" ~* '^user:(?:(?:[0-9a-f]{4}-?){7}[0-9a-f]{4}|\{(?:[0-9a-f]{4}-?){7}[0-9a-f]{4}\})$'
            THEN 'user:' || substr(p_principal, 6)::uuid::text
        ELSE p_principal
    END;
END
$$;

-- A principal with its id as PostgreSQL prints it, if it is a user whose id is of this kind.
CREATE OR REPLACE FUNCTION authz._canonical_user(p_kind text, p_principal text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
    WHEN authz._is_caseless(p_kind) THEN CASE WHEN p_principal COLLATE "C" LIKE 'user:%'
        THEN lower(p_principal COLLATE "default") ELSE p_principal END
    WHEN p_kind = 'bigint' AND p_principal COLLATE "C" >= 'user:1' AND right(p_principal, 1) COLLATE "C" > ' '
        THEN p_principal
    WHEN p_kind = 'uuid' AND p_principal COLLATE "C" LIKE 'user:________-____-____-____-____________'
        AND lower(p_principal COLLATE "C") = p_principal THEN p_principal
    ELSE authz._respell_user(p_kind, p_principal)
END;

-- The id of a user: principal, spelled as a column of this kind would print it.
CREATE OR REPLACE FUNCTION authz._user_key(p_kind text, p_principal text)
RETURNS text LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE COST 1 AS $$
DECLARE
    v_id pg_catalog.text := pg_catalog.substr(authz_generated.principal_key(p_principal), 6);
BEGIN
    RETURN CASE WHEN pg_catalog.starts_with(p_principal, 'user:') THEN authz._canonical(p_kind, v_id) END;
END
$$;

-- A time as callers see it: NULL for no start or no end.
CREATE OR REPLACE FUNCTION authz._finite(p_moment timestamptz)
RETURNS timestamptz LANGUAGE sql IMMUTABLE
RETURN CASE WHEN isfinite(p_moment) THEN p_moment END;

-- A scope as callers write it, 'site:12', or NULL for the root.
CREATE OR REPLACE FUNCTION authz._reference(p_resource text, p_key text)
RETURNS text LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN nullif(p_resource, '') || ':' || p_key;

-- Sorts after every path in the subtree, and before the next subtree.
CREATE OR REPLACE FUNCTION authz._path_end(p_path bigint[])
RETURNS bigint[] LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN array_append(p_path, 9223372036854775807);

CREATE OR REPLACE FUNCTION authz._is_principal(p_principal text)
RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(
    (p_principal COLLATE "C" LIKE 'user:_%' OR p_principal COLLATE "C" LIKE 'service:_%'
        OR p_principal COLLATE "C" LIKE 'group:_%' OR p_principal IN ('authenticated', 'anyone'))
    AND octet_length(p_principal) <= 512,
    false);

-- Patterns for LIKE that find a text as it is typed, or in lower case. That spares a search the cost of folding every
-- key.
CREATE OR REPLACE FUNCTION authz._search_patterns(p_prefix text, p_text text)
RETURNS text[] LANGUAGE sql IMMUTABLE AS $$
    SELECT array_agg(DISTINCT p_prefix || '%' || regexp_replace(spelling, '[\\%_]', '\\\&', 'g') || '%')
    FROM unnest(ARRAY[p_text, lower(p_text COLLATE "default")]) AS spelling WHERE spelling <> ''
$$;

CREATE OR REPLACE FUNCTION authz._require_key(p_what text, p_key text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF coalesce(p_key, '') = '' THEN
        PERFORM authz._fail('invalid', format('%s cannot be empty', p_what));
    ELSIF octet_length(p_key) > 512 THEN
        PERFORM authz._fail('too large', format('%s is %s bytes long; the limit is 512', p_what, octet_length(p_key)));
    END IF;
END
$$;

-- Returns a principal in its one spelling, and refuses one that is malformed or of a kind not listed.
CREATE OR REPLACE FUNCTION authz._read_principal(
    p_principal text, p_kinds text[] DEFAULT '{user,group,service,authenticated,anyone}')
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    PERFORM authz._require_key('a principal', p_principal);
    IF NOT authz._is_principal(p_principal) THEN
        PERFORM authz._fail('invalid', format('%s is not a principal', authz._show(p_principal)),
            'Write user:ID, group:NAME, service:NAME, authenticated or anyone.');
    ELSIF split_part(p_principal, ':', 1) <> ALL (p_kinds) THEN
        PERFORM authz._fail('invalid',
            format('%s is not a %s', authz._show(p_principal), array_to_string(p_kinds, ' or ')));
    END IF;
    RETURN authz_generated.principal_key(p_principal);
END
$$;

CREATE OR REPLACE FUNCTION authz._require_declared(p_principal text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF starts_with(p_principal, 'service:') AND NOT EXISTS (SELECT FROM authz.services s
        WHERE s.principal = p_principal) THEN
        PERFORM authz._fail('not found', format('%s is not among the model''s services', authz._show(p_principal)),
            authz._suggest(p_principal, ARRAY(SELECT s.principal FROM authz.services s)));
    END IF;
END
$$;

CREATE OR REPLACE FUNCTION authz._permission_names()
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(SELECT p.name FROM authz.permissions p WHERE NOT p.retired ORDER BY p.name)
$$;

CREATE OR REPLACE FUNCTION authz._require_permission(p_permission text)
RETURNS void LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM authz.permissions p WHERE p.name = p_permission AND NOT p.retired) THEN
        PERFORM authz._fail('unknown permission', format('unknown permission %s', authz._show(p_permission)),
            authz._suggest(p_permission, authz._permission_names()));
    END IF;
END
$$;

-- What the names that match each wildcard start with. The lone '*' stands for "permissions: all" inside Postern. No
-- caller may write it.
CREATE OR REPLACE FUNCTION authz._prefixes(p_patterns text[])
RETURNS text[] LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
BEGIN
    RETURN ARRAY(SELECT left(pattern, -1) FROM unnest(p_patterns) AS pattern
        WHERE pattern = '*' OR right(pattern, 2) = ':*');
END
$$;

-- Whether some permissions and wildcards name a permission. What they only imply does not count.
CREATE OR REPLACE FUNCTION authz._matches(p_patterns text[], p_permission text)
RETURNS boolean LANGUAGE sql IMMUTABLE
RETURN (p_permission = ANY (p_patterns) OR p_permission ^@ ANY (authz._prefixes(p_patterns))) IS TRUE;

-- The permissions that the patterns match, and those that they imply.
CREATE OR REPLACE FUNCTION authz._expand(p_patterns text[])
RETURNS SETOF text LANGUAGE sql STABLE AS $$
    SELECT DISTINCT unnest(p.implies) FROM authz.permissions p
    WHERE NOT p.retired AND (p.name = ANY (p_patterns) OR p.name ^@ ANY ((SELECT authz._prefixes(p_patterns))::text[]))
$$;

-- The namespaces whose later additions the patterns will match.
CREATE OR REPLACE FUNCTION authz._wildcards(p_patterns text[])
RETURNS text[] LANGUAGE sql STABLE AS $$
    SELECT ARRAY(
        SELECT wildcard
        FROM (
            SELECT array_to_string(segments[:depth], ':') || ':*'
            FROM authz.permissions p, string_to_array(p.namespace, ':') AS segments,
                generate_subscripts(segments, 1) AS depth
            WHERE NOT p.retired
            UNION SELECT '*'
        ) AS known (wildcard)
        WHERE wildcard ^@ ANY ((SELECT authz._prefixes(p_patterns))::text[])
        ORDER BY wildcard)
$$;
