-- The callers that are measured, all in tenant 1, among 200 groups and 1,000 shared rows.
SELECT authz.assign('1', 'group:g' || n, 'viewer', 'region:' || 1 + n % 20) FROM generate_series(0, 199) AS n;
SELECT authz.add_member('1', 'user:m' || n, 'group:g' || n % 200) FROM generate_series(0, 1999) AS n;
SELECT authz.assign('1', 'user:s' || n % 200, 'viewer', 'miner:' || 1 + 2 * pick(n, 7, 500000)) FROM generate_series(0, 999) AS n;

SELECT authz.assign('1', 'user:admin', 'admin');
SELECT authz.assign('1', 'user:almost', 'admin'), authz.assign('1', 'user:almost', 'lockdown', 'site:7');
SELECT authz.assign('1', 'user:regional', 'viewer', 'region:3');
SELECT authz.assign('1', 'user:technician', 'operator', 'site:' || site) FROM unnest('{12,512,1512}'::integer[]) AS site;
SELECT authz.assign('1', 'user:o17', 'customer');
SELECT authz.assign('1', 'user:s0', 'visitor');
