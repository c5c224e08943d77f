CREATE TABLE orgs (id bigint PRIMARY KEY, name text);
CREATE TABLE regions (id bigint PRIMARY KEY, org_id bigint NOT NULL REFERENCES orgs ON DELETE CASCADE);
CREATE TABLE sites (
    id        bigint PRIMARY KEY,
    org_id    bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    region_id bigint REFERENCES regions ON DELETE SET NULL
);
CREATE TABLE customers (id bigint PRIMARY KEY, org_id bigint NOT NULL, user_id text);
CREATE TABLE miners (
    id             bigint PRIMARY KEY,
    org_id         bigint NOT NULL REFERENCES orgs ON DELETE CASCADE,
    site_id        bigint REFERENCES sites ON DELETE SET NULL,
    owner_id       text,
    customer_id    bigint REFERENCES customers,
    has_alarm      boolean NOT NULL DEFAULT false,
    tag            text,
    security_class integer,
    pool_url       text DEFAULT 'default',
    password       text
);
CREATE TABLE miner_notes (id bigint PRIMARY KEY, miner_id bigint NOT NULL REFERENCES miners ON DELETE CASCADE, body text);

INSERT INTO orgs VALUES (1), (2);
INSERT INTO regions VALUES (1, 1), (2, 1), (3, 2);
INSERT INTO sites VALUES (11, 1, 1), (12, 1, 1), (13, 1, 2), (21, 2, 3);
INSERT INTO customers VALUES (1, 1, 'cy'), (2, 2, 'cy');
INSERT INTO miners (id, org_id, site_id, owner_id, customer_id, has_alarm, tag, security_class, password) VALUES
    (1, 1, 11, 'olga', NULL, true, 'rack1-a', 1, 'one'),
    (2, 1, 12, NULL, 1, false, 'lab-01', 3, 'two'),
    (3, 1, 13, NULL, 2, false, NULL, NULL, 'three'),
    (4, 1, NULL, NULL, NULL, false, 'spare', 2, 'four'),
    (5, 2, 21, 'olga', 2, false, 'rack1-a', 1, 'five');
INSERT INTO miner_notes VALUES (1, 1, 'a'), (2, 2, 'b'), (5, 5, 'c');
