SELECT authz.assign('1', 'user:reader', 'reader');
