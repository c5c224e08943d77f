-- Three assignments at sites for each of 100,000 users. Run as a superuser, to load them in bulk
-- without the triggers that would audit each one.
SET LOCAL session_replication_role = replica;
INSERT INTO authz.assignments (tenant, principal, role, role_tenant, resource, key, path, narrows)
SELECT s.tenant, 'user:u' || n, CASE WHEN k = 0 THEN 'operator' ELSE 'viewer' END, '', s.resource, s.key, s.path, true
FROM generate_series(1, 100000 * scale()) AS n
CROSS JOIN generate_series(0, 2) AS k
JOIN authz.scopes s ON s.tenant = tenant_of(n)::text AND s.resource = 'site'
    AND s.key = (1 + (pick(n, 6, 1000000) + 7 * k) % sites_in(tenant_of(n)))::text;
