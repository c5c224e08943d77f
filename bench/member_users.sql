-- The same role that a seat gives to user 10.
SELECT authz.assign('1', 'user:2000000', 'member'), authz.assign('1', 'user:2000001', 'admin');
