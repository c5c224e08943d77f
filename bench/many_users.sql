-- One site for each user, loaded as in crowd.sql.
SET LOCAL session_replication_role = replica;
INSERT INTO authz.assignments (tenant, principal, role, role_tenant, resource, key, path, narrows)
SELECT s.tenant, 'user:u' || n, 'reader', '', s.resource, s.key, s.path, false
FROM generate_series(0, 109999) AS n
JOIN authz.scopes s ON s.tenant = '1' AND s.resource = 'site' AND s.key = (1 + n % 100)::text;
