-- A tenant with 100,000 people and 100,000 folders, and 2,000 tenants with five of each. Half of the folders are in one.
CREATE TABLE orgs (id bigint PRIMARY KEY);
CREATE TABLE folders (id bigint PRIMARY KEY, org_id bigint NOT NULL, parent_id bigint);
CREATE TABLE files (id bigint PRIMARY KEY, org_id bigint NOT NULL, folder_id bigint, owner_id bigint);
CREATE TABLE seats (org_id bigint NOT NULL, user_id bigint NOT NULL, role text NOT NULL, team_id bigint, PRIMARY KEY (org_id, user_id));
CREATE TABLE shares (org_id bigint NOT NULL, user_id bigint NOT NULL, folder_id bigint NOT NULL, PRIMARY KEY (org_id, user_id, folder_id));

INSERT INTO orgs SELECT generate_series(1, 2001);
INSERT INTO folders SELECT n, 1, CASE WHEN n > 50000 THEN 1 WHEN n > 100 THEN 1 + n % 100 END FROM generate_series(1, 100000) AS n;
INSERT INTO folders SELECT 100000 + n, 2 + n % 2000 FROM generate_series(1, 10000) AS n;
INSERT INTO files SELECT n, 1, 1 + n % 2, n FROM generate_series(1, 100000) AS n;
INSERT INTO seats SELECT 1, n, CASE WHEN n % 10000 = 1 THEN 'admin' ELSE 'member' END, n % 200 FROM generate_series(1, 100000) AS n;
INSERT INTO seats SELECT 2 + n % 2000, 100000 + n, 'member' FROM generate_series(1, 10000) AS n;
INSERT INTO shares SELECT 1, 1 + n % 100000, 1 + n::bigint * 7919 % 99991 FROM generate_series(1, 190000) AS n;
CREATE INDEX ON folders (org_id, parent_id);
CREATE INDEX ON files (org_id, folder_id);
CREATE INDEX ON files (org_id, owner_id);
ANALYZE;
