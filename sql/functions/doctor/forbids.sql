-- The doctor's look at the rules under "forbid".

-- A rule that reads the tenant's row is lifted by updating that row. One that reads nothing is never lifted.
CREATE OR REPLACE FUNCTION authz._doctor_lockouts()
RETURNS TABLE (code text, object text, problem text, fix text) LANGUAGE sql STABLE AS $$
    SELECT 'forbid_locks_out', 'forbid ' || f.name,
        CASE WHEN always THEN 'the rule reads nothing, so it always holds'
            ELSE 'the rule withholds what it takes to change the tenant so that the rule ends' END
        || CASE WHEN f.spares = '{}' THEN ', and it spares nobody' ELSE ', and nobody holds a role that it spares' END,
        '-- Have it spare a role that someone holds, or list that permission under "except". If only the owner of the '
            || 'tables is to end it, say so under "accept".'
    FROM authz.forbids f, authz._resource_named('') AS root,
        lower(btrim(coalesce(f.test ->> 'where', 'true'))) AS spelled,
        LATERAL (SELECT spelled = 'true') AS a (always)
    WHERE f.conditions = '{}'
      AND (always OR (f.test -> 'columns' <> '[]' AND root.rls ? 'update'
          AND ARRAY[root.rls ->> 'update', root.rls ->> 'select'] && f.permissions))
      AND NOT EXISTS (SELECT FROM authz.assignments a
          WHERE a.role_tenant = '' AND a.role = ANY (f.spares) AND a.scope_id = 0 AND a.expires_at > authz._now())
$$;
