SELECT authz.assign('1', 'user:admin', 'operator');
SELECT authz.assign('1', 'user:technician', 'operator', 'site:7');
