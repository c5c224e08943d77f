CREATE TABLE orgs (id bigint PRIMARY KEY);
CREATE TABLE sites (id bigint PRIMARY KEY, org_id bigint NOT NULL REFERENCES orgs);
CREATE TABLE customers (id bigint PRIMARY KEY, org_id bigint NOT NULL REFERENCES orgs, user_id text);
CREATE TABLE miners (
    id          bigint PRIMARY KEY,
    org_id      bigint NOT NULL REFERENCES orgs,
    site_id     bigint REFERENCES sites,
    customer_id bigint REFERENCES customers,
    owner_id    text,
    heat        integer NOT NULL DEFAULT 0,
    tag         varchar(40),
    password    text
);
CREATE TABLE notes (id bigint PRIMARY KEY, miner_id bigint NOT NULL REFERENCES miners ON DELETE CASCADE);
CREATE TABLE readings (id bigint, org_id bigint NOT NULL, site_id bigint, year integer) PARTITION BY RANGE (year);
CREATE TABLE readings_2025 PARTITION OF readings FOR VALUES FROM (2025) TO (2026);

CREATE INDEX ON sites (org_id);
CREATE INDEX ON customers (org_id, user_id);
CREATE INDEX ON miners (org_id, site_id);
CREATE INDEX ON miners (org_id, owner_id);
CREATE INDEX ON notes (miner_id);
CREATE INDEX ON readings (org_id, site_id);

-- Each of 12 tenants has sites T0 to T3, and miners T000 to T199, which are enough for the planner to use indexes.
INSERT INTO orgs SELECT generate_series(1, 12);
INSERT INTO sites SELECT id * 10 + n, id FROM orgs, generate_series(0, 3) AS n;
INSERT INTO customers SELECT id, id, 'cy' FROM orgs;
INSERT INTO miners
SELECT id * 1000 + n, id, id * 10 + n % 4, CASE WHEN n < 5 THEN id END, CASE WHEN n < 3 THEN 'olga' END, n, 'rack' || n, 'secret'
FROM orgs, generate_series(0, 199) AS n;
INSERT INTO notes SELECT id, id FROM miners WHERE heat < 8;
INSERT INTO readings SELECT id, org_id, id, 2025 FROM sites;
ANALYZE orgs, sites, customers, miners, notes, readings;

GRANT SELECT, INSERT, UPDATE, DELETE ON sites, miners, notes, readings TO {app};
