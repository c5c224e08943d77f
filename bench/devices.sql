-- 200,000 devices with a protected column, and a note that follows each. Tenant 1 has half of them, in 200 sites.
CREATE TABLE orgs (id bigint PRIMARY KEY);
INSERT INTO orgs SELECT generate_series(1, 20);
CREATE TABLE sites (org_id bigint, id bigint, PRIMARY KEY (org_id, id));
INSERT INTO sites SELECT o.id, n FROM orgs o, generate_series(1, CASE o.id WHEN 1 THEN 200 ELSE 10 END) AS n;

CREATE TABLE devices (id bigint PRIMARY KEY, org_id bigint, site_id bigint, password text);
INSERT INTO devices
SELECT n, CASE WHEN n % 2 = 1 THEN 1 ELSE 2 + n % 19 END, 1 + abs(hashint8(n)) % CASE WHEN n % 2 = 1 THEN 200 ELSE 10 END, md5(n::text)
FROM generate_series(1, 200000) AS n;
CREATE INDEX ON devices (org_id, id);
CREATE INDEX ON devices (org_id, site_id);
CREATE TABLE notes (id bigint PRIMARY KEY, device_id bigint);
INSERT INTO notes SELECT id, id FROM devices;
CREATE INDEX ON notes (device_id);

CREATE TABLE open_devices (LIKE devices INCLUDING INDEXES);
INSERT INTO open_devices TABLE devices;
CREATE TABLE open_notes (LIKE notes INCLUDING INDEXES);
INSERT INTO open_notes TABLE notes;
