SELECT authz.assign('1', 'authenticated', 'everyone'), authz.assign('1', 'user:7', 'admin', 'folder:1');
SELECT count(authz.assign('1', 'group:' || n, 'editor', 'folder:' || 1 + n % 100)) FROM generate_series(0, 199) AS n;
SELECT count(*) FROM generate_series(1, 1000) AS n, authz.create_credential('1', 'user:' || n, 'key', '{"permissions": ["file:*"]}');
