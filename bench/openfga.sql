-- The large and the small tenants' data as OpenFGA tuples, in the store named by bench.store.
-- Keys repeat between tenants, so an object's id starts with its tenant's.
INSERT INTO tuple (store, object_type, object_id, relation, _user, user_type, ulid, inserted_at)
SELECT current_setting('bench.store'), object_type, object_id, relation, who,
    CASE WHEN who LIKE '%#%' THEN 'userset' ELSE 'user' END, lpad((row_number() OVER ())::text, 26, '0'), now()
FROM (
    SELECT 'region', org_id || '-' || id, 'org', 'org:' || org_id FROM regions
    UNION ALL
    SELECT 'site', org_id || '-' || id, 'region', 'region:' || org_id || '-' || region_id FROM sites
    UNION ALL
    SELECT 'miner', org_id || '-' || id, 'site', 'site:' || org_id || '-' || site_id FROM miners
    UNION ALL
    SELECT 'miner', m.org_id || '-' || m.id, 'owner', a.principal
    FROM authz.assignments a JOIN miners m ON m.org_id = a.tenant::bigint AND m.owner_id = substr(a.principal, 6) COLLATE "default"
    WHERE a.role = 'customer'
    UNION ALL
    SELECT 'group', substr(group_name, 7), 'member', member FROM authz.memberships
    UNION ALL
    SELECT DISTINCT coalesce(nullif(resource, ''), 'org'), concat_ws('-', tenant, nullif(key, '')),
        CASE role WHEN 'lockdown' THEN 'locked' ELSE 'reader' END,
        principal || CASE WHEN principal LIKE 'group:%' THEN '#member' ELSE '' END
    FROM authz.assignments WHERE role IN ('viewer', 'operator', 'admin', 'lockdown')
) AS tuples (object_type, object_id, relation, who);
ANALYZE tuple;
