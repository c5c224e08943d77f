-- 10,000 tenants, of which the first is large. Each table of pages, people and logins has a million rows.
CREATE TABLE orgs (id bigint PRIMARY KEY);
CREATE TABLE teams (id bigint PRIMARY KEY, org_id bigint NOT NULL);
CREATE TABLE papers (id bigint PRIMARY KEY, team_id bigint NOT NULL);
CREATE TABLE pages (id bigint, paper_id bigint NOT NULL, title text);
CREATE TABLE people (id bigint, name text);
CREATE TABLE seats (org_id bigint NOT NULL, team_id bigint NOT NULL, user_id bigint NOT NULL);
CREATE TABLE logins (id bigint, org_id bigint NOT NULL, token text NOT NULL);

-- Team n is tenant n's, and the large tenant has a hundred more.
INSERT INTO orgs SELECT generate_series(1, 10000);
INSERT INTO teams SELECT n, CASE WHEN n <= 10000 THEN n ELSE 1 END FROM generate_series(1, 10100) AS n;
INSERT INTO papers SELECT n, CASE WHEN n <= 10000 THEN n ELSE 10001 + n % 100 END FROM generate_series(1, 11000) AS n;
INSERT INTO pages SELECT n, 1 + n % 11000, 'page ' || n FROM generate_series(1, 1000000) AS n;
INSERT INTO people SELECT n, 'person ' || n FROM generate_series(1, 1000000) AS n;
INSERT INTO seats SELECT t.org_id, t.id, n FROM generate_series(1, 1000000) AS n JOIN teams t ON t.id = 1 + n % 10100;
INSERT INTO logins SELECT n, 1 + n % 10000, md5(n::text) FROM generate_series(1, 1000000) AS n;

ALTER TABLE pages ADD PRIMARY KEY (id);
ALTER TABLE people ADD PRIMARY KEY (id);
ALTER TABLE seats ADD PRIMARY KEY (org_id, user_id);
ALTER TABLE logins ADD PRIMARY KEY (id), ADD UNIQUE (token);
CREATE INDEX ON teams (org_id);
CREATE INDEX ON papers (team_id);
CREATE INDEX ON pages (paper_id);
CREATE INDEX ON seats (user_id);
CREATE INDEX ON seats (org_id, team_id);
CREATE INDEX ON logins (org_id);
ANALYZE;
