-- Made-up rows. Triggers mirror the orgs, regions and sites into Postern's tree.
INSERT INTO orgs (id, name) OVERRIDING SYSTEM VALUE VALUES (1, 'Acme'), (2, 'Borealis');

INSERT INTO users (org_id, id, name) VALUES
    (1, 'ana', 'Ana'), (1, 'ada', 'Ada'), (1, 'ned', 'Ned'), (1, 'tom', 'Tom'), (1, 'olga', 'Olga'),
    (1, 'cy', 'Cy'), (1, 'rita', 'Rita'), (1, 'wes', 'Wes'), (2, 'bo', 'Bo');

INSERT INTO regions (org_id, id, name, manager_id) OVERRIDING SYSTEM VALUE VALUES
    (1, 1, 'North', NULL), (1, 2, 'South', 'rita'), (2, 3, 'Iceland', NULL);

INSERT INTO sites (org_id, id, region_id, name) OVERRIDING SYSTEM VALUE VALUES
    (1, 11, 1, 'Oslo'), (1, 12, 1, 'Bergen'), (1, 13, 2, 'Lisbon'), (2, 21, 3, 'Hofn');

INSERT INTO customers (org_id, id, name, user_id) OVERRIDING SYSTEM VALUE VALUES (1, 1, 'Cy & Co', 'cy');

INSERT INTO miners (id, org_id, site_id, name, owner_id, customer_id, tag, security_class, has_alarm, pool_password)
OVERRIDING SYSTEM VALUE VALUES
    (101, 1, 11, 'oslo-1',   NULL,   NULL, 'rack1-a', 1, false, 'example'),
    (102, 1, 11, 'oslo-2',   NULL,   1,    'rack2-a', 1, true,  'example'),
    (103, 1, 12, 'bergen-1', 'olga', NULL, 'rack1-b', 3, false, 'example'),
    (104, 1, 12, 'bergen-2', NULL,   NULL, 'lab-01',  2, false, 'example'),
    (105, 1, 13, 'lisbon-1', NULL,   NULL, 'rack1-c', 1, false, 'example'),
    (201, 2, 21, 'hofn-1',   NULL,   NULL, 'rack1-a', 1, false, 'example');

INSERT INTO miner_notes (miner_id, body) VALUES (101, 'Fan replaced'), (103, 'Runs hot'), (201, 'New');

INSERT INTO miner_watchers (miner_id, user_id) VALUES (104, 'wes');

-- Who holds what. Go has the same calls, on authz.Admin.
SELECT authz.assign('1', 'authenticated', 'member'), authz.assign('2', 'authenticated', 'member');
SELECT authz.assign('1', 'user:ana', 'owner'), authz.assign('2', 'user:bo', 'owner');
SELECT authz.assign('1', 'user:ada', 'admin');

-- Sites narrow, so Ned is a viewer in Bergen, locked out of Lisbon, and an admin elsewhere.
SELECT authz.assign('1', 'user:ned', 'admin');
SELECT authz.assign('1', 'user:ned', 'viewer', 'site:12');
SELECT authz.assign('1', 'user:ned', 'lockdown', 'site:13');

SELECT authz.assign('1', 'user:tom', 'technician', 'site:11');

SELECT authz.add_member('1', 'service:scheduler', 'group:night-shift');
SELECT authz.assign('1', 'group:night-shift', 'on_call');
