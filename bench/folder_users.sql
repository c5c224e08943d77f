SELECT authz.assign(tenant, 'user:admin', 'reader'), authz.assign(tenant, 'user:few', 'reader', 'folder:500') FROM unnest('{1,2}'::text[]) AS tenant;
SELECT authz.assign('2', 'user:thousand', 'reader', 'folder:' || n) FROM generate_series(101, 1100) AS n;
SELECT authz.assign('2', 'user:many', 'reader', 'folder:' || n) FROM generate_series(101, 10100) AS n;
SELECT authz.assign('3', 'user:top', 'reader', 'folder:1');
SELECT authz.assign('4', 'user:thousand', 'reader', 'folder:2'), authz.assign('4', 'user:many', 'reader', 'folder:3');
