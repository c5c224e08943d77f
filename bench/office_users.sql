-- Each caller has a seat among those that they see.
SELECT authz.assign('1', 'user:10000', 'member'), authz.assign('1', 'user:10001', 'member', 'team:10002');
SELECT authz.assign(tenant, 'user:6', 'member') FROM unnest('{7,4007,8007}'::text[]) AS tenant;
INSERT INTO public.seats VALUES (4007, 4007, 6), (8007, 8007, 6);
